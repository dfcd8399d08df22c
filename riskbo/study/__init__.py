"""Named spaces, ask and tell, strategies, running and storage. Users import from `riskbo`."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._population import (
        population_interval as population_interval,
        runs_needed as runs_needed,
    )
    from riskbo.study.command import Command as Command
    from riskbo.study.constraints import (
        Forbid as Forbid,
        Limit as Limit,
        LinearConstraint as LinearConstraint,
    )
    from riskbo.study.formula import Formula as Formula
    from riskbo.study.objective import Criterion as Criterion, Objective as Objective
    from riskbo.study.results import (
        Assessment as Assessment,
        Recommendation as Recommendation,
        Trial as Trial,
        Validation as Validation,
    )
    from riskbo.study.space import (
        Choice as Choice,
        Integer as Integer,
        Real as Real,
        Space as Space,
        Variable as Variable,
        codes_of as codes_of,
        decode as decode,
        encode as encode,
        offsets_at as offsets_at,
        tolerances_of as tolerances_of,
    )
    from riskbo.study.study import (
        Study as Study,
        answers_of as answers_of,
        history_of as history_of,
        redefine as redefine,
    )

__getattr__ = lazy_names(
    __name__,
    {
        "_population": ["population_interval", "runs_needed"],
        "command": ["Command"],
        "constraints": ["Forbid", "Limit", "LinearConstraint"],
        "formula": ["Formula"],
        "objective": ["Criterion", "Objective"],
        "results": ["Assessment", "Recommendation", "Trial", "Validation"],
        "space": [
            "Choice",
            "Integer",
            "Real",
            "Space",
            "Variable",
            "codes_of",
            "decode",
            "encode",
            "offsets_at",
            "tolerances_of",
        ],
        "study": ["Study", "answers_of", "history_of", "redefine"],
    },
)
