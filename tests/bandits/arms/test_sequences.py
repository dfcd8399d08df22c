import math

import numpy as np
import pytest
import torch

from riskbo import CVaR, VaR
from riskbo.bandits import Bounded, _bounded
from riskbo.bandits._bounded import cvar_bounds, var_bounds

UNIT = Bounded(0, 1)
MEASURES = [(CVaR, cvar_bounds), (VaR, var_bounds)]


@pytest.mark.parametrize("tail", [0.02, 0.1, 0.5, 0.9])
def test_the_exact_chance_that_the_var_ever_leaves_its_ranks_is_below_delta(tail):
    # Carry forward the chance of each count of outcomes below the VaR, and of no miss so far.
    delta, chances = 0.2, np.ones(1)
    for count in range(1, 2001):
        chances = np.convolve(chances, [1 - tail, tail])
        ranks = torch.arange(1, count + 1, dtype=torch.float64)
        first, last = var_bounds(ranks, Bounded(0, count + 1), tail, delta).long().tolist()
        chances[:first] = chances[last:] = 0
    assert delta / 50 < 1 - chances.sum() < delta


def searched_over_every_var(ordered, tail, delta):
    """The CVaR's bounds from their definition, on a fine grid of the VaR's interval."""
    level, count = math.log(4 * 24 / delta), len(ordered)
    ends = var_bounds(ordered, UNIT, tail, delta / 2).clamp(min=1e-12)
    var = np.linspace(*ends.tolist(), 300)[:, None]
    shortfalls = np.maximum(1 - ordered.numpy() / var, 0)

    def bounds(bets):
        wealth = np.stack([np.log(1 + bet * shortfalls).sum(1) for bet in bets], 1)
        return var * (1 - (np.exp((wealth - level) / count) - 1) / bets / tail)

    rising = 2.0 ** np.arange(-10, 14)
    return max(bounds(1 / (1 + rising) - 1).max(1).min(), 0), bounds(rising).min(1).max()


@pytest.mark.parametrize("tail", [0.1, 0.5, 1.0])
@pytest.mark.parametrize("shape", [(1, 1), (20, 5), (0.2, 0.2)])
@pytest.mark.parametrize("decimals", [1, 9])
def test_cvar_bounds_cover_a_search_over_every_var_and_little_more(tail, shape, decimals):
    outcomes = np.random.default_rng(0).beta(*shape, 600).round(decimals)
    ordered = torch.from_numpy(np.sort(outcomes))
    lower, upper = cvar_bounds(ordered, UNIT, tail, 0.05).tolist()
    least, most = searched_over_every_var(ordered, tail, 0.05)
    slack = (0.3 if shape[0] < 1 else 0.1) * (most - least) + 1e-9  # its tail spans decades
    assert least - slack <= lower <= least + 1e-9
    assert min(most, var_bounds(ordered, UNIT, tail, 0.025)[1]) - 1e-9 <= upper <= most + slack


@pytest.mark.parametrize(("measure", "bounds"), MEASURES)
@pytest.mark.parametrize(
    ("values", "chances"),
    [
        ([0, 1], [0.01, 0.99]),  # a disaster that early outcomes do not show
        ([0.2, 0.9], [0.1, 0.9]),  # a gap just at the VaR
        (np.linspace(0, 1, 50), np.full(50, 0.02)),
    ],
)
def test_the_bounds_hold_the_true_risk_at_every_look(measure, bounds, values, chances):
    truth, noise, misses = float(measure(tail=0.1)(values, chances)), np.random.default_rng(0), 0
    for _ in range(60):
        outcomes = torch.tensor(noise.choice(values, 2048, p=chances), dtype=torch.float64)
        looks = [bounds(outcomes[: 2**k].sort().values, UNIT, 0.1, 0.1) for k in range(12)]
        misses += any(not lower <= truth <= upper for lower, upper in looks)
    assert misses <= 6


@pytest.mark.parametrize(("measure", "bounds"), MEASURES)
def test_the_bounds_close_in_and_follow_a_change_of_units(measure, bounds):
    ordered = (torch.arange(200_000, dtype=torch.float64) + 0.5) / 200_000
    assert len(ordered) / 10 > _bounded._OUTCOMES_AT_ONCE
    lower, upper = found = bounds(ordered, UNIT, 0.1, 0.05)
    truth = 0.05 if measure is CVaR else 0.1
    assert truth - 0.004 < lower < truth < upper < truth + 0.004
    moved = bounds(30 * ordered - 70, Bounded(-70, 1e9), 0.1, 0.05)
    torch.testing.assert_close(moved, 30 * found - 70)
