"""A study's results as fitted models, and what those say. It loads BoTorch."""

from riskbo.study._inference.answers import Answers
from riskbo.study._inference.domains import checked_fixed, domain_of
from riskbo.study._inference.encoding import Encoding
from riskbo.study._inference.follow_ups import follow_ups, rerun
from riskbo.study._inference.populations import Integrator
from riskbo.study._inference.run_answers import RunAnswers
from riskbo.study._inference.surrogates import ModelledMeasure, Surrogates

__all__ = [
    "Answers",
    "Encoding",
    "Integrator",
    "ModelledMeasure",
    "RunAnswers",
    "Surrogates",
    "checked_fixed",
    "domain_of",
    "follow_ups",
    "rerun",
]
