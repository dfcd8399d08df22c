"""What the models say of designs, in the user's names, units and direction."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from riskbo._checks import instance_of, probability
from riskbo.acquisition._domain import Domain
from riskbo.acquisition._estimate import Estimate, estimate, width_of
from riskbo.acquisition._outlook import Outlook
from riskbo.acquisition._recommend import Advice
from riskbo.environment import Environment
from riskbo.models._grid import deviation
from riskbo.risk import RiskMeasure, checked_risk
from riskbo.study._beliefs import Beliefs
from riskbo.study._frames import tightest
from riskbo.study.results import Assessment, LimitOutcome, Recommendation


class Answers:
    """For one risk measure, environment and level, which need not be the study's own."""

    def __init__(
        self,
        beliefs: Beliefs,
        level: float,
        risk: RiskMeasure | None = None,
        environment: Environment | None = None,
    ) -> None:
        settings = beliefs.settings
        self.beliefs, self.space, self.sign = beliefs, settings.space, settings.sign
        self.level = probability("level", level, example=0.95)
        risk = settings.risk if risk is None else checked_risk(risk)
        self.environment = coded = settings.environment
        if environment is not None:
            self.environment = instance_of("environment", environment, Environment)
            points = [coded._encode(environment.scenario(i)) for i in range(len(environment))]
            coded = Environment(beliefs.like.new_tensor(points), environment.weights)
        self.outlook = beliefs.outlook("value", self.sign, risk, coded)
        self.sides = beliefs.sides(coded)

    def advice(self, domain: Domain) -> Advice:
        requirements = [side.requirement for side in self.sides]
        if self.beliefs.success is not None:
            requirements.append(self.beliefs.success)
        return Advice(self.outlook, domain, self.beliefs.tried, requirements, self.level)

    def best_design(self, advice: Advice) -> dict[str, Any]:
        return self.space.decode(advice.design()[0].tolist())

    def recommend(self, domain: Domain) -> Recommendation:
        advice = self.advice(domain)
        assessment = self.assess(self.best_design(advice))
        pessimistic, optimistic = sorted(self.sign * end for end in assessment.interval)
        grid = self.outlook.grid
        ceiling = max(grid.offset + grid.scale * advice.ceiling(), optimistic)
        failures = sum(record.status == "failed" for record in self.beliefs.history.records)
        return Recommendation(**vars(assessment), gap=ceiling - pessimistic, failures=failures)

    def assess(self, design: Mapping[str, Any]) -> Assessment:
        design = self.space.checked(design)
        codes = self.codes([design])
        judged = []
        for side in self.sides:
            outlook = side.requirement.outlook
            found = estimate(outlook, codes, self.level)
            value, interval = _in_units(found, outlook, side.sign)
            margin = found.low - side.requirement.threshold
            outcome = LimitOutcome(value=value, interval=interval, side=side.name, met=margin >= 0)
            judged.append((side.limit.name, margin, outcome))
        found = estimate(self.outlook, codes, self.level)
        value, interval = _in_units(found, self.outlook, self.sign)
        return Assessment(
            design=design,
            value=value,
            interval=interval,
            level=self.level,
            outcomes=tightest(judged),
        )

    def predict(self, design: Mapping[str, Any]) -> pd.DataFrame:
        codes = self.codes([self.space.checked(design)])
        columns = self.by_scenario(codes, self.outlook, self.sign)
        shown = self.assess(design).outcomes if self.sides else {}
        for side in self.sides:
            if shown[side.limit.name].side == side.name:
                own = self.by_scenario(codes, side.requirement.outlook, side.sign)
                columns |= {f"{side.limit.name}_{name}": values for name, values in own.items()}
        table = self.environment.to_frame()
        table = table.rename(columns={name: f"scenario_{name}" for name in columns})
        return pd.concat([table, pd.DataFrame(columns, index=table.index)], axis=1)

    def by_scenario(self, codes: Tensor, outlook: Outlook, sign: float) -> dict[str, Any]:
        grid = outlook.grid
        mean, variance = (moment[0] for moment in grid.moments(codes))
        centre = sign * (grid.offset + grid.scale * mean.double())
        spread = width_of(self.level) * grid.scale * deviation(variance).double()
        shares = outlook.risk._shares(mean, outlook.weights).double()
        columns = torch.stack([centre, centre - spread, centre + spread, shares]).cpu().numpy()
        return dict(zip(["mean", "lower", "upper", "tail_share"], columns, strict=True))

    def codes(self, designs: Iterable[Mapping[str, Any]]) -> Tensor:
        return self.beliefs.like.new_tensor([self.space.encode(design) for design in designs])


def _in_units(found: Estimate, outlook: Outlook, sign: float) -> tuple[float, tuple[float, float]]:
    grid = outlook.grid
    value, *ends = (
        sign * (grid.offset + grid.scale * v) for v in (found.value, found.low, found.high)
    )
    return value, (min(ends), max(ends))
