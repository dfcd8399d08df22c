"""From a study's results to fitted models, one for each output."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from torch import Tensor

from riskbo._posterior import (
    BuiltPosterior,
    BuiltRisk,
    KnownPosterior,
    KnownRisk,
    RiskConstraint,
    RiskPosterior,
    ScenarioPosterior,
    product_posterior,
)
from riskbo.models import (
    JointGP,
    OwnOptions,
    PerScenarioGP,
    match_rows,
)
from riskbo.risk import Mean, RiskMeasure, most_in_tail
from riskbo.study._inference.encoding import Encoding, Scene
from riskbo.study._inference.fitting import Fitted, fitted
from riskbo.study._inference.selection import MOST_PENDING, Selection
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study._tolerances import built
from riskbo.study.constraints import Limit, sides_of

_MOST_PER_VALIDATION = 200
_ALTERNATIVES_WHEN_BUILT = 6  # under tolerances, each costs far more
_NOISE_SHOWS = 0.1  # the learnt variance, summed over the results; the prior alone gives less
_SUCCESS = "status"  # the model of whether trials succeed; a reserved name, so no output's
_SUCCESS_SHARE = 0.75  # of the best design's rate, below which a design is left alone


@dataclass(frozen=True)
class Side:
    """One bound of a limit."""

    limit: Limit
    output: str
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
        encoding: Encoding,
        warn: Callable[[str], None],
        *,
        asking: bool,
    ) -> None:
        self.asking, self.objective = asking, settings.objective
        self.encoding, self.scene = encoding, encoding.to_ask if asking else encoding.to_answer
        self.settings, self.history, self.like, self._warn = settings, history, encoding.like, warn
        self.fits: dict[str, Any] = dict(history.fits)
        self._fitted: dict[str, Fitted] = {}
        self._per_scenario = settings.strategy == "scenario-ucb"
        self.ended = _thinned(
            [r for r in history.records if r.ended and settings.can_model(r)], settings.outputs[0]
        )
        self.ended = self._modelled(self.ended)
        self.scored: list[Record] = []
        self.unscored: list[Record] = []  # failed, and no `failure_value` stands in
        for record in self.ended:
            if all(name in record.outcomes for name in settings.outputs):
                self.scored.append(record)
            elif record.status == "failed":
                self.unscored.append(record)
        self._selection = Selection(self)

    def of_only(self, records: Sequence[Record], fits: dict[str, Any]) -> Self:
        """Models of a few of the results, with warm starts of their own."""
        history = History(self.settings, (tuple(records),), fits)
        return type(self)(self.settings, history, self.encoding, self._warn, asking=True)

    def inputs(self, records: Sequence[Record]) -> Tensor:
        return self.encoding.trials(records)

    def under_way(self) -> Tensor:
        """Pending trials, and failures with no score: the search should look elsewhere."""
        pending = list(filter(self.settings.can_model, self.history.pending))[-MOST_PENDING:]
        return self.inputs(self._modelled(pending) + self._selection.of(self.unscored))

    @cached_property
    def tried(self) -> Tensor:
        return self.encoding.encoder.split(self.model(self.settings.outputs[0]).train_inputs[0])[0]

    def spent(self) -> Tensor | None:
        """The trials that a repeat would add nothing to: all, unless results are seen to vary."""
        if any(map(self._is_noisy, self.settings.outputs)):
            return None
        return self.inputs(self._selection.of(self.scored))

    def model(self, name: str) -> JointGP | PerScenarioGP:
        return self.fitted(name).model

    def fitted(self, name: str) -> Fitted:
        if name not in self._fitted:
            self._fitted[name] = self._fit(name)
            self.fits[name] = self._fitted[name].stored
        return self._fitted[name]

    def posterior(
        self, name: str, sign: float, risk: RiskMeasure, scene: Scene | None = None
    ) -> RiskPosterior:
        """An answer's also knows what else the hyperparameters could be; an ask's does not."""
        scene = scene or self.scene
        if name in self.encoding.formulas:
            return self._known(name, sign, risk, scene)
        fit, points = self.fitted(name), scene.environment.points
        encoder = self.encoding.offset_encoder(moves=name not in self.settings.formulas)

        def nominal(outcomes: Any) -> Any:
            return outcomes if encoder is None else BuiltPosterior(outcomes, scene.points, encoder)

        posterior = RiskPosterior.of(fit.model, scene.environment, risk, signed(sign, self.like))
        if encoder is not None:
            own = risk, posterior.weights, posterior.tail_size
            posterior = BuiltRisk(nominal(posterior.outcomes), *own)
        if self.asking or name == _SUCCESS:
            return posterior

        @cache
        def alternatives() -> list[ScenarioPosterior]:
            forms = fit.alternatives[: None if encoder is None else _ALTERNATIVES_WHEN_BUILT]
            others = [product_posterior(form, fit.model, points, sign) for form in forms]
            return list(map(nominal, others)) or [posterior.outcomes]

        return replace(posterior, alternatives=alternatives)

    def _known(self, name: str, sign: float, risk: RiskMeasure, scene: Scene) -> RiskPosterior:
        encoding, weights = self.encoding, scene.environment.weights
        formula, encoder = encoding.formulas[name], encoding.offset_encoder() or encoding.encoder
        units, size = formula.units.times(sign), len(encoding.space)
        outcomes = KnownPosterior(lambda X: sign * formula(X), units, size, scene.points, encoder)
        return KnownRisk(outcomes, risk, weights, most_in_tail(risk, weights))

    def sides(self, scene: Scene | None = None) -> list[Side]:
        return [side for limit in self.settings.limits for side in self.sides_of(limit, scene)]

    def sides_of(self, limit: Limit, scene: Scene | None = None) -> list[Side]:
        (output, risk), sides = self.settings.judging(limit), []
        for name, sign, bound in sides_of(limit):
            posterior = self.posterior(output, sign, risk, scene)
            threshold = posterior.outcomes.from_outcome(sign * bound)
            constraint = RiskConstraint(posterior, threshold, output not in self.settings.known)
            sides.append(Side(limit, output, name, sign, constraint))
        return sides

    @cached_property
    def success(self) -> RiskConstraint | None:
        """Keeps away from designs that fail more than others. Failing at random bars none."""
        if not self.unscored:
            return None
        posterior = self.posterior(_SUCCESS, 1.0, Mean())
        outcomes = posterior.outcomes
        best = min(outcomes.to_outcome(float(posterior.bound(self.tried, 0).max())), 1.0)
        return RiskConstraint(posterior, outcomes.from_outcome(_SUCCESS_SHARE * best), False)

    def results(self, name: str) -> tuple[list[Record], list[float]]:
        if name == _SUCCESS:
            values = [1.0] * len(self.scored) + [0.0] * len(self.unscored)
            return self.scored + self.unscored, values
        records = [record for record in self.ended if name in record.outcomes]
        if name in self.settings.formulas:  # its values are those of the nominal designs
            records = [replace(record, design=record.nominal) for record in records]
        return records, [record.outcomes[name] for record in records]

    def exact_outcomes(self, name: str, design: Mapping[str, Any]) -> list[float] | None:
        """A design's result in each scenario, if all that count were run and show no noise."""
        found = self.outcomes_at(name, design)
        return None if found is None or self._is_noisy(name) else found

    def outcomes_at(self, name: str, design: Mapping[str, Any]) -> list[float] | None:
        """A design's last result in each scenario, if all that count were run."""
        found = {
            (record.row, *record.design.values()): record.outcomes[name]
            for record in self.history.records
            if record.nominal == design
            and record.ended
            and name in record.outcomes
            and self.settings.can_model(record)
        }
        own = self.scene.conditions
        counted = own.environment.weights.nonzero().flatten().tolist()
        if len(found) < len(counted):
            return None
        keys = [(r, *built(design, own.offsets_in(p)).values()) for p, r in enumerate(own.rows)]
        if any(keys[place] not in found for place in counted):
            return None
        return [found.get(key, 0.0) for key in keys]

    def _is_noisy(self, name: str) -> bool:
        if (known := self.settings.noise_sd.get(name)) is not None:
            return known > 0
        repeats = defaultdict(list)
        for record, value in zip(*self.results(name), strict=True):
            if record.row is not None:
                repeats[(*record.design.values(), record.row)].append(value)
        if repeated := [values for values in repeats.values() if len(values) > 1]:
            return any(not math.isclose(min(v), max(v), rel_tol=1e-9) for v in repeated)
        model = self.model(name)
        return float(model.likelihood.noise) * len(model.train_targets) > _NOISE_SHOWS

    def _modelled(self, records: list[Record]) -> list[Record]:
        """Independent GPs can learn nothing from a scenario outside the environment."""
        if not self._per_scenario or all(record.row is not None for record in records):
            return records
        scenarios = self.encoding.encoder.split(self.inputs(records))[1]
        found = match_rows(scenarios, self.encoding.environment.points)[1].tolist()
        return [record for record, known in zip(records, found, strict=True) if known]

    def _fit(self, name: str) -> Fitted:
        records, values = self.results(name)
        if not records:
            raise ValueError(
                f"The study has no results for {name!r} yet; run optimize(), or ask() and tell()."
            )
        value_of = {record.id: value for record, value in zip(records, values, strict=True)}
        records = self._selection.of(records)
        values = [value_of[record.id] for record in records]
        X, Y = self.inputs(records), self.like.new_tensor(values).unsqueeze(-1)

        def build(flags: Sequence[bool] | None) -> JointGP | PerScenarioGP:
            rows = slice(None) if flags is None else X.new_tensor(flags, dtype=torch.bool)
            return self._unfitted(name, X[rows], Y[rows])

        return fitted(
            build,
            [record.id for record in records],
            self.fits.get(name, {}),
            total=len(value_of),
            asking=self.asking,
            warn=self._warn,
        )

    def _unfitted(self, name: str, X: Tensor, Y: Tensor) -> JointGP | PerScenarioGP:
        encoding, known = self.encoding, self.settings.noise_sd.get(name)
        shared: dict[str, Any] = {
            "environment": encoding.environment,
            "bounds": encoding.bounds,
            "cat_dims": encoding.cat_dims,
        }
        Yvar = None if known is None else torch.full_like(Y, known**2)
        if self._per_scenario:
            # GPyTorch warns of a variance under a millionth of the results'.
            least = 2e-6 * (float(Y.var()) if Y.unique().numel() > 1 else float(Y[0]) ** 2 or 1.0)
            return PerScenarioGP(X, Y, None if Yvar is None else Yvar.clamp_min(least), **shared)
        own = OwnOptions(encoding.precision, encoding.descriptors)
        if name == _SUCCESS:
            return JointGP(X, Y, **shared, _own=own)
        warp = self._good_side(name)
        return JointGP(
            X, Y, Yvar, **shared, warp=warp, scenario_effects=True, scaled_priors=True, _own=own
        )

    def _good_side(self, name: str) -> str:
        settings = self.settings
        for objective in settings.criteria.values():
            if objective.output == name:
                return objective.direction
        has_upper = any(c.name == name and c.upper is not None for c in settings.limits)
        return "minimize" if has_upper else "maximize"


def _thinned(records: list[Record], output: str) -> list[Record]:
    """A validation in thousands of scenarios keeps an even spread of outcomes, ends included."""
    validations = defaultdict(list)
    for record in records:
        if record.source == "validate":
            validations[tuple(record.nominal.values())].append(record)
    left_out: set[int] = set()
    for runs in validations.values():
        if len(runs) > _MOST_PER_VALIDATION:
            runs.sort(key=lambda record: record.outcomes.get(output, 0.0))
            stride = (len(runs) - 1) / (_MOST_PER_VALIDATION - 1)
            kept = {runs[round(place * stride)].id for place in range(_MOST_PER_VALIDATION)}
            left_out |= {record.id for record in runs} - kept
    return [record for record in records if record.id not in left_out]
