"""Results of related studies, as further results for an output's model.

A table is modelled alone, and the study's own results are regressed on what that predicts. If it
explains them, its results join theirs, brought to their offset and scale, and set apart by a
scenario column of their own. The model learns that column's lengthscale: how far they carry.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from riskbo._posterior import Fit, Observations
from riskbo.environment import Environment
from riskbo.study._inference.kriging import correlations, regress
from riskbo.study._storage import Record

RELATED = "error"  # the key of their stored fits; a reserved name, so no output's
_FEWEST = 5  # results, of the study's own and of a table's
_MOST_COMPARED = 100
_MOST_BORROWED = 300  # results, from all the tables together
_SLOPES = 1.0, 10.0, 1e2, 1e3, 1e4  # their variance, over that of what is left
_LEAST_ODDS = 20.0
_APART = 0.05, 1.0  # the least and the most, as shares of the column's range


class Link(NamedTuple):
    """Own results are about `offset + slope * related`."""

    offset: float
    slope: float
    left: float  # what that misses them by, over the spread of the related ones on their scale


def pooled(
    own: Observations,
    tables: Sequence[tuple[list[Record], Observations] | None],
    fit: Callable[[int, Observations], Fit],
) -> tuple[list[Record], Observations]:
    """The related results that help, and the observations with those first.

    The last columns of the inputs, one a table, are 0 until here.
    """
    links = {
        number: (*table, link)
        for number, table in enumerate(tables)
        if table and _varies(own) and _varies(table[1])
        if (link := _link(own, table[1], fit(number, table[1])))
    }
    borrowed: list[Record] = []
    seen, share = own, slice(_MOST_BORROWED // max(len(links), 1))  # tables are in random order
    for number, (records, other, link) in links.items():
        inputs = other.inputs[share].clone()
        inputs[:, number - len(tables)] = min(max(link.left, _APART[0]), _APART[1])
        outcomes = (link.offset + link.slope * other.outcomes[share]).clamp(*own.limits)
        borrowed = records[share] + borrowed
        seen = replace(
            seen,
            inputs=torch.cat([inputs, seen.inputs]),
            outcomes=torch.cat([outcomes, seen.outcomes]),
            ids=[*other.ids[share], *seen.ids],
        )
    if borrowed:  # a scenario that never happens gives those columns their range
        points = own.environment.points
        far = points[:1].clone()
        far[:, -len(tables) :] = 1.0
        weights = torch.cat([own.environment.weights, points.new_zeros(1)])
        seen = replace(seen, environment=Environment(torch.cat([points, far]), weights))
    return borrowed, seen


def _varies(seen: Observations) -> bool:
    return len(seen.outcomes) >= _FEWEST and bool(seen.outcomes.std() > 0)


def _link(own: Observations, other: Observations, fit: Fit) -> Link | None:
    """None unless the results are much likelier with a slope than without.

    What is left is a smooth function, since two such can agree by chance at many nearby points.
    """
    places = torch.linspace(0, len(own.outcomes) - 1, _MOST_COMPARED, device="cpu").round()
    inputs, results = (part[places.long().unique()] for part in (own.inputs, own.outcomes))
    designs, scenarios = inputs.tensor_split([own.bounds.shape[1]], dim=-1)
    posterior = fit.posterior(scenarios.contiguous(), 1.0)
    bands = posterior.quantiles(designs.contiguous(), inputs.new_tensor([-1, 0, 1]))
    low, middle, high = posterior.to_outcome(bands).diagonal(dim1=1, dim2=2).to(results)
    unit, spread = other.outcomes.std(), results.std()
    if not spread > 0 or not (low + high).isfinite().all():
        return None
    guess, doubt = (middle - middle.mean()) / unit, ((high - low) / 2 / unit).square()
    targets, ones = (
        ((results - results.mean()) / spread)[:, None],
        torch.ones_like(results)[:, None],
    )
    kernels, noise = correlations(_distances(own, inputs))
    alone = regress(kernels, noise[:, None], ones, targets).evidence.logsumexp(0)
    evidence, slopes, levels = [], [], []
    for variance in _SLOPES:
        found = regress(
            kernels + variance * guess.outer(guess),
            noise[:, None] + variance * doubt,
            ones,
            targets,
        )
        evidence.append(found.evidence - math.log(len(_SLOPES)))
        slopes.append(variance * found.weights[..., 0] @ guess)
        levels.append(found.coefficients[:, 0, 0])
    if (every := torch.cat(evidence)).logsumexp(0) - alone < math.log(_LEAST_ODDS):
        return None
    slope = every.softmax(0) @ torch.cat(slopes)
    residuals = targets[:, 0] - slope * guess
    level = every.softmax(0) @ torch.cat(levels)
    trust = 1 / (doubt + doubt.median() + 1e-6)
    left = ((residuals - level).square() @ trust / trust.sum()).sqrt() / slope.abs()
    scale = slope * spread / unit
    offset = results.mean() + spread * level - scale * middle.mean()
    return Link(float(offset), float(scale), float(left))


def _distances(seen: Observations, inputs: Tensor) -> Tensor:
    """Such that two inputs taken at random are about 1 apart."""
    low, high = torch.cat([seen.bounds, inputs[:, : seen.bounds.shape[1]]]).aminmax(dim=0)
    scenarios = torch.cat([seen.environment.points, inputs[:, len(low) :]]).aminmax(dim=0)
    widths = torch.cat([high - low, scenarios.max - scenarios.min])
    steps = (inputs[:, None] - inputs) / widths.where(widths > 0, 1.0)
    steps[..., list(seen.cat_dims)] = steps[..., list(seen.cat_dims)].sign() / 2
    return (steps.square().sum(-1) * 6 / (widths > 0).sum().clamp_min(1)).sqrt()
