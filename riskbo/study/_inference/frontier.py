"""The designs that trade the objectives off best, each checked against the limits."""

from collections.abc import Hashable
from typing import Any

import torch

from riskbo._posterior import undominated, width_of
from riskbo.acquisition import FrontierSearch
from riskbo.study._inference.assessing import Assessor
from riskbo.study.results import Assessment

_ROUNDS = 4


def frontier_of(answers: Assessor, size: int, *, sure: bool = True) -> list[Assessment]:
    """Unless `sure`, a design's estimates need only meet the limits, and not its intervals."""
    objectives = list(answers.objectives.values())
    if len(objectives) == 1:
        found = [answers.assess(answers.best_design())]
        return [one for one in found if one.feasible or not sure]
    search = FrontierSearch(
        answers.domain,
        [judged.posterior for judged in objectives],
        answers.surrogates.tried,
        answers.constraints,
        -width_of(answers.level) * sure,
    )
    designs = search.spread(size)
    kept: dict[Hashable, dict[str, Any]] = {}
    # The search knows the risk of the bounds only, and the full interval can be wider.
    for left in reversed(range(_ROUNDS)):
        named = [answers.space.decode(codes) for codes in designs.tolist()]
        shortfalls = designs.new_tensor([answers.shortfalls(d) for d in named]) * sure
        is_short = (shortfalls.view(len(named), len(answers.constraints)) > 0).any(-1)
        kept |= {
            tuple(d.values()): d for d, short in zip(named, is_short, strict=True) if not short
        }
        if not (left and is_short.any()):
            break
        designs = search.tightened(designs[is_short], shortfalls[is_short])
    found = [one for one in map(answers.assess, kept.values()) if one.feasible or not sure]
    # Designs that tie in everything are one trade-off.
    by_value = {
        tuple(
            judged.sign * one.objectives[name].value for name, judged in answers.objectives.items()
        ): one
        for one in reversed(found)
    }
    values = sorted(by_value, reverse=True)
    best = undominated(
        torch.tensor(values, dtype=torch.float64, device="cpu").view(-1, len(objectives))
    )
    return [by_value[value] for value, is_best in zip(values, best, strict=True) if is_best]
