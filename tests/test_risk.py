import math

import pytest
import torch
from hypothesis import given

import riskbo as rb
from tests.strategies import distributions, exact_cvar, exact_var, tails

MEASURES = [rb.CVaR(tail=0.3), rb.VaR(tail=0.3), rb.WorstCase(), rb.Mean()]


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
