"""A study's designs and scenarios as the model's inputs."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from riskbo._posterior import Encoder
from riskbo.environment import Environment, label_key, layout_of
from riskbo.study._settings import Settings
from riskbo.study._storage import Record
from riskbo.study.space import codes_of


class Encoding:
    """Inputs are float64 whatever the study's dtype, which is the `precision` of large products.

    Scenarios that share their features may still differ. Where any do, each scenario's identity
    is one more categorical column, so that their differences are not taken for noise.
    """

    def __init__(self, settings: Settings, like: Tensor) -> None:
        self.like, self.precision = like.double(), like.dtype
        self.space, self.layout = settings.space, layout_of(settings.environment)
        points = settings.environment.points.detach().to(self.like)
        scenario_cats = list(self.layout.cat_dims)
        self._identities = None if settings.strategy == "scenario-ucb" else self._told_apart(points)
        if self._identities is not None:
            scenario_cats.append(points.shape[1])
            points = torch.cat([points, points.new_tensor(self._identities).unsqueeze(-1)], 1)
        self.environment = Environment(points, settings.environment.weights)
        self.encoder = Encoder(points.shape[1])
        self.cat_dims = [*self.space.cat_dims, *(len(self.space) + dim for dim in scenario_cats)]
        self.bounds = self.like.new_tensor([codes_of(v)[:2] for v in self.space.values()]).T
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

    def coded(self, other: Environment) -> Environment:
        """Other scenarios with the same features, as the model sees them."""
        points = [
            self._point(other.scenario(row), -len(self.layout) - 1 - row)
            for row in range(len(other))
        ]
        return Environment(self.like.new_tensor(points), other.weights)

    def _point(self, scenario: Mapping[str, Any], number: int) -> list[float]:
        """`number` sets it apart from all others, unless it is one of the study's own."""
        point = self.layout.encode(scenario)
        if self._identities is None:
            return point
        row = self.layout.find({name: scenario.get(name) for name in self._telling})
        return [*point, len(self.layout) + number if row is None else self._identities[row]]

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
