"""A study's designs and scenarios as the model's inputs."""

import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from riskbo._posterior import Encoder, OffsetEncoder
from riskbo.environment import Conditions, Environment, Population, label_key, layout_of, unnamed
from riskbo.models import match_rows
from riskbo.risk import RiskMeasure, has_worst_case
from riskbo.study._inference.domains import coded_formulas
from riskbo.study._settings import Settings
from riskbo.study._storage import Record
from riskbo.study.space import tolerances_of

if TYPE_CHECKING:
    from riskbo.study._inference.populations import Integrator

_STRAYS = 0.1  # the share of results, at either end, that may lie any way outside the bounds


@dataclass(frozen=True, eq=False)
class CodedConditions:
    """The conditions that a risk is taken over, as a posterior sees them."""

    named: Conditions
    environment: Environment  # the model's inputs for their scenarios, and their weights
    points: Tensor  # those, and then any offsets
    encoder: Encoder
    # Where they stand for a population: what takes a risk over that, and the rows of a worst case.
    integrator: "Integrator | None" = None
    fixed_rows: "CodedConditions | None" = None

    def for_risk(self, risk: RiskMeasure) -> "CodedConditions":
        return self.fixed_rows if self.fixed_rows and has_worst_case(risk) else self


class Encoding:
    """Inputs are float64 whatever the study's dtype, which is the `precision` of large products.

    Scenarios that share their features may still differ. Where any do, each scenario's identity
    is one more categorical column, so that their differences are not taken for noise. Last comes a
    column for each of the `related` tables, which is 0 for the study's own scenarios.
    """

    def __init__(
        self, settings: Settings, like: Tensor, *, per_scenario: bool, related: int = 0
    ) -> None:
        self.related = related
        self.settings, self._per_scenario = settings, per_scenario
        self.like, self.precision = like.double(), like.dtype
        self.space, self.layout = settings.space, layout_of(settings.environment)
        points = settings.environment.points.detach().to(self.like)
        scenario_cats = list(self.layout.cat_dims)
        is_open = per_scenario or "distributions" in settings.population.kinds
        self._identities = None if is_open else self._told_apart(points)
        if self._identities is not None:
            scenario_cats.append(points.shape[1])
            points = torch.cat([points, points.new_tensor(self._identities).unsqueeze(-1)], 1)
        points = pad(points, (0, related))
        self.environment = Environment(points, settings.environment.weights)
        self.encoder = Encoder(points.shape[1])
        self.formulas = coded_formulas(settings, like)
        self._tolerances = tolerances_of(self.space)
        self.cat_dims = [*self.space.cat_dims, *(self.space.width + dim for dim in scenario_cats)]
        self.bounds = self.like.new_tensor(self.space.bounds).T
        self.descriptors = {
            dim: self.like.new_tensor(rows) for dim, rows in self.space.descriptors.items()
        }

    def designs(self, designs: Iterable[Mapping[str, Any]]) -> Tensor:
        return self.like.new_tensor(list(map(self.space.encode, designs))).view(
            -1, self.space.width
        )

    def apart(self, A: Tensor, B: Tensor) -> Tensor:
        """The most that designs differ in any variable, as a share of its range. They broadcast."""
        widths = self.bounds.diff(dim=0)[0]
        widths[[dim for dim in self.cat_dims if dim < len(widths)]] = 1
        shares = (A - B).abs() / widths.where(widths > 0, 1.0)
        return shares.amax(-1)

    def trials(self, records: Sequence[Record]) -> Tensor:
        scenarios = self.environment.points[[record.row or 0 for record in records]]
        for place, record in enumerate(records):
            if record.row is None:
                scenarios[place] = self.like.new_tensor(self._point(record.scenario, record.id))
        return self.encoder.join(self.designs(record.design for record in records), scenarios)

    def placeable(self, records: list[Record]) -> list[Record]:
        """A model for each scenario can learn nothing from one outside the environment."""
        if not self._per_scenario or all(record.row is not None for record in records):
            return records
        scenarios = self.encoder.split(self.trials(records))[1]
        found = match_rows(scenarios, self.environment.points)[1].tolist()
        return [record for record, known in zip(records, found, strict=True) if known]

    def bounds_round(self, records: Sequence[Record]) -> Tensor:
        """The model's own bounds: those of the space, and of most results that lie outside it.

        Its lengthscales are shares of these, so narrowing the space leaves what it has learnt.
        """
        designs = self.designs(record.nominal for record in records)
        low, high = designs.quantile(designs.new_tensor([_STRAYS, 1 - _STRAYS]), dim=0)
        reach = 2 * (high.maximum(self.bounds[1]) - low.minimum(self.bounds[0]))
        usual = designs.where((low - reach <= designs) & (designs <= high + reach), self.bounds[0])
        return torch.stack(torch.cat([usual, self.bounds]).aminmax(dim=0))

    def with_no_offsets(self, inputs: Tensor) -> Tensor:
        """The model's inputs as a posterior's trials."""
        return pad(inputs, (0, len(self.space))) if self._tolerances else inputs

    def offset_encoder(self, *, moves: bool = True) -> OffsetEncoder | None:
        if not self._tolerances:
            return None
        moved = {dim: v for dim, name in enumerate(self.space) if (v := self._tolerances.get(name))}
        scales = self.like.new_tensor([moves and dim in moved for dim in range(len(self.space))])
        logged = tuple(dim for dim, variable in moved.items() if variable.log)
        return OffsetEncoder(self.encoder.scenario_size + len(scales), scales, logged)

    def fixed_rows(self, population: Population) -> CodedConditions:
        """The rows of its environment, which has the same features as the study's."""
        is_own = population is self.settings.population
        return self._own_rows if is_own else self.coded(population.fixed_rows)

    @cached_property
    def _own_rows(self) -> CodedConditions:
        return self.coded(self.settings.conditions)

    def coded(self, conditions: Conditions) -> CodedConditions:
        if conditions.scenarios is self.settings.environment and not conditions.offsets:
            return CodedConditions(
                conditions, self.environment, self.environment.points, self.encoder
            )
        points = self._points(conditions.scenarios)[list(conditions.rows)]
        coded = unnamed(points, points.new_tensor(conditions.weights))
        if (encoder := self.offset_encoder()) is None:
            return CodedConditions(conditions, coded, points, self.encoder)
        zeros = [0.0] * len(points)
        offsets = points.new_tensor([conditions.offsets.get(name, zeros) for name in self.space])
        return CodedConditions(conditions, coded, torch.cat([points, offsets.T], 1), encoder)

    def _points(self, scenarios: Environment) -> Tensor:
        if scenarios is self.settings.environment:
            return self.environment.points
        layout = layout_of(scenarios)
        is_numeric = not (self.layout.cat_dims or layout.cat_dims or self._identities)
        if is_numeric and layout.features == self.layout.features:
            return pad(scenarios.points.detach().to(self.like), (0, self.related))
        return self.like.new_tensor(
            [
                self._point(scenarios.scenario(row), -len(self.layout) - 1 - row)
                for row in range(len(scenarios))
            ]
        )

    def _point(self, scenario: Mapping[str, Any], number: int) -> list[float]:
        """`number` sets it apart from all others, unless it is one of the study's own."""
        layout = self.layout
        point = layout.encode(scenario)
        for dim in layout.cat_dims:  # categories that the environment lacks all have one code
            names = [layout.features[dim]] if layout.features else self._telling
            if point[dim] == (len(layout.categories[names[0]]) if layout.features else len(layout)):
                point[dim] += _code_of([scenario.get(name) for name in names])
        if self._identities is not None:
            row = self.layout.find({name: scenario.get(name) for name in self._telling})
            point.append(len(self.layout) + number if row is None else self._identities[row])
        return point + [0.0] * self.related

    @property
    def _telling(self) -> list[str]:
        return [name for name in self.layout.columns if name != self.layout.weight_column]

    def _told_apart(self, points: Tensor) -> list[int] | None:
        """A code for each distinct row, if the features alone do not tell them all apart."""
        if (distinct := len(points.unique(dim=0))) == len(points):
            return None
        codes: dict[Hashable, int] = {}
        rows = zip(*(self.layout.cells[name] for name in self._telling), strict=True)
        identities = [codes.setdefault(label_key(row), len(codes)) for row in rows]
        return identities if len(codes) > distinct else None


def _code_of(labels: list[Any]) -> int:
    """It depends on nothing else, so trials and other environments agree on it."""
    digest = hashlib.sha256(repr(label_key(labels)).encode("utf-8", "backslashreplace")).digest()
    return int.from_bytes(digest[:5])
