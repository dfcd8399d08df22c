"""The posterior of a known formula of several outputs, from the formula of their draws.

See Astudillo and Frazier (2019). A formula need not be monotone, so the outputs' bounds give none
of its own. A search uses a few fixed draws instead, in each of which an output moves by the same
number of sd in all scenarios; those need only means and variances. Answers use joint draws.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from statistics import NormalDist
from typing import Protocol, Self

import numpy as np
import torch
from torch import Tensor

from riskbo._posterior.normal import NormalPosterior
from riskbo._posterior.scenario import Encoder, Paths, PathUse, ScenarioPosterior, Tail
from riskbo._posterior.units import OddsUnits, Units
from riskbo._runtime import derive_seed, is_surely_finite

_DRAWS, _ROUGH_DRAWS, _INTERVAL_DRAWS = 16, 4, 1024
_PER_OUTPUT = 300  # multiplications that a typical formula is worth, for each output that it reads
_FOR_UNITS = 32  # designs
_BLUR, _PATH_BLUR = 0.5, 0.1  # how far a comparison is blurred, in its margin's sd
_HALF_AT_ZERO, _FARTHEST = 2**0.5 - 1, 1e8
_NUDGE = 2.0  # sd
_OFF_DOMAIN = 3.0  # standard units below the worst that is known
_NEARLY_ALWAYS = 1e-4  # leaves a limit of always some margin to meet

Soften = Callable[[Tensor], Tensor]


class OutputFormula(Protocol):
    def __call__(self, X: Tensor, outputs: Sequence[Tensor], soften: Soften | None, /) -> Tensor:
        """From `(..., d)` designs and each output's `(..., m)` outcomes. Higher is better.

        It may give any shape that broadcasts to theirs, and NaN outside its domain. `soften`, if
        given, turns the margin by which a comparison holds into its truth.
        """


class ComposedPosterior(ScenarioPosterior):
    """The `parts` are taken to be independent. It may have none.

    A formula that `is_truth` takes only the two values in `limits`.
    """

    def __init__(
        self,
        parts: Sequence[ScenarioPosterior],
        formula: OutputFormula,
        tried: Tensor,
        points: Tensor,
        encoder: Encoder,
        *,
        limits: tuple[float, float] = (-math.inf, math.inf),
        is_truth: bool = False,
        has_slopes: bool = True,
    ) -> None:
        self.parts, self.formula, self.designs = tuple(parts), formula, tried
        self.points, self.encoder, self.design_size = points, encoder, tried.shape[1]
        self.is_truth, self.has_slopes = is_truth, has_slopes
        self.noise = sum(part.noise for part in parts) / len(parts) if parts else 1.0
        self._moves = {n: points.new_tensor(_moves(n, len(parts))) for n in (_DRAWS, _ROUGH_DRAWS)}
        self._cautions: dict[tuple[int, float], Tensor] = {}
        if is_truth:  # a logarithm, so that a search can climb where almost nothing passes
            least = torch.finfo(points.dtype).tiny ** 0.25
            self.units, self._worst = Units(limits[0], least, 0.0, 1.0), limits[0]
        else:
            self.units, self._worst = self._usual_units(tried[-_FOR_UNITS:])
        self.units = self.units.within(*limits)

    @classmethod
    def reaching(cls, outcomes: ScenarioPosterior, least: float) -> Self:
        """Of 1 where the outcome reaches `least`, and else 0. A truth reaches its higher value."""
        inner = outcomes if isinstance(outcomes, cls) and outcomes.is_truth else None

        def holds(X: Tensor, outputs: Sequence[Tensor], soften: Soften | None) -> Tensor:
            if inner is not None:
                return inner.formula(X, outputs, soften) - inner.units.low
            margins = outputs[0] - least
            return soften(margins) if soften else (margins >= 0).to(margins)

        layout = outcomes.designs, outcomes.points, outcomes.encoder
        parts = [outcomes] if inner is None else inner.parts
        return cls(parts, holds, *layout, limits=(0.0, 1.0), is_truth=True)

    def in_odds(self) -> Self:
        """For a truth whose rare failures count."""
        return self._but(units=OddsUnits(low=self.units.low, high=self.units.high))

    def margins(self, X: Tensor) -> Tensor:
        """Of a truth: below 0 where it is bad, and higher the safer. `s x b x m`, middle first."""
        moves = self._moves[_ROUGH_DRAWS]
        moves = torch.cat([torch.zeros_like(moves[:1]), _NUDGE * moves[moves.abs().sum(1) > 1]])

        def soften(margins: Tensor) -> Tensor:
            return (margins / margins.nan_to_num().std(-1, keepdim=True).clamp_min(1e-30)).sigmoid()

        hard, soft = (self._moved(X, moves, how) - self.units.low for how in (None, soften))
        return hard + soft / 2 - 1

    def with_scatter(self) -> Self:
        return self._but(parts=tuple(part.with_scatter() for part in self.parts))

    @torch.no_grad()
    def _usual_units(self, X: Tensor) -> tuple[Units, float]:
        """Choose units that are logarithmic in penalties, and an outcome worse than any seen."""
        outputs = [part.to_outcome(part.bounds(X, 0)) for part in self.parts]
        values = self.formula(X, outputs, None).flatten().double()
        values = values[values.isfinite()].sort().values
        values = values if len(values) else values.new_zeros(1)
        centre = float(values[3 * len(values) // 4])
        gaps = (values - centre).abs()
        units = Units(centre, float(gaps.median()) or float(gaps.max()) or abs(centre) or 1.0, 0, 1)
        return units, float(units.to_outcome(units.from_outcome(values[0]) - _OFF_DOMAIN))

    def threshold(self, outcome: float) -> float:
        is_always = self.is_truth and outcome >= self.units.high
        return self.from_outcome(self.units.high - _NEARLY_ALWAYS if is_always else outcome)

    def quantiles(self, X: Tensor, widths: Tensor) -> Tensor:
        rising = self._moved(X, self._moves[_DRAWS], None).sort(0).values
        places = (torch.special.ndtr(widths) * len(rising)).long().clamp_max(len(rising) - 1)
        return self.units.from_outcome(rising.index_select(0, places))

    def risk_bound(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """An upper bound is the best draw; a lower is a mean, so penalties count by chance."""
        count = _ROUGH_DRAWS if rough else _DRAWS
        moves = self._moves[count] * _reach(count, width)
        soften = partial(self._softened, 0, _BLUR)
        risks = _risks(tail, self._moved(X, moves, soften, rough_for=tail if rough else None))
        if width > 0 or not self.parts:
            return self.units.from_outcome(risks.amax(0))
        if width == 0 and self.is_truth:  # a mean would meet a limit of always only in every draw
            return self.units.from_outcome(risks.sort(0).values[count // 2])
        if (count, width) not in self._cautions:
            self._cautions[count, width] = risks.new_tensor(_shifted_weights(count, width))
        return self.units.from_outcome(
            (risks.sort(0).values.T * self._cautions[count, width]).sum(1)
        )

    def risk_ends(self, tail: Tail, design: Tensor, width: float) -> Tensor:
        moves = self._moves[_DRAWS] * _reach(_DRAWS, width)
        return self.units.from_outcome(
            torch.cat(_risks(tail, self._moved(design, moves, None)).aminmax(dim=0))
        )

    def cost(self) -> float:
        return sum(part.cost() for part in self.parts) + _PER_OUTPUT * max(
            len(self.parts), 1
        ) * _DRAWS * len(self.points)

    def _numbers(self) -> float:
        return _DRAWS * len(self.points) * 2

    def draws(self, design: Tensor, count: int, generator: torch.Generator) -> Tensor:
        outputs = []
        for part in self.parts:  # shuffled, or each would pair its draws as the others do
            order = torch.randperm(count, generator=generator, device="cpu").to(design.device)
            outputs.append(part.to_outcome(part.draws(design, count, generator))[order, None])
        return self.units.from_outcome(self._of(design, outputs, None)[:, 0].expand(count, -1))

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        paths = [
            part.draw_paths([derive_seed(seed, place) for seed in seeds], use)
            for place, part in enumerate(self.parts)
        ]

        def values(X: Tensor) -> Tensor:
            pairs = zip(self.parts, paths, strict=True)
            outputs = [part.to_outcome(path(X)).unsqueeze(0) for part, path in pairs]
            return self.units.from_outcome(
                self._of(X, outputs, partial(self._softened, -1, _PATH_BLUR))[0]
            )

        return values

    def given(self, trials: Tensor) -> Self:
        return self._but(parts=tuple(part.given(trials) for part in self.parts))

    def in_turn(self, X: Tensor, rows: Tensor | None = None) -> Self:
        return self._but(parts=tuple(part.in_turn(X, rows) for part in self.parts))

    def information(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        """A trial shows every output. Each counts by how far the formula moves with it alone."""
        if not self.parts:
            return torch.zeros_like(shares)
        k = len(self.parts)
        alone = _NUDGE * torch.eye(k, dtype=X.dtype, device=X.device)
        moves = torch.cat([alone, -alone, torch.zeros_like(alone[:1])])
        values = [part.quantiles(X, move) for part, move in zip(self.parts, moves.T, strict=True)]
        outputs = [part.to_outcome(found) for part, found in zip(self.parts, values, strict=True)]
        up, down, middle = self._of(X, outputs, partial(self._softened, 0, _BLUR)).split([k, k, 1])
        effects = ((up - middle).abs() + (middle - down).abs()).copysign(up - down) * shares
        effects = effects / effects.abs().amax((0, 2), keepdim=True).clamp_min(
            torch.finfo(X.dtype).tiny
        )
        told = [
            part.information(X, effects[n] / (found[n] - found[k + n]).clamp_min(1e-9), count)
            for n, (part, found) in enumerate(zip(self.parts, values, strict=True))
        ]
        return torch.stack(told).sum(0)

    def trial_covariance(self, X: Tensor, rows: Tensor) -> Tensor:
        each = [part.trial_covariance(X, rows) for part in self.parts]
        return torch.stack(each).mean(0) if each else X.new_zeros(len(X), len(X))

    def separation(self, X: Tensor, others: Tensor | None = None) -> Tensor:
        each = [part.separation(X, others) for part in self.parts]
        return torch.stack(each).amax(0) if each else super().separation(X, others)

    def doubted(self, design: Tensor, most: int) -> list[ScenarioPosterior]:
        each = [part.doubted(design, most) for part in self.parts]
        units = Units().within(self.units.low, self.units.high) if self.is_truth else self.units
        return [
            self._but(parts=tuple(members[n % len(members)] for members in each), units=units)
            for n in range(max(map(len, each), default=1))
        ]

    def intervals(self, design: Tensor, level: float) -> Tensor:
        [doubted], generator = self.doubted(design, 1), torch.Generator("cpu").manual_seed(0)
        values = doubted.to_outcome(doubted.draws(design, _INTERVAL_DRAWS, generator))
        past = int(_INTERVAL_DRAWS * (1 - level) / 2)
        rising = values.sort(0).values
        middle = values.mean(0) if self.is_truth else rising[_INTERVAL_DRAWS // 2]
        return torch.stack([middle, rising[past], rising[-1 - past]])

    def _moved(
        self, X: Tensor, moves: Tensor, soften: Soften | None, *, rough_for: Tail | None = None
    ) -> Tensor:
        """The outcomes, `s x b x m`, when the k outputs move by `s x k` sd."""
        outputs = []
        for part, z in zip(self.parts, moves.T, strict=True):
            values = part.rough_quantiles(rough_for, X, z) if rough_for else part.quantiles(X, z)
            outputs.append(part.to_outcome(values))
        return self._of(X, outputs, soften)

    def _softened(self, dim: int, blur: float, margins: Tensor) -> Tensor:
        """From 0 to 1 as a margin passes 0, within `blur` of the margins' sd along `dim`.

        A ramp leaves no trace of a large penalty where it does not apply. A truth instead keeps
        a slope on its bad side, however far out, so that a yield of 0 can be climbed.
        """
        apart = margins - margins.mean(dim, keepdim=True)
        variance = (apart * apart).mean(dim, keepdim=True).nan_to_num(1.0, 1.0)
        along = margins * ((variance + torch.finfo(margins.dtype).tiny ** 0.5).rsqrt() / blur)
        if not self.is_truth:
            return ((along + 1) / 2).clamp(0, 1)
        is_wanted = self.units.high > 0
        short = (1 - along if is_wanted else 1 + along).clamp(0, _FARTHEST)
        good = torch.addcmul(short.new_ones(()), short, short, value=_HALF_AT_ZERO).reciprocal()
        good = good * good  # a power is several times slower
        return good if is_wanted else 1 - good

    def _of(self, X: Tensor, outputs: Sequence[Tensor], soften: Soften | None) -> Tensor:
        """Draws run along the first dimension. One that has no value counts as the worst."""
        shape = outputs[0].shape if outputs else (1, *X.shape[:-1], len(self.points))
        values = self.formula(X, outputs, soften).expand(shape)
        if is_surely_finite(values):
            return values
        is_valued = values.isfinite()
        worst = values.where(is_valued, math.inf).amin(0).nan_to_num(posinf=self._worst)
        return values.where(is_valued, worst)


class KnownPosterior(NormalPosterior):
    """An output that is known from the design: `function` gives `b x d` designs' b outcomes."""

    noise = 1.0  # any would do: there is no variance for a trial to shrink

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        units: Units,
        designs: Tensor,
        points: Tensor,
        encoder: Encoder,
    ) -> None:
        self.function, self.units, self.points, self.encoder = function, units, points, encoder
        self.designs, self.design_size = designs, designs.shape[1]

    def values(self, X: Tensor) -> Tensor:
        return self.units.from_outcome(self.function(X.flatten(end_dim=-2))).view(X.shape[:-1])

    def risk_bound(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        return self.values(X)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean = self.values(X).unsqueeze(-1).expand(*X.shape[:-1], len(self.points))
        return mean, torch.zeros_like(mean)

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        return X.new_zeros(len(X), trials.shape[1], len(self.points))

    def given(self, trials: Tensor) -> Self:
        return self

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        return self.mean

    def cost(self) -> float:
        return 1e5  # a call into Python


def _risks(tail: Tail, outcomes: Tensor) -> Tensor:
    return tail.risk_of(outcomes, Units())


def _normal_quantiles(count: int) -> np.ndarray:
    return np.array([NormalDist().inv_cdf((n + 0.5) / count) for n in range(count)])


@cache
def _moves(count: int, outputs: int) -> np.ndarray:
    """`count x outputs`: the normal's quantiles for each, in orders that are nearly unrelated."""
    generator, half = np.random.default_rng(0), _normal_quantiles(count)[count // 2 :]
    columns = np.zeros((count // 2, 0))
    for _ in range(outputs):
        tries = generator.permuted(np.tile(half, (256, 1)), axis=1)
        tries *= generator.choice([-1, 1], tries.shape)
        columns = np.column_stack([columns, tries[((tries @ columns) ** 2).sum(1).argmin()]])
    return np.concatenate([columns, -columns])


@cache
def _shifted_weights(count: int, width: float) -> tuple[float, ...]:
    """For draws in rising order. They move a normal's mean by `width` sd (Wang's transform)."""
    normal = NormalDist()
    below = [normal.cdf(normal.inv_cdf(n / count) - width) for n in range(1, count)]
    return tuple(np.diff([0.0, *below, 1.0]).tolist())


@cache
def _reach(count: int, width: float) -> float:
    """The factor on the draws at which a linear formula's bound is `width` sd from its mean."""
    quantiles = _normal_quantiles(count)
    if width == 0:
        return float(1 / quantiles.std())
    return float(
        width / (quantiles[-1] if width > 0 else quantiles @ _shifted_weights(count, width))
    )
