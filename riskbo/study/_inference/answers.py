"""What the models say of designs, in the user's names, units and direction."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from riskbo._checks import instance_of, probability
from riskbo._posterior import Misfit, RiskPosterior, estimate, width_of
from riskbo._search import Domain
from riskbo.acquisition import Advice
from riskbo.environment import Environment
from riskbo.risk import Mean, RiskMeasure, checked_risk, tail_shares
from riskbo.study._frames import tightest
from riskbo.study._inference.doubts import constant_of, doubts_of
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
        self.environment, coded = settings.environment, None
        if environment is not None:
            self.environment = instance_of("environment", environment, Environment)
            coded = surrogates.encoding.coded(environment)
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
        records = filter(self.settings.can_model, self.surrogates.history.records)
        failures = sum(record.status == "failed" for record in records)
        return Recommendation(**vars(assessment), gap=ceiling - pessimistic, failures=failures)

    def assess(self, design: Mapping[str, Any]) -> Assessment:
        design = self.space.checked(design)
        codes = self.codes([design])
        name = self.settings.objective.name
        judged, modelled = [], {name: self.posterior}
        for side in self.sides:
            posterior, bound = side.constraint.posterior, getattr(side.limit, side.name)
            value, interval = self.risk_of(side.limit.name, posterior, side.sign, design)
            margin = min(side.sign * (end - bound) for end in interval)
            judged.append(
                (side.limit.name, margin, limit_outcome(value, interval, side.name, bound))
            )
            modelled[side.limit.name] = posterior
        value, interval = self.risk_of(name, self.posterior, self.sign, design)
        return Assessment(
            design=design,
            value=value,
            interval=interval,
            level=self.level,
            outcomes=tightest(judged),
            doubts=tuple(
                doubt
                for name, posterior in modelled.items()
                for doubt in doubts_of(self.surrogates, name, posterior.outcomes, codes)
            ),
        )

    def risk_of(
        self, name: str, posterior: RiskPosterior, sign: float, design: Mapping[str, Any]
    ) -> tuple[float, tuple[float, float]]:
        """One design's value and interval, in the user's units."""
        found, outcomes = estimate(posterior, self.codes([design]), self.level), posterior.outcomes
        value, *ends = (sign * outcomes.to_outcome(v) for v in (found.value, found.low, found.high))
        if (constant := constant_of(self.surrogates, name)) is not None:
            value = constant
        elif self.environment is self.settings.environment and (
            exact := self.surrogates.exact_outcomes(name, design)
        ):
            value = sign * float(
                posterior.risk(sign * posterior.weights.new_tensor(exact), posterior.weights)
            )
        return value, (min(value, *ends), max(value, *ends))

    def held_out(self, name: str) -> Tensor:
        """Rows of an output's results, each one's prediction from the others, and its interval."""
        above = self.surrogates.posterior(name, 1.0, Mean()).outcomes
        sides = [above] if above.cliff is None else [above, above.cliff.below]
        columns = []
        for outcomes in sides:
            results, mean, sd, _ = outcomes.held_out(self.surrogates.tried[:1])
            spread = width_of(self.level) * sd
            values = torch.stack([results, mean, mean - spread, mean + spread])
            columns.append(outcomes.result_units.to_outcome(values))
        return torch.cat(columns, 1)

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
