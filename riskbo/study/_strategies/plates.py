"""One value for a whole batch, as all the wells of a plate share one temperature.

The strategy first designs a batch without that restriction. Each of its trials offers its own
values. Each offer is given to the whole batch in turn, and the one is taken with which the batch's
best designs promise most, by their expected improvement.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from riskbo._checks import suggestion
from riskbo._posterior import RiskConstraint, RiskPosterior, deviation
from riskbo._search import ranked
from riskbo._words import keyword
from riskbo.environment import layout_of
from riskbo.study._inference import Surrogates
from riskbo.study._settings import Settings
from riskbo.study._storage import Record

MOST_FREE = 24  # trials in the batch without the restriction
_FEWEST_RESULTS = 3  # for a model to judge by
_BEST_SHARE = 0.25  # of a batch's trials, by which it is judged


@dataclass(frozen=True)
class Plate:
    """The design `variables` and the scenarios' `columns` that a batch must share."""

    settings: Settings
    variables: tuple[str, ...]
    columns: tuple[str, ...]

    @classmethod
    def of(cls, settings: Settings, same: Any, settled: Iterable[str]) -> Self | None:
        """From the argument `same`. None if it names nothing that is not `settled` already."""
        names = [same] if isinstance(same, str) else same
        if not isinstance(names, Iterable) or isinstance(names, Mapping):
            raise TypeError(
                f"same must list names, such as ['temperature'], not {same!r}. To choose the value "
                f"yourself, use {keyword('fixed')}."
            )
        space, layout = settings.space, layout_of(settings.environment)
        columns = [name for name in layout.columns if name != layout.weight_column]
        known = [*space, *([] if settings.all_scenarios else columns)]
        for name in (names := list(names)):
            if name not in known:
                raise ValueError(
                    f"{keyword('same')} names {name!r}{suggestion(str(name), known)}, which a "
                    f"batch cannot share; use some of {known!r}."
                )
            if name in space and space.conditions[name]:
                raise ValueError(
                    f"{keyword('same')} names {name!r}, which applies only in some designs; choose "
                    f"its value with {keyword('fixed')}."
                )
        wanted = set(names).difference(settled)
        variables, shared = (tuple(n for n in each if n in wanted) for each in (space, columns))
        return cls(settings, variables, shared) if wanted else None

    def rows(
        self, allowed: Sequence[int] | None, like: Record | None = None
    ) -> Sequence[int] | None:
        """The `allowed` rows of the environment that agree with a trial in the shared columns."""
        if not self.columns:
            return allowed
        layout = layout_of(self.settings.environment)
        found = range(len(layout)) if like is None else layout.find_all(self._cells(like))
        return sorted(found if allowed is None else set(allowed).intersection(found))

    def values(self, like: Record) -> dict[str, Any]:
        return {name: like.nominal[name] for name in self.variables}

    def best_of(self, free: Sequence[Record], surrogates: Surrogates) -> Record:
        """The trial whose shared values, given to all the `free` ones, make the best batch."""
        if len(surrogates.results.scored) < _FEWEST_RESULTS:
            return free[0]
        settings, encoding = surrogates.settings, surrogates.encoding
        dims = [settings.space.dims[name] for name in self.variables]
        under_way = encoding.with_no_offsets(surrogates.under_way())
        constraints = surrogates.constraints()
        objectives = [surrogates.of(one).posterior for one in settings.criteria.values()]
        objectives = [posterior.given(under_way) for posterior in objectives]
        leaders = [_best_mean(p, surrogates.tried, constraints) for p in objectives]

        def promise(like: Record) -> float:
            wells = [replace(record, design=record.nominal) for record in free]
            if cells := self._cells(like):
                wells = [replace(r, scenario=r.scenario | cells, row=None) for r in wells]
            trials = encoding.trials(encoding.placeable(wells) or [like])
            trials[:, dims] = encoding.designs([like.nominal])[:, dims]
            designs, trials = encoding.encoder.split(trials)[0], encoding.with_no_offsets(trials)
            pairs = zip(objectives, leaders, strict=True)
            gains = torch.stack([_gains(p, designs, trials, best) for p, best in pairs]).sum(0)
            for constraint in constraints:
                gains = gains * (constraint.margin(designs, 1.0) >= 0)
            return float(gains.topk(math.ceil(_BEST_SHARE * len(gains))).values.sum())

        offers: dict[Hashable, Record] = {}
        for record in free:
            offers.setdefault(
                (*self.values(record).values(), *self._cells(record).values()), record
            )
        return max(offers.values(), key=promise)

    def _cells(self, record: Record) -> dict[str, Any]:
        return {name: record.scenario[name] for name in self.columns}


def _best_mean(
    posterior: RiskPosterior, tried: Tensor, constraints: Sequence[RiskConstraint]
) -> Tensor:
    """The risk of the best design tried, among those that seem to meet the constraints."""
    means = posterior.bound(tried, 0)
    return means[ranked(means, [c.margin(tried, 0) for c in constraints]).argmax()]


def _gains(posterior: RiskPosterior, designs: Tensor, trials: Tensor, best: Tensor) -> Tensor:
    """By how much each design's estimate can be expected to pass `best`, once `trials` are in."""
    mean = posterior.bound(designs, 0)
    before, after = (p.bound(designs, 1.0) - mean for p in (posterior, posterior.given(trials)))
    sd = deviation(before.square() - after.square())
    z = (mean - best) / sd
    return sd * (z * torch.special.ndtr(z) + (-z * z / 2).exp() / math.sqrt(2 * math.pi))
