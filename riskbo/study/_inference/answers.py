"""The recommendation, the frontier and the tables of predictions."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from riskbo._posterior import RiskConstraint, undominated, width_of
from riskbo._runtime import seeded_generator
from riskbo._search import Goal, ranked
from riskbo._words import figure, listed
from riskbo.acquisition import FrontierSearch, RecommendationSearch
from riskbo.study._formulas import on_cells
from riskbo.study._inference.assessing import Assessor, Design
from riskbo.study._inference.follow_ups import is_in, lone_results, unexplored
from riskbo.study._inference.levels import Agreement
from riskbo.study._inference.surrogates import ModelledMeasure, Surrogates
from riskbo.study.results import Assessment, Doubt, Recommendation

_LIKE = 0.1  # of each variable's range
_TAIL_SLACK = 0.25  # of the way from the tail to the best scenario
_MOST_MEASURED, _MOST_ASSESSED, _MOST_CHECKED = 2, 6, 50  # designs
_AVERAGED = 10  # scenarios
_TIED = 1e-3  # of a modelled objective's spread over the designs
_BY_CHANCE = 0.02  # of the designs may come that near without being a plateau
_APART = 0.05  # of a variable's range; nearer designs are one and the same, and no tie
_ROUNDS = 4  # of tightening a frontier's limits

_HELD_OUT_DRAWS = 256
_MOST_FOR_FORMULA = 500  # results


class Answers(Assessor):
    # Set by `recommend`: the design of best optimistic risk, if any could meet the limits.
    rival: dict[str, Any] | None = None
    rival_fails = False  # whether it is a design that is avoided because trials like it fail

    @cached_property
    def search(self) -> RecommendationSearch:
        return self._search(self.objective, self.constraints)

    def _search(
        self, aim: ModelledMeasure, constraints: Sequence[RiskConstraint]
    ) -> RecommendationSearch:
        tried = self.surrogates.tried
        return RecommendationSearch(aim.posterior, self.domain, tried, constraints, self.level)

    def best_design(self) -> dict[str, Any]:
        return dict(self._best_design)

    @cached_property
    def _best_design(self) -> dict[str, Any]:
        codes, limits = self.search.design, [bound.constraint for bound in self.limit_bounds]
        if self.surrogates.success and any(limit.margin(codes, 0.0) < 0 for limit in limits):
            # The nearest to the limits need not be one that seldom fails.
            codes = self._search(self.objective, limits).design
        design = self.space.decode(self._untied(codes)[0].tolist())
        expected = self.sign * self.risk_of(self.objective, design)[0]
        leans_on_cheap_runs = any(one.is_used for one in self.agreement().values())
        is_suspect = leans_on_cheap_runs or self._is_overruled(design)
        count = _MOST_ASSESSED if is_suspect else int(self.overfit > 0)
        others = self._leading(count)
        # Over a few scenarios, the best that was measured may only have had the luckiest noise.
        outputs = self.surrogates.outputs_of(self.objective.output)
        is_few = len(self._conditions.points) < _AVERAGED
        if not (is_few and any(map(self.surrogates.is_noisy, outputs))):
            others += self._measured_above(expected)
        if not others:
            return design

        def merit(one: Assessment) -> tuple[bool, float]:
            is_run = not self._measured(self.objective.output, one.design).isnan().any()
            worst = self.sign * one.value if is_run else min(self.sign * e for e in one.interval)
            return one.feasible, self.sign * one.value + worst

        best = max(map(self.assess, (design, *others)), key=merit)
        return best.design if best.feasible else design

    def _untied(self, codes: Tensor) -> Tensor:
        """Where other designs are as good as these `codes`, the next objective decides."""
        others = [one for name, one in self.objectives.items() if name != self.name]
        constraints = list(self.constraints)
        for tied, deciding in zip([self.objective, *others], others, strict=False):
            outcomes, designs = tied.posterior.outcomes, self.search.search.designs
            own, risks = (tied.posterior.bound(X, 0) for X in (codes, designs))
            # In the model's units, so that a blow-up at the far end makes no ties at this one.
            least = own - _TIED * tied.is_learnt * (risks - own).abs().quantile(0.9)
            own, risks, least = map(outcomes.to_outcome, (own, risks, least))
            gaps, slack = (risks - own).abs(), float(own - least + 1e-9 * own.abs())
            is_tied = (gaps <= slack) & (self.surrogates.encoding.apart(designs, codes) > _APART)
            for constraint in constraints:
                is_tied &= constraint.margin(designs, -width_of(self.level)) >= 0
            if is_tied.sum() <= _BY_CHANCE * tied.is_learnt * len(designs):
                break
            threshold = outcomes.threshold(float(own) - slack)
            constraints.append(RiskConstraint(tied.posterior, threshold, False))
            codes = self._search(deciding, constraints).design
        return codes

    def _is_overruled(self, design: Design) -> bool:
        """Whether a result of this very design is far worse than its model allows."""
        for judged in self.objective, *self.limit_bounds:
            measured = judged.sign * self._measured(judged.output, design)
            if judged.is_learnt and not measured.isnan().all():
                outcomes, codes = self.on_rows(judged).outcomes, self.codes([design])
                spread = np.ptp(
                    np.quantile(self.surrogates.results.of(judged.output)[1], [0.1, 0.9])
                )
                if (measured < outcomes.to_outcome(outcomes.bounds(codes, -4.0)) - spread).any():
                    return True
        return False

    def _leading(self, count: int) -> list[dict[str, Any]]:
        """The designs tried that the model rates best."""
        if not count:
            return []
        points = self.domain.nearest(self.surrogates.own_tried.unique(dim=0))
        designs = self.domain.designs(points, exact=True)
        margins = [constraint.margin(designs, 0.0) for constraint in self.constraints]
        order = ranked(self.posterior.bound(designs, 0.0), margins).argsort(descending=True)
        return list(map(self.space.decode, designs[order[:count]].tolist()))

    def _measured_above(self, risk: float) -> list[dict[str, Any]]:
        """The best few designs that were run in every scenario, and did better than this `risk`."""
        runs, least = defaultdict(list), int(self.environment.weights.count_nonzero())
        for record, value in zip(*self.surrogates.results.of(self.objective.output), strict=True):
            runs[tuple(record.nominal.items())].append(self.sign * value)
        risks = {
            design: float(self.objective.risk(self.codes([]).new_tensor(values)))
            for design, values in runs.items()
            if len(values) >= least and max(values) > risk
        }
        designs = (dict(d) for d in sorted(risks, key=lambda d: -risks[d]) if risks[d] > risk)
        allowed = (
            design
            for design in itertools.islice(designs, _MOST_CHECKED)
            if is_in(self.domain, codes := self.codes([design]))
            and all(constraint.margin(codes, 0.0) >= 0 for constraint in self.constraints)
        )
        return list(itertools.islice(allowed, _MOST_MEASURED * (self.integrator is None)))

    def recommend(self) -> Recommendation:
        assessment, results = self.assess(self.best_design()), self.surrogates.results
        pessimistic, optimistic = sorted(self.sign * end for end in assessment.interval)
        rival, ceiling = self.search.rival()
        self.rival = None if rival is None else self.space.decode(rival.tolist())
        for design, fails in self._overlooked(max(ceiling, optimistic)):
            other = self.assess(design)
            is_broken = any(limit.verdict == "broken" for limit in other.limits)
            if self.sign * other.value > max(ceiling, optimistic) and not is_broken:
                self.rival, self.rival_fails, ceiling = design, fails, self.sign * other.value
        outputs = self.surrogates.outputs_of(output := self.objective.output)
        if outputs and all(results.constant(name) is not None for name in outputs):
            # Nothing shows how large a difference could be, so only the range bounds it.
            ceiling = max(self.sign * end for end in results.range_of(output))
        records = filter(self.settings.can_model, results.history.records)
        failures = sum(record.status == "failed" for record in records)
        gap = max(ceiling, optimistic) - pessimistic
        return Recommendation(**vars(assessment), gap=gap, failures=failures)

    def _overlooked(self, ceiling: float) -> Iterator[tuple[dict[str, Any], bool]]:
        """Designs that `assess` may rate above the `ceiling`, and whether they are avoided for
        failing. If not, they were run in every scenario, and did better than the model believes."""
        if self.surrogates.success is not None:
            limits, search = [bound.constraint for bound in self.limit_bounds], self.search.search
            designs, _ = search.best(Goal.of_bound(self.posterior, 0.0, limits, 0.0))
            yield self.space.decode(designs[0, 0].tolist()), True
        yield from ((design, False) for design in self._measured_above(ceiling))

    def unearned(self) -> str | None:
        """Why a small gap would not yet mean that the search can end, as a clause."""
        if lone := lone_results(self.surrogates, self.domain):
            return f"too little has been tried near trial {lone[0].id}, which did far the best"
        for design in unexplored(self.surrogates, self.domain):
            settings = [
                f"{name} = {figure(value, digits=2) if isinstance(value, float) else value}"
                for name, value in self.space.applying(design).items()
            ]
            return f"nothing has been tried near {listed(settings, most=3)}"
        return None

    def has_reached(self, target_gap: float) -> bool:
        """Whether the gap is so small, and rests on enough to be believed."""
        if self.unearned():
            return False
        best = self.recommend()
        is_doubted = any(cast(Doubt, doubt).kind in ("stray", "no_value") for doubt in best.doubts)
        is_small = best.feasible and best.gap <= target_gap
        return is_small and not is_doubted and self._is_run_in_tail(best)

    def _is_run_in_tail(self, best: Assessment) -> bool:
        """Whether a design like it has given a result about as bad as those that make its risk."""
        if not (outputs := self.surrogates.outputs_of(name := self.objective.output)):
            return True
        outcomes = self.posterior.outcomes
        middle = outcomes.to_outcome(outcomes.bounds(self.codes([best.design]), 0.0))[0]
        edge = float(self.posterior.tail.edge(middle))
        slack = max(best.interval[1] - best.interval[0], _TAIL_SLACK * (float(middle.max()) - edge))
        near = self.run_near(outputs[0], best.design, _LIKE)
        return any(self.sign * r.outcomes[name] <= edge + slack for r in near if name in r.outcomes)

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
        tried = {record.row for record in self.run_near(outputs[0], design)}
        middle, low, _ = posterior.outcomes.intervals(codes, self.level)
        is_open = low.new_tensor([row not in tried for row in conditions.rows]).bool()
        is_open &= (low < posterior.tail.edge(middle)) & (posterior.weights > 0)
        usual, worst = posterior.risk(
            torch.stack([middle, low.where(is_open, middle)]), posterior.weights
        )
        places = low.where(is_open, math.inf).argsort()[: int(is_open.sum())].tolist()
        return list(dict.fromkeys(conditions.rows[p] for p in places)), float(usual - worst)

    def agreement(self) -> dict[str, Agreement]:
        """For each cheap level, how well its results follow the true ones."""
        return self.surrogates.levels.agreement() if self.settings.fidelities else {}

    def frontier(self, size: int, *, sure: bool = True) -> list[Assessment]:
        """Unless `sure`, a design's estimates need only meet the limits, and not its intervals."""
        objectives = list(self.objectives.values())
        if len(objectives) == 1:
            found = [self.assess(self.best_design())]
            return [one for one in found if one.feasible or not sure]
        search = FrontierSearch(
            self.domain,
            [judged.posterior for judged in objectives],
            self.surrogates.tried,
            self.constraints,
            -width_of(self.level) * sure,
        )
        designs = search.spread(size)
        kept: dict[Hashable, dict[str, Any]] = {}
        # The search knows the risk of the bounds only, and the full interval can be wider.
        for left in reversed(range(_ROUNDS)):
            named = [self.space.decode(codes) for codes in designs.tolist()]
            shortfalls = designs.new_tensor([self.shortfalls(d) for d in named]) * sure
            is_short = (shortfalls.view(len(named), len(self.constraints)) > 0).any(-1)
            kept |= {
                tuple(d.values()): d for d, short in zip(named, is_short, strict=True) if not short
            }
            if not (left and is_short.any()):
                break
            designs = search.tightened(designs[is_short], shortfalls[is_short])
        found = [one for one in map(self.assess, kept.values()) if one.feasible or not sure]
        # Designs that tie in everything are one trade-off.
        by_value = {
            tuple(
                judged.sign * one.objectives[name].value for name, judged in self.objectives.items()
            ): one
            for one in reversed(found)
        }
        values = sorted(by_value, reverse=True)
        best = undominated(
            torch.tensor(values, dtype=torch.float64, device="cpu").view(-1, len(objectives))
        )
        return [by_value[value] for value, is_best in zip(values, best, strict=True) if is_best]

    def held_out(self, name: str) -> Tensor:
        """Rows of an output's results, each one's prediction from the others, and its interval."""
        return _held_out(self.surrogates, name, self.level)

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


