"""Named spaces, ask and tell, strategies, running and storage. Users import from `riskbo`."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._guidance import (
        advised_design as advised_design,
        design_in_words as design_in_words,
        failing_rows as failing_rows,
        feature_shares as feature_shares,
        gap_in_words as gap_in_words,
        is_too_early as is_too_early,
        miss_in_words as miss_in_words,
        modelled as modelled,
        never_varies as never_varies,
        scenario_label as scenario_label,
        scenarios_in_words as scenarios_in_words,
        setting as setting,
        sides_judged as sides_judged,
        spoken as spoken,
        validated_designs as validated_designs,
        validations_of as validations_of,
        variable_shares as variable_shares,
    )
    from riskbo.study._population import population_interval as population_interval
    from riskbo.study._settings import RESERVED as RESERVED
    from riskbo.study._sheets import KeptTrial as KeptTrial
    from riskbo.study.command import Command as Command
    from riskbo.study.constraints import (
        Forbid as Forbid,
        Limit as Limit,
        LinearConstraint as LinearConstraint,
    )
    from riskbo.study.formula import Formula as Formula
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
        "_guidance": [
            "advised_design",
            "design_in_words",
            "failing_rows",
            "feature_shares",
            "gap_in_words",
            "is_too_early",
            "miss_in_words",
            "modelled",
            "never_varies",
            "scenario_label",
            "scenarios_in_words",
            "setting",
            "sides_judged",
            "spoken",
            "validated_designs",
            "validations_of",
            "variable_shares",
        ],
        "_population": ["population_interval"],
        "_settings": ["RESERVED"],
        "_sheets": ["KeptTrial"],
        "command": ["Command"],
        "constraints": ["Forbid", "Limit", "LinearConstraint"],
        "formula": ["Formula"],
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
