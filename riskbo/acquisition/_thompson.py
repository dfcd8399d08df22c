"""CV-TS and its variants for the other risk measures."""

from collections.abc import Callable
from functools import partial

import torch
from botorch.acquisition.objective import MCAcquisitionObjective, PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._posterior import FREQUENCIES, Paths, PathUse, RiskPosterior, in_chunks, risk_posterior
from riskbo._runtime import derive_seed, draw_seed, resolve_seed, seeded_generator
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._scenarios import (
    could_be_in_tail,
    first_nonempty,
    lacing_values,
    published_choice,
)
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure, is_mean

_PATH, _SCENARIO = range(2)  # keys of the seed's streams


class RiskTS(RiskAcquisition):
    """The risk, over scenarios, of a function drawn from the posterior.

    With `CVaR` this is CV-TS (Nguyen, Dai, Low and Jaillet, 2021). A design uses path number
    (pending count + its place in q), which the seed and that number fix. A lone design gets
    `RiskUCB`'s scenario. In a batch, each scenario is drawn by weight among the lacing values
    of the shrunk bounds, and no trial is repeated while another could be in the tail.

    Args:
        model: A `JointGP`, or a model that BoTorch's `draw_matheron_paths` supports.
        environment: The scenarios and their weights.
        risk: The risk measure.
        seed: Fixes the paths. By default it is drawn once from torch's global generator.
        beta: The square of the width, in sd, of the bounds that choose scenarios.
        posterior_transform: As for `RiskUCB`.
        X_pending: As for `RiskUCB`.
        pending_trials: As for `RiskUCB`.
        objective: As for `RiskUCB`. It is applied to a path of each output.
    """

    def __init__(
        self,
        model: Model,
        environment: Environment,
        risk: RiskMeasure,
        *,
        seed: int | None = None,
        beta: float = 4.0,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        pending_trials: Tensor | None = None,
        objective: MCAcquisitionObjective | None = None,
    ) -> None:
        snapshot = partial(risk_posterior, model, environment, risk, posterior_transform, objective)
        super().__init__(model, snapshot, beta, X_pending, pending_trials)
        self._seed = draw_seed(None) if seed is None else resolve_seed(seed)
        first = self._next_paths(1)
        self._drawn = first, self._draw(first)  # now, so that an unsupported kernel fails here

    def _next_paths(self, q: int) -> range:
        first = len(self._given_trials) + (0 if self.X_pending is None else len(self.X_pending))
        return range(first, first + q)

    def _draw(self, numbers: range, use: PathUse = "any") -> Paths:
        return self._posterior.outcomes.draw_paths(
            [derive_seed(self._seed, _PATH, n) for n in numbers], use
        )

    def _path_risk(self, paths: Paths) -> Callable[[Tensor], Tensor]:
        """`p x b x d` designs to their `p x b` risks, each row on its own path."""

        def part(X: Tensor) -> Tensor:
            return self._posterior.risk_of(paths(X.transpose(0, 1))).T

        numbers = max(2 * FREQUENCIES, len(self._posterior.weights))
        return lambda X: in_chunks(part, X.transpose(0, 1), numbers_per_row=len(X) * numbers / 2).T

    def _scores(self, X: Tensor) -> Tensor:
        numbers = self._next_paths(X.shape[1])
        if self._drawn[0] != numbers:
            self._drawn = numbers, self._draw(numbers)
        return self._path_risk(self._drawn[1])(X.transpose(0, 1))

    def _choose(
        self,
        posterior: RiskPosterior,
        mean: Tensor,
        sd: Tensor,
        fresh: Tensor,
        number: int,
        alone: bool,
    ) -> Tensor:
        if alone:
            return published_choice(posterior, mean, sd, self._width, fresh)
        return self._drawn_scenarios(mean, sd, fresh, number, 1)

    def _drawn_scenarios(
        self, mean: Tensor, sd: Tensor, fresh: Tensor, number: int, draws: int
    ) -> Tensor:
        """By one draw for all b designs, or one for each."""
        posterior = self._posterior
        if is_mean(posterior.risk):
            return published_choice(posterior, mean, sd, self._width, fresh)
        bounds = mean - self._width * sd, mean + self._width * sd
        laces, useful = lacing_values(posterior, *bounds), could_be_in_tail(posterior, *bounds)
        masses = (first_nonempty(laces & fresh, useful & fresh, laces) * posterior.weights).cumsum(
            -1
        )
        generator = seeded_generator(self._seed, _SCENARIO, number)
        shares = 1 - torch.rand(draws, 1, generator=generator, dtype=torch.float64, device="cpu")
        return (masses < shares.to(masses) * masses.amax(-1, keepdim=True)).sum(-1)
