"""From a study's results to the posterior of each output and formula."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from riskbo._posterior import (
    Fit,
    KnownPosterior,
    Model,
    Observations,
    RiskConstraint,
    RiskPosterior,
    ScenarioPosterior,
)
from riskbo._words import call
from riskbo.environment import Environment
from riskbo.risk import Mean, RiskMeasure
from riskbo.study._inference.composing import composed, flag_posterior
from riskbo.study._inference.encoding import CodedConditions, Encoding
from riskbo.study._inference.levels import Levels
from riskbo.study._inference.populations import Integrator
from riskbo.study._inference.related import RELATED, pooled
from riskbo.study._inference.repeats import Scatter
from riskbo.study._inference.results import SUCCESS, Results
from riskbo.study._inference.selection import MOST_PENDING, PILOT, Selection, shortfalls
from riskbo.study._storage import History, Record
from riskbo.study.measure import Measure

_NOISE_SHOWS = 0.1  # the learnt variance, summed over the results; the prior alone gives less
_TOSSES = 3  # the most different values
_LIKELY_TO_RUN = 0.6
_SUCCESS_SHARE = 0.75  # of the best design's rate, below which a design is left alone


@dataclass(frozen=True, kw_only=True)
class ModelledMeasure(Measure):
    """An objective or a limit's bound, with the posterior of its risk."""

    posterior: RiskPosterior = field(compare=False)
    is_learnt: bool  # false for a formula that reads no output, which is known without a trial

    @cached_property
    def constraint(self) -> RiskConstraint:
        """The bound, as a search takes it."""
        threshold = self.posterior.outcomes.threshold(-self.margin(0.0))
        return RiskConstraint(self.posterior, threshold, self.is_learnt)


