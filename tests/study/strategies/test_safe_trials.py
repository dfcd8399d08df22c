"""`Limit(safe=True)`: trials keep to the limit, in whatever conditions come."""

import math

import pandas as pd
import pytest
from scipy import stats

import riskbo as rb

pytestmark = pytest.mark.filterwarnings("error:The search failed", "ignore:The model is not yet")
SPACE = {"fuel": rb.Real(0, 1), "air": rb.Real(0, 1)}
WEATHER = rb.Environment.from_table({"warmth": [-1.0, 0.0, 1.0]})
LOGBOOK = [(0.1, 0.5), (0.2, 0.4), (0.15, 0.6), (0.25, 0.55), (0.1, 0.4), (0.2, 0.6)]


def outputs(design, scenario):
    """In the warmest weather, the limit of 1 is met up to a fuel of 0.6."""
    heat = 1.5 * design["fuel"] + 0.1 * scenario["warmth"]
    return {"value": design["fuel"] - (design["air"] - 0.5) ** 2, "heat": heat}


def new_study(logbook=LOGBOOK, environment=WEATHER, limit=None, **options):
    limit = limit or rb.Limit("heat", upper=1, risk=rb.Mean(), safe=True)
    aim = {"risk": rb.WorstCase(), "direction": "maximize", "constraints": [limit]}
    study = rb.Study(SPACE, environment, seed=0, **aim, **options)
    for place, (fuel, air) in enumerate(logbook):
        row = {"fuel": fuel, "air": air, "warmth": place % 3 - 1.0}
        study.add({name: [cell] for name, cell in (row | outputs(row, row)).items()})
    return study


def fuels(trials):
    return [trial.design["fuel"] for trial in trials]


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson"])
def test_trials_reach_the_limit_of_the_worst_weather_and_stop_there(strategy):
    study = new_study(strategy=strategy)
    study.optimize(outputs, budget=10, batch_size=2, progress=False)
    assert 0.55 < study.to_frame()["fuel"].max() <= 0.602  # the mean alone would allow 0.667


@pytest.mark.parametrize("strategy", ["auto", "scenario-ucb", "random"])
@pytest.mark.parametrize("known", [1, 6])
def test_no_trial_strays_from_the_results_however_many_are_pending(strategy, known):
    study = new_study(LOGBOOK[:known], strategy=strategy)
    for trial in study.ask(12) + study.ask(2):
        point = list(trial.design.values())
        assert min(math.dist(point, start) for start in LOGBOOK[:known]) <= 0.25 + 1e-9


@pytest.mark.parametrize(
    "options",
    [
        {"limit": rb.Limit("room", lower=0, safe=True), "formulas": {"room": "1 - heat"}},
        {"environment": rb.Environment.from_distributions({"warmth": stats.uniform(-1, 2)})},
    ],
    ids=["a formula", "a distribution"],
)
def test_it_holds_with(options):
    study = new_study(**options)
    study.optimize(outputs, budget=6, batch_size=2, progress=False)
    assert 0.45 < study.to_frame()["fuel"].max() <= 0.61  # the model has only a dozen results


def test_whole_runs_keep_to_it_and_cheap_runs_are_refused():
    study = new_study([], all_scenarios=True)
    with pytest.raises(ValueError, match="no place to start from"):
        study.ask()
    rows = [{"fuel": f, "air": a, "warmth": w} for f, a in LOGBOOK for w in (-1.0, 0.0, 1.0)]
    study.add(pd.DataFrame([row | outputs(row, row) for row in rows]))
    assert max(fuels(study.ask(3))) <= 0.5
    with pytest.raises(ValueError, match="fidelities cannot take a Limit with safe=True"):
        new_study([], fidelities={"coarse": 1, "fine": 9})


@pytest.mark.parametrize("logbook", [[], [(0.9, 0.5), (1.0, 0.5)]])
def test_it_needs_a_safe_result_to_start_from(logbook):
    with pytest.raises(ValueError, match=r"no place to start from; add\(\) the results"):
        new_study(logbook).ask()


def test_a_fixed_value_that_is_not_safe_is_refused():
    study = new_study()
    with pytest.raises(ValueError, match="known to keep the limit on 'heat'"):
        study.ask(fixed={"fuel": 0.9})
    assert len(set(fuels(study.ask(3, same=["fuel"])))) == 1


def test_it_repeats_the_safest_design_while_it_can_vouch_for_none():
    study = new_study([(0.7, 0.5), (0.66, 0.4), (0.9, 0.6)])  # only the cold kept the first two
    with pytest.warns(UserWarning, match="not yet sure that any design run keeps the limit"):
        [fuel] = set(fuels(study.ask(2)))
    assert round(fuel, 9) in (0.66, 0.7)
