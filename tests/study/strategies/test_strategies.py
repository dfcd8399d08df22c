"""One contract for every strategy, and the awkward cases that must simply work."""

import math
import random
import warnings

import numpy as np
import pytest
import torch

import riskbo as rb
from riskbo._posterior.product import KernelToTrials, ProductPosterior
from riskbo.acquisition import BatchDesigner
from riskbo.models import _fitted as fitting
from riskbo.study._strategies import STRATEGIES
from tests.study.cases import BEST_X, keys, new_study, simulate, tell_batch

MIXED = {
    "x": rb.Real(0, 1),
    "rate": rb.Real(1e-4, 1, log=True),
    "gap": rb.Real(0.1, 0.75, step=0.1),
    "rows": rb.Integer(1, 8),
    "cell": rb.Choice(["mono", "thin", None]),
}
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


def started(strategy, n, space=None, **options):
    study = new_study(space, strategy=strategy, risk=rb.WorstCase(), **options)
    tell_batch(study, n)
    return study


@every_strategy
def test_the_seed_decides_the_run(strategy):
    first, again, other = (started(strategy, 6, seed=seed).ask(2) for seed in (3, 3, 4))
    assert first == again != other


@every_strategy
def test_batches_and_asks_with_no_tell_give_distinct_trials(strategy):
    together, apart = started(strategy, 30), started(strategy, 30)
    assert len(set(keys(together.ask(8)))) == 8
    assert len(set(keys([apart.ask()[0] for _ in range(8)]))) == 8