class Surrogates:
    """The models for one snapshot of the trials. Each is fitted when first needed.

    A fit depends only on the results and on the warm start that the last `ask` stored, so
    looking changes nothing, and a reopened study believes what an uninterrupted one would.
    """

    def __init__(
        self,
        model: Model,
        history: History,
        encoding: Encoding,
        warn: Callable[[str], None],
        *,
        asking: bool,
    ) -> None:
        self.settings, self.history, self.encoding = encoding.settings, history, encoding
        self.asking = asking
        self.results = Results(self.settings, history, encoding.placeable)
        self.fits: dict[str, Any] = dict(history.fits)
        self.scatters: dict[str, Scatter] = {}  # of the fitted outputs, in a study of repeats
        self._model, self._warn = model, warn
        self._fitted: dict[str, tuple[Fit, list[Record], Tensor]] = {}
        self._outcomes: dict[tuple[str, float, CodedConditions], ScenarioPosterior] = {}
        self._plain: dict[str, ScenarioPosterior] = {}
        self._selection = Selection(self.results, encoding, self._ranked_by_pilot)

    @cached_property
    def conditions(self) -> CodedConditions:
        """The rows on which the study's own objectives and limits are compared."""
        return self.conditions_for(self.settings.measures)

    @cached_property
    def levels(self) -> Levels:
        return Levels(self)

    def conditions_for(
        self,
        measures: Sequence[Measure],
        environment: Environment | None = None,
        *,
        count: int = 0,
        with_rows: bool = False,
    ) -> CodedConditions:
        """Those of the study's environment, or of another. See `Integrator.for_ask`."""
        settings = self.settings
        population = settings.population_of(environment) if environment else settings.population
        if settings.has_repeats:
            self.fit(name := settings.modelled[0])
            population = population.of_repeats(self.scatters[name].sample(asking=self.asking))
        if population.is_list:
            return self.encoding.fixed_rows(population)
        measures = [one for one in measures if one.output not in settings.of_design]
        integrator = Integrator(population, self)
        if self.asking:
            return integrator.for_ask(measures, count, with_rows=with_rows)
        return integrator.for_answer(measures)

    def of(self, measure: Measure, conditions: CodedConditions | None = None) -> ModelledMeasure:
        posterior = self.posterior(measure.output, measure.sign, measure.risk, conditions)
        is_learnt = bool(self.outputs_of(measure.output))
        return ModelledMeasure(**vars(measure), posterior=posterior, is_learnt=is_learnt)

    def posterior(
        self, name: str, sign: float, risk: RiskMeasure, conditions: CodedConditions | None = None
    ) -> RiskPosterior:
        conditions = (conditions or self.conditions).for_risk(risk)
        outcomes, integrator = self.outcomes(name, sign, conditions), conditions.integrator
        posterior = RiskPosterior.of(outcomes, risk, conditions.environment.weights)
        if integrator is None or name in self.settings.known:
            return posterior
        return replace(posterior, in_population=partial(integrator.estimate, name, sign))

    def outcomes(self, name: str, sign: float, conditions: CodedConditions) -> ScenarioPosterior:
        """Of an output or a formula, times `sign`."""
        if (key := (name, sign, conditions)) not in self._outcomes:
            self._outcomes[key] = self.made(*key)
        return self._outcomes[key]

    def made(self, name: str, sign: float, conditions: CodedConditions) -> ScenarioPosterior:
        """The same, for conditions that are used once."""
        settings, encoding = self.settings, self.encoding
        if known := encoding.formulas.get(name):
            layout = self.tried, conditions.points, conditions.encoder
            return KnownPosterior(lambda X: sign * known(X), known.units.times(sign), *layout)
        if formula := settings.composed.get(name):
            parts = [self.modelled(output, 1.0, conditions) for output in formula.outputs]
            ends = self.results.range_of(name)
            outcomes = composed(formula, sign, parts, encoding, conditions, self.tried, ends=ends)
        elif self._is_flag(name):
            outcomes = flag_posterior(self.modelled(name, 1.0, conditions), sign, self.tried)
        else:
            return self.modelled(name, sign, conditions)
        is_rare = conditions.integrator and conditions.integrator.population.is_drawn
        return outcomes.in_odds() if outcomes.is_truth and is_rare else outcomes

    def modelled(self, name: str, sign: float, conditions: CodedConditions) -> ScenarioPosterior:
        """What the model of an output says."""
        fit, points = self.fit(name), conditions.environment.points
        if scatter := self.scatters.get(name):
            return scatter.posterior(conditions.named, points, sign)
        outcomes = fit.posterior(points, sign)
        encoder = self.encoding.offset_encoder(moves=name not in self.settings.of_design)
        return outcomes if encoder is None else outcomes.as_built(conditions.points, encoder)

    def outputs_of(self, name: str) -> tuple[str, ...]:
        """Those whose models a judged name rests on."""
        formula = self.settings.computed.get(name)
        return (name,) if formula is None else formula.outputs

    def under_way(self) -> Tensor:
        """Pending trials, and failures with no score: the search should look elsewhere."""
        pending = list(filter(self.settings.can_learn, self.history.pending))[-MOST_PENDING:]
        failed = self._selection.of(self.results.unscored)
        return self.encoding.trials(self.encoding.placeable(pending) + failed)

    @cached_property
    def tried(self) -> Tensor:
        self.fit(name := self.settings.outputs[0])
        return self.encoding.encoder.split(self._fitted[name][2])[0]

    @cached_property
    def own_tried(self) -> Tensor:
        """Those that have a result of the study's own. Related results vouch for no design."""
        records = self.records(self.settings.outputs[0])
        return self.tried[sum(record.source == "related" for record in records) :]

    def spent(self) -> Tensor | None:
        """The trials that a repeat would add nothing to: all, unless results are seen to vary."""
        if any(map(self.is_noisy, self.settings.outputs)):
            return None
        return self.encoding.trials(self._selection.of(self.results.scored))

    def is_noisy(self, name: str) -> bool:
        if (shown := self.results.shows_noise(name)) is not None:
            return shown
        return self.plain(name).noise * len(self.records(name)) > _NOISE_SHOWS

    def plain(self, name: str) -> ScenarioPosterior:
        """The model of an output in one scenario, for what it says of its own results."""
        if name not in self._plain:
            self._plain[name] = self.fit(name).posterior(self.encoding.environment.points[:1], 1.0)
        return self._plain[name]

    def records(self, name: str) -> list[Record]:
        """The results that an output's model has, in its order. Any related ones come first."""
        self.fit(name)
        return self._fitted[name][1]

    def fit(self, name: str) -> Fit:
        if name in self._fitted:
            return self._fitted[name][0]
        records, values = self.results.of(name)
        if not records:
            raise ValueError(
                f"The study has no results for {name!r} yet; run {call('optimize')}, or "
                f"{call('ask')} and {call('tell')}."
            )
        value_of = {record.id: value for record, value in zip(records, values, strict=True)}
        records = self._selection.of(records)
        seen = self.observed(name, records, [value_of[r.id] for r in records], len(value_of))
        tables = [self._related(name, table) for table in self.history.related]
        borrowed, seen = pooled(
            seen, tables, lambda number, other: self.beside(f"{number} {name}", other)
        )
        if self.settings.has_repeats and name != SUCCESS and name not in self.settings.of_design:
            self.scatters[name] = Scatter.of(seen, lambda at, one: self.beside(f"{at} {name}", one))
            fit = self.scatters[name].centre
        elif borrowed:
            fit = self.beside(f"all {name}", seen)
        else:
            fit = self._model(seen, self.fits.get(name, {}), self._warn)
            self.fits[name] = fit.stored
        if self.settings.fidelities and name != SUCCESS:
            fit = self.levels.fit(name, seen, fit, is_pooled=bool(borrowed))
        self._fitted[name] = fit, borrowed + records, seen.inputs
        return fit

    def beside(self, key: str, seen: Observations) -> Fit:
        """A further model, as of related or cheap results, with a warm start of its own."""
        stored = self.fits.get(RELATED, {})
        fit = self._model(seen, stored.get(key, {}), self._warn)
        self.fits[RELATED] = stored | {key: fit.stored}
        return fit

    def _related(
        self, name: str, table: Sequence[Record]
    ) -> tuple[list[Record], Observations] | None:
        if not (records := [record for record in table if name in record.outcomes]):
            return None
        seen = self.observed(name, records, [r.outcomes[name] for r in records], len(records))
        return records, replace(seen, noise_sd=None, limits=(-math.inf, math.inf), thorough=True)

    def observed(
        self, name: str, records: list[Record], values: list[float], total: int
    ) -> Observations:
        encoding, results = self.encoding, self.results
        inputs, (kinds, better) = encoding.trials(records), self._kinds_of(name)
        return Observations(
            inputs=inputs,
            outcomes=inputs.new_tensor(values),
            ids=[record.id for record in records],
            total=total,
            environment=encoding.environment,
            bounds=encoding.bounds_round(records),
            cat_dims=encoding.cat_dims,
            descriptors=encoding.descriptors,
            noise_sd=self.settings.noise_sd.get(name),
            kinds=kinds,
            better=better,
            limits=results.range_of(name),
            are_counts=name != SUCCESS and not self._is_flag(name) and results.may_be_counts(name),
            precision=encoding.precision,
            thorough=not self.asking,
        )

    def _kinds_of(self, name: str) -> tuple[tuple[Any, ...], float]:
        """The models that may suit an output, the usual one first, and the sign of its good side.

        Only a lone objective is expected to be best inside the bounds. One side of a trade-off is
        best at a bound by its nature, and so is a limited output.
        """
        settings = self.settings
        if name == SUCCESS:
            return ("flag",), 0.0
        if not (signs := [one.sign for one in settings.measures if one.output == name]):
            return ("quantity",), 0.0
        if self._is_flag(name):
            return ("score",), signs[0]
        if self.results.may_be_counts(name) and len(set(self.results.of(name)[1])) <= _TOSSES:
            return ("flag",), 0.0  # a warp or a cliff would fit the tosses of a coin too well
        if all(one.output == name for one in settings.criteria.values()):
            return ("score", "quantity") if settings.limits else ("score",), signs[0]
        return ("quantity", "score"), signs[0]

    def _is_flag(self, name: str) -> bool:
        """Whether it is 0 or 1, and is limited to never or rarely: a bound would not get there.

        Rounding would hide failures that come by chance, so "rarely" needs to know of no noise.
        """
        limits = [limit for limit in self.settings.limits if limit.name == name]
        if not limits or not set(self.results.of(name)[1]) <= {0.0, 1.0}:
            return False
        is_noisy = self.results.shows_noise(name)
        if any(limit.upper == 0 or limit.lower == 1 for limit in limits):
            return not is_noisy
        return is_noisy is False and self.settings.population.is_drawn

    def _ranked_by_pilot(self, stage: str, records: Sequence[Record], designs: Tensor) -> Tensor:
        """By models of only a few results, which have warm starts of their own."""
        stored = self.history.fits.get(PILOT, {}).get(stage, {})
        history = History(self.settings, (tuple(records),), stored)
        pilot = Surrogates(self._model, history, self.encoding, self._warn, asking=True)
        parts = [pilot.of(objective).posterior for objective in self.settings.criteria.values()]
        found = shortfalls(designs, parts, pilot.constraints())
        self.fits[PILOT] = self.fits.get(PILOT, {}) | {stage: pilot.fits}
        return found

    def limits(self) -> list[RiskConstraint]:
        return [self.of(side).constraint for side in self.settings.sides(*self.settings.limits)]

    def constraints(self) -> list[RiskConstraint]:
        """The study's limits, and keeping away from its failures."""
        return self.limits() + ([self.success] if self.success else [])

    def may_fail(self, designs: Tensor) -> Tensor:
        """For b designs, the conditions in which a trial is not likely to succeed: `b x m`."""
        if self.success is None:
            return designs.new_zeros(len(designs), len(self.conditions.points), dtype=torch.bool)
        outcomes = self.success.posterior.outcomes
        return outcomes.to_outcome(outcomes.bounds(designs, 0)) < _LIKELY_TO_RUN

    @cached_property
    def success(self) -> RiskConstraint | None:
        """Keeps away from designs that fail more than others. Failing at random bars none."""
        if not self.results.unscored:
            return None
        posterior = self.posterior(SUCCESS, 1.0, Mean())
        outcomes = posterior.outcomes
        best = min(outcomes.to_outcome(float(posterior.bound(self.tried, 0).max())), 1.0)
        return RiskConstraint(posterior, outcomes.from_outcome(_SUCCESS_SHARE * best), False)
