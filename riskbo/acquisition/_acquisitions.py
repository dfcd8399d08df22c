"""CV-UCB and CV-TS (Nguyen, Dai, Low and Jaillet, 2021), and what they share.

An acquisition owns its score for designs and its rule for their scenarios. BoTorch's optimisers
reach them through `forward` and `select_scenarios`; `optimize_batch` and studies through `_fill`.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.objective import MCAcquisitionObjective, PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import float_tensor, positive_number
from riskbo._posterior import (
    FREQUENCIES,
    PathUse,
    PendingTrials,
    RiskPosterior,
    risk_posterior,
    training_inputs,
)
from riskbo._runtime import derive_seed, draw_seed, in_chunks, resolve_seed, seeded_generator
from riskbo._search import Goal
from riskbo.acquisition._batch import BatchDesigner
from riskbo.acquisition._scenarios import drawn_lacing_value, informative_scenario, lacing_value
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure

_NO_PATHS = range(0), None
_PATH, _SCENARIO = range(2)  # keys of the seed's streams
# The most numbers that the paths which are searched together may cache.
_BUNDLE = {"cpu": 2**21}
_DEVICE_BUNDLE = 2**27


class _Baseline(Tensor):
    """A model's training inputs, for BoTorch's searches round the best points.

    Those assume that a model and its acquisition take the same columns. They give the whole tensor
    to the model, and start from rows that they pick or loop over; so such rows are designs alone.
    """

    __torch_function__: Any = torch.nn.Parameter.__torch_function__  # results are plain tensors
    designs: Tensor

    def __getitem__(self, index: Any) -> Tensor:
        return self.designs[index] if isinstance(index, Tensor) else super().__getitem__(index)

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self.designs)


class RiskAcquisition(AcquisitionFunction):
    """Scores designs, `b x q x d -> b`, and picks each design's scenario."""

    X_pending: Tensor | None  # type: ignore[assignment]
    # The numbers of the paths that `RiskTS` last drew, and the function that gives their risks.
    _drawn: tuple[range, Any] = _NO_PATHS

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
        scores = self._scores(X.reshape(-1, *X.shape[-2:]).to(self._posterior.outcomes.points))
        return scores.sum(0).view(X.shape[:-2] or (1,)).to(X.device)

    @torch.no_grad()
    def select_scenarios(self, X: Tensor) -> Tensor:
        """Each of the `q x d` designs' scenario, as q indices into `environment.points`.

        It follows `pending_trials`, `X_pending` and then X in order, and changes nothing.
        """
        X, pending = self._rows("X", X), self._pending()
        return self._joined(pending, X, is_batch=len(X) > 1 or len(pending) > 0)[1]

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
    def X_baseline(self) -> _Baseline:
        """With `objective`, what BoTorch's `sample_around_best` reads."""
        if (inputs := training_inputs(self.model)) is None:
            raise AttributeError("The model keeps no training inputs.")
        baseline = inputs.detach().as_subclass(_Baseline)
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
        """Score each of the q places of b batches, in the user's units: `b x q x d -> q x b`."""

    @abstractmethod
    def _fill(self, batch: BatchDesigner) -> None:
        """Add the trials that `batch` still lacks."""

    def _upper_bound(self, pending: PendingTrials, width: float | None = None) -> Goal:
        """The best risk of the upper bounds, among designs that could meet the constraints."""
        width = self._width if width is None else width
        return Goal.of_bound(pending.posterior, width, pending.constraints, width)

    def _choose(
        self, posterior: RiskPosterior, X: Tensor, fresh: Tensor, number: int | None
    ) -> Tensor:
        """Give each of `b x d` designs a scenario, one of the `b x m` `fresh` ones if that serves.

        `number` counts the trials pending before this one. It is None for a lone trial.
        """
        return lacing_value(posterior, X, self._width, fresh)

    def _scenarios(
        self,
        pending: PendingTrials,
        X: Tensor,
        fresh: Tensor,
        *,
        is_batch: bool = True,
        runnable: Tensor | None = None,
        anywhere: bool = False,
    ) -> Tensor:
        """`_choose` for the objective or the limit that is most in doubt at each design.

        Where that choice is not `runnable`, the scenario that tells most of it stands in. So it
        does with `anywhere`, which takes any fresh scenario over a repeat of one in the tail.
        """

        def for_one(posterior: RiskPosterior) -> Tensor:
            informative = partial(informative_scenario, posterior, X, self._width, fresh, runnable)
            if anywhere:
                return informative(anywhere=True)
            wanted = fresh if runnable is None else fresh & runnable
            rows = self._choose(posterior, X, wanted, len(pending) if is_batch else None)
            if runnable is None:
                return rows
            return rows.where(runnable.gather(-1, rows.unsqueeze(-1)).squeeze(-1), informative())

        if len(posteriors := pending.to_learn) == 1:
            return for_one(posteriors[0])
        rows = doubted = pending.most_in_doubt(X, self._width)
        for place in doubted.unique().tolist():
            rows = for_one(posteriors[place]).where(doubted == place, rows)
        return rows

    @torch.no_grad()
    def _pending(self) -> PendingTrials:
        X = self.X_pending
        if X is None:
            return self._given_trials
        # A sequential optimiser appends one design at a time, so most are resolved already.
        known, pending = self._resolved or (X[:0], self._given_trials)
        if not torch.equal(known, X[: len(known)]):
            known, pending = X[:0], self._given_trials
        pending = self._joined(pending, X[len(known) :])[0]
        self._resolved = X.clone(), pending
        return pending

    def _joined(
        self, pending: PendingTrials, X: Tensor, *, is_batch: bool = True
    ) -> tuple[PendingTrials, Tensor]:
        """Add `k x d` designs to the pending trials in turn; also return their k scenarios."""
        rows = [X.new_zeros(0, dtype=torch.long)]
        for place in range(len(X)):
            design = X[place : place + 1]
            fresh = _fresh(pending, design)
            rows.append(self._scenarios(pending, design, fresh, is_batch=is_batch))
            pending = pending.plus(self._posterior.outcomes.trials(design, rows[-1]))
        return pending, torch.cat(rows)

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


