"""Many independent BFGS ascents as one tensor, inside bounds and linear constraints."""

from collections.abc import Callable

import torch
from torch import Tensor

from riskbo._search.polytope import Polytope

_FIRST_STEP, _LONGEST_STEP = 0.05, 0.3  # in the unit cube
_CHECK_EVERY = 10  # each test of convergence makes a GPU wait for the host


@torch.no_grad()
def ascend(
    score: Callable[[Tensor], Tensor],
    points: Tensor,
    movable: Tensor,
    polytope: Polytope | None,
    *,
    steps: int,
    tolerance: float,
) -> Tensor:
    """Climb from `p x r x d` points: r restarts of each of p problems. No point gets worse.

    Each step costs one call of `score`. A row that overshoots keeps its place and shortens its
    next step, so there is no inner loop. BFGS copes well with the kinks of a risk measure.
    """
    value, slope = _with_slope(score, points, movable)
    identity = movable.double().diag()
    tangent = identity if polytope is None else polytope.tangent(movable)
    first = _FIRST_STEP / (slope @ tangent).norm(dim=-1).clamp_min(1e-12)
    curvature = identity * first[..., None, None]  # minus the inverse Hessian
    stride, checked = torch.ones_like(value), value

    for step in range(1, steps + 1):
        if polytope is None:
            free = ~torch.where(slope > 0, points >= 1, points <= 0)
            face = (free & movable).double().diag_embed()
        else:
            face = polytope.face(points, slope, curvature, tangent)
        move = (face @ (curvature @ (face @ slope.unsqueeze(-1)))).squeeze(-1)
        length = move.norm(dim=-1).clamp_min(1e-300)
        move = move * (stride * (_LONGEST_STEP / length).clamp_max(1)).unsqueeze(-1)
        if polytope is not None:
            move = move * polytope.room(points, move).clamp_max(1)
        tried = (points + move).clamp(0, 1)
        tried_value, tried_slope = _with_slope(score, tried, movable)

        better = tried_value > value
        if polytope is not None:
            better &= polytope.holds(tried)
        bend = face @ (slope - tried_slope).unsqueeze(-1)
        curvature = _updated(curvature, (tried - points).unsqueeze(-1), bend, better)
        points = tried.where(better.unsqueeze(-1), points)
        slope = tried_slope.where(better.unsqueeze(-1), slope)
        value = tried_value.where(better, value)
        stride = torch.where(better, (2 * stride).clamp_max(1), stride / 2)

        if step % _CHECK_EVERY == 0:
            # Stop once no restart, gaining at its recent rate, would beat its problem's best.
            hope = (value + (value - checked)).amax(-1)
            if not (hope > value.amax(-1) + tolerance).any():
                break
            checked = value
    return points


def _with_slope(
    score: Callable[[Tensor], Tensor], points: Tensor, movable: Tensor
) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        points = points.detach().requires_grad_()
        value = score(points)
        (slope,) = torch.autograd.grad(value.sum(), points)
    return value.detach().double(), slope.nan_to_num(0.0, 0.0, 0.0) * movable


def _updated(curvature: Tensor, move: Tensor, bend: Tensor, better: Tensor) -> Tensor:
    """The BFGS update; where the score curves upwards there is none, and steps grow instead."""
    product = move.mT @ bend
    concave = product > 1e-18
    product = product.clamp_min(1e-18)
    pulled = curvature @ bend
    along = (1 + bend.mT @ pulled / product) / 2 * move - pulled
    half = along * move.mT / product
    grown = curvature * (1 + 2 * better[..., None, None])
    return torch.where(concave, curvature + half + half.mT, grown)
