"""What a risk is taken over: weighted rows, and the population that they are drawn from."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from riskbo.environment._distributions import Copula, Quantiles, sobol_levels
from riskbo.environment._environment import Environment, layout_of, parts_of
from riskbo.environment._layout import Layout
from riskbo.environment._parts import Part, TablePart, every_combination
from riskbo.environment._proposal import Draws, Proposal

Offsets = Mapping[str, float]
REPEAT = "repeat"
_LISTED_PAIRS = 256  # of a scenario and offsets, unless there are more scenarios
_RARE, _USUAL_REACH = 0.05, 3.0  # a tail that first trials must reach for; and scores they keep to
_PASSED_OVER = 10_000  # seeds that one ask may offer and not use
_MOST_ENUMERATED = 4096  # combinations of several tables' rows


def offset_column(name: str) -> str:
    return f"{name}_offset"


def built(design: Mapping[str, Any], offsets: Offsets) -> dict[str, Any]:
    """The part as it is built, from its nominal design."""
    return {**design, **{name: design[name] + offset for name, offset in offsets.items()}}


@dataclass(frozen=True, eq=False)
class Conditions:
    """Each condition is one of the `scenarios`, with an offset for each tolerance."""

    scenarios: Environment
    rows: Sequence[int]  # of `scenarios`
    weights: np.ndarray
    offsets: Mapping[str, Sequence[float]] = field(default_factory=dict)
    samples: tuple[np.ndarray, ...] = ()  # for each part that is a sample, the row of it

    def offsets_in(self, place: int) -> Offsets:
        return {name: column[place] for name, column in self.offsets.items()}

    @cached_property
    def environment(self) -> Environment:
        """A row for each condition, with a column for each offset."""
        if not self.offsets:
            return self.scenarios
        old = layout_of(self.scenarios)
        cells = {name: [column[row] for row in self.rows] for name, column in old.cells.items()}
        if (name := old.weight_column) is not None:
            cells[name] = (self.weights * sum(map(float, old.cells[name]))).tolist()
        moved = {offset_column(name): list(column) for name, column in self.offsets.items()}
        layout = Layout(cells | moved, (*old.features, *moved), old.categories, old.weight_column)
        return Environment._of(layout, self.weights)

    def plus(self, other: "Conditions") -> "Conditions":
        """With the other's after its own, at no weight."""
        weights = np.concatenate([self.weights, np.zeros(len(other.rows))])
        offsets = {name: [*column, *other.offsets[name]] for name, column in self.offsets.items()}
        samples = tuple(np.pad(rows, (0, len(other.rows))) for rows in self.samples)
        if other.scenarios is self.scenarios and offsets:
            return Conditions(self.scenarios, [*self.rows, *other.rows], weights, offsets, samples)
        ours, theirs = layout_of(self.scenarios), layout_of(other.scenarios)
        cells = {
            name: [*(column[r] for r in self.rows), *(theirs.cells[name][r] for r in other.rows)]
            for name, column in ours.cells.items()
        }
        scenarios = Environment._of(replace(ours, cells=cells), weights)
        return Conditions(scenarios, range(len(weights)), weights, offsets, samples)