def _fresh(pending: PendingTrials, X: Tensor, earlier: Tensor | None = None) -> Tensor:
    """Which scenarios of `b x d` designs are neither pending nor among their own earlier trials."""
    outcomes, rounding = pending.posterior.outcomes, 1e-6 * X.abs().unsqueeze(-2)
    taken = outcomes.repeats(X, pending.trials_for(X).unsqueeze(0), rounding)
    return ~(taken if earlier is None else taken | outcomes.repeats(X, earlier, rounding))


class RiskUCB(RiskAcquisition):
    """The risk, over scenarios, of the upper bound mean + sqrt(beta) sd.

    With `CVaR` this is CV-UCB (Nguyen, Dai, Low and Jaillet, 2021), with `VaR` V-UCB and
    with `WorstCase` StableOpt. `select_scenarios` gives each design its most probable lacing
    value; with `Mean`, the scenario of largest weight x sd.

    In a batch, each trial shrinks the variance as a noisy observation would and leaves the
    mean. The acquisition keeps a snapshot of the model: make a new one after each fit.

    Args:
        model: A BoTorch model over [design, scenario]: Gaussian, fully Bayesian or an ensemble,
            with any monotone outcome transform. `JointGP` takes the tuned path.
        environment: The scenarios and their weights.
        risk: The risk measure.
        beta: The square of the bounds' width in standard deviations. 4 to 9 works well;
            1 gets trapped.
        posterior_transform: A `ScalarizedPosteriorTransform`, with a weight for each of the
            model's outputs; a weight of -1 minimises.
        X_pending: `k x d` designs under way, each taken to run in its lacing value.
        pending_trials: `k x (d + d_w)` rows of [design, scenario] under way.
        objective: A known formula of the model's outputs, such as a `GenericMCObjective`. Its `X`
            is [design, scenario]. The bound is then the best risk of a few fixed draws of the
            outputs, which are taken to be independent.
    """

    def __init__(
        self,
        model: Model,
        environment: Environment,
        risk: RiskMeasure,
        beta: float = 4.0,
        *,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        pending_trials: Tensor | None = None,
        objective: MCAcquisitionObjective | None = None,
    ) -> None:
        snapshot = partial(risk_posterior, model, environment, risk, posterior_transform, objective)
        super().__init__(model, snapshot, beta, X_pending, pending_trials)

    def _scores(self, X: Tensor) -> Tensor:
        places = zip(self._shrunk_in_turn(X), X.unbind(1), strict=True)
        scores = [
            self._upper_bound(pending).score(designs.unsqueeze(0)) for pending, designs in places
        ]
        return self._posterior.outcomes.to_outcome(torch.cat(scores))

    def _fill(self, batch: BatchDesigner) -> None:
        batch.fill(self._upper_bound)

    def _shrunk_in_turn(self, X: Tensor) -> Iterator[PendingTrials]:
        """For each of the q places of `b x q x d` batches: given each batch's earlier trials."""
        pending = self._pending()
        if X.shape[1] == 1:
            yield pending
            return
        posterior, rows = pending.posterior, None
        earlier = pending.trials_for(X[:, 0])[:0].expand(len(X), -1, -1)
        for number, designs in enumerate(X.unbind(1), len(pending)):
            posterior = posterior.in_turn(designs, rows)
            with torch.no_grad():
                rows = self._choose(posterior, designs, _fresh(pending, designs, earlier), number)
                earlier = torch.cat([earlier, posterior.outcomes.trials(designs, rows)[:, None]], 1)
            yield replace(pending, posterior=posterior)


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
        self._paths_for(1)  # now, so that an unsupported kernel fails here

    def _path_risk(self, numbers: range, use: PathUse = "any") -> Callable[[Tensor], Tensor]:
        """Draw p paths. The result maps `p x b x d` designs to `p x b` risks, a row a path."""
        posterior = self._posterior
        seeds = [derive_seed(self._seed, _PATH, number) for number in numbers]
        paths = posterior.outcomes.draw_paths(seeds, use)

        def part(X: Tensor) -> Tensor:
            return posterior.risk_of(paths(X.transpose(0, 1))).T

        size = len(numbers) * max(FREQUENCIES, len(posterior.weights) / 2)
        return lambda X: in_chunks(part, X.transpose(0, 1), numbers_per_row=size).T

    def _paths_for(self, q: int) -> Callable[[Tensor], Tensor]:
        first = len(self._given_trials) + (0 if self.X_pending is None else len(self.X_pending))
        if self._drawn[0] != (numbers := range(first, first + q)):
            self._drawn = numbers, self._path_risk(numbers)
        return self._drawn[1]

    def _scores(self, X: Tensor) -> Tensor:
        return self._posterior.outcomes.to_outcome(self._paths_for(X.shape[1])(X.transpose(0, 1)))

    def _choose(
        self, posterior: RiskPosterior, X: Tensor, fresh: Tensor, number: int | None
    ) -> Tensor:
        if number is None:
            return super()._choose(posterior, X, fresh, number)
        generator = seeded_generator(self._seed, _SCENARIO, number)
        return drawn_lacing_value(posterior, X, self._width, fresh, generator)

    def _fill(self, batch: BatchDesigner) -> None:
        """Search a bundle of paths at a time. A large batch is less thorough with each."""
        posterior, quick = self._posterior, batch.in_rounds(batch.missing)
        numbers = range(len(batch.pending), len(batch.pending) + batch.missing)
        search = batch.hopeful_search(self._width) if quick else batch.search()
        room = _BUNDLE.get(search.domain.device.type, _DEVICE_BUNDLE) * (2 if quick else 1)
        size = max(1, room // (2 * FREQUENCIES * max(32, len(posterior.weights))))
        for start in range(0, len(numbers), size):
            bundle = numbers[start : start + size]
            goal = Goal(
                self._path_risk(bundle, "quick" if quick else "search"),
                batch.pending.constraints,
                self._width,
                thinned=quick,
                has_slopes=posterior.has_slopes,
            )
            ranks = goal.rank_shared(search.designs, len(bundle))
            batch.add_each(search.best(goal, ranks)[0], self._upper_bound)
