"""A study's designs and scenarios as the model's inputs."""

import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from riskbo._posterior import Encoder, OffsetEncoder
from riskbo.environment import Conditions, Environment, label_key, layout_of
from riskbo.models import match_rows
from riskbo.study._inference.domains import coded_formulas
from riskbo.study._settings import Settings
from riskbo.study._storage import Record
from riskbo.study.space import tolerances_of

TO_ASK = TO_ANSWER = 0
_STRAYS = 0.1  # the share of results, at either end, that may lie any way outside the bounds


@dataclass(frozen=True, eq=False)
class CodedConditions:
    """The conditions that a risk is taken over, as a posterior sees them."""

    named: Conditions
    environment: Environment  # the model's inputs for their scenarios, and their weights
    points: Tensor  # those, and then any offsets
    encoder: Encoder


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
        self._identities = None if per_scenario else self._told_apart(points)
        if self._identities is not None:
            scenario_cats.append(points.shape[1])
            points = torch.cat([points, points.new_tensor(self._identities).unsqueeze(-1)], 1)
        points = pad(points, (0, related))
        self.environment = Environment(points, settings.environment.weights)
        self.encoder = Encoder(points.shape[1])
        self.formulas = coded_formulas(settings, like)
        self._scenarios, self._tolerances = settings.environment, tolerances_of(self.space)
        self.cat_dims = [*self.space.cat_dims, *(len(self.space) + dim for dim in scenario_cats)]
        self.bounds = self.like.new_tensor(self.space.bounds).T
        self.descriptors = {
            dim: self.like.new_tensor(rows) for dim, rows in self.space.descriptors.items()
        }

    def designs(self, designs: Iterable[Mapping[str, Any]]) -> Tensor:
        return self.like.new_tensor(list(map(self.space.encode, designs))).view(-1, len(self.space))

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

    @cached_property
    def to_ask(self) -> CodedConditions:
        return self._coded(self._scenarios, self.environment, TO_ASK)

    @cached_property
    def to_answer(self) -> CodedConditions:
        return self._coded(self._scenarios, self.environment, TO_ANSWER)

    def other(self, other: Environment, *, asking: bool = False) -> CodedConditions:
        """For other scenarios with the same features."""
        points = [
            self._point(other.scenario(row), -len(self.layout) - 1 - row)
            for row in range(len(other))
        ]
        coded = Environment(self.like.new_tensor(points), other.weights)
        return self._coded(other, coded, TO_ASK if asking else TO_ANSWER)

    def _coded(self, scenarios: Environment, coded: Environment, size: int) -> CodedConditions:
        conditions = self.settings.population_of(scenarios).listed
        if not conditions.offsets:
            return CodedConditions(conditions, coded, coded.points, self.encoder)
        points, zeros = coded.points[list(conditions.rows)], [0.0] * len(conditions.rows)
        offsets = points.new_tensor([conditions.offsets.get(name, zeros) for name in self.space])
        paired = Environment(points, conditions.environment.weights)
        return CodedConditions(
            conditions,
            paired,
            torch.cat([points, offsets.T], 1),
            self.offset_encoder() or self.encoder,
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
