import numpy as np
import pytest
import scipy.stats

import riskbo as rb
from tests.study.helpers import read_sheet, save_sheet


def seeds(size, seed):
    return rb.Environment.from_seeds(size, seed=seed).to_frame()["seed"].tolist()


def test_seeds_fit_a_c_int_and_are_never_shared():
    found = [one for seed in (0, 1, 2, 19_999) for one in seeds(100_000, seed)]
    assert len(set(found)) == len(found)
    assert 1 <= min(found) <= max(found) < 2**31
    assert not set(seeds(1000, None)) & set(seeds(10, 2**80))


def test_neighbouring_seeds_look_unrelated():
    samples = [np.array(seeds(500, seed)) / 2**31 for seed in range(100)]
    levels = [scipy.stats.kstest(sample, "uniform").pvalue for sample in samples]
    assert scipy.stats.kstest(levels, "uniform").pvalue > 0.001
    shares = np.concatenate(samples)
    assert abs(np.corrcoef(shares[1:], shares[:-1])[0, 1]) < 0.018  # four standard errors


def test_a_larger_environment_begins_with_the_smaller():
    assert seeds(9, 5)[:4] == seeds(4, 5)


@pytest.mark.parametrize(("size", "seed"), [(0, 0), (2.5, 0), (100_001, 0), (5, -1)])
def test_bad_arguments(size, seed):
    with pytest.raises(ValueError, match="size|seed|limit"):
        rb.Environment.from_seeds(size, seed=seed)


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson", "scenario-ucb", "random"])
def test_a_stored_study_over_seeds(tmp_path, strategy):
    def simulate(design, scenario):
        assert type(scenario["seed"]) is int
        return (design["x"] - 0.3) ** 2 + 0.01 * np.random.RandomState(scenario["seed"]).rand()

    study = rb.Study(
        {"x": rb.Real(0, 1)},
        rb.Environment.from_seeds(4),
        risk=rb.WorstCase(),
        direction="minimize",
        strategy=strategy,
        seed=0,
        storage=tmp_path / "study.db",
    )
    study.optimize(simulate, 8, batch_size=4, progress=False)
    for plan in (tmp_path / "plan.csv", tmp_path / "plan.xlsx"):
        [trial] = study.ask()
        study.export(plan)
        *done, row = read_sheet(plan)
        save_sheet(plan, [*done, row | {"value": simulate(trial.design, trial.scenario)}])
        study = rb.Study.load(tmp_path / "study.db")
        study.add(plan)
    frame = study.to_frame()
    assert frame["status"].tolist() == ["done"] * 10
    assert set(frame["seed"]) <= set(seeds(4, 0))
