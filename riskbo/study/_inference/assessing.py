"""What the models say of one design, in the user's names, units and direction."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from riskbo._checks import instance_of, one_of, probability
from riskbo._posterior import ComposedPosterior, RiskConstraint, RiskPosterior, estimate
from riskbo._runtime import seeded_generator
from riskbo._search import Domain
from riskbo.environment import Environment, Proposal
from riskbo.risk import (
    Mean,
    RiskMeasure,
    checked_risk,
    has_worst_case,
    is_mean,
    is_quantile,
    tail_mass,
)
from riskbo.study._formulas import BoundFormula
from riskbo.study._inference.composing import composed
from riskbo.study._inference.domains import narrowed
from riskbo.study._inference.doubts import (
    doubts_of,
    doubts_of_context,
    doubts_of_failure,
    doubts_of_formula,
    doubts_of_range,
    doubts_of_related,
)
from riskbo.study._inference.encoding import CodedConditions
from riskbo.study._inference.surrogates import ModelledMeasure, Surrogates
from riskbo.study._population import share_worse
from riskbo.study._storage import Record
from riskbo.study.constraints import Limit
from riskbo.study.measure import Measure
from riskbo.study.results import (
    Assessment,
    Doubt,
    Judged,
    ObjectiveOutcome,
    limit_fields,
    limit_outcome,
    tightest,
)

Risk = tuple[float, tuple[float, float]]  # a value and its interval
Design = Mapping[str, Any]

_SPEC_DRAWS = 256
_FEW_VARIABLES = 10
_NEAR, _FAR = 0.03, 0.5  # of each variable's range
_MAY_LOSE, _MAY_ADD = 1.5, 0.5  # times a gain that is predicted so far away


class Assessor:
    """For one level, environment and set of limits, which need not be the study's own.

    `objective` names the one that `value` speaks of, which is judged by `risk`.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        domain: Domain,
        level: float,
        risk: RiskMeasure | None = None,
        environment: Environment | None = None,
        objective: str | None = None,
        limits: Sequence[Limit] = (),
    ) -> None:
        settings, encoding = surrogates.settings, surrogates.encoding
        self.surrogates, self.settings, self.history = surrogates, settings, surrogates.history
        self.domain = narrowed(domain, settings, limits, encoding.like)
        self.space, self.level = settings.space, probability("level", level, example=0.95)
        self.name = settings.objective.name
        if objective is not None:
            self.name = one_of("objective", objective, settings.criteria)
        if environment is not None:
            instance_of("environment", environment, Environment)
        criteria = dict(settings.criteria)
        if risk is not None:
            criteria[self.name] = replace(criteria[self.name], risk=checked_risk(risk))
        self.limits = [*settings.limits, *limits]
        measures = [*criteria.values(), *settings.sides(*self.limits)]
        if environment is None and measures == list(settings.measures):
            conditions = surrogates.conditions
        else:
            conditions = surrogates.conditions_for(measures, environment)
        self._compared, self._conditions = conditions, conditions.fixed_rows or conditions
        self.integrator = conditions.integrator  # None if the scenarios are a list
        self.environment = self._conditions.named.environment  # with a column for each offset
        self.objectives = {name: surrogates.of(one, conditions) for name, one in criteria.items()}
        self.objective = self.objectives[self.name]
        self.posterior, self.sign = self.objective.posterior, self.objective.sign
        self._bounds = [
            [surrogates.of(side, conditions) for side in settings.sides(limit)]
            for limit in self.limits
        ]
        self.limit_bounds = [bound for bounds in self._bounds for bound in bounds]
        self._risks: dict[Hashable, Risk] = {}
        self._results: dict[Hashable, list[float]] = {}

    @cached_property
    def constraints(self) -> list[RiskConstraint]:
        """Those of the `limit_bounds`, and then keeping away from failures."""
        limits, success = [b.constraint for b in self.limit_bounds], self.surrogates.success
        return limits if success is None else [*limits, success]

    def assess(self, design: Design) -> Assessment:
        design = self.space.checked(design)
        risks = {name: self.risk_of(judged, design) for name, judged in self.objectives.items()}
        judged = [*self.objectives.values(), *self.limit_bounds]
        names = list(dict.fromkeys(one.output for one in judged))
        return Assessment(
            design=design,
            value=risks[self.name][0],
            interval=risks[self.name][1],
            level=self.level,
            objectives={n: ObjectiveOutcome(value=v, interval=i) for n, (v, i) in risks.items()},
            **limit_fields(
                [limit.name for limit in self.limits],
                (
                    [self._with_failures(bound, design) for bound in bounds]
                    for bounds in self._bounds
                ),
            ),
            doubts=tuple(self._doubts(names, design)),
            failing_specs=self._failing_specs(names, design),
            share_worse=self._share_worse(judged),
        )

    def _share_worse(self, judged: Sequence[ModelledMeasure]) -> float | None:
        """A worst case is over the environment's rows, and a population can always be worse."""
        if self.integrator and any(one.is_learnt and has_worst_case(one.risk) for one in judged):
            return share_worse(len(self.environment), self.level)
        return None

    def proposal_for(self, design: Design) -> Proposal | None:
        """Where to draw a population for the design's tails and failures; None for a list."""
        measures = [*self.objectives.values(), *self.limit_bounds]
        return self.integrator.proposal(measures, self.codes([design])) if self.integrator else None

    def _doubts(self, names: Sequence[str], design: Design) -> Iterator[Doubt]:
        surrogates, codes = self.surrogates, self.codes([design])
        outputs = dict.fromkeys(output for n in names for output in surrogates.outputs_of(n))
        for name in outputs:
            yield from doubts_of(surrogates, name, codes, is_run=self._is_run(name, design))
        for name in dict.fromkeys([*names, *outputs]):
            yield from doubts_of_range(surrogates, name)
        yield from doubts_of_failure(surrogates, codes)
        yield from doubts_of_context(surrogates, self._conditions.named.scenarios)
        scenarios = int(self.environment.weights.count_nonzero())
        for name in outputs:
            if surrogates.records(name)[0].source == "related":
                yield from doubts_of_related(name, self.run_near(name, design), scenarios)
        judged = {one.output: one for one in (*self.objectives.values(), *self.limit_bounds)}
        for name in filter(self.settings.composed.get, judged):
            yield from doubts_of_formula(name, self._share_without_value(judged[name], design, 1))

    def run_near(self, name: str, design: Design, reach: float = _NEAR) -> list[Record]:
        """The study's own results for an output at designs that are much like this one."""
        records = [r for r in self.surrogates.records(name) if r.source != "related"]
        tried, encoding = self.codes(r.nominal for r in records), self.surrogates.encoding
        is_near = encoding.apart(tried, self.codes([design])) <= reach
        return list(itertools.compress(records, is_near.tolist()))

    def _share_without_value(self, judged: ModelledMeasure, design: Design, draws: int) -> float:
        """Of the conditions, where it has none at the outputs' middle or in other draws."""
        posterior, codes = self.on_rows(judged), self.codes([design])
        formula = cast(ComposedPosterior, posterior.outcomes)
        widths = torch.randn(len(formula.parts), draws, generator=seeded_generator(0), device="cpu")
        widths[:, 0] = 0
        outputs = [
            part.to_outcome(part.quantiles(codes, own.to(codes)))
            for part, own in zip(formula.parts, widths, strict=True)
        ]
        values = formula.formula(codes, outputs, None).expand(draws, 1, len(posterior.weights))
        return float(posterior.weights[~values.isfinite().any(0)[0]].sum())

    def _failing_specs(self, names: Sequence[str], design: Design) -> dict[str, float]:
        """The share of conditions in which each part of a true-or-false formula fails."""
        shares: dict[str, float] = {}
        for name, formula in self._formulas(names).items():
            if formula.is_truth and len(formula.specs) > 1:
                chances = self.spec_chances(name, design, self._compared)
                shares |= {
                    text: float(fails @ self._spec_weights) for text, fails in chances.items()
                }
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    @property
    def _spec_weights(self) -> np.ndarray:
        return self._compared.named.weights

    def _formulas(self, names: Sequence[str]) -> dict[str, BoundFormula]:
        return {
            name: self.settings.composed[name] for name in names if name in self.settings.composed
        }

    def spec_chances(
        self, name: str, design: Design, conditions: CodedConditions | None = None
    ) -> dict[str, np.ndarray]:
        """For each spec of a true-or-false formula, the chance that it fails in each condition."""
        surrogates, formula = self.surrogates, self.settings.bound[name]
        conditions = conditions or self._conditions
        parts = [surrogates.modelled(output, 1.0, conditions) for output in formula.outputs]
        chances = {}
        for text, spec in formula.specs.items():
            holds = composed(spec, 1.0, parts, surrogates.encoding, conditions, surrogates.tried)
            draws = holds.draws(self.codes([design]), _SPEC_DRAWS, seeded_generator(0))
            chances[text] = 1 - holds.to_outcome(draws).round().mean(0).double().cpu().numpy()
        return chances

    def expected(self, name: str, design: Design) -> np.ndarray:
        """Any output or formula in each condition."""
        judged = self.surrogates.of(Measure(name, name, 1.0, Mean()), self._conditions)
        return self.by_scenario(judged, design)["mean"]

    def shortfalls(self, design: Design) -> list[float]:
        """By how much the design's intervals miss each of the `constraints`, in standard units."""
        found = [0.0] * len(self.constraints)
        for place, bound in enumerate(self.limit_bounds):
            if (margin := self._judged(bound, design)[0]) < 0:
                end = margin - bound.margin(0.0)
                reached = bound.posterior.outcomes.from_outcome(end)
                found[place] = max(bound.constraint.threshold - reached, 1e-9)
        return found

    def tightest_bound(self, name: str, design: Design) -> ModelledMeasure:
        """The one that `outcomes[name]` speaks of."""
        judged = [(self._judged(b, design), b) for b in self.limit_bounds if b.name == name]
        nearest = tightest(one for one, _ in judged)
        return next(bound for one, bound in judged if one is nearest)

    def _judged(self, bound: ModelledMeasure, design: Design) -> Judged:
        value, interval = self.risk_of(bound, design)
        outcome = limit_outcome(value, interval, bound.side, cast(float, bound.bound))
        return min(map(bound.margin, interval)), outcome

    def _with_failures(self, bound: ModelledMeasure, design: Design) -> Judged:
        """In a population, also how often the bound is broken, and where it most likely is."""
        margin, outcome = self._judged(bound, design)
        if self.integrator is None or not bound.is_learnt:
            return margin, outcome
        rate, ends, likeliest = self.integrator.failure(bound, self.codes([design]), self.level)
        if is_mean(bound.risk) and set(self.surrogates.results.of(bound.output)[1]) == {0, 1}:
            # A yield is its own failure rate, though its model may lie between 0 and 1.
            value, interval = self.risk_of(bound, design)
            rate, *found = (1 - x if bound.sign > 0 else x for x in (value, *interval))
            ends = min(found), max(found)
            likeliest = likeliest if getattr(bound.posterior.outcomes, "is_truth", False) else None
        if is_quantile(bound.risk) and (tail := tail_mass(bound.risk)):
            # A VaR's verdict is about this very rate, and the two are estimated on different rows.
            least = max(ends[0], tail) if outcome.verdict == "broken" else min(ends[0], tail)
            most = min(ends[1], tail) if outcome.met else max(ends[1], tail)
            rate, ends = min(max(rate, least), most), (least, most)
        return margin, replace(
            outcome, failure_rate=rate, failure_interval=ends, likeliest_failure=likeliest
        )

    def on_rows(self, judged: ModelledMeasure) -> RiskPosterior:
        """Its posterior in the rows of `environment`, whatever those stand for."""
        if self.integrator is None:
            return judged.posterior
        risk = judged.posterior.risk
        return self.surrogates.posterior(judged.output, judged.sign, risk, self._conditions)

    def risk_of(self, judged: ModelledMeasure, design: Design) -> Risk:
        """One design's value and interval for an output, in the user's units."""
        if (name := judged.output) in self.settings.known:
            value = self.settings.known_values(design)[name]
            return value, (value, value)
        key = name, judged.sign, judged.posterior.risk, *design.items()
        if key not in self._risks:
            self._risks[key] = self._estimated(judged, design)
        return self._risks[key]

    def _estimated(self, judged: ModelledMeasure, design: Design) -> Risk:
        """What was measured at the design stands, unless repeats have shown noise.

        Where only the model suspects noise, the interval holds both its view and the measurements.
        """
        surrogates, sign, posterior = self.surrogates, judged.sign, judged.posterior
        outputs, results = surrogates.outputs_of(judged.output), surrogates.results

        def modelled(measured: Tensor | None = None) -> list[float]:
            found = estimate(posterior, self.codes([design]), self.level, measured)
            return [sign * number + 0.0 for number in found]

        is_formula = judged.output in self.settings.composed
        if is_formula and self._share_without_value(judged, design, _SPEC_DRAWS):
            return math.nan, results.range_of(judged.output)
        measured, weights = self._measured(judged.output, design), posterior.weights
        if posterior.in_population is not None:
            found = modelled()
        elif self._is_run(judged.output, design) and not measured.isnan().all():
            filled = measured.nan_to_num(float(measured.nanmedian()))  # where the weight is 0
            [value] = judged.taken(filled.tolist(), weights)
            is_exact = all(results.shows_noise(name) is False for name in outputs)
            found = [value] if is_exact else [value, *modelled()]
        elif measured.isnan().all():
            found = modelled()
        else:
            found = modelled(sign * measured)
            if any(map(surrogates.is_noisy, outputs)):
                found = modelled() + found
        if outputs == (judged.output,) and (constant := results.constant(*outputs)) is not None:
            found = [constant, *found]
        if judged.bound is None and judged.is_learnt and measured.isnan().all():
            found = self._discounted(judged, design, found)
        return found[0], (min(found), max(found))

    def _discounted(
        self, judged: ModelledMeasure, design: Design, found: list[float]
    ) -> list[float]:
        """A gain over the best design tried is less sure the further it is from every trial.

        A model's errors at its own results say nothing of how well it extrapolates.
        """
        surrogates, sign, value = self.surrogates, judged.sign, judged.sign * found[0]
        if not len(tried := surrogates.own_tried):
            return found
        distance = float(surrogates.encoding.apart(tried, self.codes([design])).min())
        if distance <= _NEAR and not self.overfit:
            return found
        gain = max(value - self._best_tried(judged), 0.0)
        doubted = min(distance / _FAR, 1.0) * gain
        worst = min(sign * end for end in found) - 2 * self.overfit * gain
        ends = np.array([worst, value - _MAY_LOSE * doubted, value + _MAY_ADD * doubted])
        ends = np.clip(sign * ends, *surrogates.results.range_of(judged.output))
        return [sign * (value - self.overfit * gain), *ends.tolist(), *found]

    @cached_property
    def overfit(self) -> float:
        """The share of a predicted gain over the best design tried that is taken to be luck.

        A search through many variables finds the model's errors as well as the truth's slopes.
        """
        variables, results = len(self.space), len(self.surrogates.results.scored)
        return max(variables - _FEW_VARIABLES, 0) / (variables + results / 2 or 1)

    def _best_tried(self, judged: ModelledMeasure) -> float:
        """The best risk among the designs tried that meet the limits; higher is better."""
        tried, posterior = self.surrogates.own_tried, judged.posterior
        risks = posterior.outcomes.to_outcome(posterior.bound(tried, 0.0))
        for constraint in self.constraints:
            risks = risks.where(constraint.margin(tried, 0.0) >= 0, -math.inf)
        return float(risks.max()) if risks.isfinite().any() else math.inf

    def _measured(self, name: str, design: Design) -> Tensor:
        """A design's result in each condition; NaN where it has none, or repeats show noise."""
        results, like = self.surrogates.results, self.surrogates.encoding.like
        measured = like.new_tensor(self._results_of(name, design))
        is_noisy = any(map(results.shows_noise, self.surrogates.outputs_of(name)))
        return measured * math.nan if is_noisy else measured

    def _is_run(self, name: str, design: Design) -> bool:
        """Whether the design has a result in every condition that counts."""
        weights = self._conditions.named.environment.weights.tolist()
        pairs = zip(self._results_of(name, design), weights, strict=True)
        return not any(weight and math.isnan(value) for value, weight in pairs)

    def _results_of(self, name: str, design: Design) -> list[float]:
        if (key := (name, *design.items())) not in self._results:
            results, conditions = self.surrogates.results, self._conditions.named
            self._results[key] = results.by_condition(name, design, conditions)
        return self._results[key]

    def by_scenario(self, judged: ModelledMeasure, design: Design) -> dict[str, Any]:
        name, sign, posterior = judged.output, judged.sign, self.on_rows(judged)
        if name in self.settings.known:
            weights = posterior.weights.double().cpu().numpy()
            same = np.full_like(weights, self.settings.known_values(design)[name])
            return {"mean": same, "lower": same, "upper": same, "tail_share": weights}
        values = posterior.outcomes.intervals(self.codes([design]), self.level)
        shares = posterior.tail.shares(values[:1]).double()
        measured = self._measured(name, design).unsqueeze(0)
        rows = torch.cat([sign * values + 0.0, measured, shares]).cpu().numpy()
        lower, upper = np.nanmin(rows[:-1], 0), np.nanmax(rows[:-1], 0)
        return {"mean": rows[0], "lower": lower, "upper": upper, "tail_share": rows[-1]}

    def codes(self, designs: Iterable[Design]) -> Tensor:
        return self.surrogates.encoding.designs(designs)
