"""DetectBrake: a car whose sensor has a blind bearing nears a pedestrian."""

import torch
from torch import Generator, Tensor

from riskbo.problems._search.chains import Chain
from riskbo.problems._search.problem import SearchProblem, define, uniform_like

_HORIZON = 10
_STEP_SECONDS = 0.25
_DECELERATION = 8.0
_BLIND_BEARING = 0.08
_NEVER = 1e8  # the seconds until a car that stops in time reaches the crossing


def detect_brake(*, seed: int | None = None) -> SearchProblem:
    """A car brakes once it detects a crossing pedestrian (Musavi et al., 2021).

    The coordinates are the car's distance and speed, then the pedestrian's. The maximum is
    a needle, where the pedestrian stays on the blind bearing: the chance of a hit is above
    0.9 in about 1 part in 70,000 of the box. `mean` is exact.
    """
    return define(
        "DetectBrake",
        Chain(step=_step, is_unsafe=_hit, horizon=_HORIZON),
        exact_mean=_hit_probability,
        ranges=[(50, 100), (10, 25), (3, 7), (1, 2)],
        best_x=[55, 23, 4.409417, 1.843938],
        best_value=1.0,
        seed=seed,
    )


def _detection_probability(states: Tensor) -> Tensor:
    distance, _, offset, _ = states.unbind(1)
    # Clamped because exp is slow where it underflows.
    blindness = ((offset / distance).atan() - _BLIND_BEARING).square().div(5e-6).clamp(max=50)
    chance = (1 - (-blindness).exp()) * (1 - distance.hypot(offset) / 500).square()
    return chance.where(distance > 0, 0.0)


def _coast(states: Tensor) -> Tensor:
    distance, speed, offset, pace = states.unbind(1)
    moved = [distance - _STEP_SECONDS * speed, speed, offset - _STEP_SECONDS * pace, pace]
    return torch.stack(moved, 1)


def _brake(states: Tensor) -> Tensor:
    """Skip to the moment when the braking car is at the crossing."""
    distance, speed, offset, pace = states.unbind(1)
    excess = speed.square() - 2 * _DECELERATION * distance
    seconds = ((speed - excess.clamp(min=0).sqrt()) / _DECELERATION).where(excess >= 0, _NEVER)
    zero = torch.zeros_like(speed)
    return torch.stack([zero, zero, offset - pace * seconds, pace], 1)


def _step(states: Tensor, generator: Generator) -> Tensor:
    chance = _detection_probability(states)
    detected = uniform_like(chance, generator) < chance
    return _coast(_brake(states).where(detected.unsqueeze(1), states))


def _hit(states: Tensor) -> Tensor:
    distance, _, offset, _ = states.unbind(1)
    return (distance >= -5) & (distance <= 0) & (offset.abs() <= 1)


def _hit_probability(states: Tensor) -> Tensor:
    """A sum over the step of detection, which is all that is random."""
    total = _hit(states).to(states.dtype)
    undecided = 1 - total  # the chance of neither a detection nor a hit so far
    for steps_left in range(_HORIZON, 0, -1):
        detected = undecided * _detection_probability(states)
        braked, hits_later = _brake(states), torch.zeros_like(total, dtype=torch.bool)
        for _ in range(steps_left):
            braked = _coast(braked)
            hits_later |= _hit(braked)
        states = _coast(states)
        hits_unseen = (undecided - detected) * _hit(states)
        total = total + detected * hits_later + hits_unseen
        undecided = undecided - detected - hits_unseen
    return total
