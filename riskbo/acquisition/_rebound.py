"""An acquisition's rule, on a posterior that is more than a model and an environment give."""

import copy
from typing import TypeVar

from torch import Tensor

from riskbo._posterior import PendingTrials, RiskPosterior
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._thompson import RiskTS

A = TypeVar("A", bound=RiskAcquisition)


def rebound(acquisition: A, posterior: RiskPosterior, pending: Tensor | None = None) -> A:
    """A copy that judges by `posterior`, with the trials `pending` under way and no others."""
    bound = copy.copy(acquisition)
    bound._posterior, bound._given_trials = posterior, PendingTrials(posterior)
    if pending is not None and len(pending):
        bound._given_trials = bound._given_trials.plus(pending)
    bound._resolved = None
    bound.set_X_pending(None)
    if isinstance(bound, RiskTS):
        bound._drawn = range(0), bound._drawn[1]  # so that its next paths are drawn anew
    return bound
