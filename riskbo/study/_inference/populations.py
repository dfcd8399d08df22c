"""Risks over a whole population, from the models of a study's outputs.

A search gets a few weighted rows, aimed at the tails of the designs that matter. The answer for one
design gets rows aimed at that design, and its interval includes the error of summing over them.
Where the population is known only by a sample, the interval includes the sample's luck.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.special import stdtrit
from torch import Tensor
from torch.nn.functional import pad

from riskbo._posterior import (
    ComposedPosterior,
    Estimate,
    RiskPosterior,
    ScenarioPosterior,
    Tail,
    estimate,
    width_of,
)
from riskbo._runtime import derive_seed
from riskbo._search import Domain
from riskbo.environment import (
    Conditions,
    Draws,
    Population,
    Proposal,
    Target,
    layout_of,
    offset_column,
    unnamed,
)
from riskbo.risk import (
    Mean,
    RiskMeasure,
    has_worst_case,
    is_mean,
    parts_of,
    tail_mass,
    weighted_risks,
)
from riskbo.study._inference.encoding import CodedConditions
from riskbo.study._settings import Settings
from riskbo.study.measure import Measure

if TYPE_CHECKING:
    from riskbo.study._inference.surrogates import Surrogates

# Rows: for an ask, for an answer's search, for one design's joint draws, and for a stage of aiming.
_TO_ASK, _TO_SEARCH, _TO_DRAW, _TO_AIM = 96, 512, 128, 512
_REPLICATES, _EACH = 8, 1024  # independent sets of rows, whose spread is the error of integration
_NEGLIGIBLE = 0.005  # of the rarest tail; a search leaves out the lightest rows, up to this mass
_OPINIONS = 0.0, -2.0  # sd; an interval needs rows in the tail of the cautious bound too
_LATEST, _LEADING, _RANKED = 3, 2, 64  # designs
_PER_MISS = 10.0  # how much more missing a bound counts in a ranking than an objective does
# Blind spots: the tails that are searched for them, and the dimensions that can be covered.
_RARE, _FEW_DIMENSIONS = 0.05, 4
_NEAR = 0.2  # of each variable's range
_FAR_OUT, _WIDEST_GAPS = 0.7, (0.4, 0.6)  # of the way from the middle to where the tail begins
_USUAL_FAILURES = 1e-3  # of a yield that has no bound to say how rare they must be
_MOST_COMPARED = 2000  # trials
_STEPS = np.linspace(0.5, 1.5, 101)  # along the line to a normal's centre, for a likeliest failure
_BEYOND = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, np.inf])  # in a tail's own scale
_HEAVIEST = 0.5  # a tail's shape; past it, there would be no variance

Outcomes = Callable[[CodedConditions], ScenarioPosterior]


class Failure(NamedTuple):
    """The share of conditions in which a bound is broken, and the likeliest of them."""

    rate: float
    interval: tuple[float, float]
    likeliest: dict[str, Any] | None


class Integrator:
    """Takes risks over a population, by the models of one snapshot of the trials."""

    def __init__(self, population: Population, surrogates: "Surrogates") -> None:
        self.surrogates, self.encoding = surrogates, surrogates.encoding
        self.fixed_rows = self.encoding.fixed_rows(population)
        trials = [r for r in surrogates.history.records if r.source != "fresh"]
        used = [trial.scenario.get("seed") for trial in trials if trial.status != "dropped"]
        self.population = population.with_more_seeds(used)
        self._seed = derive_seed(surrogates.settings.seed, len(trials))
        self._estimates: dict[Hashable, Estimate] = {}

    def for_answer(self, measures: Sequence[Measure]) -> CodedConditions:
        """The rows on which an answer's search compares designs."""
        if not (tails := _not_worst_cases(measures)):
            return replace(self.fixed_rows, integrator=self, fixed_rows=self.fixed_rows)
        if self.population.is_drawn:
            designs = torch.cat([self.surrogates.tried[-_LATEST:], self._leaders(tails)])
            rows = self._aimed_rows(tails, designs, _TO_SEARCH)
        else:
            rows = self.population.enumerated()
        return replace(self.encoding.coded(rows), integrator=self, fixed_rows=self.fixed_rows)

    def for_ask(
        self, measures: Sequence[Measure], count: int, *, with_rows: bool
    ) -> CodedConditions:
        """The rows that `count` trials are chosen among. If `with_rows`, the environment's follow.

        They also follow where some measures are worst cases, since all must share their rows.
        """
        if not (tails := _not_worst_cases(measures)):
            return self.fixed_rows
        if self.population.is_drawn:
            rows = self._aimed_rows(tails, self.surrogates.tried[-_LATEST:], _TO_ASK)
        else:
            fresh = count * ("seeds" in self.population.kinds and self._needs_seeds(tails))
            rows = self.population.with_more_seeds([], fresh).enumerated()
        if not with_rows and len(tails) == len(measures):
            return replace(self.encoding.coded(rows), integrator=self)
        coded = self.encoding.coded(rows.plus(self.fixed_rows.named))
        weights = pad(self.fixed_rows.environment.weights, (len(rows.rows), 0))
        worst = replace(coded, environment=unnamed(coded.environment.points, weights))
        return replace(coded, integrator=self, fixed_rows=worst)

    def blind_spots(self, domain: Domain, numbers: range) -> list[tuple[Tensor, Conditions, int]]:
        """For some of the trials with these `numbers`: a leading design, and where to try it.

        A model is sure that what it has seen goes on, so it can miss a second way to fail. These
        trials go where a rare tail begins, in a direction that no trial near the design has taken.
        A direction that the model takes for safe needs a wider gap.
        """
        population, settings = self.population, self.surrogates.settings
        depths = {m: _rare_tail(m, settings) for m in settings.measures}
        measures = [measure for measure, tail in depths.items() if tail < _RARE]
        every = 3 if population.dimension <= _FEW_DIMENSIONS else 6
        turns = sum(number % every == 1 for number in numbers)
        if not (turns and measures and population.dimension):
            return []
        measure = measures[numbers[0] // every % len(measures)]
        judged = [one for one in settings.measures if one.output not in settings.of_design]
        leader = self._leaders(_not_worst_cases(judged))[:1]
        design = domain.designs(domain.nearest(leader), exact=True)
        shell = population.shell(depths[measure], _TO_DRAW, self._seed)
        outcomes = self._of(measure)(self.encoding.coded(shell))
        values = _targets(outcomes, measure.risk, design)[0].values[0]
        safety = ((values - values.min()) / (values[0] - values.min() + 1e-12)).clip(max=1)[1:]
        scores = population.scores_of(layout_of(shell.environment).cells.__getitem__)
        points, seen = scores[1:] - scores[0], self._scores_near(design) - scores[0]
        radius = np.linalg.norm(points, axis=1).mean() + 1e-12
        seen = seen[np.linalg.norm(seen, axis=1) > _FAR_OUT * radius]
        gaps, found = cdist(points, seen).min(1, initial=2 * radius), []
        for _ in range(turns):
            excess = gaps / radius - np.interp(safety, [0, 1], _WIDEST_GAPS)
            if not excess[place := int(excess.argmax())] > 0:
                break
            found.append((design[0], shell, place + 1))
            gaps = np.minimum(gaps, np.linalg.norm(points - points[place], axis=1))
        return found

    def _scores_near(self, design: Tensor) -> np.ndarray:
        """Those of the trials, ended or under way, whose nominal designs are near this one."""
        settings = self.surrogates.settings
        trials = [r for r in self.surrogates.history.records if r.status != "dropped"]
        trials = [*filter(settings.can_learn, trials[-_MOST_COMPARED:])]
        gaps = self.encoding.apart(self.encoding.designs(r.nominal for r in trials), design)
        cells = [
            r.scenario | {offset_column(n): r.design[n] - value for n, value in r.drawn.items()}
            for r in itertools.compress(trials, (gaps <= _NEAR).tolist())
        ]
        return self.population.scores_of(lambda name: [one.get(name) or 0.0 for one in cells])

    def _needs_seeds(self, measures: Sequence[Measure]) -> bool:
        """Whether the sample's luck limits the answer more than the model's doubt does."""
        design = self._leaders(measures)[:1]
        return any(luck > doubt for luck, doubt in (self.luck(m, design, 0.95) for m in measures))

    def proposal(self, measures: Sequence[Measure], design: Tensor) -> Proposal:
        """Aimed at each measure's tail, and at where each bound is broken."""
        measures = [one for one in measures if one.output not in self.surrogates.settings.of_design]
        aims = [(self._of(one), one.risk) for one in _not_worst_cases(measures)]
        aims += [(self._holds(one), Mean()) for one in measures if one.bound is not None]
        return self._aim(aims, design, 0)[0]

    def estimate(
        self, name: str, sign: float, risk: RiskMeasure, design: Tensor, level: float
    ) -> Estimate:
        """The risk of an output or a formula, times `sign`, at a `1 x d` design."""
        if (key := (name, sign, risk, level, *design[0].tolist())) not in self._estimates:
            outcomes = partial(self.surrogates.made, name, sign)
            self._estimates[key] = self._estimated(name, outcomes, risk, design, level)[0]
        return self._estimates[key]

    def failure(self, bound: Measure, design: Tensor, level: float) -> Failure:
        holds = self._holds(bound)
        found, proposal = self._estimated(bound.output, holds, Mean(), design, level)
        rate, most, least = (min(max(1 - share, 0.0), 1.0) for share in found)
        return Failure(rate, (least, most), self._likeliest(holds, design, proposal))

    def shown(self, measure: Measure, design: Tensor) -> CodedConditions:
        """Enough weighted rows to draw the distribution of a design's outcomes, tail and all."""
        if not self.population.is_drawn:
            return self.encoding.coded(self.population.enumerated())
        return self._coded(self.proposal([measure], design).draw(2 * _EACH, 0))

    def luck(self, measure: Measure, design: Tensor, level: float) -> tuple[float, float]:
        """The half-widths of an interval that are due to a sample, and to the model's doubt."""
        if not self.population.kinds & {"seeds", "sample", "repeats"} or has_worst_case(
            measure.risk
        ):
            return 0.0, 0.0
        rows = self.shown(measure, design)
        outcomes = self._of(measure)(rows)
        values = outcomes.to_outcome(outcomes.bounds(design, 0)).expand(512, -1)
        risks = self._resampling(rows, measure.risk, outcomes)(values)
        low, high = np.quantile(risks.cpu(), [(1 - level) / 2, (1 + level) / 2], method="nearest")
        _, least, most = _point_risks(outcomes, _tail(measure.risk, rows), design, level)
        return float(high - low) / 2, float(most - least) / 2

    # Aiming

    def _of(self, measure: Measure) -> Outcomes:
        return partial(self.surrogates.made, measure.output, measure.sign)

    def _holds(self, bound: Measure) -> Outcomes:
        """The posterior of 1 where an output keeps to the bound, and of 0 where it does not."""

        def outcomes(rows: CodedConditions) -> ScenarioPosterior:
            return ComposedPosterior.reaching(self._of(bound)(rows), -bound.margin(0.0))

        return outcomes

    def _coded(self, draws: Draws) -> CodedConditions:
        return self.encoding.coded(self.population.at(draws))

    def _aim(
        self, aims: Sequence[tuple[Outcomes, RiskMeasure]], designs: Tensor, seed: int
    ) -> tuple[Proposal, float]:
        """A proposal, and the mass of the rarest region that it is for."""
        rarest = min((tail_mass(part) for _, risk in aims for _, part in parts_of(risk)), default=1)
        masses: list[float] = []

        def judge(draws: Draws) -> list[Target]:
            rows = self._coded(draws)
            targets = [t for of, risk in aims for t in _targets(of(rows), risk, designs)]
            failing = [(t.values < t.below) @ draws.weights for t in targets if t.tail is None]
            masses[:] = [mass for each in failing for mass in each if mass > 0]
            return targets

        proposal = self.population.law.aimed_in_stages(judge, rarest, _TO_AIM, seed)
        return proposal, min([rarest, *masses])

    def _aimed_rows(self, measures: Sequence[Measure], designs: Tensor, count: int) -> Conditions:
        """Without rows so unlikely that they count for nothing, so that no trial goes there."""
        proposal, rarest = self._aim([(self._of(m), m.risk) for m in measures], designs, self._seed)
        draws = proposal.draw(count, self._seed)
        order = draws.weights.argsort()
        kept = np.sort(order[draws.weights[order].cumsum() > _NEGLIGIBLE * rarest])
        return self.population.at(Draws(*(part[kept] for part in draws)))

    def _leaders(self, measures: Sequence[Measure]) -> Tensor:
        """For each objective the tried designs that do best, and for each bound those nearest.

        An objective of the design alone needs no rows, but says where on a bound the answer lies.
        """
        settings, tried = self.surrogates.settings, self.surrogates.tried.flip(0)
        costs = [one for one in settings.criteria.values() if one.output in settings.of_design]
        tried = tried[:: -(-len(tried) // _RANKED)]
        if self.population.is_drawn:
            spread = tried[:: -(-len(tried) // (2 * _LATEST))]
            rows = self.encoding.coded(self._aimed_rows(measures, spread, _TO_SEARCH))
        else:
            rows = self.encoding.coded(self.population.enumerated())
        misses, risks = torch.zeros_like(tried[:, 0]), []
        for one in *costs, *measures:
            posterior = RiskPosterior(self._of(one)(rows), _tail(one.risk, rows))
            risk = posterior.bound(tried, 0)
            if one.bound is not None:  # the best design is likely to lie on the bound
                margin = risk - posterior.outcomes.threshold(-one.margin(0.0))
                misses, risk = misses + (-margin).clamp_min(0), -margin.abs()
            risks.append(risk)
        ranks = torch.stack(risks) - _PER_MISS * misses
        return tried[ranks.topk(min(_LEADING, len(tried))).indices.flatten()]

    # One design

    def _scatters(self, name: str) -> list[bool]:
        """Whether what the model takes for noise is a real difference between conditions.

        Between seeds it is. Elsewhere only repeats can tell, and an interval holds both views.
        """
        outputs = self.surrogates.outputs_of(name)
        if "seeds" in self.population.kinds:
            return [True]
        is_open = (self.surrogates.results.shows_noise(one) is None for one in outputs)
        is_rough = any(map(self.surrogates.is_noisy, itertools.compress(outputs, is_open)))
        return [False, True] if is_rough else [False]

    def _resampling(
        self, rows: CodedConditions, risk: RiskMeasure, outcomes: ScenarioPosterior
    ) -> Callable[[Tensor], Tensor]:
        """From draws of a sample's outcomes, to the risks of populations that could have given it.

        The sample's rows get random weights (Rubin's Bayesian bootstrap). That never sees anything
        worse than the sample did, so a sample that is the whole environment also gets tails.
        """
        generator, weights = np.random.default_rng(0), rows.named.weights
        is_alone = len(self.population.parts) == 1 and not self.population.tolerances
        ends, kept = (outcomes.units.low, outcomes.units.high), np.flatnonzero(weights)

        def risks(values: Tensor) -> Tensor:
            points, masses = values.double().cpu().numpy(), np.tile(weights, (len(values), 1))
            if is_alone:
                points, masses = _with_tails(points[:, kept], weights[kept], ends, generator)
            for picks in () if is_alone else rows.named.samples:
                masses *= generator.standard_exponential((len(values), picks.max() + 1))[:, picks]
            found = weighted_risks(risk, torch.from_numpy(points), torch.from_numpy(masses))
            return found.to(values.device)

        return risks

    def _estimated(
        self, name: str, outcomes: Outcomes, risk: RiskMeasure, design: Tensor, level: float
    ) -> tuple[Estimate, Proposal | None]:
        """Joint draws on a few rows give the model's doubt. Many rows then correct their sum."""

        def on(rows: CodedConditions) -> tuple[RiskPosterior, Estimate]:
            posterior = RiskPosterior(outcomes(rows), _tail(risk, rows))
            luck = self._resampling(rows, risk, posterior.outcomes) if rows.named.samples else None
            views = [
                estimate(posterior, design, level, resampled=luck, scatter=scatter)
                for scatter in self._scatters(name)
            ]
            lows, highs = [view.low for view in views], [view.high for view in views]
            return posterior, Estimate(views[0].value, min(lows), max(highs))

        if not self.population.is_drawn:
            return on(self.encoding.coded(self.population.enumerated()))[1], None
        proposal = self._aim([(outcomes, risk)], design, 0)[0]
        few, found = on(self._coded(proposal.draw(_TO_DRAW, 0)))
        parts = [proposal.draw(_EACH, seed) for seed in range(1, _REPLICATES + 1)]
        scores, picks, weights = map(np.concatenate, zip(*parts, strict=True))
        rows = self._coded(Draws(scores, picks, weights / _REPLICATES))
        many = outcomes(rows)
        exact = _point_risks(many, _tail(risk, rows), design, level)
        value, low, high = found + exact - _point_risks(few.outcomes, few.tail, design, level)
        values = many.to_outcome(many.bounds(design, 0)).view(_REPLICATES, _EACH)
        each = weighted_risks(
            risk, values, values.new_tensor(np.array([d.probabilities for d in parts]))
        )
        error = float(each.std()) / _REPLICATES**0.5 * stdtrit(_REPLICATES - 1, (1 + level) / 2)
        ends = value - math.hypot(value - low, error), value + math.hypot(high - value, error)
        within = np.clip([value, *ends], many.units.low, many.units.high)
        return Estimate(*within.tolist()), proposal

    def _likeliest(
        self, holds: Outcomes, design: Tensor, proposal: Proposal | None
    ) -> dict[str, Any] | None:
        """Of the conditions that fail by the model's middle, the one of greatest density."""
        if proposal is None:
            rows = self.encoding.coded(self.population.enumerated())
            densities = rows.named.weights
        else:
            draws = proposal.draw(_EACH, 0)
            lines = (_STEPS[:, None, None] * proposal.centres).reshape(-1, draws.scores.shape[1])
            scores = np.concatenate([draws.scores, lines])
            picks = draws.rows[np.arange(len(scores)) % _EACH]
            rows = self._coded(Draws(scores, picks, np.full(len(scores), 1 / len(scores))))
            densities = np.exp(-(scores**2).sum(1) / 2)
            for table, picked in zip(self.population.tables, picks.T, strict=True):
                densities *= table.weights[picked]
        [target] = _targets(holds(rows), Mean(), design)
        margins = target.values[0] - target.below
        if not (densities := densities * (margins < 0)).any():
            return None
        place, conditions = int(np.lexsort([margins, -densities])[0]), rows.named
        offsets = {offset_column(n): value for n, value in conditions.offsets_in(place).items()}
        return conditions.scenarios.scenario(conditions.rows[place]) | offsets


def _tail(risk: RiskMeasure, rows: CodedConditions) -> Tail:
    return Tail.of(risk, rows.environment.weights)


def _rare_tail(measure: Measure, settings: Settings) -> float:
    """The share of conditions that decides a measure. For a yield, the failures that it allows."""
    if measure.output in settings.of_design or has_worst_case(measure.risk):
        return 1.0
    formula = settings.composed.get(measure.output)
    if formula is None or not formula.is_truth or not is_mean(measure.risk):
        return min(tail_mass(part) for _, part in parts_of(measure.risk))
    allowed = _USUAL_FAILURES if measure.bound is None else measure.margin(float(measure.sign > 0))
    return allowed if allowed > 0 else _USUAL_FAILURES


def _targets(outcomes: ScenarioPosterior, risk: RiskMeasure, designs: Tensor) -> list[Target]:
    """For a formula that is true or false, where it fails; for any other, a risk's tails."""
    if isinstance(outcomes, ComposedPosterior) and outcomes.is_truth:
        return [Target(outcomes.margins(designs).flatten(0, 1).cpu().numpy(), None)]
    values = outcomes.quantiles(designs, designs.new_tensor(_OPINIONS)).flatten(0, 1).cpu().numpy()
    return [Target(values, tail_mass(part)) for _, part in parts_of(risk)]


def _point_risks(
    outcomes: ScenarioPosterior, tail: Tail, design: Tensor, level: float
) -> np.ndarray:
    """The risks of the middle and of the two bounds, with no joint draws."""
    middle = tail.risk_of(outcomes.quantiles(design, design.new_zeros(1)), outcomes.units)[:, 0]
    risks = torch.cat([middle, outcomes.risk_ends(tail, design, width_of(level))])
    return outcomes.to_outcome(risks.double()).cpu().numpy()


def _not_worst_cases(measures: Sequence[Measure]) -> list[Measure]:
    return [one for one in measures if not has_worst_case(one.risk)]


def _with_tails(
    values: np.ndarray,
    weights: np.ndarray,
    ends: tuple[float, float],
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their masses. n values part a population into n + 1 pieces of random mass.

    The outer two are generalised Pareto tails, whose scale is drawn from the gaps between the
    outermost values. So few cannot show the shape, which is drawn from exponential to heavy.
    Where those values are all equal, the piece lies at the end of the output's range, if any.
    """
    count, n = values.shape
    order = values.argsort(1)
    rising, counts = np.take_along_axis(values, order, 1), (weights / (weights @ weights))[order]
    points = [rising[:, :-1] + generator.random((count, n - 1)) * np.diff(rising)]
    masses = [generator.standard_gamma((counts[:, 1:] + counts[:, :-1]) / 2)]
    outermost, pieces = min(n - 1, round(1.5 * n**0.5)), -np.diff(np.exp(-_BEYOND))
    depths = -np.diff((1 + _BEYOND[:-1]) * np.exp(-_BEYOND[:-1]), append=0) / pieces
    shapes = generator.uniform(1e-6, _HEAVIEST, (count, 1))
    depths = np.expm1(shapes * depths) / shapes * (1 - shapes) * max(outermost, 1) ** shapes
    for inward, sign, end in (rising, -1, ends[0]), (rising[:, ::-1], 1, ends[1]):
        excess = np.abs(inward[:, :outermost] - inward[:, [outermost]]).sum(1, keepdims=True)
        scale = excess / generator.standard_gamma(max(outermost, 1), (count, 1))
        beyond = inward[:, :1] + sign * scale * depths
        if math.isfinite(end) or n == 1:
            beyond = np.where(scale > 0, beyond, end)
        points.append(beyond.clip(*ends))
        masses.append(generator.standard_exponential((count, 1)) * pieces)
    return np.hstack(points), np.hstack(masses)
