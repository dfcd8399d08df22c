import itertools

import pytest

import riskbo as rb
from riskbo.study._strategies import STRATEGIES
from tests.study.cases import WINDS, new_study, simulate, tell_batch

SHARES = {name: rb.Real(0, 1) for name in ("x", "b", "c")}
MIXTURE = rb.LinearConstraint(dict.fromkeys(SHARES, 1), lower=1, upper=1)


def with_stress(design, scenario):
    return {"value": simulate(design, scenario), "stress": 100 * (design["x"] + scenario["wind"])}


def limited(limit, budget=20, sign=1, **options):
    def signed(design, scenario):
        outputs = with_stress(design, scenario)
        return outputs | {"value": sign * outputs["value"]}

    study = new_study(constraints=[limit], **options)
    study.optimize(signed, budget, batch_size=2, progress=False)
    return study


@pytest.mark.parametrize(
    ("limit", "options", "edge"),
    [
        (rb.Limit("stress", upper=120), {}, 0.3),
        (rb.Limit("stress", upper=120), {"direction": "minimize", "sign": -1}, 0.3),
        (rb.Limit("stress", upper=120), {"strategy": "thompson"}, 0.3),
        (rb.Limit("stress", upper=50, risk=rb.VaR(tail=0.4)), {}, 0.2),
        (rb.Limit("stress", lower=60, upper=500), {}, 0.6),
    ],
)
def test_the_recommendation_stops_just_inside_the_limits_own_bad_side(limit, options, edge):
    best = limited(limit, **options).recommend()
    inwards = (best.design["x"] - edge) * (1 if limit.lower else -1)
    assert 0 <= inwards < 0.02
    stress = best.outcomes["stress"]
    assert best.feasible
    assert stress.side == ("lower" if limit.lower else "upper")
    assert stress.value == pytest.approx(limit.lower or limit.upper, abs=2)
    assert (limit.lower or 0) <= stress.interval[0] < stress.interval[1] <= limit.upper


def test_an_impossible_limit_gives_the_nearest_design_and_is_named():
    study = limited(rb.Limit("stress", upper=50), budget=12)
    best = study.recommend()
    assert (best.feasible, best.missed) == (False, ("stress",))
    assert best.design["x"] < 0.02
    assert study.ask()[0].design["x"] < 0.2
    assert "missed=('stress',)" in repr(best)


def test_every_answer_carries_the_other_output():
    study, design = limited(rb.Limit("stress", upper=120), budget=12), {"x": 0.5}
    measured = study.validate(with_stress, design, progress=False)
    assert (measured.outcomes["stress"].value, measured.feasible) == (pytest.approx(140), False)
    assert study.assess(design).outcomes["stress"].value == pytest.approx(140, abs=1)
    expected = [50 + 100 * wind for wind in WINDS]
    assert study.predict(design)["stress_mean"].tolist() == pytest.approx(expected, abs=1)
    assert study.to_frame()["stress"].tolist()[-5:] == pytest.approx(expected)


def test_the_scenario_serves_the_output_in_doubt():
    """The objective's tail is the calmest wind, and is soon known. The limit's is the strongest."""
    study = new_study(constraints=[rb.Limit("stress", upper=120)], strategy="ucb")

    def outputs(design, scenario):
        return with_stress(design, scenario) | {"value": design["x"] + scenario["wind"]}

    study.optimize(outputs, budget=16, progress=False)
    assert {0.0, 0.9} <= set(study.to_frame()["wind"][7:])


def test_a_result_without_a_limited_output_is_an_error_and_optimize_keeps_the_rest():
    study = new_study(constraints=[rb.Limit("stress", upper=1)])
    with pytest.raises(ValueError, match="lacks 'stress'"):
        study.tell(study.ask()[0], 1.0)
    with pytest.raises(ValueError, match="lacks 'stress'"):
        study.optimize(lambda *_: {"value": 4.0}, budget=5, progress=False)
    assert study.to_frame()["value"].tolist()[1:] == [4.0]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_trial_meets_the_linear_constraints(strategy):
    space = SHARES | {"dose": rb.Real(1, 1e5, log=True), "n": rb.Integer(0, 5)}
    cost = rb.LinearConstraint({"dose": 1, "n": 1e4, "b": 3e4}, upper=4e4)
    study = new_study(space, constraints=[MIXTURE, cost], strategy=strategy, risk=rb.WorstCase())

    def greedy(design, scenario):
        return simulate(design, scenario) + design["dose"] / 1e5 + design["n"] / 9 + design["b"]

    designs = [trial.design for n in (10, 3) for trial in tell_batch(study, n, greedy)]
    designs += [study.ask(fixed={"x": 0.25})[0].design]
    for d in designs + [study.recommend().design] * (strategy == "auto"):
        assert d["x"] + d["b"] + d["c"] == pytest.approx(1, abs=1e-6)
        assert d["dose"] + 1e4 * d["n"] + 3e4 * d["b"] <= 4e4 + 1e-6
        assert min(d.values()) >= 0
    assert len({tuple(design.values()) for design in designs[:10]}) == 10


