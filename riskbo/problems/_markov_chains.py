"""The Markov chains of Musavi et al. (2021), whose most dangerous start is sought.

The states of the traffic models hold the cars' positions, front car first.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from riskbo.bandits import make_simulator
from riskbo.problems._search_functions import (
    SearchProblem,
    normal_like,
    search_problem,
    uniform_like,
)

_POSITION_NOISE = 0.1
_MIDDLING_GAP = 4.5  # a car with nobody ahead drives as if it had this gap
_CLEARANCE = 3.0  # the room that a car needs to enter another lane

# The second lane is laid far along the same axis, so that one sort orders both lanes.
_LANE_OFFSET = 512.0

# The braking car's.
_HORIZON = 10
_STEP_SECONDS = 0.25
_DECELERATION = 8.0
_BLIND_BEARING = 0.08
_NEVER = 1e8  # the seconds until a car that stops in time reaches the crossing


@dataclass(frozen=True, kw_only=True)
class Chain:
    """Calling it runs once from each point. `start` makes whole states from searched points."""

    step: Callable[[Tensor, Generator], Tensor]
    is_unsafe: Callable[[Tensor], Tensor]
    horizon: int
    start: Callable[[Tensor], Tensor] | None = None

    def __call__(self, X: Tensor, generator: Generator) -> Tensor:
        def transition(states: Tensor) -> Tensor:
            return self.step(states, generator)

        simulate = make_simulator(transition, self.is_unsafe, horizon=self.horizon)
        return simulate(X if self.start is None else self.start(X))


def random_motion(*, seed: int | None = None) -> SearchProblem:
    """A random walk in the plane that is unsafe beyond radius 4 (Musavi et al., 2021).

    It starts in [1, 2] x [2, 3] and takes 10 steps of N(0, 0.1² I).
    """
    return search_problem(
        "RandomMotion",
        Chain(step=_walk, is_unsafe=_strayed, horizon=10),
        ranges=[(1, 2), (2, 3)],
        best_x=[2, 3],
        best_value=0.1675,
        seed=seed,
    )


def _walk(states: Tensor, generator: Generator) -> Tensor:
    return states + 0.1 * normal_like(states, generator)


def _strayed(states: Tensor) -> Tensor:
    return states.norm(dim=1) > 4


@dataclass(frozen=True, kw_only=True)
class _Driver:
    """Picks a slow, middle or fast speed, with chances that depend on the gap ahead.

    `slow` and `fast` give that speed's chance for a short, a middling and a long gap.
    """

    middle_speed: float
    speed_change: float
    middling_gaps: tuple[float, float]
    slow: tuple[float, float, float]
    fast: tuple[float, float, float]

    def speeds(self, gaps: Tensor, generator: Generator) -> Tensor:
        short = (gaps < self.middling_gaps[0]).to(gaps.dtype)
        long = (gaps >= self.middling_gaps[1]).to(gaps.dtype)
        draws = uniform_like(gaps, generator)

        def below(values: Tensor, chances: tuple[float, float, float]) -> Tensor:
            shifted = values.sub(short, alpha=chances[0] - chances[1])
            return shifted.sub_(long, alpha=chances[2] - chances[1]).lt_(chances[1])

        change = below(1 - draws, self.fast) - below(draws, self.slow)
        return change.mul_(self.speed_change).add_(self.middle_speed)


def _gaps(cars: Tensor) -> Tensor:
    """From each car but the first to the one before it."""
    return cars.diff(dim=1).neg_()


def _with_front_gap(gaps: Tensor) -> Tensor:
    return torch.nn.functional.pad(gaps, (1, 0), value=_MIDDLING_GAP)


def _drive(cars: Tensor, speeds: Tensor, generator: Generator) -> Tensor:
    return (cars + speeds).add_(normal_like(cars, generator), alpha=_POSITION_NOISE)


_SL_DRIVER = _Driver(
    middle_speed=4,
    speed_change=3,
    middling_gaps=(3, 5),
    slow=(0.7, 0.15, 0.15),
    fast=(0.15, 0.15, 0.7),
)


def sl_platoon(*, seed: int | None = None) -> SearchProblem:
    """Four cars in one lane, unsafe when a gap falls below 1 (Musavi et al., 2021).

    The coordinates are the cars' starting positions, leader first. There are 11 steps, and
    several local maxima near 0.97.
    """
    return search_problem(
        "SLplatoon",
        Chain(step=_sl_step, is_unsafe=_sl_unsafe, horizon=11),
        ranges=[(30, 35), (20, 25), (10, 15), (0, 5)],
        best_x=[30, 21, 14.5, 5],
        best_value=0.979,
        seed=seed,
    )


def _sl_step(cars: Tensor, generator: Generator) -> Tensor:
    followers = _SL_DRIVER.speeds(_gaps(cars), generator)
    speeds = torch.nn.functional.pad(followers, (1, 0), value=_SL_DRIVER.middle_speed)
    return _drive(cars, speeds, generator)


def _sl_unsafe(cars: Tensor) -> Tensor:
    return _gaps(cars).amin(1) < 1


_ML_DRIVER = _Driver(
    middle_speed=3,
    speed_change=2,
    middling_gaps=(4, 5),
    slow=(0.9, 0.05, 0.05),
    fast=(0.05, 0.05, 0.9),
)


def ml_platoon(*, seed: int | None = None) -> SearchProblem:
    """Two lanes of nine cars, unsafe when two in a lane are within 2 (Musavi et al., 2021).

    The coordinates are the starting positions of four cars in the first lane, then of four
    in the second. There are 9 steps, and cars may change lanes.
    """
    return search_problem(
        "MLplatoon",
        Chain(start=_ml_start, step=_ml_step, is_unsafe=_ml_unsafe, horizon=9),
        ranges=[(base, base + 5) for base in (70, 50, 30, 10, 80, 60, 40, 20)],
        best_x=[73.59, 53.9, 33.55, 13.45, 83.33, 63.92, 43.58, 23.61],
        best_value=0.9925,
        seed=seed,
    )


def _ml_start(X: Tensor) -> Tensor:
    """Add the ten cars whose start is fixed."""
    fixed = [80, 60, 40, 20, 0] + [_LANE_OFFSET + base for base in (70, 50, 30, 10, 0)]
    others = torch.tensor(fixed, dtype=X.dtype, device=X.device).expand(len(X), -1)
    first_lane, second_lane = X.split(4, 1)
    return _front_first(torch.cat([first_lane, second_lane + _LANE_OFFSET, others], 1))


def _front_first(cars: Tensor) -> Tensor:
    return cars.sort(1, descending=True).values


def _ml_step(cars: Tensor, generator: Generator) -> Tensor:
    gaps = _with_front_gap(_gaps(cars))
    gaps.masked_fill_(gaps > _LANE_OFFSET / 2, _MIDDLING_GAP)
    alongside = torch.where(cars > _LANE_OFFSET / 2, cars - _LANE_OFFSET, cars + _LANE_OFFSET)
    # The other lane is open unless the first car behind the clearance's front end is within it.
    behind = torch.searchsorted(-cars, -alongside - _CLEARANCE).clamp_(max=cars.shape[1] - 1)
    is_open = (cars.gather(1, behind) - alongside).abs_() > _CLEARANCE
    changes = is_open & (uniform_like(cars, generator) < 0.15)
    speeds = _ML_DRIVER.speeds(gaps, generator).masked_fill_(changes, _ML_DRIVER.middle_speed)
    return _front_first(_drive(alongside.where(changes, cars), speeds, generator))


def _ml_unsafe(cars: Tensor) -> Tensor:
    return _gaps(cars).amin(1) < 2


_MERGING_DRIVER = _Driver(
    middle_speed=3,
    speed_change=2,
    middling_gaps=(4, 5),
    slow=(0.7, 0.15, 0.1),
    fast=(0.0, 0.15, 0.7),
)


def merging(*, seed: int | None = None) -> SearchProblem:
    """A car joins three others from a ramp (Musavi et al., 2021).

    The coordinates are the three starting positions and the ramp car's speed. A run of 10
    steps is unsafe if two cars in the lane come within 2, or the ramp runs out.
    """
    return search_problem(
        "Merging",
        Chain(start=_merging_start, step=_merging_step, is_unsafe=_merging_unsafe, horizon=10),
        ranges=[(30, 35), (15, 20), (0, 5), (0, 1)],
        best_x=[30, 20, 4.5, 0.95],
        best_value=0.9396,
        seed=seed,
    )


def _merging_start(X: Tensor) -> Tensor:
    """Four positions (the ramp car's last, until it merges), its speed, and 1 once merged."""
    lane, ramp_speed = X.split([3, 1], 1)
    ramp = torch.full_like(ramp_speed, 30)
    return torch.cat([lane, ramp, ramp_speed, torch.zeros_like(ramp)], 1)


def _merging_step(states: Tensor, generator: Generator) -> Tensor:
    cars, ramp_speed, merged = states.split([4, 1, 1], 1)
    speeds = _MERGING_DRIVER.speeds(_with_front_gap(_gaps(cars)), generator)
    lane_speeds, last_speed = speeds.split([3, 1], 1)
    speeds = torch.cat([lane_speeds, last_speed.where(merged > 0, ramp_speed)], 1)
    moved = _drive(cars, speeds, generator)
    # The ramp car compares its new position with where the others were.
    room = (moved.narrow(1, 3, 1) - cars.narrow(1, 0, 3)).abs_().amin(1, keepdim=True)
    in_lane = (merged > 0) | ((room > _CLEARANCE) & (uniform_like(room, generator) < 0.7))
    ramp_speed = ramp_speed.where(ramp_speed >= 5, ramp_speed + 0.5)
    moved = _front_first(moved).where(in_lane, moved)
    return torch.cat([moved, ramp_speed, in_lane.to(states.dtype)], 1)


def _merging_unsafe(states: Tensor) -> Tensor:
    first, second, third, last, _, merged = states.unbind(1)
    last_in_trouble = torch.where(merged > 0, third - last < 2, last > 50)
    return (first - second < 2) | (second - third < 2) | last_in_trouble


def detect_brake(*, seed: int | None = None) -> SearchProblem:
    """A car brakes once it detects a crossing pedestrian (Musavi et al., 2021).

    The coordinates are the car's distance and speed, then the pedestrian's. The maximum is
    a needle, where the pedestrian stays on the blind bearing: the chance of a hit is above
    0.9 in about 1 part in 70,000 of the box. `mean` is exact.
    """
    return search_problem(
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
