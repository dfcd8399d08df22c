"""Climbing from many points at once, under constraints: sequential quadratic programming.

Each step costs one call of the model. It follows the slope of the score plus each margin at its
price, bent by BFGS, which copes well with the kinks of a risk measure. A point that overshoots
keeps its place and halves its trust radius, so there is no inner loop.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from riskbo._search.polytope import Polytope

LENGTHS = 4  # a step that tries so many, from 3 to 0.1 of its own, gains as much as two plain ones
USUAL_ROOM = 3e-3  # sd; well above a model's rounding
_FIRST_STEP, _LONGEST_STEP = 0.05, 0.3  # in the unit cube
_PATIENCE = 6  # steps
_THINNED_AFTER, _FEWEST_RESTARTS = 10, 2
_DEAREST = 500.0  # the most score that a margin is worth
_SURCHARGE = 1.5  # a miss must cost more than its price, or nothing would mend it
_FAR = 1e100  # stands in for infinity, which cannot be subtracted from itself
_MOST_PRICINGS = 4  # guesses at which margins bind, starting from the last step's

# From `p x b x d` points to `p x b` values: the score first, and then each margin.
Terms = Sequence[Callable[[Tensor], Tensor]]


@torch.no_grad()
def ascend(
    terms: Terms,
    points: Tensor,
    movable: Tensor,
    polytope: Polytope | None,
    *,
    steps: int,
    tolerance: float,
    room: float,
    thinned: bool,
    wide: bool,
) -> Tensor:
    """Climb from `p x r x d` points: r restarts of each of p problems.

    Steps aim at margins of `room`. Each restart ends at the best point on its way that met them
    all, if there was one. If `thinned`, the less hopeful half of each problem's restarts stop now
    and then. If `wide`, each step tries several lengths, and counts as two.
    """
    climb, pace = _Climb(terms, points, movable, polytope, room, wide), 1 + wide
    places = torch.arange(points.shape[1], device=points.device).expand(points.shape[:2])
    gains: list[Tensor] = []

    def reached() -> Tensor:
        return points.scatter(1, places.unsqueeze(-1).expand_as(ends := climb.ends()), ends)

    for step in range(pace, steps + 1, pace):
        merit, gain = climb.step()
        gains = [*gains, gain][-_PATIENCE // pace :]
        if step % 2 or not _PATIENCE <= step < steps:
            continue
        # Stop once no restart, gaining at its recent rate, would beat its problem's best.
        hope = torch.stack([merit, *gains]).sum(0)
        lead = climb.height if climb.has_margins else merit
        if not (hope.amax(-1) > lead.amax(-1) + tolerance).any():
            break
        if thinned and step % _THINNED_AFTER == 0 and hope.shape[1] >= 2 * _FEWEST_RESTARTS:
            points, kept = reached(), hope.topk(hope.shape[1] // 2).indices
            places, *gains = (_taken(tensor, kept) for tensor in (places, *gains))
            climb.keep(kept)
    return reached()


class _Place(NamedTuple):
    """`(..., d)` points, with the `(..., k)` values and the `(..., k, d)` slopes of k terms."""

    points: Tensor
    values: Tensor
    slopes: Tensor

    @classmethod
    def of(cls, terms: Terms, points: Tensor, movable: Tensor) -> Self:
        with torch.enable_grad():  # a copy for each term keeps their slopes apart, in one pass
            copies = [points.flatten(1, -2).detach().requires_grad_() for _ in terms]
            values = torch.stack([term(at) for term, at in zip(terms, copies, strict=True)], -1)
            slopes = torch.autograd.grad(values.sum(), copies, materialize_grads=True)
        values = values.detach().double().nan_to_num(-_FAR, _FAR, -_FAR)
        slope = torch.stack(slopes, -2).nan_to_num_(0.0, 0.0, 0.0).mul_(movable)
        return cls(points, *(found.unflatten(1, points.shape[1:-1]) for found in (values, slope)))

    def merit(self, room: Tensor, fines: Tensor) -> Tensor:
        """The score, less a fine for each margin that is short of `room`."""
        score, margins = self.values[..., 0], self.values[..., 1:]
        return score + ((margins - room).clamp_max(0) * fines).sum(-1) if fines.numel() else score

    def standing(self) -> Tensor:
        """The score where all margins are met, and else minus infinity."""
        return self.values[..., 0].where((self.values[..., 1:] >= 0).all(-1), -torch.inf)


class _Climb:
    """The state of `p x r` restarts. A step may miss a margin, so the best that did not is kept."""

    def __init__(
        self,
        terms: Terms,
        points: Tensor,
        movable: Tensor,
        polytope: Polytope | None,
        room: float,
        wide: bool,
    ) -> None:
        self.terms, self.movable, self.polytope, self.room = terms, movable, polytope, room
        self.here, self.has_margins = _Place.of(terms, points, movable), len(terms) > 1
        identity = movable.double().diag()
        self.tangent = identity if polytope is None else polytope.tangent(movable)
        steepness = (self.here.slopes[..., 0, :] @ self.tangent).norm(dim=-1).clamp_min(1e-12)
        # Minus the inverse Hessian.
        self.curvature = identity * (_FIRST_STEP / steepness)[..., None, None]
        self.radius = torch.full_like(steepness, _LONGEST_STEP)
        self.prices = self.fines = torch.zeros_like(self.here.values[..., 1:])
        self.best, self.height = points, self.here.standing()
        lengths = torch.logspace(0.5, -1, LENGTHS, dtype=points.dtype, device=points.device)
        self.lengths = lengths.unsqueeze(-1) if wide else None

    def ends(self) -> Tensor:
        points = self.here.points
        return _where(self.height.isfinite(), self.best, points) if self.has_margins else points

    def keep(self, kept: Tensor) -> None:
        self.here = _Place(*(_taken(tensor, kept) for tensor in self.here))
        for name in "curvature", "radius", "prices", "fines", "best", "height":
            setattr(self, name, _taken(getattr(self, name), kept))

    def step(self) -> tuple[Tensor, Tensor]:
        """Return each restart's merit, and how much of it this step gained."""
        here, radius, room = self.here, self.radius, self.fines
        if self.has_margins:
            room = self._reprice()
        face = self._face(slope := _priced(here.slopes, self.prices))
        move = slope.unsqueeze(-2) @ face @ self.curvature @ face
        length = torch.linalg.vector_norm(move, dim=(-2, -1))
        move *= (radius / length.maximum(radius))[..., None, None]
        moves = move if self.lengths is None else move * self.lengths
        tries = _Place.of(self.terms, _moved(here.points, moves, self.polytope), self.movable)

        if self.has_margins:
            top, place = tries.standing().max(-1)
            self.best = _where(top > self.height, _one_of(tries.points, place), self.best)
            self.height = self.height.maximum(top)
        merit, place = tries.merit(room.unsqueeze(-2), self.fines.unsqueeze(-2)).max(-1)
        tried = _Place(*(_one_of(tensor, place) for tensor in tries))
        better = (gain := merit - (before := here.merit(room, self.fines))) > 0
        self.here = _Place(*(_where(better, *pair) for pair in zip(tried, here, strict=True)))

        bend = ((slope - _priced(tried.slopes, self.prices)).unsqueeze(-2) @ face).squeeze(-2)
        self.curvature = _updated(self.curvature, move := tried.points - here.points, bend, better)
        length = shortest = torch.linalg.vector_norm(move, dim=-1)
        if self.lengths is not None:  # past a cliff the longest may be the least bad
            shortest = length.minimum(torch.linalg.vector_norm(moves[..., -1, :], dim=-1))
        self.radius = radius.maximum(2 * length).where(better, shortest / 2)
        self.radius.clamp_(1e-9, _LONGEST_STEP)
        return merit.maximum(before), gain.clamp_min(0)

    def _reprice(self) -> Tensor:
        """Return the room to aim for, which is ample until a restart has once been inside."""
        room = torch.full_like(self.prices, max(self.room, USUAL_ROOM))
        room.masked_fill_(self.height.isfinite().unsqueeze(-1), self.room)
        face = self._face(_priced(self.here.slopes, self.prices))
        self.prices = _prices(self.here, room, face @ self.curvature @ face, self.prices)
        self.fines = (_SURCHARGE * self.prices).maximum((self.fines + self.prices) / 2)
        return room

    def _face(self, slope: Tensor) -> Tensor:
        """The projector onto the moves that do not leave by a bound that is touched."""
        points = self.here.points
        if self.polytope is not None:
            return self.polytope.face(points, slope, self.curvature, self.tangent)
        return (points != (slope > 0)).unsqueeze(-1) * self.tangent