def test_it_finds_the_best_mixture():
    study = new_study(SHARES, constraints=[MIXTURE])
    study.optimize(lambda d, s: simulate(d, s) - d["c"], budget=22, batch_size=2, progress=False)
    assert study.recommend().design == pytest.approx({"x": 0.45, "b": 0.55, "c": 0}, abs=0.03)


def test_the_first_mixtures_fill_the_simplex_evenly():
    trials = new_study(SHARES, constraints=[MIXTURE], strategy="random").ask(400)
    for name in SHARES:  # a corner cut off at one half holds a quarter of the triangle
        assert sum(t.design[name] > 0.5 for t in trials) == pytest.approx(100, abs=30)


@pytest.mark.parametrize(
    ("space", "coefficients", "total"),
    [
        ({name: rb.Real(0, 1, step=0.05) for name in SHARES}, [1, 1, 1], 1),
        ({name: rb.Integer(0, 200) for name in SHARES}, [997, 1009, 1013], 30190),
    ],
)
def test_equalities_hold_on_grids(space, coefficients, total):
    equality = rb.LinearConstraint(
        dict(zip(space, coefficients, strict=True)), lower=total, upper=total
    )
    study = new_study(space, constraints=[equality])
    for trial in itertools.chain(tell_batch(study, 8), study.ask(2)):
        found = sum(c * v for c, v in zip(coefficients, trial.design.values(), strict=True))
        assert found == pytest.approx(total, abs=1e-6)


def test_a_fixed_value_can_leave_one_design():
    [trial] = new_study(SHARES, constraints=[MIXTURE]).ask(fixed={"x": 1})
    assert trial.design == pytest.approx({"x": 1, "b": 0, "c": 0})


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_ask_keeps_to_the_scenarios_and_settings_at_hand(strategy):
    space = {"x": rb.Real(0, 1), "cell": rb.Choice(["a", "b"]), "rate": rb.Real(1, 9, log=True)}
    study = new_study(space, strategy=strategy, risk=rb.WorstCase())
    for n in (8, 3):
        for trial in tell_batch(study, n, scenarios=[1, 3], fixed={"cell": "b", "rate": 3.3}):
            assert trial.scenario["wind"] in (0.1, 0.3)
            assert (trial.design["cell"], trial.design["rate"]) == ("b", 3.3)


def test_among_the_scenarios_at_hand_it_takes_the_one_that_tells_most_about_the_tail():
    environment = rb.Environment.from_table({"wind": [0.0, 0.1, 0.5, 0.9, 1.0]})
    study = new_study(environment=environment, strategy="ucb")
    tell_batch(study, 8, lambda d, s: d["x"] / 10 - s["wind"], scenarios=[0, 1, 2])
    assert study.ask(scenarios=[0, 1, 3])[0].scenario == {"wind": 0.9}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.Limit("s"), "no bound"),
        (lambda: rb.Limit("s", lower=2, upper=1), "swap them"),
        (lambda: rb.LinearConstraint({"x": 0}, upper=1), "not 0"),
        (lambda: new_study(constraints=[rb.Limit("x", upper=1)]), "'x' is used twice"),
        (lambda: new_study(constraints=[rb.LinearConstraint({"y": 1}, upper=1)]), "names 'y'"),
        (lambda: new_study(constraints=[rb.LinearConstraint({"x": 1}, lower=2)]), "No design"),
        (
            lambda: new_study(
                {"n": rb.Integer(0, 9)},
                constraints=[rb.LinearConstraint({"n": 2}, lower=3, upper=3)],
            ),
            "No design",
        ),
        (
            lambda: new_study(SHARES, constraints=[MIXTURE]).ask(fixed={"x": 0.7, "b": 0.7}),
            "No design with fixed={'x': 0.7, 'b': 0.7}",
        ),
        (lambda: new_study().ask(fixed={"y": 1}), "fixed names 'y'"),
        (lambda: new_study().ask(fixed={"x": 2}), "nearest value allowed is 1.0"),
        (lambda: new_study().ask(scenarios=[5]), "rows are 0 to 4"),
        (lambda: new_study().ask(scenarios=[]), "empty"),
    ],
)
def test_bad_constraints_are_errors_before_any_evaluation(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
