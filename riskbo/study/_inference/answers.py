"""What the models say of designs, in the user's names, units and direction."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from riskbo._checks import instance_of, one_of, probability
from riskbo._posterior import Misfit, RiskConstraint, RiskPosterior, estimate, width_of
from riskbo._search import Domain
from riskbo.acquisition import Advice
from riskbo.environment import Environment
from riskbo.risk import Mean, RiskMeasure, checked_risk, tail_shares
from riskbo.study._formulas import evaluate
from riskbo.study._inference.domains import narrowed
from riskbo.study._inference.doubts import (
    constant_of,
    doubts_of,
    doubts_of_cliff,
    doubts_of_failure,
)
from riskbo.study._inference.frontier import frontier_of
from riskbo.study._inference.surrogates import Side, Surrogates
from riskbo.study.constraints import Limit
from riskbo.study.results import (
    Assessment,
    Judged,
    ObjectiveOutcome,
    Recommendation,
    limit_fields,
    limit_outcome,
    tightest,
)

Risk = tuple[float, tuple[float, float]]  # a value and its interval


@dataclass(frozen=True)
class Aim:
    """An output's posterior, with the sign that makes higher better."""

    output: str
    sign: float
    posterior: RiskPosterior


class Answers:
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
        settings = surrogates.settings
        self.surrogates, self.settings = surrogates, settings
        self.domain = narrowed(domain, settings, limits, surrogates.like)
        self.space, self.level = settings.space, probability("level", level, example=0.95)
        self.name = settings.objective.name
        if objective is not None:
            self.name = one_of("objective", objective, settings.criteria)
        scene = surrogates.scene
        if environment is not None:
            scene = surrogates.encoding.scene_of(
                instance_of("environment", environment, Environment)
            )
        self._is_own = scene.conditions.scenarios is settings.environment
        self.environment = scene.conditions.environment  # with a column for each offset
        risks = {} if risk is None else {self.name: checked_risk(risk)}
        self.aims = {
            name: Aim(
                c.output,
                c.sign,
                surrogates.posterior(c.output, c.sign, risks.get(name, c.risk), scene),
            )
            for name, c in settings.criteria.items()
        }
        self.posterior, self.sign = self.aims[self.name].posterior, self.aims[self.name].sign
        self.limits = [*settings.limits, *limits]
        self._sides = [surrogates.sides_of(limit, scene) for limit in self.limits]
        self.sides = [side for sides in self._sides for side in sides]
        self._risks: dict[Hashable, Risk] = {}

    @cached_property
    def constraints(self) -> list[RiskConstraint]:
        """Those of the `sides`, and then keeping away from failures."""
        limits, success = [side.constraint for side in self.sides], self.surrogates.success
        return limits if success is None else [*limits, success]

    def advice(self) -> Advice:
        tried = self.surrogates.tried
        return Advice(self.posterior, self.domain, tried, self.constraints, self.level)

    def best_design(self, advice: Advice | None = None) -> dict[str, Any]:
        return self.space.decode((advice or self.advice()).design()[0].tolist())

    def recommend(self) -> Recommendation:
        advice = self.advice()
        assessment = self.assess(self.best_design(advice))
        pessimistic, optimistic = sorted(self.sign * end for end in assessment.interval)
        ceiling = max(self.posterior.outcomes.to_outcome(advice.ceiling()), optimistic)
        records = filter(self.settings.can_model, self.surrogates.history.records)
        failures = sum(record.status == "failed" for record in records)
        return Recommendation(**vars(assessment), gap=ceiling - pessimistic, failures=failures)

    def frontier(self, size: int, *, sure: bool = True) -> list[Assessment]:
        return frontier_of(self, size, sure=sure)

    def assess(self, design: Mapping[str, Any]) -> Assessment:
        design = self.space.checked(design)
        codes = self.codes([design])
        risks = {
            n: self.risk_of(a.output, a.posterior, a.sign, design) for n, a in self.aims.items()
        }
        posteriors = {aim.output: aim.posterior for aim in self.aims.values()}
        posteriors |= {side.output: side.constraint.posterior for side in self.sides}
        return Assessment(
            design=design,
            value=risks[self.name][0],
            interval=risks[self.name][1],
            level=self.level,
            objectives={n: ObjectiveOutcome(value=v, interval=i) for n, (v, i) in risks.items()},
            **limit_fields(
                [limit.name for limit in self.limits],
                ([self._judged(side, design) for side in sides] for sides in self._sides),
            ),
            doubts=tuple(
                doubt
                for name, posterior in posteriors.items()
                if name not in self.settings.known
                for doubt in self._doubts(name, posterior, design)
            )
            + tuple(doubts_of_failure(self.surrogates, codes)),
        )

    def _doubts(
        self, name: str, posterior: RiskPosterior, design: Mapping[str, Any]
    ) -> Iterator[str]:
        surrogates, codes = self.surrogates, self.codes([design])
        yield from doubts_of(surrogates, name, posterior.outcomes, codes)
        for doubt in doubts_of_cliff(surrogates, name, codes):
            if not (self._is_own and surrogates.outcomes_at(name, design)):
                yield doubt

    def shortfalls(self, design: Mapping[str, Any]) -> list[float]:
        """By how much the design's intervals miss each of the `constraints`, in standard units."""
        found = [0.0] * len(self.constraints)
        for place, side in enumerate(self.sides):
            if (margin := self._judged(side, design)[0]) < 0:
                end = side.sign * getattr(side.limit, side.name) + margin
                reached = side.constraint.posterior.outcomes.from_outcome(end)
                found[place] = max(side.constraint.threshold - reached, 1e-9)
        return found

    def tightest_side(self, name: str, design: Mapping[str, Any]) -> Side:
        """The bound that `outcomes[name]` speaks of."""
        judged = [(self._judged(s, design), s) for s in self.sides if s.limit.name == name]
        nearest = tightest(one for one, _ in judged)
        return next(side for one, side in judged if one is nearest)

    def _judged(self, side: Side, design: Mapping[str, Any]) -> Judged:
        value, interval = self.risk_of(side.output, side.constraint.posterior, side.sign, design)
        bound = getattr(side.limit, side.name)
        margin = min(side.sign * (end - bound) for end in interval)
        return margin, limit_outcome(value, interval, side.name, bound)

    def risk_of(
        self, name: str, posterior: RiskPosterior, sign: float, design: Mapping[str, Any]
    ) -> Risk:
        """One design's value and interval for an output, in the user's units."""
        if name in self.settings.known:
            value = evaluate(name, self.settings.known[name], design)
            return value, (value, value)
        key = name, sign, posterior.risk, *design.values()
        if key not in self._risks:
            self._risks[key] = self._estimated(name, posterior, sign, design)
        return self._risks[key]

    def _estimated(
        self, name: str, posterior: RiskPosterior, sign: float, design: Mapping[str, Any]
    ) -> Risk:
        found, outcomes = estimate(posterior, self.codes([design]), self.level), posterior.outcomes
        value, *ends = (sign * outcomes.to_outcome(v) for v in (found.value, found.low, found.high))
        if (constant := constant_of(self.surrogates, name)) is not None:
            value = constant
        elif self._is_own and (exact := self.surrogates.exact_outcomes(name, design)):
            value = sign * float(
                posterior.risk(sign * posterior.weights.new_tensor(exact), posterior.weights)
            )
        return value, (min(value, *ends), max(value, *ends))

    def held_out(self, name: str) -> Tensor:
        """Rows of an output's results, each one's prediction from the others, and its interval."""
        above = self.surrogates.posterior(name, 1.0, Mean()).outcomes
        design, columns = self.surrogates.tried[:1], []
        sides = [(above, above.held_out(design))]
        if (cliff := above.cliff) is not None:
            lone = above.lone_fall()
            sides.append((above, lone) if lone else (cliff.below, cliff.below.held_out(design)))
        for outcomes, (results, mean, sd, _) in sides:
            spread = width_of(self.level) * sd
            values = torch.stack([results, mean, mean - spread, mean + spread])
            columns.append(outcomes.result_units.to_outcome(values))
        return torch.cat(columns, 1)

    def predict(self, design: Mapping[str, Any]) -> pd.DataFrame:
        design = self.space.checked(design)
        shown = {"": self.aims[self.name]}
        if self.settings.objectives:
            shown |= {f"{name}_": aim for name, aim in self.aims.items()}
        for limit in self.limits:
            side = self.tightest_side(limit.name, design)
            shown.setdefault(
                f"{limit.name}_", Aim(side.output, side.sign, side.constraint.posterior)
            )
        columns = {
            prefix + name: values
            for prefix, aim in shown.items()
            for name, values in self.by_scenario(
                aim.output, aim.posterior, aim.sign, design
            ).items()
        }
        table = self.environment.to_frame()
        table = table.rename(columns={name: f"scenario_{name}" for name in columns})
        return pd.concat([table, pd.DataFrame(columns, index=table.index)], axis=1)

    def by_scenario(
        self, name: str, posterior: RiskPosterior, sign: float, design: Mapping[str, Any]
    ) -> dict[str, Any]:
        if name in self.settings.known:
            weights = posterior.weights.double().cpu().numpy()
            same = np.full_like(weights, evaluate(name, self.settings.known[name], design))
            return {"mean": same, "lower": same, "upper": same, "tail_share": weights}
        outcomes, codes = posterior.outcomes, self.codes([design])
        width = sign * Misfit.near(outcomes, codes).width(self.level)
        mean, ends = outcomes.bounds(codes, 0.0)[0], outcomes.quantiles(codes, [-width, width])
        values = sign * outcomes.to_outcome(torch.stack([mean, *ends[:, 0]]))
        shares = tail_shares(posterior.risk, mean, posterior.weights).double()
        columns = torch.cat([values, shares.unsqueeze(0)]).cpu().numpy()
        return dict(zip(["mean", "lower", "upper", "tail_share"], columns, strict=True))

    def balanced(
        self, designs: Iterable[Mapping[str, Any]], partners: Collection[str]
    ) -> tuple[Tensor, Tensor]:
        """The codes once `partners` have followed the linear constraints, and which meet them."""
        exact = self.codes(designs)
        follows = exact.new_tensor([name in partners for name in self.space], dtype=torch.bool)
        return self.domain.balanced(exact, follows)

    def codes(self, designs: Iterable[Mapping[str, Any]]) -> Tensor:
        return self.surrogates.encoding.designs(designs)
