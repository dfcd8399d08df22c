"""Which parameters decide whether another exists, as far as the trials show.

The answer agrees with every trial so far. A wrong guess is corrected by the first trial that
relies on it, since the objective then asks for other parameters than were planned.
"""

import itertools
from collections.abc import Mapping, Sequence

from riskbo.optuna._parameter import Parameter
from riskbo.optuna._runs import Codes, Run

Condition = dict[str, set[float]]  # each of these parameters must have one of its codes


def holds(condition: Condition, codes: Codes) -> bool:
    return all(codes.get(parent) in allowed for parent, allowed in condition.items())


def is_skipped(name: str, condition: Condition, runs: Sequence[Run]) -> bool:
    """Whether trials go on lacking it where its condition holds. If not, it is new to the code."""
    since = itertools.dropwhile(lambda run: name not in run.codes, runs)
    return any(r.is_complete and name not in r.codes and holds(condition, r.codes) for r in since)


def condition_of(name: str, parameters: Mapping[str, Parameter], runs: Sequence[Run]) -> Condition:
    """Parents are taken one by one, each ruling out most of the trials that lack `name`."""
    # A trial that stopped early may lack a parameter only because it never got there.
    lacking = [run.codes for run in runs if run.is_complete and name not in run.codes]
    if not lacking:
        return {}
    having = [run.codes for run in runs if name in run.codes]
    candidates: Condition = {}
    for parent, parameter in parameters.items():
        # A parent is in more trials than its child, so there are no circles.
        if (
            all(parent in codes for codes in having)
            and any(parent in codes for codes in lacking)
            and (allowed := parameter.switching({codes[parent] for codes in having}))
        ):
            candidates[parent] = allowed
    condition: Condition = {}
    while lacking and candidates:
        left = {
            parent: [codes for codes in lacking if codes.get(parent) in allowed]
            for parent, allowed in candidates.items()
        }
        best = min(left, key=lambda parent: len(left[parent]))
        if len(left[best]) == len(lacking):
            break
        condition[best], lacking = candidates.pop(best), left[best]
    return condition
