"""Many independent BFGS ascents as one tensor, inside bounds and linear constraints."""

from collections.abc import Callable

import torch
from torch import Tensor

from riskbo._search.polytope import Polytope

_FIRST_STEP, _LONGEST_STEP = 0.05, 0.3  # in the unit cube
_CHECK_EVERY = 10  # each test of convergence makes a GPU wait for the host
_FEWEST_RESTARTS = 2


@torch.no_grad()
def ascend(
    score: Callable[[Tensor], Tensor],
    points: Tensor,
    movable: Tensor,
    polytope: Polytope | None,
    *,
    steps: int,
    tolerance: float,
    thinned: bool = False,
) -> Tensor:
    """Climb from `p x r x d` points: r restarts of each of p problems. No point gets worse.

    Each step costs one call of `score`. A row that overshoots keeps its place and shortens its
    next step, so there is no inner loop. BFGS copes well with the kinks of a risk measure.
    If `thinned`, the less hopeful half of each problem's restarts stop at every check.
    """
    value, slope = _with_slope(score, points, movable)
    identity = movable.double().diag()
    tangent = identity if polytope is None else polytope.tangent(movable)
    first = _FIRST_STEP / (slope @ tangent).norm(dim=-1).clamp_min(1e-12)
    curvature = identity * first[..., None, None]  # minus the inverse Hessian
    stride, checked = torch.ones_like(value), value
    reached = points
    places = torch.arange(points.shape[1], device=points.device).expand_as(value)

    for step in range(1, steps + 1):
        if polytope is None:  # the face is diagonal
            face = (torch.where(slope > 0, points < 1, points > 0) & movable).double()
            move = (curvature * (face * slope).unsqueeze(-2)).sum(-1).mul_(face)
        else:
            face = polytope.face(points, slope, curvature, tangent)
            move = (face @ (curvature @ (face @ slope.unsqueeze(-1)))).squeeze(-1)
        length = torch.linalg.vector_norm(move, dim=-1).clamp_min_(_LONGEST_STEP)
        move *= stride.div(length).mul_(_LONGEST_STEP).unsqueeze(-1)
        if polytope is not None:
            move = move * polytope.room(points, move).clamp_max(1)
        tried = move.add_(points).clamp_(0, 1)
        tried_value, tried_slope = _with_slope(score, tried, movable)

        better = tried_value > value
        if polytope is not None:
            better &= polytope.holds(tried)
        bend = slope - tried_slope
        bend = bend.mul_(face) if polytope is None else (face @ bend.unsqueeze(-1)).squeeze(-1)
        gained = better.unsqueeze(-1)
        curvature = _updated(curvature, tried - points, bend, gained)
        points, slope = tried.where(gained, points), tried_slope.where(gained, slope)
        value = tried_value.where(better, value)
        stride = torch.where(better, (stride + stride).clamp_max_(1), stride / 2)

        if step % _CHECK_EVERY == 0:
            # Stop once no restart, gaining at its recent rate, would beat its problem's best.
            hope = value + (value - checked)
            if not (hope.amax(-1) > value.amax(-1) + tolerance).any():
                break
            if thinned and value.shape[1] >= 2 * _FEWEST_RESTARTS:
                reached = reached.scatter(1, places.unsqueeze(-1).expand_as(points), points)
                kept = hope.nan_to_num(nan=-torch.inf).topk(value.shape[1] // 2).indices
                state = points, slope, curvature, value, stride, places
                points, slope, curvature, value, stride, places = (_rows(t, kept) for t in state)
            checked = value
    return reached.scatter(1, places.unsqueeze(-1).expand_as(points), points)


def _rows(tensor: Tensor, kept: Tensor) -> Tensor:
    return tensor.take_along_dim(kept.view(*kept.shape, *[1] * (tensor.ndim - 2)), 1)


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
    product = (move * bend).sum(-1, keepdim=True)
    concave = product > 1e-18
    move = move / product.clamp_min_(1e-18)
    pulled = (curvature * bend.unsqueeze(-2)).sum(-1)
    along = torch.addcmul(pulled, product.add_((bend * pulled).sum(-1, True)), move, value=-0.5)
    half = along.unsqueeze(-1) * move.unsqueeze(-2)
    grown = curvature.addcmul(curvature, better.unsqueeze(-1), value=2)
    return torch.where(concave.unsqueeze(-1), (curvature - half).sub_(half.mT), grown)
