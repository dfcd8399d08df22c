"""Turning shares into whole draws. Tensors are runs x K, and ties are broken at random."""

import torch
from torch import Generator, Tensor


def random_argmax(values: Tensor, generator: Generator | None) -> Tensor:
    """runs x K -> runs x 1."""
    best = values == values.amax(-1, keepdim=True)
    return (_lots(values, generator) + best).argmax(-1, keepdim=True)


def one_draw(arm: Tensor, like: Tensor) -> Tensor:
    return torch.zeros_like(like).scatter(-1, arm, 1.0)


def apportion(shares: Tensor, size: int | Tensor, generator: Generator | None) -> Tensor:
    """`size` draws in proportion to `shares`, by largest remainders."""
    if isinstance(size, int) and size == 1:  # the same answer, without sorting
        return one_draw(random_argmax(shares, generator), shares)
    exact = shares * (size / shares.sum(-1, keepdim=True))
    whole = exact.floor()
    remainders = exact - whole + 1e-9 * _lots(exact, generator)
    ranks = remainders.argsort(-1, descending=True).argsort(-1)
    return whole + (ranks < size - whole.sum(-1, keepdim=True))


def track(
    weights: Tensor, counts: Tensor, size: int | Tensor, generator: Generator | None
) -> Tensor:
    """`size` draws for the arms whose counts lag furthest behind their weights."""
    lag = weights * (counts.sum(-1, keepdim=True) + size) - counts
    return apportion(lag.clamp(min=0), size, generator)


def level(
    chosen: Tensor, counts: Tensor, size: int | Tensor, generator: Generator | None
) -> Tensor:
    """`size` draws that even out the counts of the arms where `chosen` is 1 and not 0."""
    return track(chosen / chosen.sum(-1, keepdim=True), counts * chosen, size, generator)


def track_and_explore(
    weights: Tensor,
    counts: Tensor,
    size: int,
    generator: Generator | None,
    floor: Tensor | None = None,
) -> Tensor:
    """Like `track`, but arms with at most `floor` draws come first; by default, √t − K/2."""
    draws = track(weights, counts, size, generator)
    if floor is None:
        floor = counts.sum(-1, keepdim=True).sqrt() - counts.shape[-1] / 2
    owed = ((floor - counts).floor() + 1).clamp(min=0)
    spare = (1 - owed.sum(-1, keepdim=True) / size).clamp(min=0)
    return apportion(owed + spare * draws, size, generator)


def cut_short(draws: Tensor, most: Tensor) -> Tensor:
    """The first `most` of each run's draws."""
    before = draws.cumsum(-1) - draws
    return draws.minimum((most - before).clamp(min=0))


def _lots(like: Tensor, generator: Generator | None) -> Tensor:
    return torch.rand(like.shape, generator=generator, dtype=like.dtype, device=like.device)
