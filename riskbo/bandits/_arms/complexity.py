"""`characteristic_time`: how hard a problem is, and where its draws should go."""

import math
import warnings
from typing import Any, cast

import torch
from torch import Tensor

from riskbo._checks import float_tensor, one_of, positive_number, whole_number
from riskbo.bandits._arms.evidence import evidence
from riskbo.bandits._arms.families import (
    Bernoulli,
    Family,
    Gaussian,
    checked_epsilon,
    checked_family,
)
from riskbo.bandits._arms.graph import Graph, Oracle, check_graph, cutting_planes, mirror_ascent
from riskbo.bandits._arms.weights import optimal_weights


def characteristic_time(
    means: Any,
    family: Family,
    *,
    epsilon: float = 0.0,
    graph: Graph | None = None,
    solver: str = "cutting-planes",
    tolerance: float = 0.01,
    steps: int = 1_000,
) -> tuple[float, Tensor]:
    """T* and its weights. As δ → 0, the best strategy takes T* ln(1/δ) draws on average.

    1 / T* = max over weights w of min over g of Σ w_x d(mean_x, g_x), where g ranges over the
    means under which the best arm is more than ε below another (Garivier and Kaufmann, 2016
    and 2021) and, on a graph, gᵀLg <= R (Kocák and Garivier, 2020).

    Args:
        means: The K true means.
        family: `Bernoulli()` or `Gaussian(sigma=...)`.
        epsilon: The shortfall that does not matter.
        graph: Which arms have close means. Needs a Gaussian family. The rest apply only with it.
        solver: "cutting-planes", or "mirror-ascent", which is far slower to converge.
        tolerance: Cutting planes stop once the time is within this share of T*.
        steps: The most steps of cutting planes; mirror ascent takes exactly this many.

    Returns:
        The time that the weights achieve, and the K weights, which sum to 1. The time is
        infinite if the best arms tie and epsilon is 0, and 0 if smoothness rules out all rivals.

    Warns:
        RuntimeWarning: The graph's solver ended without showing that it is within `tolerance`.
    """
    epsilon = checked_epsilon(epsilon, checked_family(family))
    means = _checked_means(means, family)
    check_graph(graph, len(means), family)
    one_of("solver", solver, ("cutting-planes", "mirror-ascent"))
    tolerance = positive_number("tolerance", tolerance)
    steps = whole_number("steps", steps, minimum=1)

    row = means.double().unsqueeze(0)
    if graph is None:
        leader = row.argmax(-1, keepdim=True)
        weights = optimal_weights(family, row, leader, epsilon, refinements=100)
        rate = float(evidence(family, row, weights, leader, epsilon).total.min())
    else:
        _check_smooth(means, graph)
        oracle = Oracle.on(graph, cast(Gaussian, family).sigma, epsilon, means.device)
        weights, rate, ceiling = (
            mirror_ascent(oracle, row.squeeze(0), steps=steps)
            if solver == "mirror-ascent"
            else cutting_planes(oracle, row.squeeze(0), steps=steps, tolerance=tolerance)
        )
        if ceiling > (1 + tolerance) * rate:
            warnings.warn(
                f"After {steps} steps of {solver}, T* is only known to lie between "
                f"{1 / ceiling:.5g} and the time returned; raise steps or tolerance.",
                RuntimeWarning,
                stacklevel=2,
            )
    return 1 / rate if rate > 0 else math.inf, weights.flatten().to(means.dtype)


def _checked_means(means: Any, family: Family) -> Tensor:
    values = float_tensor("means", means).detach()
    if values.ndim != 1 or len(values) < 2:
        raise ValueError(
            f"means has shape {tuple(values.shape)}; pass one mean for each of at least 2 arms."
        )
    binary = isinstance(family, Bernoulli)
    valid = (values >= 0) & (values <= 1) if binary else values.isfinite()
    if not valid.all():
        arm = int((~valid).nonzero()[0])
        raise ValueError(
            f"means[{arm}] is {float(values[arm]):g}; "
            f"every mean must be {'in [0, 1]' if binary else 'finite'}."
        )
    return values


def _check_smooth(means: Tensor, graph: Graph) -> None:
    roughness = float(graph.roughness(means))
    if roughness > graph.smoothness * (1 + torch.finfo(means.dtype).eps ** 0.5):
        raise ValueError(
            f"means have roughness {roughness:.6g} on this graph, above its "
            f"smoothness={graph.smoothness:g}; raise smoothness to at least that."
        )
