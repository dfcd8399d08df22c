import numpy as np
import pytest
import scipy.stats
import torch

import riskbo as rb

product = rb.Environment.product
CORNERS = rb.Environment.from_table(
    {"corner": ["slow", "usual", "fast", "never"], "share": [1, 2, 1, 0]}, weights="share"
)


def mismatch(size, seed=0):
    return rb.Environment.from_distributions({"offset": scipy.stats.norm()}, size, seed)


def test_every_pair_has_the_product_of_its_weights():
    loads = {"name": ["idle", "full"], "amps": [0.5, 4.0], "share": [3, 1]}
    both = product(CORNERS, rb.Environment.from_table(loads, weights="share"))
    assert both.scenario(3) == {"corner": "usual", "name": "full", "amps": 4.0}
    assert (16 * both.weights).tolist() == pytest.approx([3, 1, 6, 2, 3, 1, 0, 0])
    assert both.points.tolist() == [[code, amps] for code in range(4) for amps in (0.5, 4.0)]


@pytest.mark.parametrize("size", [1, 100, 128, 301])
def test_a_sample_gives_each_row_its_share(size):
    sample = product(CORNERS, mismatch(size), rb.Environment.from_seeds(7), size=size, seed=3)
    table = sample.to_frame()
    assert sample.weights.tolist() == pytest.approx([1 / size] * size)
    assert sorted(table["offset"]) == sorted(mismatch(size).to_frame()["offset"])
    counts = [(table["corner"] == name).sum() for name in ("slow", "usual", "fast", "never")]
    assert np.abs(counts - size * np.array([0.25, 0.5, 0.25, 0])).max() < 1
    assert np.abs(table["seed"].value_counts() - size / 7).max() < 1


def test_samples_follow_the_seed_and_pair_rows_without_bias():
    def sample(seed):
        return product(CORNERS, rb.Environment([0.0, 1.0], [1, 4]), size=3, seed=seed).to_frame()

    assert sample(1).equals(sample(1))
    hits = [sample(seed).eval("corner == 'usual' and w0 == 0").mean() for seed in range(200)]
    assert np.mean(hits) == pytest.approx(0.5 * 0.2, abs=0.03)


def test_no_digit_is_lost_and_no_name_is_shared():
    single = rb.Environment(torch.tensor([0.0, 1.0]))
    stored = rb.Environment.from_table({"x": [1.0]})
    assert product(single, stored).points.dtype == torch.float64
    with pytest.raises(ValueError, match="have a column 'w0'.*rename="):
        product(single, single)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ([[CORNERS, CORNERS]], {}, TypeError, "two or more"),
        ([CORNERS, {"offset": scipy.stats.norm()}], {}, TypeError, "Environment, not dict"),
        ([CORNERS, rb.Environment.from_seeds(30_000)], {}, ValueError, "120,000 .* size=256"),
        ([CORNERS, mismatch(4)], {"size": 0}, ValueError, "size must be at least 1"),
        ([CORNERS, mismatch(4)], {"size": 10**9}, ValueError, "over the limit"),
    ],
)
def test_mistakes_are_named(arguments, options, error, message):
    with pytest.raises(error, match=message):
        product(*arguments, **options)


def test_a_study_stores_it_and_validates_in_a_fresh_sample(tmp_path):
    def simulate(design, scenario):
        return scenario["offset"] + {"slow": -4, "usual": 1, "fast": 6}[scenario["corner"]]

    own = product(CORNERS, mismatch(8))
    settings = {"risk": rb.Mean(), "direction": "maximize", "storage": tmp_path / "s.db"}
    rb.Study({"x": rb.Real(0, 1)}, own, **settings)
    study = rb.Study.load(tmp_path / "s.db")
    assert study.environment.to_frame().equals(own.to_frame())
    assert torch.equal(study.environment.points, own.points)
    assert torch.equal(study.environment.weights, own.weights)

    fresh = product(CORNERS, mismatch(64, seed=1), size=64, seed=1)
    found = study.validate(simulate, design={"x": 0.5}, environment=fresh, progress=False)
    assert found.value == pytest.approx(1, abs=0.05)
    assert found.interval[0] < 1 < found.interval[1]
