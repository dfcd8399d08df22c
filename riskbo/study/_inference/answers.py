"""The recommendation, the frontier and the tables of predictions."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from riskbo._runtime import seeded_generator
from riskbo.study._inference.assessing import Assessor
from riskbo.study._inference.frontier import frontier_of
from riskbo.study._inference.held_out import held_out
from riskbo.study.results import Assessment, Recommendation

_NEAR = 0.03  # of each variable's range


class Answers(Assessor):
    # Set by `recommend`: the design of best optimistic risk, if any could meet the limits.
    rival: dict[str, Any] | None = None

    def recommend(self) -> Recommendation:
        assessment, results = self.assess(self.best_design()), self.surrogates.results
        pessimistic, optimistic = sorted(self.sign * end for end in assessment.interval)
        rival, ceiling = self.search.rival()
        self.rival = None if rival is None else self.space.decode(rival.tolist())
        outputs = self.surrogates.outputs_of(output := self.objectives[self.name].output)
        if outputs and all(results.constant(name) is not None for name in outputs):
            # Nothing shows how large a difference could be, so only the range bounds it.
            ceiling = max(self.sign * end for end in results.range_of(output))
        records = filter(self.settings.can_model, results.history.records)
        failures = sum(record.status == "failed" for record in records)
        gap = max(ceiling, optimistic) - pessimistic
        return Recommendation(**vars(assessment), gap=gap, failures=failures)

    def untried(self, design: Mapping[str, Any]) -> tuple[list[int], float]:
        """The scenarios that could be in the tail and have no result near `design`, worst first;
        and how much worse its risk is if they all turn out as badly as they could."""
        if self.integrator and self.integrator.population.is_drawn:
            return [], 0.0  # no row of it matters by itself
        conditions, codes = self._conditions.named, self.codes([design])
        posterior = self.on_rows(self.objective)
        outputs = self.surrogates.outputs_of(self.objectives[self.name].output)
        if not outputs or conditions.scenarios is not self.settings.environment:
            return [], 0.0
        records = self.surrogates.records(outputs[0])
        encoding = self.surrogates.encoding
        reach = _NEAR * encoding.bounds.diff(dim=0)[0]
        reach[[dim for dim in encoding.cat_dims if dim < len(reach)]] = 0
        gaps = (self.codes(record.nominal for record in records) - codes).abs()
        is_near = (gaps <= reach).all(-1).tolist()
        tried = {record.row for record, near in zip(records, is_near, strict=True) if near}
        middle, low, _ = posterior.outcomes.intervals(codes, self.level)
        is_open = low.new_tensor([row not in tried for row in conditions.rows]).bool()
        is_open &= (low < posterior.tail.edge(middle)) & (posterior.weights > 0)
        usual, worst = posterior.risk(
            torch.stack([middle, low.where(is_open, middle)]), posterior.weights
        )
        places = low.where(is_open, math.inf).argsort()[: int(is_open.sum())].tolist()
        return list(dict.fromkeys(conditions.rows[p] for p in places)), float(usual - worst)

    def frontier(self, size: int, *, sure: bool = True) -> list[Assessment]:
        return frontier_of(self, size, sure=sure)

    def held_out(self, name: str) -> Tensor:
        """Rows of an output's results, each one's prediction from the others, and its interval."""
        return held_out(self.surrogates, name, self.level)

    def predict(self, design: Mapping[str, Any]) -> pd.DataFrame:
        design = self.space.checked(design)
        shown = {"": self.objective}
        if self.settings.objectives:
            shown |= {f"{name}_": judged for name, judged in self.objectives.items()}
        for limit in self.limits:
            shown.setdefault(f"{limit.name}_", self.tightest_bound(limit.name, design))
        columns = {
            prefix + name: values
            for prefix, judged in shown.items()
            for name, values in self.by_scenario(judged, design).items()
        }
        table = self.environment.to_frame()
        table = table.rename(columns={name: f"scenario_{name}" for name in columns})
        return pd.concat([table, pd.DataFrame(columns, index=table.index)], axis=1)

    def spread(self, count: int) -> list[dict[str, Any]]:
        """Allowed designs, evenly spread, and the same at each look."""
        points = self.domain.sample(count, seeded_generator(0))
        return list(map(self.space.decode, self.domain.designs(points, exact=True).tolist()))

    def rough_risks(self, codes: Tensor) -> np.ndarray:
        """The risk of the model's mean, which is cheap for many designs."""
        risks = self.posterior.outcomes.to_outcome(self.posterior.bound(codes, 0.0))
        return self.sign * risks.double().cpu().numpy()

    def balanced(
        self, designs: Iterable[Mapping[str, Any]], partners: Collection[str]
    ) -> tuple[Tensor, Tensor]:
        """The codes once `partners` have followed the linear constraints, and which meet them."""
        exact = self.codes(designs)
        follows = exact.new_tensor([name in partners for name in self.space] or [False]).bool()
        return self.domain.balanced(exact, follows)
