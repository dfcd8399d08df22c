"""Named spaces, ask and tell, strategies, running and storage. Users import from `riskbo`."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._formulas import Formula as Formula
    from riskbo.study._population import population_interval as population_interval
    from riskbo.study._settings import (
        ARGUMENTS as ARGUMENTS,
        RESERVED as RESERVED,
        Settings as Settings,
    )
    from riskbo.study._sheets import KeptTrial as KeptTrial
    from riskbo.study._storage import History as History
    from riskbo.study.answer import Answer as Answer, Standing as Standing, answer_of as answer_of
    from riskbo.study.command import Command as Command
    from riskbo.study.constraints import (
        AtMost as AtMost,
        Forbid as Forbid,
        Limit as Limit,
        LinearConstraint as LinearConstraint,
    )
    from riskbo.study.measure import Measure as Measure, Objective as Objective
    from riskbo.study.results import (
        Assessment as Assessment,
        Doubt as Doubt,
        LimitOutcome as LimitOutcome,
        NextStep as NextStep,
        Recommendation as Recommendation,
        Trial as Trial,
        Validation as Validation,
    )
    from riskbo.study.space import (
        Choice as Choice,
        CodedSpace as CodedSpace,
        Integer as Integer,
        Real as Real,
        Space as Space,
        Variable as Variable,
        codes_of as codes_of,
        column_of as column_of,
        decode as decode,
        encode as encode,
        is_continuous as is_continuous,
        offsets_at as offsets_at,
        tolerances_of as tolerances_of,
        usual_value as usual_value,
    )
    from riskbo.study.study import (
        Study as Study,
        answers_of as answers_of,
        history_of as history_of,
        redefine as redefine,
        restore as restore,
    )

__getattr__ = lazy_names(
    __name__,
    {
        "_storage": ["History"],
        "answer": ["Answer", "Standing", "answer_of"],
        "_population": ["population_interval"],
        "_settings": ["ARGUMENTS", "RESERVED", "Settings"],
        "_sheets": ["KeptTrial"],
        "command": ["Command"],
        "constraints": ["AtMost", "Forbid", "Limit", "LinearConstraint"],
        "_formulas": ["Formula"],
        "measure": ["Measure", "Objective"],
        "results": [
            "Assessment",
            "Doubt",
            "LimitOutcome",
            "NextStep",
            "Recommendation",
            "Trial",
            "Validation",
        ],
        "space": [
            "Choice",
            "CodedSpace",
            "Integer",
            "Real",
            "Space",
            "Variable",
            "codes_of",
            "column_of",
            "decode",
            "encode",
            "is_continuous",
            "offsets_at",
            "tolerances_of",
            "usual_value",
        ],
        "study": ["Study", "answers_of", "history_of", "redefine", "restore"],
    },
)
