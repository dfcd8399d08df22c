"""The most probable hyperparameters, and draws of others that the results would also bear."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize
import torch
from linear_operator.utils.errors import NanError, NotPSDError

from riskbo.models._evidence import Evidence
from riskbo.models._training import Hyperparameters, Training

# What bad luck with the numbers raises. Any other error, such as a device's, would recur.
NUMERICAL_ERRORS = (
    *(ArithmeticError, np.linalg.LinAlgError, torch.linalg.LinAlgError),
    *(NanError, NotPSDError),
)
_STEPS_BETWEEN_DRAWS = 20  # with fewer they stay near the best, and intervals are too narrow


def best_fit(
    training: Training, previous: Sequence[float] | None = None, *, afresh: bool = True
) -> tuple[Hyperparameters, float]:
    """Descend from the `previous` logarithms, and if `afresh` from the prior too; keep the best.

    Also returns minus its log posterior density.
    """
    evidence = Evidence(training.only(training.fit_rows))
    starts = [] if previous is None else [np.array(previous)]
    if afresh or not starts:
        starts.append(evidence.centre)
    ends = [
        scipy.optimize.minimize(
            evidence.with_slope,
            np.clip(start, *evidence.limits.T),
            jac=True,
            method="L-BFGS-B",
            bounds=evidence.limits,
            options={"maxiter": 100, "gtol": 0.1, "ftol": 1e-4},
        )
        for start in starts
    ]
    best = min(ends, key=lambda end: end.fun)
    if not np.isfinite(best.fun):
        raise FloatingPointError(f"The marginal likelihood came out as {-best.fun}.")
    return evidence.fitted(best.x), evidence.in_users_units(best.fun)


def drawn_fits(training: Training, best: Hyperparameters, count: int) -> list[Hyperparameters]:
    """By Metropolis steps from `best`, shaped by the curvature there. Every call gives the same."""
    evidence, generator = Evidence(training.only(training.fit_rows)), np.random.default_rng(0)
    logs, widths, (low, high) = np.array(best.logs), evidence.widths, evidence.limits.T
    value, slope = evidence.with_slope(logs)
    moved = [evidence.with_slope(logs + step)[1] for step in np.diag(1e-3 * widths)]
    curvature = (np.array(moved) - slope) * widths / 1e-3  # in units of the priors' widths
    spectrum, basis = np.linalg.eigh((curvature + curvature.T) / 2)
    # The symmetric root does not depend on the signs that a processor gives the eigenvectors.
    root = widths[:, None] * (basis / np.sqrt(spectrum.clip(min=1))) @ basis.T
    draws = []
    for _ in range(count):
        for _ in range(_STEPS_BETWEEN_DRAWS):
            tried = logs + root @ generator.normal(size=len(logs)) * 1.8 / len(logs) ** 0.5
            tried = (2 * tried.clip(low, high) - tried).clip(low, high)  # reflected
            if (new := evidence.value(tried)) < value + generator.exponential():
                logs, value = tried, new
        draws.append(evidence.fitted(logs))
    return draws
