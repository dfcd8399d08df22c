"""The names that the package gives to those above it."""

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
