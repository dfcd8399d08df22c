"""What the models say of one design, in the user's names, units and direction."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from riskbo._checks import instance_of, one_of, probability
from riskbo._posterior import RiskConstraint, RiskPosterior, estimate
from riskbo._runtime import seeded_generator
from riskbo._search import Domain
from riskbo.acquisition import RecommendationSearch
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure, checked_risk
from riskbo.study._formulas import evaluate
from riskbo.study._inference.composing import composed
from riskbo.study._inference.domains import narrowed
from riskbo.study._inference.doubts import doubts_of, doubts_of_failure
from riskbo.study._inference.surrogates import LimitBound, Surrogates
from riskbo.study.constraints import Limit
from riskbo.study.results import (
    Assessment,
    Judged,
    ObjectiveOutcome,
    limit_fields,
    limit_outcome,
    tightest,
)

Risk = tuple[float, tuple[float, float]]  # a value and its interval
Design = Mapping[str, Any]

_SPEC_DRAWS = 256


class JudgedOutput(Protocol):
    """An output's posterior, with the sign that makes higher better."""

    @property
    def output(self) -> str: ...
    @property
    def sign(self) -> float: ...
    @property
    def posterior(self) -> RiskPosterior: ...


class _Objective(NamedTuple):
    output: str
    sign: float
    posterior: RiskPosterior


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
        conditions = surrogates.conditions
        if environment is not None:
            conditions = encoding.other(instance_of("environment", environment, Environment))
        self._conditions = conditions
        self.environment = conditions.named.environment  # with a column for each offset
        risks = {} if risk is None else {self.name: checked_risk(risk)}
        self.objectives = {
            name: _Objective(
                c.output,
                c.sign,
                surrogates.posterior(c.output, c.sign, risks.get(name, c.risk), conditions),
            )
            for name, c in settings.criteria.items()
        }
        self.posterior, self.sign = (
            self.objectives[self.name].posterior,
            self.objectives[self.name].sign,
        )
        self.limits = [*settings.limits, *limits]
        self._bounds = [surrogates.bounds_of(limit, conditions) for limit in self.limits]
        self.limit_bounds = [bound for bounds in self._bounds for bound in bounds]
        self._risks: dict[Hashable, Risk] = {}

    @cached_property
    def constraints(self) -> list[RiskConstraint]:
        """Those of the `limit_bounds`, and then keeping away from failures."""
        limits, success = [b.constraint for b in self.limit_bounds], self.surrogates.success
        return limits if success is None else [*limits, success]

    @cached_property
    def search(self) -> RecommendationSearch:
        tried = self.surrogates.tried
        return RecommendationSearch(
            self.posterior, self.domain, tried, self.constraints, self.level
        )

    def best_design(self) -> dict[str, Any]:
        return self.space.decode(self._best_codes)

    @cached_property
    def _best_codes(self) -> list[float]:
        return self.search.design()[0].tolist()

    def assess(self, design: Design) -> Assessment:
        design = self.space.checked(design)
        risks = {name: self.risk_of(judged, design) for name, judged in self.objectives.items()}
        judged: list[JudgedOutput] = [*self.objectives.values(), *self.limit_bounds]
        names = list(dict.fromkeys(one.output for one in judged))
        return Assessment(
            design=design,
            value=risks[self.name][0],
            interval=risks[self.name][1],
            level=self.level,
            objectives={n: ObjectiveOutcome(value=v, interval=i) for n, (v, i) in risks.items()},
            **limit_fields(
                [limit.name for limit in self.limits],
                ([self._judged(bound, design) for bound in bounds] for bounds in self._bounds),
            ),
            doubts=tuple(self._doubts(names, design)),
            failing_specs=self._failing_specs(names, design),
        )

    def _doubts(self, names: Sequence[str], design: Design) -> Iterator[str]:
        surrogates, codes = self.surrogates, self.codes([design])
        for name in dict.fromkeys(output for n in names for output in surrogates.outputs_of(n)):
            is_run = self._measured(name, design) is not None
            yield from doubts_of(surrogates, name, codes, is_run=is_run)
        yield from doubts_of_failure(surrogates, codes)

    def _failing_specs(self, names: Sequence[str], design: Design) -> dict[str, float]:
        """The share of conditions in which each part of a true-or-false formula fails."""
        surrogates, conditions, shares = self.surrogates, self._conditions, {}
        for formula in filter(None, map(self.settings.composed.get, names)):
            if not formula.is_truth or len(formula.specs) < 2:
                continue
            parts = [surrogates.modelled(name, 1.0, conditions) for name in formula.outputs]
            for text, spec in formula.specs.items():
                holds = composed(
                    spec, 1.0, parts, surrogates.encoding, conditions, surrogates.tried
                )
                draws = holds.draws(self.codes([design]), _SPEC_DRAWS, seeded_generator(0))
                fails = 1 - holds.to_outcome(draws).round().mean(0)
                shares[text] = float(fails @ self.posterior.weights.to(fails))
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    def shortfalls(self, design: Design) -> list[float]:
        """By how much the design's intervals miss each of the `constraints`, in standard units."""
        found = [0.0] * len(self.constraints)
        for place, bound in enumerate(self.limit_bounds):
            if (margin := self._judged(bound, design)[0]) < 0:
                end = bound.sign * getattr(bound.limit, bound.name) + margin
                reached = bound.posterior.outcomes.from_outcome(end)
                found[place] = max(bound.constraint.threshold - reached, 1e-9)
        return found

    def tightest_bound(self, name: str, design: Design) -> LimitBound:
        """The one that `outcomes[name]` speaks of."""
        judged = [(self._judged(b, design), b) for b in self.limit_bounds if b.limit.name == name]
        nearest = tightest(one for one, _ in judged)
        return next(bound for one, bound in judged if one is nearest)

    def _judged(self, bound: LimitBound, design: Design) -> Judged:
        (value, interval), number = self.risk_of(bound, design), getattr(bound.limit, bound.name)
        margin = min(bound.sign * (end - number) for end in interval)
        return margin, limit_outcome(value, interval, bound.name, number)

    def risk_of(self, judged: JudgedOutput, design: Design) -> Risk:
        """One design's value and interval for an output, in the user's units."""
        if (name := judged.output) in self.settings.known:
            value = evaluate(name, self.settings.known[name], design)
            return value, (value, value)
        key = name, judged.sign, judged.posterior.risk, *design.items()
        if key not in self._risks:
            self._risks[key] = self._estimated(judged, design)
        return self._risks[key]

    def _estimated(self, judged: JudgedOutput, design: Design) -> Risk:
        name, sign, posterior, surrogates = (
            judged.output,
            judged.sign,
            judged.posterior,
            self.surrogates,
        )
        value, *ends = (
            sign * v + 0.0 for v in estimate(posterior, self.codes([design]), self.level)
        )
        outputs, measured = surrogates.outputs_of(name), self._measured(name, design)
        if outputs == (name,) and (constant := surrogates.results.constant(name)) is not None:
            value = constant
        elif measured and not any(map(surrogates.is_noisy, outputs)):
            weights = posterior.weights
            value = sign * float(posterior.risk(sign * weights.new_tensor(measured), weights))
        return value, (min(value, *ends), max(value, *ends))

    def _measured(self, name: str, design: Design) -> list[float] | None:
        """A design's last result in each scenario, if all that count were run."""
        conditions = self._conditions.named
        if conditions.scenarios is not self.settings.environment:
            return None
        found = self.surrogates.results.by_condition(name, design, conditions)
        pairs = list(zip(found, conditions.environment.weights.tolist(), strict=True))
        is_whole = all(value is not None or not weight for value, weight in pairs)
        return [value or 0.0 for value in found] if is_whole else None

    def by_scenario(self, judged: JudgedOutput, design: Design) -> dict[str, Any]:
        name, sign, posterior = judged.output, judged.sign, judged.posterior
        if name in self.settings.known:
            weights = posterior.weights.double().cpu().numpy()
            same = np.full_like(weights, evaluate(name, self.settings.known[name], design))
            return {"mean": same, "lower": same, "upper": same, "tail_share": weights}
        values = posterior.outcomes.intervals(self.codes([design]), self.level)
        shares = posterior.tail.shares(values[:1]).double()
        mean, *ends, shares = torch.cat([sign * values + 0.0, shares]).cpu().numpy()
        lower, upper = ends if sign > 0 else ends[::-1]
        return {"mean": mean, "lower": lower, "upper": upper, "tail_share": shares}

    def codes(self, designs: Iterable[Design]) -> Tensor:
        return self.surrogates.encoding.designs(designs)
