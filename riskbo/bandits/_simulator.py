"""Turning a Markov chain into the `simulate` that `find_unsafe` takes."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from riskbo._checks import float_tensor, whole_number
from riskbo.bandits._calls import checked_outcomes
from riskbo.bandits._partition import require_callable


def make_simulator(
    transition: Callable[[Tensor], Tensor], is_unsafe: Callable[[Tensor], Tensor], *, horizon: int
) -> Callable[[Tensor], Tensor]:
    """Build `simulate(X: k x s) -> k booleans`: is any of x_0, ..., x_horizon unsafe?

    A run ends at its first unsafe state, so later steps get fewer rows. Keep all that
    belongs to one run, such as its parameters or its clock, in columns of the state.

    Args:
        transition: One random step of each state, `k x s -> k x s`.
        is_unsafe: Whether each state is unsafe, `k x s -> k` booleans.
        horizon: The number of steps.
    """
    require_callable("transition", transition)
    require_callable("is_unsafe", is_unsafe)
    return partial(
        _turns_unsafe, transition, is_unsafe, whole_number("horizon", horizon, minimum=0)
    )


def _turns_unsafe(
    transition: Callable[[Tensor], Tensor],
    is_unsafe: Callable[[Tensor], Tensor],
    horizon: int,
    X: Tensor,
) -> Tensor:
    states = float_tensor("X", X)
    running = torch.arange(len(states), device=states.device)
    unsafe = torch.ones_like(running, dtype=torch.bool)
    for step in range(horizon + 1):
        if step:
            states = _checked_step(transition, states, step)
        verdicts = checked_outcomes("is_unsafe", is_unsafe(states), states, binary=True)
        safe = (verdicts == 0).nonzero()[:, 0].to(states.device)
        # Selecting copies, so a transition that works in place leaves the caller's X alone.
        states, running = states.index_select(0, safe), running.index_select(0, safe)
        if len(running) == 0:
            break
    return unsafe.index_fill_(0, running, False)


def _checked_step(transition: Callable[[Tensor], Tensor], states: Tensor, step: int) -> Tensor:
    moved = float_tensor("What transition returns", transition(states)).to(states.device)
    if moved.shape != states.shape:
        raise ValueError(
            f"transition returned shape {tuple(moved.shape)} for states of shape "
            f"{tuple(states.shape)}; return one next state for each, in the same shape."
        )
    # NaN fails every comparison, so a broken run would pass as safe. The sum is a quick screen.
    if moved.sum().isnan() and moved.isnan().any():
        raise ValueError(f"transition returned NaN at step {step}; every state must be a number.")
    return moved
