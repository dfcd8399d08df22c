import math

import numpy as np
import pytest
import torch

from benchmarks.best_tail import PROBLEMS, shifted_risk
from riskbo import CVaR, Mean, VaR
from riskbo.bandits import (
    Bernoulli,
    Bounded,
    _bounded,
    beats_baseline,
    best_arm,
    characteristic_time,
)
from tests.bandits.arms.helpers import Arms

RANGE, TAIL = Bounded(0, 100), CVaR(tail=0.1)


class Rigs:
    """Uniform outcomes, recorded. Arm 0 has the best tail, and arm 1 the best mean."""

    def __init__(self, ends=((50, 60), (30, 100), (5, 15))):
        self.ends, self.noise = np.array(ends, dtype=float), np.random.default_rng(0)
        self.sizes, self.seen = [], [[] for _ in ends]

    def __call__(self, arms):
        drawn = self.noise.uniform(*self.ends[arms.numpy()].T)
        self.sizes.append(len(arms))
        for arm, outcome in zip(arms.tolist(), drawn, strict=True):
            self.seen[arm].append(outcome)
        return drawn


@pytest.mark.parametrize(
    ("risk", "truth"),
    [
        (TAIL, [50.5, 33.5, 5.5]),
        (VaR(tail=0.1), [51, 37, 6]),
        (Mean(), [55, 65, 10]),
        (None, [55, 65, 10]),
    ],
)
@pytest.mark.parametrize(("strategy", "size"), [("auto", 1), ("auto", 50), ("round-robin", 7)])
def test_the_best_arm_by_each_risk_is_certified(risk, truth, strategy, size):
    rigs, truth = Rigs(), torch.tensor(truth)
    found = best_arm(
        rigs, 3, family=RANGE, risk=risk, epsilon=1, strategy=strategy, batch_size=size, seed=0
    )
    assert (found.arm, found.certified, found.risk) == (truth.argmax(), True, risk or Mean())
    assert found.counts.tolist() == [len(seen) for seen in rigs.seen]
    assert found.means.tolist() == pytest.approx([np.mean(seen) for seen in rigs.seen])
    assert found.values.tolist() == pytest.approx([float(found.risk(seen)) for seen in rigs.seen])
    assert ((found.lower <= truth) & (truth <= found.upper)).all()
    assert (np.delete(found.upper.numpy(), found.arm) <= float(found.lower[found.arm]) + 1).all()
    assert set(rigs.sizes) == {size}


def test_draws_go_where_the_decision_is_in_doubt():
    def search(strategy):
        rigs = Rigs([(50, 60), (45, 55), *[(5, 15)] * 8])
        options = {"risk": TAIL, "strategy": strategy, "batch_size": 50, "seed": 0}
        return best_arm(rigs, 10, family=RANGE, **options)

    found = search("auto")
    assert found.counts[2:].max() < found.counts[:2].min() / 5
    assert found.evaluations < search("round-robin").evaluations / 3


def test_a_rare_disaster_is_not_certified_away():
    noise = np.random.default_rng(0)

    def sample(arms):  # arm 1 looks better until it fails: its CVaR is 0.7 × 70 = 49
        return np.where(arms.numpy() == 0, 60, 70 * (noise.random(len(arms)) > 0.03))

    for _ in range(20):
        found = best_arm(sample, 2, family=RANGE, risk=TAIL, epsilon=10, batch_size=100)
        assert (found.arm, found.certified) == (0, True)


@pytest.mark.parametrize(("size", "budget"), [(1, 2), (1, 3001), (64, 1000)])
def test_tied_arms_end_at_the_budget_uncertified(size, budget):
    rigs = Rigs([(0, 100)] * 2)
    found = best_arm(rigs, 2, family=RANGE, risk=TAIL, batch_size=size, budget=budget, seed=0)
    assert (found.certified, found.stopped_by) == (False, "budget")
    assert found.evaluations == sum(rigs.sizes) == budget