def _held_out(surrogates: Surrogates, name: str, level: float) -> Tensor:
    """`4 x n`: the results, their predictions, and the ends of those."""
    like, formula = surrogates.encoding.like, surrogates.settings.composed.get(name)
    if formula is None:
        widths = like.new_tensor([0, -1, 1]) * width_of(level)
        own = [r.outcomes[name] for r in surrogates.records(name) if r.source != "related"]
        predictions = surrogates.plain(name).leave_one_out(widths)[:, -len(own) :]
        return torch.cat([like.new_tensor([own]), predictions])

    generator, draws = seeded_generator(0), {}
    for output in formula.outputs:
        widths = torch.randn(
            _HELD_OUT_DRAWS, generator=generator, dtype=like.dtype, device="cpu"
        ).to(like)
        ids = [record.id for record in surrogates.records(output)]
        draws[output] = dict(
            zip(ids, surrogates.plain(output).leave_one_out(widths).T, strict=True)
        )
    records = [r for r in surrogates.results.of(name)[0] if all(r.id in d for d in draws.values())]
    columns, shares = [like.new_zeros(0, 4)], like.new_tensor([1, 1 - level, 1 + level]) / 2
    for record in records[-_MOST_FOR_FORMULA:]:
        cells = {column: [record.scenario.get(column)] for column in formula.columns}
        cells |= {output: found[record.id].tolist() for output, found in draws.items()}
        drawn = on_cells(formula.steps, [record.design], [record.nominal], cells)[name]
        values = like.new_tensor(drawn)
        result = like.new_tensor([record.outcomes[name]])
        columns.append(torch.cat([result, values.nanquantile(shares)]).unsqueeze(0))
    return torch.cat(columns).T