@every_strategy
def test_designs_are_values_that_the_space_allows(strategy):
    study = started(strategy, 10, MIXED)
    for design in [trial.design for trial in study.ask(3)]:
        assert 1e-4 <= design["rate"] <= 1
        assert design["gap"] in (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
        assert type(design["rows"]) is int
        assert design["rows"] in range(1, 9)
        assert design["cell"] in ("mono", "thin", None)


@every_strategy
def test_a_small_space_is_used_up_before_any_repeat_and_then_goes_on(strategy):
    space = {"x": rb.Choice([0.2, 0.45])}
    study = new_study(space, strategy=strategy, risk=rb.WorstCase())
    assert len(set(keys(tell_batch(study, 10)))) == 10
    assert len(tell_batch(study, 6)) == 6
    assert study.recommend().design == {"x": 0.45}


@every_strategy
def test_global_state_is_left_alone(strategy):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()
        settings = torch.get_num_threads(), torch.get_default_dtype(), list(warnings.filters)
        return *generators, random.getstate(), *settings

    study = started(strategy, 6)
    torch.set_num_threads(2)
    try:
        before = state()
        study.optimize(lambda *_: float(torch.get_num_threads()), budget=8, progress=False)
        study.assess({"x": 0.5})
        assert state() == before
    finally:
        torch.set_num_threads(1)
    assert study.to_frame()["value"].tolist()[6:] == [2, 2]


def test_auto_keeps_trying_new_designs_after_it_has_settled():
    study = new_study({"x": rb.Real(0, 1), "y": rb.Real(0, 1)})
    tell_batch(study, 6, lambda d, s: d["x"] + d["y"])
    batches = [tell_batch(study, 3, lambda d, s: d["x"] + d["y"]) for _ in range(2)]
    for batch in batches:
        distances = sorted(2 - sum(trial.design.values()) for trial in batch)
        assert distances[0] < 0.05
        assert distances[-1] > 0.2


def test_a_log_scale_spreads_over_the_decades():
    rates = [trial.design["rate"] for trial in new_study(MIXED, strategy="random").ask(64)]
    assert 14 <= sum(rate < 1e-3 for rate in rates) <= 18


def test_it_finds_a_mixed_optimum():
    def mixed(design, scenario):
        bonus = {"mono": 0, "thin": 0.3, None: 0.1}[design["cell"]]
        return simulate(design, scenario) + bonus - (design["rows"] - 6) ** 2 / 20

    study = new_study({name: MIXED[name] for name in ("x", "rows", "cell")})
    study.optimize(mixed, budget=44, batch_size=2, progress=False)
    assert study.recommend().design == {
        "x": pytest.approx(BEST_X, abs=0.1),
        "rows": 6,
        "cell": "thin",
    }


@pytest.mark.parametrize(("scale", "offset"), [(1e-14, 0), (1e30, 0), (1, 1e9)])
def test_outcomes_of_any_scale_or_offset(scale, offset):
    study = new_study()
    for n in (10, 4, 2):
        tell_batch(study, n, lambda d, s: offset + scale * simulate(d, s))
    assert study.recommend().design["x"] == pytest.approx(BEST_X, abs=0.02)


@pytest.mark.parametrize("constant", [0, 0.1, -3e-20])
def test_constant_outcomes(constant):
    study = new_study()
    study.optimize(lambda *_: constant, budget=8, progress=False)
    best = study.recommend()
    assert best.interval[0] <= constant <= best.interval[1]
    assert best.gap == math.inf  # nothing shows how much another design could differ


@pytest.mark.parametrize("copies", [1, 40])
def test_one_trial_and_repeats_of_it(copies):
    study = new_study()
    study.add(
        {
            "x": [0.5] * copies,
            "wind": [0.1] * copies,
            "value": [1.0, 1.1, 0.9, 1.0][:copies] * max(1, copies // 4),
        }
    )
    assert study.predict({"x": 0.5})["mean"][1] == pytest.approx(1, abs=0.01)
    assert (study.recommend().gap == math.inf) == (copies == 1)
    assert len(set(keys(study.ask(3)))) == 3


@pytest.mark.parametrize(
    "table", [{"wind": [0.4]}, {"wind": [0.4, 0.4], "height": [3.0, 3.0]}], ids=["one", "constant"]
)
def test_one_scenario_and_constant_columns(table):
    space = {"x": rb.Real(0, 1), "locked": rb.Real(2, 2), "only": rb.Choice(["a"])}
    study = new_study(space, rb.Environment.from_table(table), risk=rb.Mean())
    study.optimize(simulate, budget=12, progress=False)
    expected = {"x": pytest.approx(0.4, abs=0.02), "locked": 2, "only": "a"}
    assert study.recommend().design == expected


def test_a_scenario_of_weight_zero_is_never_run():
    table = {"wind": [0.0, 0.3, 0.9], "p": [1, 1, 0]}
    study = new_study(environment=rb.Environment.from_table(table, "p"), risk=rb.WorstCase())
    study.optimize(simulate, budget=12, progress=False)
    assert 0.9 not in set(study.to_frame()["wind"])
    assert study.recommend().design["x"] == pytest.approx(0.15, abs=0.03)


@pytest.mark.parametrize(
    ("module", "name", "message"),
    [(fitting, "best_fit", "Fitting"), (BatchDesigner, "finish", "search failed")],
)
def test_a_failed_fit_or_search_falls_back_and_says_so(module, name, message, monkeypatch):
    def broken(*_, **__):
        raise torch.linalg.LinAlgError("not positive definite")

    monkeypatch.setattr(module, name, broken)
    study = new_study()
    with pytest.warns(RuntimeWarning, match=f"{message}.*not positive definite") as said:
        study.optimize(simulate, budget=9, progress=False)
    assert len(said) == 4  # once for each trial that a model was to choose
    assert study.to_frame()["status"].tolist() == ["done"] * 9


def test_minimising_mirrors_maximising():
    batches = []
    for direction, sign in ("maximize", 1), ("minimize", -1):
        study = new_study({"x": rb.Real(0, 1), "y": rb.Real(0, 1)}, direction=direction)
        tell_batch(study, 12, lambda d, s, sign=sign: sign * math.exp(8 * simulate(d, s)))
        batches.append(np.array([list(trial.design.values()) for trial in study.ask(3)]))
    assert batches[0] == pytest.approx(batches[1], abs=1e-3)


@pytest.mark.parametrize("strategy", ["auto", "thompson"])
def test_a_design_that_scores_nan_never_wins(strategy, monkeypatch):
    study, rows = started(strategy, 8), KernelToTrials.rows

    def spoilt(above):
        def spoilt_rows(self, X):
            found = rows(self, X)
            return found._replace(values=found.values.where(above >= X, torch.nan))

        return spoilt_rows

    monkeypatch.setattr(KernelToTrials, "rows", spoilt(0.4))
    monkeypatch.setattr(ProductPosterior, "_to_trials", unspoilt_to_trials)
    assert max(trial.design["x"] for trial in study.ask(3)) <= 0.4
    monkeypatch.setattr(KernelToTrials, "rows", spoilt(-1))
    with pytest.raises(FloatingPointError, match="search.*NaN"):
        study.ask()


def unspoilt_to_trials(self, trials):
    designs, scenarios = self.encoder.split(trials)
    return self.design(designs, self.designs) * self.scenario(scenarios, self.scenarios[self.group])