def test_single_draws_do_not_take_quadratic_work(monkeypatch):
    read, bounds = [], _bounded.cvar_bounds

    def counted(ordered, *rest):
        read.append(len(ordered))
        return bounds(ordered, *rest)

    monkeypatch.setattr(_bounded, "cvar_bounds", counted)
    best_arm(Rigs([(0, 100)] * 2), 2, family=RANGE, risk=TAIL, budget=4000, seed=0)
    assert sum(read) < 70 * 4000


def test_the_seed_decides_the_run():
    def seen():
        rigs = Rigs()
        best_arm(rigs, 3, family=RANGE, risk=TAIL, batch_size=20, seed=3)
        return rigs.seen

    assert seen() == seen()


@pytest.mark.parametrize("bad", [100.001, -1e-9, math.nan])
@pytest.mark.parametrize("calls", [0, 2, 700])
def test_an_outcome_outside_the_limits_keeps_the_result_so_far(bad, calls):
    rigs = Rigs([(0, 100)] * 3)

    def sample(arms):
        return rigs(arms) if len(rigs.sizes) < calls else [bad]

    with pytest.raises(ValueError, match=f"sample returned {bad} for") as caught:
        best_arm(sample, 3, family=RANGE, risk=TAIL, seed=0)
    partial = caught.value.partial
    assert (partial.evaluations, partial.certified, partial.stopped_by) == (calls, False, "error")
    expected = [float(TAIL(seen)) if seen else math.nan for seen in rigs.seen]
    assert partial.values.tolist() == pytest.approx(expected, nan_ok=True)
    undrawn = partial.counts == 0
    assert (partial.lower[undrawn] == 0).all()
    assert (partial.upper[undrawn] == 100).all()


def test_outcomes_may_lie_on_the_limits_in_their_own_dtype():
    ends = torch.tensor([-0.1, 0.1], dtype=torch.float32)  # each rounds outwards
    found = best_arm(ends.__getitem__, 2, family=Bounded(-0.1, 0.1), risk=TAIL, batch_size=20)
    assert (found.arm, found.certified) == (1, True)
    assert found.values.dtype == found.lower.dtype == torch.float32


def test_the_result_shows_what_the_arms_were_ranked_by():
    found = best_arm(lambda arms: 10 + 50 * arms, 2, family=RANGE, risk=TAIL, batch_size=100)
    assert repr(found).endswith("risk=CVaR(tail=0.1), values=[10, 60])")
    assert "means" not in found._repr_html_()


def test_without_a_risk_the_values_are_the_means():
    found = best_arm(Arms([0.1, 0.9]), 2, family=Bernoulli(), risk=Mean(), seed=0)
    assert torch.equal(found.values, found.means)
    assert "values" not in repr(found)


def test_the_other_functions_name_the_family_that_covers_bounded_outcomes():
    with pytest.raises(ValueError, match=r"only with best_arm.*Gaussian\(sigma=50\)"):
        beats_baseline(Rigs(), 40, family=RANGE)
    with pytest.raises(ValueError, match="only with best_arm"):
        characteristic_time([40, 50], RANGE)


@pytest.mark.parametrize(
    ("limits", "message"),
    [((5, 5), "low=5 must be below high=5"), ((0, math.inf), "high"), ((math.nan, 1), "low")],
)
def test_limits_must_be_finite_and_in_order(limits, message):
    with pytest.raises(ValueError, match=message):
        Bounded(*limits)


def test_the_benchmarks_truth_and_baseline_match_hand_calculations():
    # A normal's CVaR at 10% is 1.755 standard deviations below its mean.
    assert PROBLEMS["Spread"].truth(CVaR)[0] == pytest.approx(50 - 4 * 1.755, abs=1e-3)
    ordered = np.arange(1.0, 41)[None]
    assert shifted_risk(ordered, CVaR, -0.05) == pytest.approx((0 + 0 + 1 + 2) / 4)
    assert shifted_risk(ordered, CVaR, 0.95) == pytest.approx((39 + 40 + 100 + 100) / 4)
    assert shifted_risk(ordered, VaR, 0.0125) == 5
