"""`maximize` and `find_unsafe`: a search, then fresh runs at its winner."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, Unpack

import numpy as np
from torch import Tensor

from riskbo import _checks
from riskbo._runtime import progress_bar, resolve_seed
from riskbo.bandits._calls import keeping_partial
from riskbo.bandits._trees.evaluator import Box, Evaluator
from riskbo.bandits._trees.intervals import binomial_interval, student_interval
from riskbo.bandits._trees.results import FindUnsafeResult, MaximizeResult, cells_of
from riskbo.bandits._trees.strategies import Options, build

Result = TypeVar("Result", MaximizeResult, FindUnsafeResult)

_MAX_BATCH_SIZE = 65_536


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
    settings = _Settings(budget, strategy, seed, level, fresh_runs, max_batch_size, progress)
    return _search(MaximizeResult, f, bounds, settings, options)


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
    settings = _Settings(budget, strategy, seed, level, fresh_runs, max_batch_size, progress)
    return _search(FindUnsafeResult, simulate, bounds, settings, options)


class _Settings(NamedTuple):
    budget: int
    strategy: str
    seed: int | None
    level: float
    fresh_runs: int | None
    max_batch_size: int
    progress: bool


def _search(
    result_type: type[Result],
    function: Callable[[Tensor], Any],
    bounds: Any,
    settings: _Settings,
    options: Options,
) -> Result:
    box = Box(_checks.box(bounds))
    budget = _checks.whole_number("budget", settings.budget, minimum=1)
    level = _checks.probability("level", settings.level, example=0.95)
    max_batch_size = _checks.whole_number("max_batch_size", settings.max_batch_size, minimum=1)
    search_budget = budget - _kept_back(budget, settings.fresh_runs)
    search = build(settings.strategy, box, search_budget, resolve_seed(settings.seed), options)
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

    with progress_bar(total=budget, show=settings.progress, unit="run") as bar:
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
