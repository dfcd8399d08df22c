"""From a named space and its constraints to the domain that the search sees."""

import math
from collections.abc import Mapping
from typing import Any

from torch import Tensor

from riskbo._search import Box, Domain, NoFeasibleDesign
from riskbo.study._settings import Settings
from riskbo.study.space import Real, codes_of, decode, encode


def domain_of(settings: Settings, fixed: Mapping[str, Any], like: Tensor) -> Domain:
    space, constraints = settings.space, settings.linear_constraints
    constrained = {name for constraint in constraints for name in constraint.coefficients}
    grids, log_dims = [], []
    for dim, (name, variable) in enumerate(space.items()):
        low, high, step = codes_of(variable)
        if name in fixed:
            low = high = encode(variable, fixed[name])
        if isinstance(variable, Real) and variable.log and name in constrained:
            # A constraint is linear in the user's units only, so the search must use those.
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
    try:
        return Box(
            like.double().new_tensor(grids).T[:2],
            dtype=like.dtype,
            steps=[step for *_, step in grids],
            cat_dims=space.cat_dims,
            constraints=rows,
            log_dims=log_dims,
        )
    except NoFeasibleDesign:
        given, remedy = (f" with fixed={dict(fixed)!r}", "fixed") if fixed else ("", "the bounds")
        raise ValueError(
            f"No design{given} meets the constraints {constraints!r}; loosen them, or change "
            f"{remedy}."
        ) from None


def checked_fixed(settings: Settings, fixed: Any) -> dict[str, Any]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict of design variables and values, not {fixed!r}.")
    settings.space.check_names(fixed, "fixed")
    checked = {}
    for name, value in fixed.items():
        variable = settings.space[name]
        checked[name] = settings.space.checked_value(name, value, f"fixed[{name!r}]")
        nearest = decode(variable, encode(variable, checked[name]))
        if nearest != checked[name] and not math.isclose(nearest, checked[name], rel_tol=1e-9):
            raise ValueError(
                f"fixed[{name!r}] is {value!r}, which {variable!r} does not allow; the nearest "
                f"value allowed is {nearest!r}."
            )
    return checked
