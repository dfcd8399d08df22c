"""From a named space and its constraints to the domain that the search sees."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from riskbo._runtime import seeded_generator
from riskbo._search import Box, Branched, Domain, Listed, NoFeasibleDesign, Restricted, Wall
from riskbo._words import keyword
from riskbo.study._formulas import DesignRule, rules_of
from riskbo.study._inference.formulas import CodedFormula, CodedText
from riskbo.study._settings import Settings
from riskbo.study.constraints import Limit, is_straight, sides_of
from riskbo.study.space import Choice, CodedSpace, codes_of, column_of, encode

_FAR = 3.0  # usual margins; a wall any further off, or passed by any more, has no slope


def domain_of(
    settings: Settings, fixed: Mapping[str, Any], like: Tensor, added: Sequence[Limit] = ()
) -> Domain:
    limits = _on_formulas(settings, [*settings.limits, *added])
    try:
        domain = _without_limits(settings, fixed, like)
        return Restricted(domain, _within(limits, settings, domain)) if limits else domain
    except NoFeasibleDesign:
        constraints = [c for c in settings.constraints if not isinstance(c, Limit)] + limits
        given, remedy = (
            (f" with {keyword('fixed', dict(fixed))}", "fixed") if fixed else ("", "the bounds")
        )
        raise ValueError(
            f"No design{given} meets the constraints {constraints!r}; loosen them, or change "
            f"{remedy}."
        ) from None


def narrowed(domain: Domain, settings: Settings, added: Sequence[Limit], like: Tensor) -> Domain:
    """The study's own `domain`, under the limits that one look adds."""
    return domain_of(settings, {}, like, added) if _on_formulas(settings, added) else domain


def _on_formulas(settings: Settings, limits: Sequence[Limit]) -> list[Limit]:
    return [limit for limit in limits if settings.judging(limit)[0] in settings.known]


def coded_formulas(settings: Settings, like: Tensor) -> dict[str, CodedFormula]:
    return _coded(settings, _without_limits(settings, {}, like)) if settings.known else {}


def _coded(settings: Settings, domain: Domain) -> dict[str, CodedFormula]:
    coded: dict[str, CodedFormula] = {}
    for name, function in settings.known.items():
        if isinstance(settings.formulas[name], str):
            coded[name] = CodedText(settings.bound[name], coded, domain)
        else:
            coded[name] = CodedFormula(name, function, settings.space, domain)
    return coded


def _without_limits(settings: Settings, fixed: Mapping[str, Any], like: Tensor) -> Domain:
    space = settings.space
    domain: Domain = _box(settings, fixed, like)
    for table, codes in zip(space.tables, space.table_codes, strict=True):
        rows = _rows(space, list(table), like.double().new_tensor(codes), fixed)
        domain = Listed(domain, [space.dims[name] for name in table], rows, space.cat_dims)
    if any(space.conditions.values()):
        domain = Branched(domain, space.settled)
    needed = [name for name in fixed if space.conditions[name]]
    if not (rules := rules_of(space, settings.constraints)) and not needed:
        return domain

    def allows(designs: Tensor) -> Tensor:
        tests = [rule.holds(designs.detach()) for rule in rules]
        return torch.stack(tests + [space.activity(designs)[name] for name in needed]).all(0)

    return Restricted(domain, allows, [wall for rule in rules for wall in _walls(rule, domain)])


def _rows(space: CodedSpace, names: list[str], rows: Tensor, fixed: Mapping[str, Any]) -> Tensor:
    """Those of a table's that have the fixed values."""
    own = {name: value for name, value in fixed.items() if name in names}
    for name, value in own.items():
        rows = rows[rows[:, names.index(name)] == encode(space[name], value)]
    if not len(rows):
        raise ValueError(f"No row of the table of designs has {own!r}; change fixed.")
    return rows


def _walls(rule: DesignRule, domain: Domain) -> Iterator[Wall]:
    """The room that it leaves to continuous variables, in units of the usual."""
    if not domain.has_continuous:
        return
    designs = domain.designs(domain.sample(64, seeded_generator(0)), exact=True)
    for place, room in enumerate(rule.room(designs)):
        usual = float(room.abs().where(room.isfinite(), torch.nan).nanmedian())

        def wall(
            X: Tensor, place: int = place, unit: float = usual if usual > 0 else 1.0
        ) -> Tensor:
            return (rule.room(X)[place] / unit).nan_to_num(_FAR).clamp(-_FAR, _FAR)

        yield wall


def _within(limits: list[Limit], settings: Settings, domain: Domain) -> Callable[[Tensor], Tensor]:
    """Which designs meet these limits on formulas."""
    formulas = _coded(settings, domain)

    def allows(designs: Tensor) -> Tensor:
        allowed = torch.ones_like(designs[..., 0], dtype=torch.bool)
        for limit in limits:
            values = formulas[settings.judging(limit)[0]](designs.detach())
            for _, sign, bound in sides_of(limit):
                allowed &= sign * values >= sign * bound
        return allowed

    return allows


def _box(settings: Settings, fixed: Mapping[str, Any], like: Tensor) -> Box:
    space, idle = settings.space, settings.space.ruled_out_by(fixed)
    constraints = [c for c in settings.linear_constraints if is_straight(space, c)]
    constrained = {name for constraint in constraints for name in constraint.coefficients}
    grids, log_dims = [], []
    for dim, (name, variable) in enumerate(space.items()):
        low, high, step = codes_of(variable)
        if name in fixed:
            low = high = encode(variable, fixed[name])
        if name in idle or column_of(variable):  # a wrapping domain gives its code
            low = high = 0.0
        elif not isinstance(variable, Choice) and variable.log and (step or name in constrained):
            # Steps are even, and constraints linear, in the user's units only.
            low, high = (fixed[name],) * 2 if name in fixed else (variable.low, variable.high)
            log_dims.append(dim)
        grids.append((low, high, step))
    rows = [
        [
            *(constraint.coefficients.get(name, 0.0) for name in space),
            -math.inf if constraint.lower is None else constraint.lower,
            math.inf if constraint.upper is None else constraint.upper,
        ]
        for constraint in constraints
    ]
    return Box(
        like.double().new_tensor(grids).T[:2],
        dtype=torch.float64,
        steps=[step for *_, step in grids],
        cat_dims=space.cat_dims,
        constraints=rows,
        log_dims=log_dims,
        spare_dims=[space.dims[name] for table in space.tables for name in table],
    )


def checked_fixed(settings: Settings, fixed: Any) -> dict[str, Any]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict of design variables and values, not {fixed!r}.")
    settings.space.check_names(fixed, "fixed")
    fixed = {n: settings.space.allowed_value(n, v, f"fixed[{n!r}]") for n, v in fixed.items()}
    if idle := sorted(settings.space.ruled_out_by(fixed).intersection(fixed)):
        raise ValueError(
            f"{idle[0]!r} applies in no design with {keyword('fixed', fixed)}; leave it out."
        )
    return fixed
