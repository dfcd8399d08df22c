"""With no scenarios, the risk is over the scatter between repeats."""

import numpy as np
from scipy import stats

import riskbo as rb

WORST_FIFTH = stats.norm.pdf(stats.norm.ppf(0.2)) / 0.2  # of a standard normal


def mean_and_sd(x):
    """The best mean, at 0.8, is also the most erratic. The worst fifth is best near 0.4."""
    return 10 - 4 * (x - 0.8) ** 2, 0.1 * np.exp(3.5 * x)


def true_risk(x):
    mean, sd = mean_and_sd(x)
    return mean - WORST_FIFTH * sd


def new_study(risk, seed=0):
    return rb.Study({"x": rb.Real(0, 1)}, risk=risk, direction="maximize", seed=seed)


def test_a_table_of_repeats_gives_the_steady_design():
    random = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 60), 3)
    study = new_study(rb.CVaR(tail=0.2))
    study.add({"x": x, "value": random.normal(*mean_and_sd(x))})
    best = study.recommend()
    assert true_risk(best.design["x"]) > true_risk(np.linspace(0, 1, 1001)).max() - 0.1
    assert best.interval[0] < true_risk(best.design["x"]) < best.interval[1]
    erratic = study.assess({"x": 0.9})
    assert erratic.interval[0] < true_risk(0.9) < erratic.interval[1] < best.value
    assert study.recommend(risk=rb.Mean()).design["x"] > best.design["x"] + 0.1


def test_a_search_has_empty_scenarios_and_keeps_off_erratic_designs():
    random = np.random.default_rng(0)

    def simulate(design, scenario):
        assert scenario == {}
        return random.normal(*mean_and_sd(design["x"]))

    study = new_study(rb.CVaR(tail=0.2))
    study.optimize(simulate, 40, batch_size=4, progress=False)
    assert true_risk(study.recommend().design["x"]) > true_risk(0.8) + 0.5
