import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import riskbo as rb
from riskbo.plots._tail import tails
from riskbo.study._population import population_interval, runs_needed
from tests.study.helpers import new_study, rows_of, run

X = {"x": 0.5}
FRESH = rb.Environment(range(100, 200))
TENTH = rb.CVaR(tail=0.1)


def cost_study(storage=None, **changes):
    settings = {"space": {"x": rb.Real(0, 1)}, "environment": rb.Environment(range(10))}
    return new_study(storage, **settings | {"risk": TENTH, "direction": "minimize"} | changes)


def cost(design, scenario):
    return scenario["w0"] + (design["x"] - 0.3) ** 2 - 0.04


def check(study, function=cost, design=X, environment=FRESH, **options):
    return study.validate(function, design, environment=environment, progress=False, **options)


def counted(calls, function=cost):
    return lambda design, scenario: calls.append(scenario["w0"]) or function(design, scenario)


def test_the_interval_of_var_is_the_one_in_the_tables():
    # Of 100 runs, the 40th and the 61st hold the median; the 5th and the 17th, the first decile.
    outcomes = np.arange(1.0, 101)
    assert population_interval(rb.VaR(tail=0.5), outcomes, 0.95) == (40, 61)
    assert population_interval(rb.VaR(tail=0.1), outcomes, 0.95) == (5, 17)
    assert check(cost_study(risk=rb.VaR(tail=0.1))).interval == pytest.approx((183, 195))


@pytest.mark.parametrize("tail", [0.01, 0.1, 0.5, 0.9])
def test_the_runs_needed_for_var_are_the_fewest_with_two_ends(tail):
    def has_two_ends(count):
        return np.isfinite(population_interval(risk, np.arange(float(count)), 0.9)).all()

    needed = runs_needed(risk := rb.VaR(tail=tail), 0.9)
    assert (has_two_ends(needed - 1), has_two_ends(needed)) == (False, True)


@pytest.mark.parametrize("risk", [rb.CVaR(tail=0.125), rb.Mean()])
def test_the_interval_of_cvar_is_that_of_a_plain_studentised_bootstrap(risk):
    rng, tail = np.random.default_rng(0), getattr(risk, "tail", 1)
    outcomes = -rng.exponential(size=150)

    def studentised(samples):
        var = np.quantile(samples, tail, axis=-1, method="inverted_cdf", keepdims=True)
        error = np.maximum(var - samples, 0).std(-1) / tail / math.sqrt(150)
        return risk(samples).numpy(), error

    value, error = studentised(outcomes)
    values, errors = studentised(rng.choice(outcomes, (20_000, 150)))
    expected = value - np.quantile((values - value) / errors, [0.975, 0.025]) * error
    found = population_interval(risk, outcomes, 0.95)
    assert found == pytest.approx(expected, abs=0.04 * (expected[1] - expected[0]))


def test_the_interval_holds_the_populations_cvar_about_as_often_as_it_says():
    samples = -np.random.default_rng(0).exponential(size=(200, 200))
    intervals = [population_interval(TENTH, sample, 0.9) for sample in samples]
    assert 0.82 < np.mean([low < math.log(0.1) - 1 < high for low, high in intervals]) < 0.96


def test_rare_outcomes_give_no_false_certainty():
    def breaking(count):
        return lambda _, scenario: 5.0 + (scenario["w0"] < 100 + count)

    assert check(cost_study(), breaking(2)).interval[1] == math.inf
    with pytest.warns(UserWarning, match="2.95% of scenarios could be worse by any amount"):
        assert check(cost_study(), breaking(0)).interval == (5, math.inf)


@pytest.mark.parametrize("unit", [1e-170, 1e160])
def test_an_interval_does_not_depend_on_the_unit(unit):
    usual = check(cost_study()).interval
    found = check(cost_study(), lambda d, s: unit * cost(d, s)).interval
    assert np.array(found) / unit == pytest.approx(usual)


def test_a_blends_interval_holds_its_populations_risk():
    risk = 0.5 * rb.Mean() + 0.5 * rb.CVaR(tail=0.25)
    truth = -0.5 - 0.5 * (1 - math.log(0.25))
    samples = -np.random.default_rng(0).exponential(size=(100, 60))
    ends = np.array([population_interval(risk, sample, 0.9) for sample in samples])
    assert np.mean((ends[:, 0] < truth) & (truth < ends[:, 1])) >= 0.9
    assert np.median(ends[:, 1] - ends[:, 0]) < 1.5
    assert check(cost_study(risk=0.5 * rb.Mean() + 0.5 * rb.WorstCase())).interval is None


