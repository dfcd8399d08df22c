"""From a study's results to fitted models, one for each output."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import scipy.stats
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from torch import Tensor

from riskbo._posterior import Encoder, RiskConstraint, RiskPosterior
from riskbo.environment import Environment, layout_of
from riskbo.models import (
    Hyperparameters,
    JointGP,
    PerScenarioGP,
    fit_hyperparameters,
    match_rows,
    set_hyperparameters,
)
from riskbo.risk import Mean, RiskMeasure
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study.constraints import Limit, sides_of
from riskbo.study.space import codes_of

MOST_RESULTS = 5000  # the model's time grows with their cube
_MOST_PER_VALIDATION = 200
_REFIT_GROWTH = 1.05
_SUCCESS = "status"  # the model of whether trials succeed; a reserved name, so no output's
_RANKS = "trial"  # the model of the values' ranks; a reserved name too
_SUCCESS_SHARE = 0.75  # of the best design's rate, below which a design is left alone


@dataclass(frozen=True)
class Side:
    """One bound of a limit."""

    limit: Limit
    name: str
    sign: float
    constraint: RiskConstraint


def signed(sign: float, like: Tensor) -> ScalarizedPosteriorTransform:
    return ScalarizedPosteriorTransform(like.new_tensor([sign]))


class Surrogates:
    """The models for one snapshot of the trials. Each is fitted when first needed.

    A fit depends only on the results and on the warm start that the last `ask` stored, so
    looking changes nothing, and a reopened study believes what an uninterrupted one would.
    """

    def __init__(
        self,
        settings: Settings,
        history: History,
        like: Tensor,
        warn: Callable[[str, str], None],
        *,
        asking: bool,
    ) -> None:
        self.asking, self.objective = asking, settings.objective
        self.encoder = Encoder(settings.environment.points.shape[1])
        self.settings, self.history, self.like, self._warn = settings, history, like, warn
        self.fits: dict[str, Any] = dict(history.fits)
        self._models: dict[str, JointGP | PerScenarioGP] = {}
        self._per_scenario = settings.strategy == "scenario-ucb"
        self.ended = _thinned(
            [r for r in history.records if r.ended and settings.can_model(r)], self.objective.name
        )
        self.ended = self._modelled(self.ended)
        self.scored: list[Record] = []
        self.unscored: list[Record] = []  # failed, and no `failure_value` stands in
        for record in self.ended:
            if all(name in record.outcomes for name in settings.outputs):
                self.scored.append(record)
            elif record.status == "failed":
                self.unscored.append(record)

    def inputs(self, records: Sequence[Record]) -> Tensor:
        """Rows of [design, scenario]."""
        space, environment = self.settings.space, self.settings.environment
        designs = self.like.new_tensor([space.encode(record.design) for record in records])
        scenarios = self._points[[record.row or 0 for record in records]]
        for place, record in enumerate(records):
            if record.row is None:
                scenarios[place] = self.like.new_tensor(
                    layout_of(environment).encode(record.scenario)
                )
        return self.encoder.join(designs.view(-1, len(space)), scenarios)

    def under_way(self) -> Tensor:
        """Pending trials, and failures with no score: the search should look elsewhere."""
        pending = list(filter(self.settings.can_model, self.history.pending))
        return self.inputs(self._modelled(pending) + self.unscored)

    @cached_property
    def tried(self) -> Tensor:
        return self.encoder.split(self.model(self.objective.name).train_inputs[0])[0]

    def model(self, name: str) -> JointGP | PerScenarioGP:
        if name not in self._models:
            self._models[name] = self._fitted(name)
        return self._models[name]

    def posterior(
        self, name: str, sign: float, risk: RiskMeasure, environment: Environment
    ) -> RiskPosterior:
        return RiskPosterior.of(self.model(name), environment, risk, signed(sign, self.like))

    def sides(self, environment: Environment) -> list[Side]:
        sides = []
        for limit in self.settings.limits:
            for name, sign, bound in sides_of(limit):
                risk = limit.risk or self.settings.risk
                posterior = self.posterior(limit.name, sign, risk, environment)
                threshold = posterior.outcomes.from_outcome(sign * bound)
                sides.append(Side(limit, name, sign, RiskConstraint(posterior, threshold)))
        return sides

    @cached_property
    def success(self) -> RiskConstraint | None:
        """Keeps away from designs that fail more than others. Failing at random bars none."""
        if not self.unscored:
            return None
        posterior = self.posterior(_SUCCESS, 1.0, Mean(), self.settings.environment)
        outcomes = posterior.outcomes
        best = min(outcomes.to_outcome(float(posterior.bound(self.tried, 0).max())), 1.0)
        return RiskConstraint(posterior, outcomes.from_outcome(_SUCCESS_SHARE * best), False)

    @cached_property
    def skewness(self) -> float:
        """Positive when good values are rare and the bad ones lie close together."""
        scores = self.objective.sign * self.model(self.objective.name).train_targets  # standardised
        return float(scores.pow(3).mean())

    def ranked_posterior(self) -> RiskPosterior:
        """From a model of the values' ranks, which tells bad designs from slightly less bad."""
        objective = self.objective
        return self.posterior(_RANKS, objective.sign, objective.risk, self.settings.environment)

    @cached_property
    def _points(self) -> Tensor:
        return self.settings.environment.points.detach().to(self.like)

    def _modelled(self, records: list[Record]) -> list[Record]:
        """Independent GPs can learn nothing from a scenario outside the environment."""
        if not self._per_scenario or all(record.row is not None for record in records):
            return records
        scenarios = self.encoder.split(self.inputs(records))[1]
        found = match_rows(scenarios, self._points)[1].tolist()
        return [record for record, known in zip(records, found, strict=True) if known]

    def _results(self, name: str) -> tuple[list[Record], list[float]]:
        if name == _SUCCESS:
            values = [1.0] * len(self.scored) + [0.0] * len(self.unscored)
            return self.scored + self.unscored, values
        if name == _RANKS:
            records, values = self._results(self.objective.name)
            levels = (scipy.stats.rankdata(values) - 0.5) / len(values)
            return records, scipy.stats.norm.ppf(levels).tolist()
        records = [record for record in self.ended if name in record.outcomes]
        return records, [record.outcomes[name] for record in records]

    def _fitted(self, name: str) -> JointGP | PerScenarioGP:
        records, values = self._results(name)
        if not records:
            raise ValueError(
                f"The study has no results for {name!r} yet; run optimize(), or ask() and tell()."
            )
        if len(records) > MOST_RESULTS:
            raise ValueError(
                f"The study has {len(records):,} results, and the model takes at most "
                f"{MOST_RESULTS:,}; drop() some, or use riskbo.bandits for a cheap simulator."
            )
        X, Y = self.inputs(records), self.like.new_tensor(values).unsqueeze(-1)
        space = self.settings.space
        model = (PerScenarioGP if self._per_scenario else JointGP)(
            X,
            Y,
            environment=self.settings.environment,
            bounds=self.like.new_tensor([codes_of(variable)[:2] for variable in space.values()]).T,
            cat_dims=space.cat_dims,
        )
        digest = hashlib.sha256(torch.cat([X, Y], 1).cpu().numpy().tobytes()).hexdigest()
        stored = self.fits.get(name, {})
        if stored.get("model") != _kind(model):
            stored = {}
        # A few more results hardly move the hyperparameters, so an ask can save the fit.
        last = stored.get("count", 0)
        recent = self.asking and last < len(X) < _REFIT_GROWTH * last
        if stored.get("data") != digest and not recent:
            stored = self.fits[name] = self._refitted(model, stored, digest)
        if stored:
            set_hyperparameters(model, Hyperparameters(stored["mean"], tuple(stored["logs"])))
        return model

    def _refitted(
        self, model: JointGP | PerScenarioGP, stored: dict[str, Any], digest: str
    ) -> dict[str, Any]:
        # A warm start can stay in a poor mode, so start afresh too whenever the data have
        # grown by a fifth.
        count, fresh_at = len(model.train_targets), stored.get("fresh_at", 0)
        afresh = not fresh_at <= count < 1.2 * fresh_at
        try:
            fitted = fit_hyperparameters(model, stored.get("logs"), afresh=afresh)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            self._warn("fit", f"Fitting the model failed ({error!r}); it keeps its last settings.")
            return stored
        fresh_at = count if afresh else fresh_at
        return {
            "model": _kind(model),
            "data": digest,
            "count": count,
            "fresh_at": fresh_at,
            "mean": fitted.mean,
            "logs": list(fitted.logs),
        }


def _kind(model: JointGP | PerScenarioGP) -> str:
    """Which models a stored fit suits. Raise the number when the hyperparameters change meaning."""
    return f"{type(model).__name__} 1 {model.train_targets.dtype}"


def _thinned(records: list[Record], output: str) -> list[Record]:
    """A validation in thousands of scenarios keeps an even spread of outcomes, ends included."""
    validations = defaultdict(list)
    for record in records:
        if record.source == "validate":
            validations[tuple(record.design.values())].append(record)
    left_out: set[int] = set()
    for runs in validations.values():
        if len(runs) > _MOST_PER_VALIDATION:
            runs.sort(key=lambda record: record.outcomes.get(output, 0.0))
            stride = (len(runs) - 1) / (_MOST_PER_VALIDATION - 1)
            kept = {runs[round(place * stride)].id for place in range(_MOST_PER_VALIDATION)}
            left_out |= {record.id for record in runs} - kept
    return [record for record in records if record.id not in left_out]
