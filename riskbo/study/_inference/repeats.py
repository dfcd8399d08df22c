"""The scatter between repeats of a design, for a study that has no scenarios.

A result is a centre, plus a spread times a residual. The centre and the logarithm of the spread are
each a GP over the designs, fitted in turn (after Kersting et al., 2007). The residuals of the
study's own results are a sample of the scatter's shape, and they are the rows that a risk is over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from riskbo._posterior import ComposedPosterior, Fit, Observations, ScenarioPosterior
from riskbo.environment import REPEAT, Conditions, layout_of

# For a normal residual r of spread 1: the mean and sd of log |r|, and the sd of (r² - 1) / 2.
_LOG_MEAN, _LOG_SD, _SCORE_SD = -0.635, 1.11, 0.5**0.5
_LEAST = 0.05  # of the usual residual; an exact hit says little about the spread
_TO_ASK, _TO_ANSWER = 48, 256  # residuals
_MOST_STEP = 3.0  # by which one result may move the logarithm of the spread


@dataclass(frozen=True)
class Scatter:
    """One output's model. `residuals` are by trial id, in units of the spread."""

    centre: Fit
    log_spread: Fit
    residuals: dict[int, float]
    limits: tuple[float, float]

    @classmethod
    def of(cls, seen: Observations, fit: Callable[[str, Observations], Fit]) -> "Scatter":
        """`fit` takes the name of a stage, under which it keeps that stage's warm start."""
        misses, _ = _held_out(fit("even", replace(seen, are_counts=True)), seen)
        least = _LEAST * misses.abs().mean() + 1e-9 * seen.outcomes.abs().max() + 1e-100
        of_spread = replace(seen, kinds=("flag",), better=0.0, limits=(-torch.inf, torch.inf))
        logs = misses.abs().clamp_min(least).log() - _LOG_MEAN
        first = _at_results(fit("first", replace(of_spread, outcomes=logs, noise_sd=_LOG_SD)), seen)

        # Knowing roughly how noisy each result is, a step of Fisher scoring makes better use of it.
        centre = fit("centre", replace(seen, noise_sd=first.exp()))
        misses, expected = _held_out(centre, seen)
        scores = misses / expected.clamp_min(least)
        logs = first + ((scores.square() - 1) / 2).clamp_max(_MOST_STEP)
        log_spread = fit("spread", replace(of_spread, outcomes=logs, noise_sd=_SCORE_SD))
        residuals = scores * (first - _at_results(log_spread, seen)).exp()
        by_id = dict(zip(seen.ids, residuals.tolist(), strict=True))
        return cls(centre, log_spread, by_id, seen.limits)

    def sample(self, *, asking: bool) -> list[int]:
        """The trials whose residuals stand for the scatter: all, or else evenly spaced ones."""
        ids = sorted(self.residuals, key=self.residuals.__getitem__)
        count = min(_TO_ASK if asking else _TO_ANSWER, len(ids))
        return [ids[int((place + 0.5) * len(ids) / count)] for place in range(count)]

    def posterior(self, conditions: Conditions, points: Tensor, sign: float) -> ScenarioPosterior:
        """In the rows of any output's `sample`. Anywhere else, that of the centre."""
        if (ids := layout_of(conditions.scenarios).cells.get(REPEAT)) is None:
            return self.centre.posterior(points, sign)
        residuals = points.new_tensor(
            [self.residuals.get(ids[row], 0.0) for row in conditions.rows]
        )

        def result(X: Tensor, outputs: Sequence[Tensor], _: Any) -> Tensor:
            return sign * (outputs[0] + outputs[1].exp() * residuals)

        parts = [fit.posterior(points, 1.0) for fit in (self.centre, self.log_spread)]
        low, high = sorted(sign * end for end in self.limits)
        layout = parts[0].designs, points, parts[0].encoder
        return ComposedPosterior(parts, result, *layout, limits=(low, high))


def _held_out(fit: Fit, seen: Observations) -> tuple[Tensor, Tensor]:
    """By how much the other results miss each one, and the sd that is expected of that."""
    outcomes = fit.posterior(seen.environment.points[:1], 1.0)
    low, middle, high = outcomes.leave_one_out(seen.outcomes.new_tensor([-1, 0, 1]))
    return seen.outcomes - middle, (high - low) / 2


def _at_results(fit: Fit, seen: Observations) -> Tensor:
    outcomes = fit.posterior(seen.environment.points[:1], 1.0)
    designs = seen.inputs[:, : seen.bounds.shape[1]].contiguous()
    return outcomes.to_outcome(outcomes.bounds(designs, 0))[:, 0]
