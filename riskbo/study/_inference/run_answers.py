"""The answers of a study of whole runs, from the models of their risks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from riskbo._search import Domain
from riskbo.environment import layout_of
from riskbo.risk import tail_shares
from riskbo.study._formulas import BoundFormula, on_cells
from riskbo.study._inference.answers import Answers
from riskbo.study._inference.assessing import Design, Risk
from riskbo.study._inference.encoding import CodedConditions
from riskbo.study._inference.kriging import MOST_POINTS, interpolated
from riskbo.study._inference.surrogates import ModelledMeasure, Surrogates
from riskbo.study._storage import History
from riskbo.study._views import RunView
from riskbo.study.measure import Measure


class RunAnswers(Answers):
    """`fitted` gives the models of any view of the `runs`."""

    def __init__(
        self,
        fitted: Callable[[RunView], Surrogates],
        view: RunView,
        runs: History,
        domain: Domain,
        level: float,
        objective: str | None,
    ) -> None:
        surrogates = fitted(view)
        for name, score in view.scores.items():
            seen = {value for run in runs.records for value in run.series.get(score.output, ())}
            if seen - {None} == {0, 1}:
                surrogates.results.shares.add(name)
        super().__init__(surrogates, domain, level, None, None, objective, view.added)
        self._fitted, self._view, self._runs = fitted, view, runs
        self._others: dict[Measure, RunAnswers] = {}
        self.environment, self.limits = view.environment, view.limits
        sides = iter(self.limit_bounds)  # the view has a limit of its own for each
        self._bounds = [
            [replace(next(sides), name=limit.name, limit=limit) for _ in view.given.sides(limit)]
            for limit in self.limits
        ]
        self.limit_bounds = [bound for bounds in self._bounds for bound in bounds]

    def risk_of(self, judged: ModelledMeasure, design: Design) -> Risk:
        """Another risk measure takes another model."""
        score, risk = self._view.scores.get(judged.output), judged.posterior.risk
        if score is None or score.risk == risk:
            return super().risk_of(judged, design)
        aim = Measure(score.output, score.output, judged.sign, risk)
        if aim not in self._others:
            view = RunView(self._view.given, [aim], self.environment)
            self._others[aim] = RunAnswers(
                self._fitted, view, self._runs, self.domain, self.level, None
            )
        other = self._others[aim]
        return other.risk_of(other.objectives[aim.name], design)

    def untried(self, design: Design) -> tuple[list[int], float]:
        return [], 0.0  # a run is in every scenario

    def by_scenario(self, judged: ModelledMeasure, design: Design) -> dict[str, Any]:
        weights = self.environment.weights.double().cpu()
        if (score := self._view.scores.get(judged.output)) is None:  # it is of the design alone
            same = np.full(len(weights), super().by_scenario(judged, design)["mean"][0])
            return {"mean": same, "lower": same, "upper": same, "tail_share": weights.numpy()}
        mean, reach = self._between_runs(judged.output, score.output, design)
        bands = torch.stack([mean, mean - reach, mean + reach])
        mean, lower, upper = bands.clamp(*self._view.given.range_of(score.output))
        shares = tail_shares(judged.posterior.risk, judged.sign * mean, weights)
        columns = {"mean": mean, "lower": lower, "upper": upper, "tail_share": shares}
        return {name: column.numpy() for name, column in columns.items()}

    @property
    def _spec_weights(self) -> np.ndarray:
        return self.environment.weights.double().cpu().numpy()

    def _formulas(self, names: Sequence[str]) -> dict[str, BoundFormula]:
        outputs = {self._view.scores[name].output for name in names if name in self._view.scores}
        return {n: formula for n, formula in self._view.given.composed.items() if n in outputs}

    def spec_chances(
        self, name: str, design: Design, conditions: CodedConditions | None = None
    ) -> dict[str, np.ndarray]:
        formula = self._view.given.bound[name]
        cells = {name: layout_of(self.environment).cells[name] for name in formula.columns}
        cells |= {output: self.expected(output, design).tolist() for output in formula.outputs}
        same = np.ones(len(self.environment))
        return {
            text: same - on_cells(spec.steps, [design], [design], cells)[spec.name]
            for text, spec in formula.specs.items()
        }

    def expected(self, name: str, design: Design) -> np.ndarray:
        if name in self.settings.of_design:
            return np.full(len(self.environment), super().expected(name, design)[0])
        return self._between_runs(next(iter(self._view.scores)), name, design)[0].numpy()

    def _between_runs(self, name: str, output: str, design: Design) -> tuple[Tensor, Tensor]:
        """Each scenario's `output` and its half-width, from the runs nearest by `name`'s model."""
        surrogates = self.surrogates
        runs = [self._runs.records[record.id] for record in surrogates.results.of(name)[0]]
        model, codes = surrogates.plain(name), self.codes([*(run.design for run in runs), design])
        parts = codes[:-1].split(MOST_POINTS)
        away = torch.cat(
            [model.separation(torch.cat([part, codes[-1:]]))[-1, :-1] for part in parts]
        )
        places = away.argsort(stable=True)[:MOST_POINTS].sort().values.tolist()
        series = [runs[place].series[output] for place in places]
        values = torch.tensor(series, dtype=torch.float64, device="cpu")
        same = [row for row, place in enumerate(places) if runs[place].design == design]
        if same and not surrogates.is_noisy(name):
            return values[same[-1]], torch.zeros_like(values[0])
        if len(values) == 1:
            return values[0], torch.full_like(values[0], math.inf)
        mean, sd = interpolated(model.separation(codes[[*places, -1]]).double().cpu(), values)
        return mean, float(stdtrit(len(values) - 1, (1 + self.level) / 2)) * sd