def doubled(design, scenario):
    return 2 * cost(design, scenario)


def stopping_at(at):
    def stopping(design, scenario):
        if scenario["w0"] == at:
            raise KeyboardInterrupt
        return cost(design, scenario)

    return stopping


@pytest.mark.parametrize(("size", "value"), [(100, 194.5), (200, 289.5)])
def test_a_finished_validation_is_run_again_and_its_runs_are_kept(size, value):
    study = cost_study()
    check(study)
    again = check(study, doubled, environment=rb.Environment(range(100, 100 + size)))
    assert (again.reused, again.value) == (0, pytest.approx(2 * value))
    assert len(rows_of(study)) == 100 + size


@pytest.mark.parametrize(("rerun", "reused"), [(False, 40), (True, 0)])
def test_an_interrupted_validation_is_reused_unless_it_is_to_be_run_again(rerun, reused):
    study = cost_study()
    with pytest.raises(KeyboardInterrupt):
        check(study, stopping_at(140))
    check(study, environment=rb.Environment(range(300, 400)))
    found = check(study, doubled, rerun=rerun)
    assert (found.reused, found.trials["value"].gt(199).sum()) == (reused, 100 - reused)


def test_a_validation_that_a_broken_simulator_ended_starts_anew():
    study = cost_study()
    with pytest.raises(RuntimeError, match="first 6 trials"):
        check(study, lambda *_: 1 / 0)
    assert check(study).value == pytest.approx(194.5)


def test_the_scenarios_of_one_whole_run_give_no_interval():
    study, calls = cost_study(all_scenarios=True), []

    def year(_, weeks):
        calls.append(len(weeks))
        return weeks["w0"].cumsum().tolist()

    check(study, year)
    found = check(study, year, environment=rb.Environment(range(100, 110)))
    assert (found.value, found.interval, found.level, calls) == (1045, None, None, [100, 10])


def test_a_design_outside_its_range_is_run_with_a_warning():
    with pytest.warns(UserWarning, match="'x' is 400.0, outside its range of 0.0 to 1.0"):
        assert check(cost_study(), design={"x": 400}, environment=None).design == {"x": 400}


def test_each_limit_gets_an_interval_and_a_verdict():
    limits = [
        rb.Limit("met", upper=199, risk=rb.VaR(tail=0.1)),
        rb.Limit("unsure", lower=105),
        rb.Limit("broken", lower=105, upper=150),
        rb.Limit("unseen", upper=500, risk=rb.WorstCase()),
        rb.Limit("seen", upper=198, risk=rb.WorstCase()),
    ]
    study = cost_study(constraints=limits, risk=TENTH)
    names = ["value", *(limit.name for limit in limits)]
    found = check(study, lambda _, scenario: dict.fromkeys(names, scenario["w0"]))
    verdicts = [outcome.verdict for outcome in found.outcomes.values()]
    assert verdicts == ["met", "unsure", "broken", "unsure", "broken"]
    assert (found.outcomes["met"].interval, found.outcomes["unseen"].interval) == ((183, 195), None)
    assert found.interval[0] < found.value == pytest.approx(194.5)
    assert found.outcomes["broken"].interval == found.interval


def test_a_worst_case_has_a_share_and_no_interval():
    found = check(cost_study(risk=rb.WorstCase()), environment=rb.Environment(range(100, 159)))
    assert found.interval is None
    assert 0.049 < found.share_worse < 0.05  # Wilks's 59 runs for 95% and 95%


def test_the_studys_own_scenarios_give_no_interval():
    found = check(cost_study(), environment=None)
    assert (found.interval, found.share_worse, found.level) == (None, None, None)


def test_fresh_runs_are_stored_and_never_reach_the_model(path):
    study = cost_study(path, strategy="ucb")
    run(study, cost, 7)
    before = study.recommend()
    with ThreadPoolExecutor(2) as pool:
        found = check(study, lambda d, s: 5 * cost(d, s), None, executor=pool)
    study = rb.Study.load(path)
    assert (study.recommend(), len(study.environment)) == (before, 10)
    assert found.trials.equals(study.to_frame()[7:].reset_index(drop=True))
    study.update(environment=rb.Environment(range(200)))
    assert not any(map(study._settings.can_model, study._ledger.read().records[7:]))
    assert len(run(study, cost, 8)) == 108


