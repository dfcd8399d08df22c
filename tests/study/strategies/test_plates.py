"""`ask(same=)`: one value for a whole batch."""

import pytest

import riskbo as rb
from tests.study.cases import keys

pytestmark = pytest.mark.filterwarnings("error:The search failed")
SPACE = {"heat": rb.Real(0, 1), "dose": rb.Real(0, 1)}
LOTS = rb.Environment.from_table({"lot": [*"AABBCC"], "wet": [0.0, 1.0] * 3})


def outputs(design, scenario):
    value = -((design["heat"] - 0.7) ** 2) - (design["dose"] - 0.3) ** 2 - 0.1 * scenario["wet"]
    return {"value": value, "waste": design["heat"] + design["dose"]}


def new_study(space=SPACE, environment=LOTS, results=12, **options):
    aim = {} if "objectives" in options else {"risk": rb.WorstCase(), "direction": "maximize"}
    study = rb.Study(space, environment, seed=0, **aim, **options)
    for trial in study.ask(results) if results else ():
        study.tell(trial, outputs(trial.design, trial.scenario))
    return study


def values(trials, name):
    return {(trial.design | trial.scenario)[name] for trial in trials}


BOTH = [
    rb.Objective("value", direction="maximize", risk=rb.WorstCase()),
    rb.Objective("waste", direction="minimize", risk=rb.Mean()),
]
FEATURES = {
    "no results": {"results": 0},
    **{name: {"strategy": name} for name in ("auto", "thompson", "scenario-ucb", "random")},
    "a limit": {"constraints": [rb.Limit("waste", upper=1.2)]},
    "two objectives": {"objectives": BOTH},
    "a tolerance": {"space": SPACE | {"heat": rb.Real(0, 1, tolerance=0.05)}},
    "a context": {"context": ["wet"]},
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_plate_shares_a_variable_and_a_lot(feature):
    trials = new_study(**FEATURES[feature]).ask(4, same=["heat", "lot"])
    assert len(values(trials, "heat")) == len(values(trials, "lot")) == 1
    assert len(set(keys(trials))) == 4


def test_plates_find_the_best_shared_value():
    study = new_study(results=0)
    for _ in range(5):
        for trial in study.ask(6, same="heat"):
            study.tell(trial, outputs(trial.design, trial.scenario))
    assert study.recommend().design == pytest.approx({"heat": 0.7, "dose": 0.3}, abs=0.05)


def test_the_value_is_the_batchs_and_not_its_first_trials():
    study, twin = (new_study(strategy="thompson", results=6) for _ in range(2))
    offers = [trial.design["heat"] for trial in twin.ask(8)]
    assert study.ask(8, same=["heat"])[0].design["heat"] in offers[1:]


def test_constraints_fixed_values_and_allowed_scenarios_still_hold():
    mixture = rb.LinearConstraint({"heat": 1, "dose": 1, "salt": 1}, lower=1, upper=1)
    space = SPACE | {"salt": rb.Real(0, 1), "time": rb.Integer(1, 5)}
    study = new_study(space, constraints=[mixture])
    trials = study.ask(5, same=["heat", "lot", "time"], fixed={"time": 2}, scenarios=[3, 4, 5])
    assert len(values(trials, "heat")) == 1
    assert values(trials, "time") == {2}
    assert values(trials, "lot") in ({"B"}, {"C"})
    assert [sum(trial.design.values()) for trial in trials] == pytest.approx([3] * 5)


@pytest.mark.parametrize(
    ("same", "error", "message"),
    [
        (["haet"], ValueError, "'haet'.*'heat'.*cannot share"),
        (["fan"], ValueError, "'fan', which applies only in some designs"),
        ({"heat": 0.5}, TypeError, "use fixed"),
        (True, TypeError, "must list names"),
    ],
)
def test_what_cannot_be_shared_is_refused(same, error, message):
    space = SPACE | {"oven": rb.Choice(["a", "b"]), "fan": rb.Real(0, 1, when={"oven": "a"})}
    study = new_study(space, results=0)
    with pytest.raises(error, match=message):
        study.ask(3, same=same)
    assert study.to_frame().empty