def _priced(slopes: Tensor, prices: Tensor) -> Tensor:
    """The score's slope, plus each margin's at its price."""
    if not prices.shape[-1]:
        return slopes[..., 0, :]
    return slopes[..., 0, :] + (prices.unsqueeze(-2) @ slopes[..., 1:, :]).squeeze(-2)


def _prices(here: _Place, room: Tensor, curvature: Tensor, prices: Tensor) -> Tensor:
    """The multipliers at which a full step would leave each margin `room`, if it were linear."""
    effects = here.slopes[..., 1:, :] @ curvature @ here.slopes.mT
    spare, effects = here.values[..., 1:] - room + effects[..., 0], effects[..., 1:]
    ridge = 1e-6 * effects.diagonal(dim1=-2, dim2=-1) + 1e-12
    if prices.shape[-1] == 1:
        return (-spare / (effects[..., 0] + ridge)).clamp(0, _DEAREST)
    for _ in range(min(prices.shape[-1], _MOST_PRICINGS)):
        binds = (prices > 0) | (spare + (effects @ prices.unsqueeze(-1)).squeeze(-1) < 0)
        system = (effects * (binds.unsqueeze(-1) & binds.unsqueeze(-2))) + ridge.diag_embed()
        prices = torch.linalg.solve_ex(system, -spare * binds).result.clamp(0, _DEAREST)
    return prices


