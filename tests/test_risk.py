import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given

import riskbo as rb
from riskbo.bandits import Bounded, best_arm
from tests.strategies import distributions, exact_cvar, exact_var, tails

MEASURES = [rb.CVaR(tail=0.3), rb.VaR(tail=0.3), rb.WorstCase(), rb.Mean()]
MEASURES += [0.5 * rb.Mean() + 0.5 * rb.CVaR(tail=0.3)]


@given(distributions(), tails)
def test_matches_exact_arithmetic(distribution, tail):
    values, weights = distribution
    floats = [float(w) * 7 for w in weights]
    possible = [v for v, w in zip(values, weights, strict=True) if w]
    mean = sum(v * w for v, w in zip(values, weights, strict=True))
    cvar = exact_cvar(values, weights, tail)
    assert float(rb.CVaR(tail=float(tail))(values, floats)) == pytest.approx(float(cvar), abs=1e-12)
    assert rb.VaR(tail=float(tail))(values, floats) == exact_var(values, weights, tail)
    assert rb.WorstCase()(values, floats) == min(possible)
    assert float(rb.Mean()(values, floats)) == pytest.approx(float(mean), abs=1e-12)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("size", "var", "cvar"), [(10, 1, 1), (30, 3, 2), (100, 10, 5.5)])
def test_a_tail_that_ends_on_a_scenario_takes_no_more(dtype, size, var, cvar):
    values, weights = torch.arange(1, size + 1, dtype=dtype), torch.full((size,), 0.01, dtype=dtype)
    assert rb.VaR(tail=0.1)(values, weights) == var
    assert float(rb.CVaR(tail=0.1)(values, weights)) == pytest.approx(cvar)


def test_the_gradient_is_each_scenarios_share():
    values = torch.tensor([12.0, 0.0, 8.0, 4.0], requires_grad=True)
    rb.CVaR(tail=0.375)(values).backward()
    assert values.grad.tolist() == pytest.approx([0, 2 / 3, 0, 1 / 3])


@pytest.mark.parametrize("risk", MEASURES)
def test_batches_keep_shape_and_dtype(risk):
    values = torch.randn(2, 3, 7, generator=torch.Generator().manual_seed(0))
    scores = risk(values)
    assert (scores.shape, scores.dtype) == ((2, 3), torch.float32)
    assert scores[1, 2] == risk(values[1, 2])


@pytest.mark.parametrize("risk", MEASURES)
@pytest.mark.parametrize("wild", [math.nan, math.inf, -math.inf])
def test_a_scenario_of_weight_zero_never_counts(risk, wild):
    assert float(risk([wild, 1, 2], [0, 1, 1])) == pytest.approx(float(risk([1, 2])))


@pytest.mark.parametrize("risk", MEASURES)
def test_an_unknown_outcome_makes_the_risk_unknown(risk):
    assert risk([1, 2, 3, math.nan]).isnan()


@pytest.mark.parametrize("kind", [rb.CVaR, rb.VaR])
@pytest.mark.parametrize("tail", [0, -0.1, 10, math.nan])
def test_a_bad_tail_is_named(kind, tail):
    with pytest.raises(ValueError, match=f"tail must be .* not {tail}"):
        kind(tail=tail)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -2], "-2"),
        ([1, math.nan], "nan"),
        ([0, 0], "All weights are 0"),
        ([1], "each of the 2"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(ValueError, match=message):
        rb.Mean()([1.0, 2.0], weights)


@given(distributions(), tails, tails)
def test_a_blend_matches_exact_arithmetic(distribution, tail, other):
    values, weights = distribution
    blend = (
        0.1 * rb.WorstCase()
        + 0.2 * rb.VaR(tail=float(other))
        + 0.3 * rb.Mean()
        + 0.4 * rb.CVaR(tail=float(tail))
    )
    exact = (
        0.1 * min(v for v, w in zip(values, weights, strict=True) if w)
        + 0.2 * exact_var(values, weights, other)
        + 0.3 * sum(v * w for v, w in zip(values, weights, strict=True))
        + 0.4 * exact_cvar(values, weights, tail)
    )
    assert float(blend(values, [float(w) for w in weights])) == pytest.approx(exact, abs=1e-12)


def test_blends_are_values_however_they_were_written():
    mean, cvar = rb.Mean(), rb.CVaR(tail=0.1)
    blend = 0.75 * mean + 0.25 * cvar
    assert repr(blend) == "0.75 * Mean() + 0.25 * CVaR(tail=0.1)"
    assert {
        cvar * 0.25 + np.float64(0.75) * mean,
        0.5 * mean + 0.5 * (0.5 * mean + 0.5 * cvar),
        sum([0.25 * cvar, 0.75 * mean]),
        pickle.loads(pickle.dumps(blend)),
    } == {blend}
    assert 0.5 * cvar + 0.5 * cvar == cvar


@pytest.mark.parametrize("weight", [0, -0.5, math.nan, math.inf])
def test_a_blend_needs_positive_weights(weight):
    with pytest.raises(ValueError, match=f"weight of a risk measure .* not {weight}"):
        weight * rb.Mean()


def test_weights_that_do_not_sum_to_one_are_refused_with_ones_that_do():
    blend = rb.Mean() + 3 * rb.WorstCase()
    message = r"sum to 4; .* 0.25 \* Mean\(\) \+ 0.75 \* WorstCase"
    with pytest.raises(ValueError, match=message):
        blend([1.0, 2.0])
    with pytest.raises(ValueError, match=message):
        rb.Limit("cost", upper=1, risk=blend)


def test_a_subclass_with_its_own_score_is_refused_not_taken_for_its_base():
    class Doubled(rb.CVaR):
        def __call__(self, values, weights=None):
            return 2 * super().__call__(values, weights)

    own, days = Doubled(tail=0.5), rb.Environment([[0.0], [1.0]])
    assert own([1.0, 3.0]) == 2
    for use in (
        lambda: rb.Study({"x": rb.Real(0, 1)}, days, risk=own, direction="maximize"),
        lambda: rb.Limit("cost", upper=1, risk=own),
        lambda: 0.5 * own + 0.5 * rb.Mean(),
        lambda: best_arm(lambda arms: 0.0 * arms, 2, family=Bounded(0, 1), risk=own),
    ):
        with pytest.raises(TypeError, match="Doubled overrides __call__"):
            use()


def test_a_blend_ranks_arms_as_neither_of_its_parts_does():
    # Means 0.8, 0.7 and 0.4; CVaRs 0, 0.3 and 0.4; blends 0.4, 0.5 and 0.4.
    low, high = torch.tensor([[0.0, 0.3, 0.4], [1.0, 0.8, 0.4]], dtype=torch.float64)
    generator = torch.Generator().manual_seed(0)

    def sample(arms):
        return torch.where(torch.rand(len(arms), generator=generator) < 0.2, low[arms], high[arms])

    blend = 0.5 * rb.Mean() + 0.5 * rb.CVaR(tail=0.2)
    found = best_arm(sample, 3, family=Bounded(0, 1), risk=blend, batch_size=1000, seed=0)
    truth = torch.tensor([0.4, 0.5, 0.4])
    assert found.arm == 1
    assert ((found.lower <= truth) & (truth <= found.upper)).all()
    with pytest.raises(ValueError, match=r"WorstCase\(\) cannot be certified"):
        best_arm(sample, 3, family=Bounded(0, 1), risk=0.5 * rb.Mean() + 0.5 * rb.WorstCase())
