"""Trials that the results call for whatever the model believes, which an ask puts first.

A failure may have had nothing to do with its trial, a lone good result may be the top of a hill
that the model smooths away, and lengthscales mean little until the whole space has been seen.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo._runtime import seeded_generator
from riskbo._search import Domain, ranked
from riskbo.environment import same_cell
from riskbo.study._inference.surrogates import Surrogates
from riskbo.study._storage import Record

Design = dict[str, Any]

_NEAR = 0.05  # of each variable's range
_EARLY = 8, 2  # results, and so many more for each variable: until then the search explores anyway
_LATE = 4  # times as many results: from then on, holes are filled whatever the gap
_POOL = 256  # designs
_SETTLED = 0.2  # of the spread of the better half of the results
_FAR_OUT = 3.0  # interquartile ranges above the upper quartile: Tukey's outer fence
_MOST_FOLLOW_UPS = 3
_COVERING = 10, 2  # so many designs apart from each other, and so many more for each variable
_HOLE = 0.75  # the radius that counts as a hole, over the spacing of a grid of that many
_WIDEST_HOLE = 0.1  # asking for more, in two variables, sent a fifth of all trials to bad corners


def rerun(surrogates: Surrogates, domain: Domain, allowed: Tensor | None) -> Record | None:
    """The nearest doubtful failure, if failures bar a design that could be the best."""
    doubtful, success = surrogates.results.doubtful_failures, surrogates.success
    if not doubtful or success is None:
        return None
    encoding, scenarios, pool = (
        surrogates.encoding,
        surrogates.conditions.environment,
        _pool(domain),
    )
    margins = [limit.margin(pool, 1.0) for limit in surrogates.limits()]
    aims = map(surrogates.of, surrogates.settings.criteria.values())
    leaders = pool[[int(ranked(aim.posterior.bound(pool, 1.0), margins).argmax()) for aim in aims]]
    may_fail = surrogates.may_fail(leaders) * scenarios.weights
    is_barred = may_fail.any(-1) | (success.margin(leaders, 0.0) < 0)
    if not is_barred.any():
        return None
    leader, points = int(is_barred.long().argmax()), scenarios.points
    designs, failed_in = encoding.encoder.split(encoding.trials(doubtful))
    elsewhere = (failed_in != points[may_fail[leader].argmax()]).any(-1)
    context = surrogates.conditions.named.scenarios.scenario(0)
    for place in (encoding.apart(designs, leaders[leader]) + elsewhere / 2).argsort().tolist():
        record = doubtful[place]
        if (
            (allowed is None or (points[allowed] == failed_in[place]).all(-1).any())
            and all(same_cell(record.scenario[n], context[n]) for n in surrogates.settings.context)
            and is_in(domain, encoding.designs([record.nominal]))
        ):
            return record
    return None


def follow_ups(
    surrogates: Surrogates, domain: Domain, allowed: Tensor | None, numbers: range
) -> list[tuple[Design, int]]:
    """Designs, and their places among the `allowed` conditions, for some of the trials that have
    these `numbers`: a lone good result at once, and a hole in every third. Most get none."""
    found = []
    if lone := lone_results(surrogates, domain):
        found.append((lone[0].nominal, _worst_place(surrogates, lone[0].nominal, allowed, lone)))
    turns = sum(number % 3 == 0 for number in numbers)
    if turns and len(surrogates.results.scored) >= _early(surrogates):
        holes = list(itertools.islice(unexplored(surrogates, domain), turns))
        if holes and _has_settled(surrogates, domain):
            found += [(design, _worst_place(surrogates, design, allowed)) for design in holes]
    return found[: len(numbers)]


def _early(surrogates: Surrogates) -> int:
    return _EARLY[0] + _EARLY[1] * len(surrogates.settings.space)


def _has_settled(surrogates: Surrogates, domain: Domain) -> bool:
    """Whether the model sees little left to gain, or has had long enough to explore by itself.

    Holes are mostly in poor regions, so filling them any sooner costs the search dearly.
    """
    objective, results = surrogates.settings.objective, surrogates.results
    if len(results.scored) >= _LATE * _early(surrogates):
        return True
    posterior, limits = surrogates.of(objective).posterior, surrogates.limits()
    ends = []
    for designs, width in (_pool(domain), 2.0), (surrogates.own_tried, -2.0):
        risks = posterior.bound(designs, width)
        best = ranked(risks, [limit.margin(designs, width) for limit in limits]).argmax()
        ends.append(float(risks[best]))
    values = results.of(objective.output)[1][: 2 * _early(surrogates)] or [0.0]
    # In the model's units: beside results that span decades, any gain would look small.
    usual = np.quantile(objective.sign * np.array(values), [0.5, 0.9])
    middle, good = map(posterior.outcomes.from_outcome, usual)
    return bool(ends[0] - ends[1] <= _SETTLED * (good - middle))


def lone_results(surrogates: Surrogates, domain: Domain) -> list[Record]:
    """An objective's best result and those beside it, if they are far beyond the rest, and too
    few for the model to believe that their design is good in every scenario."""
    settings, results, encoding = surrogates.settings, surrogates.results, surrogates.encoding
    for objective in () if surrogates.settings.has_safe_limits else settings.criteria.values():
        records, values = results.of(objective.output)
        if len(records) < 2 or not surrogates.outputs_of(objective.output):
            continue
        gains = objective.sign * np.array(values)
        low, high = np.quantile(gains, [0.25, 0.75])
        if gains.max() <= high + _FAR_OUT * (high - low):
            continue
        best, halfway = records[gains.argmax()], (high + gains.max()) / 2
        trials = [*results.ended, *filter(settings.can_model, surrogates.history.pending)]
        design = encoding.designs([best.nominal])
        is_near = encoding.apart(encoding.designs(r.nominal for r in trials), design) <= _NEAR
        near = list(itertools.compress(trials, is_near.tolist()))
        good = {record.id for record in itertools.compress(records, gains > halfway)}
        if len(near) > _MOST_FOLLOW_UPS or any(record.id not in good for record in near):
            continue
        posterior = surrogates.of(objective).posterior
        risk = posterior.outcomes.to_outcome(posterior.bound(design, 0.0))
        if risk < halfway and is_in(domain, design):
            return [best, *(record for record in near if record.id != best.id)]
    return []


def unexplored(surrogates: Surrogates, domain: Domain) -> Iterator[Design]:
    """Designs in the largest holes, until enough of the space has been seen, or all of it.

    There is nothing to see where the limits are surely broken, or trials fail, or a known cost is
    higher than that of a design which meets them.
    """
    encoding, space = surrogates.encoding, surrogates.settings.space
    d = len(space)
    enough = _COVERING[0] + _COVERING[1] * d
    radius = min(_HOLE / enough ** (1 / d), _WIDEST_HOLE) if d else 0.0
    seen = torch.cat([surrogates.own_tried, surrogates.under_way()[:, : space.width]])
    left = seen
    while enough and len(left):
        left, enough = left[encoding.apart(left, left[:1]) > radius], enough - 1
    if not enough or not d or surrogates.settings.has_safe_limits:
        return
    pool = _pool(domain)
    room = encoding.apart(pool.unsqueeze(-2), seen.unique(dim=0)).amin(-1)
    for constraint in surrogates.constraints():
        room = room * (constraint.margin(pool, 2.0, rough=True) >= 0)
    aim, *others = surrogates.settings.criteria.values()
    if not others and not (judged := surrogates.of(aim)).is_learnt:
        tried = surrogates.own_tried
        margins = [limit.margin(tried, -2.0) for limit in surrogates.limits()]
        best = ranked(judged.posterior.bound(tried, 0.0), margins).max()
        room = room * (judged.posterior.bound(pool, 0.0) > best)
    for _ in range(enough):
        if room.max() <= radius:
            return
        design = pool[room.argmax()]
        yield space.decode(design.tolist())
        room = room.minimum(encoding.apart(pool, design))


def _worst_place(
    surrogates: Surrogates, design: Design, allowed: Tensor | None, but: Sequence[Record] = ()
) -> int:
    """The condition in which a design is likely to do worst, and which the trials `but` lack."""
    encoding, conditions = surrogates.encoding, surrogates.conditions
    codes, points = encoding.designs([design]), conditions.environment.points
    is_barred = (conditions.environment.weights == 0) | surrogates.may_fail(codes)[0]
    for record in but:
        is_barred |= (points == encoding.encoder.split(encoding.trials([record]))[1]).all(-1)
    objective = surrogates.settings.objective
    bounds = surrogates.outcomes(objective.output, objective.sign, conditions).bounds(codes, 0.0)
    ranks = bounds[0].argsort().argsort() + len(points) * is_barred
    return int((ranks if allowed is None else ranks + 2 * len(points) * ~allowed).argmin())


def _pool(domain: Domain) -> Tensor:
    return domain.designs(domain.sample(_POOL, seeded_generator(0)), exact=True)


def is_in(domain: Domain, design: Tensor) -> bool:
    nearest = domain.designs(domain.nearest(design), exact=True)
    return bool(((nearest - design).abs() <= domain.tolerance()).all(-1).any())
