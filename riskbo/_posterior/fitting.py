"""A study's model is a function, from an output's results and its last fit to a posterior."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from riskbo._posterior.block import BlockPosterior
from riskbo._posterior.routes import fitted_posterior
from riskbo._posterior.scenario import ScenarioPosterior
from riskbo._posterior.units import Units
from riskbo.environment import Environment
from riskbo.models import (
    Metric,
    PerScenarioGP,
    Training,
    fit_in_place,
    fitted_from,
    for_quantity,
    noise_prior,
    priors_of,
    refitted,
)

_MOST_RANGES = 2.0  # of the results, by which a bound may pass them

OutputKind = Literal["score", "quantity", "flag"]


@dataclass(frozen=True, kw_only=True)
class Observations:
    """One output's n results, and what the user knows of it."""

    inputs: Tensor  # rows of [design, scenario], in float64
    outcomes: Tensor
    ids: Sequence[int]  # they name the results from one fit to the next
    total: int  # of the results that these were chosen from
    environment: Environment
    bounds: Tensor  # of the design
    cat_dims: Sequence[int]  # among all the columns
    descriptors: Mapping[int, Tensor] = field(default_factory=dict)
    noise_sd: float | Tensor | None = None  # of all the results, or of each
    # A "score" may have kinks, and is likely to be best inside the bounds. A "quantity" is
    # smoother, and often rises all the way across them. Of a "flag", only the rate is wanted.
    # The first of its kinds is taken, unless another explains the results far better.
    kinds: tuple[OutputKind, ...] = ("score",)
    better: float = 1.0  # the sign of its good side; 0 if it has none
    are_counts: bool = False  # such results are expected to be noisy
    limits: tuple[float, float] = (-math.inf, math.inf)  # what it can be
    precision: torch.dtype = torch.float64
    thorough: bool = True  # if not, settings that were fitted a few results ago may stand


class Fit(NamedTuple):
    # From the scenarios' rows and a sign, to the posterior of the outcome times that sign.
    posterior: Callable[[Tensor, float], ScenarioPosterior]
    stored: dict[str, Any]  # as JSON; the next fit is given it


Model = Callable[[Observations, dict[str, Any], Callable[[str], None]], Fit]


def joint_model(seen: Observations, stored: dict[str, Any], warn: Callable[[str], None]) -> Fit:
    """`JointGP` with all its options, and no GPyTorch model in between."""
    d, outcomes, units = seen.bounds.shape[1], seen.outcomes, Units()
    designs, scenarios = (part.contiguous() for part in seen.inputs.tensor_split([d], dim=-1))
    spans = torch.stack(torch.cat([seen.environment.points, scenarios]).aminmax(dim=0))
    design = Metric.of(seen.bounds, [c for c in seen.cat_dims if c < d], seen.descriptors)
    scenario = Metric.of(spans, [c - d for c in seen.cat_dims if c >= d])
    if not (is_full := "flag" not in seen.kinds):
        spread = float(outcomes.std(correction=int(len(outcomes) > 1)))
        units = Units(float(outcomes.mean()), spread or 1.0)
        outcomes = units.from_outcome(outcomes)
    variances = None
    if seen.noise_sd is not None:
        variances = (torch.ones_like(outcomes) * seen.noise_sd / units.scale).square()
    noise = noise_prior(seen.precision, counts=seen.are_counts) if variances is None else None
    priors = priors_of(design, scenario, warp=is_full, effects=is_full, scaled=is_full, noise=noise)
    data = designs, scenarios, outcomes, variances
    score = Training(*data, design, scenario, priors, seen.better, seen.precision)
    models = [_as_quantity(score, seen) if kind == "quantity" else score for kind in seen.kinds]
    training, stored = refitted(
        models, seen.ids, stored, total=seen.total, thorough=seen.thorough, warn=warn
    )
    fit = fitted_from(training, seen.ids, stored)

    def posterior(points: Tensor, sign: float) -> ScenarioPosterior:
        low, high = seen.limits
        if seen.thorough and is_full:  # a search can use any optimism, but an answer must be sane
            least, most = _plausible(seen.outcomes, fit.extremes(points))
            low, high = max(low, min(least, high)), min(high, max(most, low))
        return fitted_posterior(fit, points, units.within(low, high), sign)

    return Fit(posterior, stored)


def _plausible(results: Tensor, predicted: Tensor) -> tuple[float, float]:
    """The range that bounds keep to: a few times that of the results and of where they point.

    A warp is exponential far out, so a few standard deviations could otherwise be any number.
    """
    (low, high), (least, most) = (
        torch.stack(values.aminmax()).tolist()
        for values in (results, torch.cat([results, predicted]))
    )
    if low == high:
        return -math.inf, math.inf
    return least - _MOST_RANGES * (high - least), most + _MOST_RANGES * (most - low)


def _as_quantity(training: Training, seen: Observations) -> Training:
    """Its warp is about an origin, such as 0, if the results all lie on one side of that."""
    low, middle, high = seen.outcomes.quantile(seen.outcomes.new_tensor([0, 0.5, 1])).tolist()
    origins = [end for end in (*seen.limits, 0.0) if math.isfinite(end) and not low < end < high]
    origin = min(origins, key=lambda end: abs(end - middle), default=None)
    # With no good side, the calm one stands in: blow-ups and cliffs are on the other.
    better = seen.better or (-1.0 if high - middle > 2 * (middle - low) else 1.0)
    priors = for_quantity(training.priors, has_origin=origin is not None)
    return replace(training, priors=priors, better=better, origin=origin)


def per_scenario_model(
    seen: Observations, stored: dict[str, Any], warn: Callable[[str], None]
) -> Fit:
    Y, variances = seen.outcomes.unsqueeze(-1), None
    if seen.noise_sd is not None:  # GPyTorch warns of a variance under a millionth of the results'
        least = 2e-6 * (float(Y.var()) if Y.unique().numel() > 1 else float(Y[0]) ** 2 or 1.0)
        variances = torch.full_like(Y, max(float(seen.noise_sd) ** 2, least))
    layout = {"environment": seen.environment, "bounds": seen.bounds, "cat_dims": seen.cat_dims}
    model = PerScenarioGP(seen.inputs, Y, variances, **layout)  # type: ignore[arg-type]
    stored = fit_in_place(
        model, seen.ids, stored, total=seen.total, thorough=seen.thorough, warn=warn
    )

    def posterior(points: Tensor, sign: float) -> ScenarioPosterior:
        outcomes = BlockPosterior(model, points, sign)
        outcomes.units = outcomes.units.within(*sorted(sign * end for end in seen.limits))
        outcomes.alternatives = list  # none; but its errors near a design do widen an interval
        return outcomes

    return Fit(posterior, stored)