def _moved(points: Tensor, moves: Tensor, polytope: Polytope | None) -> Tensor:
    """Where each point's `(..., k, d)` moves end, if they stop at the bounds."""
    points = points.unsqueeze(-2)
    if polytope is None:
        return (moves + points).clamp_(0, 1)
    moved = (moves * polytope.room(points, moves).clamp_max(1) + points).clamp_(0, 1)
    return _where(polytope.holds(moved), moved, points)


def _taken(tensor: Tensor, places: Tensor) -> Tensor:
    """Along the last dimension of `places`."""
    index = places.view(*places.shape, *[1] * (tensor.ndim - places.ndim))
    return tensor.gather(places.ndim - 1, index.expand(*places.shape, *tensor.shape[places.ndim :]))


def _one_of(tries: Tensor, place: Tensor) -> Tensor:
    """The one at `place`, of each restart's `p x r x k` tries."""
    return (tries if tries.shape[2] == 1 else _taken(tries, place.unsqueeze(-1))).squeeze(2)


def _where(flags: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return new.where(flags.view(*flags.shape, *[1] * (new.ndim - flags.ndim)), old)


def _updated(curvature: Tensor, move: Tensor, bend: Tensor, better: Tensor) -> Tensor:
    """The BFGS update; where the score curves upwards there is none, and steps grow instead."""
    product = (move * bend).sum(-1, keepdim=True)
    concave = product > 1e-18
    move = move / product.clamp_min_(1e-18)
    pulled = (curvature * bend.unsqueeze(-2)).sum(-1)
    along = torch.addcmul(pulled, product.add_((bend * pulled).sum(-1, True)), move, value=-0.5)
    half = along.unsqueeze(-1) * move.unsqueeze(-2)
    grown = curvature.addcmul(curvature, better[..., None, None], value=2)
    return torch.where(concave.unsqueeze(-1), (curvature - half).sub_(half.mT), grown)