@dataclass(frozen=True, eq=False)
class Population:
    """All that can happen: the independent `parts` of an environment, and the tolerances.

    A point of it is a row of each of the `tables`, and `dimension` standard normal scores, which
    give the values of the distributions and the offsets.
    """

    environment: Environment
    parts: tuple[Part, ...]
    tolerances: Mapping[str, Quantiles]

    @classmethod
    def of(cls, environment: Environment, tolerances: Mapping[str, Quantiles]) -> Self:
        return cls(environment, parts_of(environment), tolerances)

    @cached_property
    def tables(self) -> list[TablePart]:
        return [part for part in self.parts if isinstance(part, TablePart)]

    @cached_property
    def dimension(self) -> int:
        copulas = [part for part in self.parts if isinstance(part, Copula)]
        return sum(len(copula.marginals) for copula in copulas) + len(self.tolerances)

    @cached_property
    def kinds(self) -> frozenset[str]:
        """Some of "distributions", "tolerances", "seeds", "sample", "repeats" and "list"."""
        kinds = {p.kind if isinstance(p, TablePart) else "distributions" for p in self.parts}
        return frozenset(kinds | ({"tolerances"} if self.tolerances else set()))

    @property
    def is_list(self) -> bool:
        """Whether the environment's rows are all that there is."""
        return self.kinds == {"list"} and len(self.parts) == 1

    @property
    def is_drawn(self) -> bool:
        """Whether it has too many points to list, so that a risk over it needs draws."""
        combinations = math.prod(len(table.weights) for table in self.tables)
        return self.dimension > 0 or (len(self.tables) > 1 and combinations > _MOST_ENUMERATED)

    @cached_property
    def law(self) -> Proposal:
        """Its own distribution, to draw from."""
        return Proposal.law(self.dimension, [table.weights for table in self.tables])

    @cached_property
    def fixed_rows(self) -> Conditions:
        """The environment's own rows: the fixed list, for a worst case or a table of predictions.

        With tolerances, each scenario gets a run of a Sobol sequence, as long as it is likely. A
        run whose length is a power of two is evenly spread in itself, and so is the whole.
        """
        scenarios, weights = self.environment, self.environment.weights.double().cpu().numpy()
        if not self.tolerances:
            return Conditions(scenarios, range(len(weights)), weights)
        lengths = 2 ** np.log2((_LISTED_PAIRS * weights).clip(min=1)).round().astype(int)
        # Longest first, which keeps the runs aligned; and shuffled, for scenarios from Sobol too.
        order = np.lexsort([np.random.default_rng(0).random(len(weights)), -lengths])
        rows = order.repeat(lengths[order])
        size = 2 ** (len(rows) - 1).bit_length()
        cells = np.floor(sobol_levels(size, len(self.tolerances), 0) * size)
        by_row = rows.argsort(kind="stable")
        levels, rows = (cells[by_row] + 0.5) / size, rows[by_row]
        offsets = {
            name: quantiles.ppf(column).tolist()
            for (name, quantiles), column in zip(self.tolerances.items(), levels.T, strict=True)
        }
        return Conditions(scenarios, rows.tolist(), (weights / lengths)[rows], offsets)

    def spread(self, tail: float, seed: int, numbers: Sequence[int]) -> Conditions:
        """Points of one endless, even sequence, for a study's first trials. They reach a `tail`."""
        wide, size = self.law.widened(tail), self.dimension + len(self.tables)
        # Not Sobol's, whose coordinates would repeat those of the designs.
        steps = np.sqrt(list(itertools.islice(_primes(), size)))
        levels = (np.random.default_rng(seed).random(size) + np.outer(numbers, steps)) % 1
        reach = max(0.5 - ndtri(min(tail, 0.5)), _USUAL_REACH)
        scale = wide.scales[-1] if tail < _RARE else 1.0
        scores = (scale * ndtri(levels[:, : self.dimension])).clip(-reach, reach)
        rows = self.law.rows_at(levels[:, self.dimension :])
        return self.at(Draws(scores, rows, np.full(len(numbers), 1 / len(numbers))))

    def shell(self, tail: float, count: int, seed: int) -> Conditions:
        """Its middle, and then points in all directions, as far out as a `tail` begins."""
        scores, rows, weights = self.law.draw(count, seed)
        scores *= -ndtri(tail) / np.linalg.norm(scores, axis=1, keepdims=True)
        scores[0] = 0
        return self.at(Draws(scores, rows, weights))

    def scores_of(self, column: Callable[[str], Sequence[float]]) -> np.ndarray:
        """`n x dimension`: each distribution's own normal score, from its `column` of n values."""
        marginals = {offset_column(name): one for name, one in self.tolerances.items()}
        for part in self.parts:
            marginals |= part.marginals if isinstance(part, Copula) else {}
        return np.stack([np.clip(0, *one.scores_of(column(n))) for n, one in marginals.items()], 1)

    def of_repeats(self, trials: Sequence[int]) -> Self:
        """With no scenarios, the trials that are a sample of the scatter between repeats."""
        layout, weights = Layout({REPEAT: list(trials)}, ()), np.full(len(trials), 1 / len(trials))
        return replace(self, parts=(TablePart(layout, weights, "repeats"),))

    def with_seeds(self, places: Sequence[int]) -> Self:
        """With other seeds. Its own are the first; negative places are for validation."""
        parts = [
            part.with_seeds(places)
            if isinstance(part, TablePart) and part.kind == "seeds"
            else part
            for part in self.parts
        ]
        return replace(self, parts=tuple(parts))

    def with_more_seeds(self, used: Sequence[Any], fresh: int = 0) -> Self:
        """With those of its later seeds that are among the `used`, and with `fresh` more."""
        if (seeds := next((t for t in self.tables if t.kind == "seeds"), None)) is None:
            return self
        own, seen = set(seeds.layout.cells["seed"]), set(used)
        reach = len(own) + 2 * len(used) + fresh + _PASSED_OVER
        numbers = seeds.with_seeds(range(reach)).layout.cells["seed"]
        places = [place for place, seed in enumerate(numbers) if seed in own or seed in seen]
        places += [p for p, seed in enumerate(numbers) if seed not in own and seed not in seen][
            :fresh
        ]
        return self if len(places) == len(own) else self.with_seeds(sorted(places))

    def enumerated(self) -> Conditions:
        """Every point of one that is not drawn."""
        rows, weights = every_combination([table.weights for table in self.tables])
        return self.at(Draws(np.zeros((len(weights), 0)), np.stack(rows, 1), weights))

    def at(self, draws: Draws) -> Conditions:
        """The draws in the user's units."""
        weights, scores, picks = draws.probabilities, draws.scores, iter(draws.rows.T)
        offsets = {
            name: quantiles.at(column).tolist()
            for (name, quantiles), column in zip(self.tolerances.items(), scores.T, strict=False)
        }
        samples = tuple(
            rows
            for table, rows in zip(self.tables, draws.rows.T, strict=True)
            if table.kind != "list"
        )
        own, first = layout_of(self.environment), self.parts[0]
        if len(self.parts) == 1 and isinstance(first, TablePart) and first.layout is own:
            return Conditions(self.environment, next(picks).tolist(), weights, offsets, samples)
        cells: dict[str, list[Any]] = {}
        start = len(offsets)
        for part in self.parts:
            if isinstance(part, Copula):
                cells |= part.columns_at(scores[:, start : (start := start + len(part.marginals))])
                continue
            rows = next(picks).tolist()
            for name, column in part.layout.cells.items():
                if name != part.layout.weight_column or name not in cells:
                    cells[name] = [column[row] for row in rows]
        layout = replace(own, cells={name: cells[name] for name in own.columns} or cells)
        scenarios = Environment._of(layout, weights)
        return Conditions(scenarios, range(len(weights)), weights, offsets, samples)


def _primes() -> Iterator[int]:
    return (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