@pytest.mark.parametrize("at", [100, 140])
def test_it_resumes_without_paying_twice(path, at):
    with pytest.raises(KeyboardInterrupt):
        check(cost_study(path), stopping_at(at))
    run(cost_study(path), cost, 1)
    calls = []
    assert check(rb.Study.load(path), counted(calls)) == check(cost_study())
    assert calls == list(range(at, 200))
    assert len(rows_of(rb.Study.load(path))) == 101


def test_a_scenario_that_keeps_killing_the_process_is_failed(path):
    def exiting(design, scenario):
        if scenario["w0"] == 140:
            raise SystemExit
        return cost(design, scenario)

    for _ in range(3):
        with pytest.raises(SystemExit):
            check(cost_study(path), exiting)
    with pytest.warns(UserWarning, match="Trial 40 is marked failed"):
        found = check(cost_study(path), exiting, failure_value=290)
    assert (found.failures, found.value) == (1, pytest.approx(204.5))


def test_a_second_validation_does_not_take_the_run_of_one_that_is_alive(path):
    def nested(design, scenario):
        if scenario["w0"] == 100:
            with pytest.raises(RuntimeError, match="Another validate.*trial 0"):
                check(cost_study(path))
        return cost(design, scenario)

    assert check(cost_study(path), nested).value == pytest.approx(194.5)
    assert len(rows_of(cost_study(path))) == 100


def test_a_failed_run_is_neither_dropped_nor_run_until_it_passes():
    study, calls = cost_study(), []
    with pytest.warns(UserWarning, match=r"runs \[40\] failed"):
        found = check(study, lambda d, s: None if s["w0"] == 140 else cost(d, s))
    assert np.isnan([found.value, *found.interval]).all()
    assert check(study, counted(calls), failure_value=290).value == pytest.approx(204.5)
    assert not calls
    study.drop(40)
    assert (check(study, counted(calls)).failures, calls) == (0, [140])


def test_a_second_design_on_the_same_scenarios_is_warned_of():
    study = cost_study()
    check(study)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check(study, design={"x": 0.1}, environment=rb.Environment(range(200, 300)))
    with pytest.warns(UserWarning, match="uses this test up"):
        check(study, design={"x": 0.1})


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"environment": rb.Environment(range(100, 199))}, "too few.*at least 100"),
        ({"level": 0.99}, "too few.*at least 144"),
        ({"level": 95}, "level must be in"),
        ({"environment": rb.Environment(range(9, 200))}, "has seen 1 of.*'w0': 9"),
        ({"environment": rb.Environment(range(100, 200), range(100))}, "unequal weights"),
        ({"environment": rb.Environment.from_seeds(100)}, r"columns \['seed'\]"),
        ({"environment": [1, 2]}, "must be of type Environment"),
    ],
)
def test_an_unfair_test_is_refused_before_any_run(options, match):
    study = cost_study()
    with pytest.raises((TypeError, ValueError), match=match):
        check(study, design=None, **options)
    assert not rows_of(study)


def test_a_limits_thinner_tail_and_a_retired_scenario_count_too():
    with pytest.warns(UserWarning, match="thinner"):
        study = cost_study(constraints=[rb.Limit("heat", upper=1, risk=rb.VaR(tail=0.01))])
    with pytest.raises(ValueError, match="VaR.*at least 368"):
        check(study)
    study = cost_study()
    study.add({"x": [0.5], "w0": [150], "value": [1]})
    with pytest.raises(ValueError, match="has seen 1 of"):
        check(study)


def test_a_population_of_few_values_may_meet_the_studys_by_chance():
    study = cost_study()
    counts = rb.Environment.from_distributions({"w0": scipy.stats.poisson(8)}, 128, seed=1)
    with pytest.warns(UserWarning, match="fair only if"):
        check(study, environment=counts)
    assert len(rows_of(study)) == 128


def test_the_picture_of_a_tail_shows_it_beside_the_estimate():
    import matplotlib.figure

    from riskbo import plots

    study = cost_study()
    run(study, cost, 8)
    found = check(study)
    _, measured = tails(study, [X], validation=found).profiles
    assert measured.marks[TENTH] == pytest.approx((found.value, *found.interval))
    assert measured.outcomes.value == pytest.approx(np.arange(199, 99, -1))
    ax = plots.tail(study, validation=found, ax=matplotlib.figure.Figure().subplots())
    estimate, runs = (text.get_text() for text in ax.get_legend().get_texts())
    assert estimate.startswith("x=0.5\n")
    assert runs.startswith("measured in 100 fresh scenarios\nCVaR 194.5 (")
    with pytest.raises(ValueError, match="must be from fresh scenarios"):
        plots.tail(study, validation=check(study, environment=None))
