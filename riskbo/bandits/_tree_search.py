"""`maximize` and `find_unsafe`: a search, then fresh runs at its winner."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict, TypeVar, Unpack

import numpy as np
import torch
from scipy.special import betaincinv, stdtrit
from torch import Tensor

from riskbo import _checks
from riskbo._checks import given_options, one_of
from riskbo._display import Readable
from riskbo._runtime import progress_bar, resolve_seed
from riskbo.bandits._beam import BeamSearch
from riskbo.bandits._calls import keeping_partial
from riskbo.bandits._optimistic import DOO, HOO, SOO, StochasticDOO, StoSOO
from riskbo.bandits._partition import Box, Evaluator, Floats, Search

_MAX_BATCH_SIZE = 65_536


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TreeCells(Readable):
    """The n cells of a search, in the user's units and on the device of the bounds.

    They come tree by tree, from shallow to deep, so drawing them in order puts fine cells
    on top of coarse ones.

    Attributes:
        lower: Each cell's lower corner, `n x d`.
        upper: Its upper corner, `n x d`.
        depth: The number of cuts that made it; 0 for the whole box.
        tree: The tree it belongs to, from 0. Only "hoo" grows more than one.
        evaluations: The evaluations that the search credits to it. For "hoo" they include
            its descendants'; in a three-way tree a middle child inherits its parent's.
        mean: Their mean, or NaN if there are none. The search chose by these means, so the
            highest are too high.
    """

    lower: Tensor
    upper: Tensor
    depth: Tensor
    tree: Tensor
    evaluations: Tensor
    mean: Tensor

    def __len__(self) -> int:
        return len(self.depth)

    def _summary(self) -> dict[str, Any]:
        trees, depth = int(self.tree.max()) + 1, int(self.depth.max())
        return {"cells": len(self), "trees": trees, "depth": depth}


def cells_of(search: Search, box: Box) -> TreeCells:
    tables = search.tables()
    centers, depths, counts, means = map(np.concatenate, zip(*tables, strict=True))
    trees = np.repeat(np.arange(len(tables)), [len(table.depths) for table in tables])
    reach = search.partition.widths(depths) / 2
    device, dtype = box.bounds.device, box.bounds.dtype
    return TreeCells(
        lower=box.place(centers - reach),
        upper=box.place(centers + reach),
        depth=torch.as_tensor(depths, device=device),
        tree=torch.as_tensor(trees, device=device),
        evaluations=torch.as_tensor(counts, device=device),
        mean=torch.as_tensor(np.where(counts > 0, means, np.nan), dtype=dtype, device=device),
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MaximizeResult(Readable):
    """The answer of `maximize`. The true maximum is at least the mean outcome at `x`.

    Attributes:
        x: The best point found, `d` long, with the device and dtype of the bounds.
        value: The mean of fresh runs at `x`, which played no part in choosing it. NaN in
            the `.partial` of a search that stopped before those runs.
        interval: A confidence interval for the mean outcome at `x`.
        evaluations: All evaluations spent, the fresh runs included.
        fresh_runs: The number of runs behind `value` and `interval`.
        cells: The cells of the search, for plotting.
    """

    x: Tensor
    value: float
    interval: tuple[float, float]
    evaluations: int
    fresh_runs: int
    cells: TreeCells = field(repr=False)

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | {"note": "a lower bound on the maximum"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FindUnsafeResult(Readable):
    """The answer of `find_unsafe`: a lower bound on the worst case, never a proof of safety.

    Attributes:
        x: The most dangerous initial state found, with the device and dtype of the bounds.
        probability: The share of fresh runs from `x` that turned unsafe. NaN in the
            `.partial` of a search that stopped before those runs.
        interval: An exact binomial interval for the probability at `x`. Its upper end says
            nothing about other states.
        evaluations: All runs spent, the fresh ones included.
        fresh_runs: The number of runs behind `probability` and `interval`.
        cells: The cells of the search, for plotting.
    """

    x: Tensor
    probability: float
    interval: tuple[float, float]
    evaluations: int
    fresh_runs: int
    cells: TreeCells = field(repr=False)

    def _summary(self) -> dict[str, Any]:
        note = "a lower bound on the worst case, not a proof of safety"
        return super()._summary() | {"note": note}


STRATEGIES: dict[str, Callable[..., Search]] = {
    "auto": BeamSearch,
    "stosoo": StoSOO,
    "soo": SOO,
    "hoo": HOO,
    "doo": DOO,
    "stochastic-doo": StochasticDOO,
}


class Options(TypedDict, total=False):
    """The options that only some strategies take. None stands for the default."""

    diameter: Callable[[int], float] | None
    noise_sd: float | None
    repeats: int | None
    trees: int | None
    nu: float | None
    rho: float | None


def build(strategy: str, box: Box, budget: int, seed: int, options: Mapping[str, Any]) -> Search:
    one_of("strategy", strategy, STRATEGIES)
    given = given_options(options, Options.__annotations__, "any strategy")
    for name in given:
        if not _takes(strategy, name):
            takers = " or ".join(repr(other) for other in STRATEGIES if _takes(other, name))
            raise ValueError(
                f"strategy={strategy!r} does not use {name}; leave it out, or choose {takers}."
            )
    if _takes(strategy, "diameter") and "diameter" not in given:
        raise ValueError(
            f"strategy={strategy!r} needs diameter=, a function of a cell's depth that bounds how "
            "far f rises from the cell's centre; pass it, or choose 'auto', which needs none."
        )
    return STRATEGIES[strategy](box, budget, seed, **given)


def _takes(strategy: str, option: str) -> bool:
    return option in inspect.signature(STRATEGIES[strategy]).parameters


Result = TypeVar("Result", MaximizeResult, FindUnsafeResult)


def maximize(
    f: Callable[[Tensor], Any],
    bounds: Any,
    *,
    budget: int,
    strategy: str = "auto",
    seed: int | None = None,
    level: float = 0.95,
    fresh_runs: int | None = None,
    max_batch_size: int = _MAX_BATCH_SIZE,
    progress: bool = True,
    **options: Unpack[Options],
) -> MaximizeResult:
    """Find the point of a box where a cheap, noisy function has its highest mean, E[f(x)].

    An exception in `f`, or an interrupt, is re-raised with the result so far as its `.partial`.

    Args:
        f: `X: k x d -> k` independent noisy values. X has the device and dtype of `bounds`.
        bounds: `2 x d`, the lower row first. An axis of zero width is held fixed.
        budget: The number of evaluations, fresh runs included.
        strategy: "auto" is a beam search that needs no noise level, smoothness or scale.
            "stosoo" and "stochastic-doo" are from Valko, Carpentier and Munos (2013), and
            "hoo" is HOO-MB (Musavi et al., 2021). "soo" and "doo" (Munos, 2011) assume
            that there is no noise.
        seed: Decides the search's own random choices, not the noise in `f`.
        level: The confidence of the interval. It is Student's t, or exact binomial if every
            outcome was 0 or 1.
        fresh_runs: The evaluations kept back for the winner. By default 5% of the budget,
            and at least 10 unless that is over a quarter of it.
        max_batch_size: The most rows in one call of `f`.
        progress: Whether to show a bar once the search has taken a second.

    Keyword Args:
        diameter: For "doo" and "stochastic-doo", which need it: `depth -> ` the most that f
            rises from the centre of a cell of that depth to any point of it. Each depth cuts
            one axis in three, taking the axes in turn.
        noise_sd: For "stosoo", "stochastic-doo" and "hoo": the scale σ of the noise. The
            default, 0.5, holds for any outcomes in [0, 1].
        repeats: The evaluations of each cell. For "stosoo" it is k, by default n / ln³ n for
            n evaluations. For "hoo" it is b, by default up to 100 as the budget allows.
        trees: For "hoo": how many trees, each assuming another smoothness; 4 by default.
        nu: For "hoo": f varies by about `nu * rho**depth` in a cell; 1 by default.
        rho: For "hoo": the largest rate that any tree assumes; 0.6 by default.
    """
    settings = budget, strategy, seed, level, fresh_runs, max_batch_size, progress
    return _search(MaximizeResult, f, bounds, *settings, options)


def find_unsafe(
    simulate: Callable[[Tensor], Any],
    bounds: Any,
    *,
    budget: int,
    strategy: str = "auto",
    seed: int | None = None,
    level: float = 0.95,
    fresh_runs: int | None = None,
    max_batch_size: int = _MAX_BATCH_SIZE,
    progress: bool = True,
    **options: Unpack[Options],
) -> FindUnsafeResult:
    """Find the initial state that is most likely to turn unsafe (Musavi et al., 2021).

    The answer is a lower bound on the worst case, and never a proof of safety: a worse state
    may lie where the search did not look. Its interval is exact binomial.

    `simulate(X: k x d) -> k booleans` runs once from each initial state, and says whether the
    run turned unsafe; `make_simulator` builds one. The other arguments are `maximize`'s.
    """
    settings = budget, strategy, seed, level, fresh_runs, max_batch_size, progress
    return _search(FindUnsafeResult, simulate, bounds, *settings, options)


def _search(
    result_type: type[Result],
    function: Callable[[Tensor], Any],
    bounds: Any,
    budget: int,
    strategy: str,
    seed: int | None,
    level: float,
    fresh_runs: int | None,
    max_batch_size: int,
    progress: bool,
    options: Options,
) -> Result:
    box = Box(_checks.box(bounds))
    budget = _checks.whole_number("budget", budget, minimum=1)
    level = _checks.probability("level", level, example=0.95)
    max_batch_size = _checks.whole_number("max_batch_size", max_batch_size, minimum=1)
    search_budget = budget - _kept_back(budget, fresh_runs)
    search = build(strategy, box, search_budget, resolve_seed(seed), options)
    binary = result_type is FindUnsafeResult
    function_name, estimate_name = ("simulate", "probability") if binary else ("f", "value")
    fresh = [np.empty(0)]

    def result(evaluator: Evaluator) -> Result:
        outcomes = np.concatenate(fresh)
        interval = binomial_interval if evaluator.looks_binary else student_interval
        return result_type(
            x=box.place([search.best()])[0],
            **{estimate_name: float(outcomes.mean()) if len(outcomes) else math.nan},
            interval=interval(outcomes, level),
            evaluations=evaluator.spent,
            fresh_runs=len(outcomes),
            cells=cells_of(search, box),
        )

    with progress_bar(total=budget, show=progress, unit="run") as bar:
        evaluator = Evaluator(
            function,
            box,
            name=function_name,
            binary=binary,
            max_batch_size=max_batch_size,
            report=bar.update,
        )
        with keeping_partial(lambda: result(evaluator)):
            if box.dimensions:
                search.run(evaluator)
            # Whatever the search left over narrows the interval.
            for _, outcomes in evaluator.batches([search.best()], budget - evaluator.spent):
                fresh.append(outcomes)
    return result(evaluator)


def _kept_back(budget: int, fresh_runs: int | None) -> int:
    if fresh_runs is None:
        return max(budget // 20, min(budget // 4, 10), min(budget, 2))
    fresh_runs = _checks.whole_number("fresh_runs", fresh_runs, minimum=1)
    if fresh_runs >= budget:
        raise ValueError(
            f"budget={budget} leaves nothing for the search after fresh_runs={fresh_runs}; "
            "raise budget or lower fresh_runs."
        )
    return fresh_runs


def binomial_interval(outcomes: Floats, level: float) -> tuple[float, float]:
    """Exact (Clopper-Pearson), for outcomes of 0 or 1."""
    hits, tail = int(outcomes.sum()), (1 - level) / 2
    misses = len(outcomes) - hits
    low = betaincinv(hits, misses + 1, tail) if hits else 0
    high = betaincinv(hits + 1, misses, 1 - tail) if misses else 1
    return float(low), float(high)


def student_interval(outcomes: Floats, level: float) -> tuple[float, float]:
    """Exact for Gaussian noise, and otherwise approximate. Unbounded for fewer than two runs."""
    runs = len(outcomes)
    if runs < 2:
        return -math.inf, math.inf
    margin = stdtrit(runs - 1, (1 + level) / 2) * outcomes.std(ddof=1) / math.sqrt(runs)
    return float(outcomes.mean() - margin), float(outcomes.mean() + margin)
