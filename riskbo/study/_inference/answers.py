"""What the models say of designs, in the user's names, units and direction."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from riskbo._checks import instance_of, probability
from riskbo._posterior import Estimate, RiskPosterior, deviation, estimate, width_of
from riskbo._search import Domain
from riskbo.acquisition import Advice
from riskbo.environment import Environment, layout_of
from riskbo.risk import RiskMeasure, checked_risk, tail_shares
from riskbo.study._frames import tightest
from riskbo.study._inference.surrogates import Surrogates
from riskbo.study.results import Assessment, Recommendation, limit_outcome


class Answers:
    """For one risk measure, environment and level, which need not be the study's own."""

    def __init__(
        self,
        surrogates: Surrogates,
        domain: Domain,
        level: float,
        risk: RiskMeasure | None = None,
        environment: Environment | None = None,
    ) -> None:
        settings = surrogates.settings
        objective = settings.objective
        self.surrogates, self.settings, self.domain = surrogates, settings, domain
        self.space, self.sign = settings.space, objective.sign
        self.level = probability("level", level, example=0.95)
        risk = objective.risk if risk is None else checked_risk(risk)
        self.environment = coded = settings.environment
        if environment is not None:
            self.environment = instance_of("environment", environment, Environment)
            points = [
                layout_of(coded).encode(environment.scenario(i)) for i in range(len(environment))
            ]
            coded = Environment(surrogates.like.new_tensor(points), environment.weights)
        self.posterior = surrogates.posterior(objective.name, self.sign, risk, coded)
        self.sides = surrogates.sides(coded)

    def advice(self) -> Advice:
        constraints = [side.constraint for side in self.sides]
        if self.surrogates.success is not None:
            constraints.append(self.surrogates.success)
        return Advice(self.posterior, self.domain, self.surrogates.tried, constraints, self.level)

    def best_design(self, advice: Advice | None = None) -> dict[str, Any]:
        return self.space.decode((advice or self.advice()).design()[0].tolist())

    def recommend(self) -> Recommendation:
        advice = self.advice()
        assessment = self.assess(self.best_design(advice))
        pessimistic, optimistic = sorted(self.sign * end for end in assessment.interval)
        ceiling = max(self.posterior.outcomes.to_outcome(advice.ceiling()), optimistic)
        failures = sum(record.status == "failed" for record in self.surrogates.history.records)
        return Recommendation(**vars(assessment), gap=ceiling - pessimistic, failures=failures)

    def assess(self, design: Mapping[str, Any]) -> Assessment:
        design = self.space.checked(design)
        codes = self.codes([design])
        judged = []
        for side in self.sides:
            posterior = side.constraint.posterior
            found = estimate(posterior, codes, self.level)
            value, interval = _in_units(found, posterior, side.sign)
            margin = found.low - side.constraint.threshold
            outcome = limit_outcome(value, interval, side.name, getattr(side.limit, side.name))
            judged.append((side.limit.name, margin, outcome))
        found = estimate(self.posterior, codes, self.level)
        value, interval = _in_units(found, self.posterior, self.sign)
        return Assessment(
            design=design,
            value=value,
            interval=interval,
            level=self.level,
            outcomes=tightest(judged),
        )

    def predict(self, design: Mapping[str, Any]) -> pd.DataFrame:
        codes = self.codes([self.space.checked(design)])
        columns = self.by_scenario(codes, self.posterior, self.sign)
        shown = self.assess(design).outcomes if self.sides else {}
        for side in self.sides:
            if shown[side.limit.name].side == side.name:
                own = self.by_scenario(codes, side.constraint.posterior, side.sign)
                columns |= {f"{side.limit.name}_{name}": values for name, values in own.items()}
        table = self.environment.to_frame()
        table = table.rename(columns={name: f"scenario_{name}" for name in columns})
        return pd.concat([table, pd.DataFrame(columns, index=table.index)], axis=1)

    def by_scenario(self, codes: Tensor, posterior: RiskPosterior, sign: float) -> dict[str, Any]:
        outcomes = posterior.outcomes
        mean, variance = (moment[0] for moment in outcomes.moments(codes))
        spread = sign * width_of(self.level) * deviation(variance).double()
        values = sign * outcomes.to_outcome(torch.stack([mean, mean - spread, mean + spread]))
        shares = tail_shares(posterior.risk, mean, posterior.weights).double()
        columns = torch.cat([values, shares.unsqueeze(0)]).cpu().numpy()
        return dict(zip(["mean", "lower", "upper", "tail_share"], columns, strict=True))

    def balanced(
        self, designs: Iterable[Mapping[str, Any]], partners: Collection[str]
    ) -> tuple[Tensor, Tensor]:
        """The codes once `partners` have followed the linear constraints, and which meet them."""
        # In float64, since float32 is too coarse for a constraint's tolerance.
        exact = self.surrogates.like.double().new_tensor(list(map(self.space.encode, designs)))
        follows = exact.new_tensor([name in partners for name in self.space], dtype=torch.bool)
        return self.domain.balanced(exact, follows)

    def codes(self, designs: Iterable[Mapping[str, Any]]) -> Tensor:
        return self.surrogates.like.new_tensor([self.space.encode(design) for design in designs])


def _in_units(
    found: Estimate, posterior: RiskPosterior, sign: float
) -> tuple[float, tuple[float, float]]:
    outcomes = posterior.outcomes
    value, *ends = (sign * outcomes.to_outcome(v) for v in (found.value, found.low, found.high))
    return value, (min(ends), max(ends))
