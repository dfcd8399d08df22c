"""What the acquisitions share: pending trials, and how a batch shrinks the bounds."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Self

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import float_tensor, positive_number
from riskbo._posterior import PendingTrials, RiskPosterior, ScenarioPosterior, training_inputs
from riskbo.acquisition._arguments import Baseline
from riskbo.acquisition._scenarios import informative_choice, mean_and_sd

_NO_PATHS = range(0), None


class RiskAcquisition(AcquisitionFunction):
    """Scores designs, `b x q x d -> b`, and picks each design's scenario."""

    X_pending: Tensor | None  # type: ignore[assignment]
    _drawn: tuple[range, Any]  # the numbers of the paths that `RiskTS` last drew, and those paths

    def __init__(
        self,
        model: Model,
        snapshot: Callable[[], RiskPosterior],
        beta: float,
        X_pending: Tensor | None,
        pending_trials: Tensor | None,
    ) -> None:
        posterior = snapshot()
        super().__init__(model)
        self._posterior, self._snapshot = posterior, snapshot
        self._width = positive_number("beta", beta, or_zero=True) ** 0.5
        self._given_trials = PendingTrials(posterior)
        if pending_trials is not None and len(pending_trials):
            trials = self._rows(
                "pending_trials", pending_trials, posterior.outcomes.points.shape[1]
            )
            self._given_trials = self._given_trials.plus(trials)
        self._resolved: tuple[Tensor, PendingTrials] | None = None
        self.set_X_pending(X_pending)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Set the `k x d` designs under way whose scenarios this acquisition is to choose."""
        empty = X_pending is None or len(X_pending) == 0
        self.X_pending = None if empty else self._rows("X_pending", X_pending)

    def forward(self, X: Tensor) -> Tensor:
        """The sum of each design's score given those before it, in the units of `train_Y`."""
        self._check_width("X", X)
        if X.ndim < 2:
            raise ValueError(f"X has shape {tuple(X.shape)}; it must be b x q x d, or q x d.")
        outcomes = self._posterior.outcomes
        scores = self._scores(X.reshape(-1, *X.shape[-2:]).to(outcomes.points))
        return outcomes.to_outcome(scores).sum(0).view(X.shape[:-2] or (1,)).to(X.device)

    @torch.no_grad()
    def select_scenarios(self, X: Tensor) -> Tensor:
        """Each of the `q x d` designs' scenario, as q indices into `environment.points`.

        It follows `pending_trials`, `X_pending` and then X in order, and changes nothing.
        """
        return self._select(self._pending(), self._rows("X", X))

    def trials(self, X: Tensor, rows: Tensor | None = None) -> Tensor:
        """`q x (d + d_w)` rows of [design, scenario], on the model's device and in its dtype.

        Args:
            X: `q x d` designs, on any device.
            rows: Their q indices into `environment.points`; by default, `select_scenarios(X)`.
        """
        X, outcomes = self._rows("X", X), self._posterior.outcomes
        rows = self.select_scenarios(X) if rows is None else torch.as_tensor(rows, device=X.device)
        if rows.shape != (len(X),) or rows.is_floating_point():
            raise ValueError(
                f"rows is {rows.dtype} of shape {tuple(rows.shape)}; give one index into "
                f"environment.points for each of the {len(X)} designs."
            )
        return outcomes.trials(X, rows)

    @property
    def X_baseline(self) -> Baseline:
        """With `objective`, what BoTorch's `sample_around_best` reads."""
        if (inputs := training_inputs(self.model)) is None:
            raise AttributeError("The model keeps no training inputs.")
        baseline = inputs.detach().as_subclass(Baseline)
        baseline.designs = self._posterior.outcomes.encoder.split(inputs.detach())[0]
        return baseline

    def objective(self, means: Tensor) -> Tensor:
        """How good each design of `X_baseline` is: by its risk, not by its own trial's `means`."""
        return self._posterior.bound(self.X_baseline.designs, 0).unsqueeze(-1)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_drawn": _NO_PATHS}  # the seed gives them again

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """`to` moves the model, as in any acquisition, and the snapshot is then taken again."""
        super()._apply(fn, recurse)
        old = self._posterior.outcomes.points
        new = fn(old)
        if (new.device, new.dtype) != (old.device, old.dtype):
            self._posterior, trials = self._snapshot(), self._given_trials.trials
            self._given_trials = PendingTrials(self._posterior)
            if trials is not None:
                self._given_trials = self._given_trials.plus(fn(trials))
            self._resolved, self._drawn = None, _NO_PATHS
            self.set_X_pending(self.X_pending)
        return self

    @abstractmethod
    def _scores(self, X: Tensor) -> Tensor:
        """Each place's score, in standard units: `b x q x d -> q x b`."""

    @abstractmethod
    def _choose(
        self,
        posterior: RiskPosterior,
        mean: Tensor,
        sd: Tensor,
        fresh: Tensor,
        number: int,
        alone: bool,
    ) -> Tensor:
        """The scenario of each of b designs, which has `number` trials pending before it."""

    @torch.no_grad()
    def _pending(self) -> PendingTrials:
        X = self.X_pending
        if X is None:
            return self._given_trials
        # A sequential optimiser appends one design at a time, so most are resolved already.
        known, pending = self._resolved or (X[:0], self._given_trials)
        if not torch.equal(known, X[: len(known)]):
            known, pending = X[:0], self._given_trials
        if len(new := X[len(known) :]):
            rows = self._select(pending, new, in_batch=True)
            pending = pending.plus(self._posterior.outcomes.trials(new, rows))
        self._resolved = X.clone(), pending
        return pending

    def _select(self, pending: PendingTrials, X: Tensor, in_batch: bool = False) -> Tensor:
        rows = [row for *_, row in self._replay(pending, X.unsqueeze(0), in_batch)]
        return torch.cat(rows) if rows else X.new_zeros(0, dtype=torch.long)

    def _replay(
        self, pending: PendingTrials, X: Tensor, in_batch: bool = False
    ) -> Iterator[tuple[ScenarioPosterior, Tensor]]:
        """The posterior and the scenario at each of the q places of `b x q x d` batches."""
        posterior, (b, q, d) = pending.posterior, X.shape
        alone = q == 1 and not len(pending) and not in_batch
        outcomes, rows = posterior.outcomes, None
        trials = X.new_zeros(b, 0, d + outcomes.points.shape[1])
        for number, designs in enumerate(X.unbind(1), len(pending)):
            outcomes = outcomes.in_turn(designs, rows)
            with torch.no_grad():
                rounding = 1e-6 * designs.abs().unsqueeze(-2)
                taken = outcomes.repeats(designs, trials, rounding)
                if pending.trials is not None:
                    taken |= outcomes.repeats(designs, pending.trials.unsqueeze(0), rounding)
                if outcomes.is_normal:
                    moments = mean_and_sd(outcomes, designs)
                    rows = self._choose(posterior, *moments, ~taken, number, alone)
                else:
                    rows = informative_choice(posterior, designs, self._width, ~taken)
                trials = torch.cat([trials, outcomes.trials(designs, rows).unsqueeze(1)], 1)
            yield outcomes, rows

    def _rows(self, name: str, rows: Tensor | None, scenario_columns: int = 0) -> Tensor:
        rows = float_tensor(name, rows).detach()
        if rows.ndim != 2:
            raise ValueError(f"{name} has shape {tuple(rows.shape)}; give it one row for each.")
        self._check_width(name, rows, scenario_columns)
        if not rows.isfinite().all():
            raise ValueError(f"{name} holds NaN or infinity; drop those rows.")
        return rows.to(self._posterior.outcomes.points, copy=True)

    def _check_width(self, name: str, rows: Tensor, scenario_columns: int = 0) -> None:
        d = self._posterior.outcomes.design_size
        if d is not None and rows.shape[-1] != d + scenario_columns:
            content = "[design, scenario]" if scenario_columns else "the design alone"
            raise ValueError(
                f"{name} has {rows.shape[-1]} columns; it must have {d + scenario_columns}: "
                f"{content}."
            )
