"""The strategies by name, and the check of their options."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypedDict

from riskbo._checks import given_options, one_of
from riskbo.bandits._trees.beam import BeamSearch
from riskbo.bandits._trees.doo import DOO, StochasticDOO
from riskbo.bandits._trees.evaluator import Box
from riskbo.bandits._trees.hoo import HOO
from riskbo.bandits._trees.partition import Search
from riskbo.bandits._trees.stosoo import SOO, StoSOO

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
