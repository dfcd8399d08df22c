"""From a named space and its constraints to the domain that the search sees."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from riskbo._search import Box, Domain, NoFeasibleDesign, Restricted
from riskbo.study._inference.formulas import CodedFormula, CodedText
from riskbo.study._settings import Settings
from riskbo.study.constraints import Forbid, Limit, sides_of
from riskbo.study.space import Choice, Space, codes_of, encode


def domain_of(
    settings: Settings, fixed: Mapping[str, Any], like: Tensor, added: Sequence[Limit] = ()
) -> Domain:
    limits = _on_formulas(settings, [*settings.limits, *added])
    try:
        domain = _without_limits(settings, fixed, like)
        return Restricted(domain, _within(limits, settings, domain)) if limits else domain
    except NoFeasibleDesign:
        constraints = [c for c in settings.constraints if not isinstance(c, Limit)] + limits
        given, remedy = (f" with fixed={dict(fixed)!r}", "fixed") if fixed else ("", "the bounds")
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
    forbidden = [c for c in settings.constraints if isinstance(c, Forbid)]
    box = _box(settings, fixed, like)
    return Restricted(box, _avoiding(forbidden, settings.space, box)) if forbidden else box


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
    space, constraints = settings.space, settings.linear_constraints
    constrained = {name for constraint in constraints for name in constraint.coefficients}
    grids, log_dims = [], []
    for dim, (name, variable) in enumerate(space.items()):
        low, high, step = codes_of(variable)
        if name in fixed:
            low = high = encode(variable, fixed[name])
        if not isinstance(variable, Choice) and variable.log and (step or name in constrained):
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
    )


def _avoiding(forbidden: list[Forbid], space: Space, box: Box) -> Callable[[Tensor], Tensor]:
    """Which designs have none of these combinations."""
    dims = {name: dim for dim, name in enumerate(space)}
    rules = [
        {
            dims[name]: box.lower.new_tensor([encode(space[name], value) for value in values])
            for name, values in rule.combination.items()
        }
        for rule in forbidden
    ]
    # A variable that is held has no tolerance, yet its code may be rounded.
    reach, rounding = box.tolerance(), 2 * torch.finfo(box.dtype).eps

    def has_one_of(designs: Tensor, dim: int, codes: Tensor) -> Tensor:
        gaps = (designs[..., dim, None].double() - codes).abs()
        return (gaps <= reach[dim] + rounding * codes.abs()).any(-1)

    def allows(designs: Tensor) -> Tensor:
        allowed = torch.ones_like(designs[..., 0], dtype=torch.bool)
        for rule in rules:
            allowed &= ~torch.stack([has_one_of(designs, *part) for part in rule.items()]).all(0)
        return allowed

    return allows


def checked_fixed(settings: Settings, fixed: Any) -> dict[str, Any]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict of design variables and values, not {fixed!r}.")
    settings.space.check_names(fixed, "fixed")
    return {
        name: settings.space.allowed_value(name, value, f"fixed[{name!r}]")
        for name, value in fixed.items()
    }
