"""From a named space and its constraints to the domain that the search sees."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import torch
from torch import Tensor

from riskbo._expressions import Expression
from riskbo._posterior import Units
from riskbo._runtime import seeded_generator
from riskbo._search import (
    Box,
    Branched,
    Domain,
    Listed,
    NoFeasibleDesign,
    Restricted,
    SparseBox,
    Wall,
)
from riskbo._words import either, keyword
from riskbo.study._formulas import BoundFormula, DesignFunction, FormulaError, evaluate
from riskbo.study._rules import Rule, is_sparse, is_straight, limit_rule, rules_of
from riskbo.study._settings import Settings
from riskbo.study.constraints import AtMost, Limit
from riskbo.study.space import Choice, CodedSpace, codes_of, column_of, decode, encode

_FAR = 3.0  # usual margins; a wall any further off, or passed by any more, has no slope
_SAMPLED = 256  # designs, to see how rules and formulas behave
_STEP = 1e-7  # of a variable's range, for a slope
_REMEMBERED = 4096  # designs


def domain_of(
    settings: Settings, fixed: Mapping[str, Any], like: Tensor, added: Sequence[Limit] = ()
) -> Domain:
    """The designs that meet the constraints and any `added` limits, with the `fixed` values."""
    limits = _on_formulas(settings, [*settings.limits, *added])
    try:
        domain = _without_limits(settings, fixed, like)
        formulas = _coded(settings, domain)
        rules = [limit_rule(settings.space, m, formulas[name]) for m, name in limits]
        return _restricted(domain, rules)
    except NoFeasibleDesign as error:
        constraints = [c for c in settings.constraints if not isinstance(c, Limit)]
        named = f"the constraints {[*constraints, *(limit for limit, _ in limits)]!r}"
        given = f" with {keyword('fixed', dict(fixed))}" if fixed else ""
        texts: list[object] = [rule.expression for rule in rules_of(settings.space, constraints)]
        texts += [settings.known[name].rule for _, name in limits]
        if error.drawn and any(isinstance(text, Expression) and text.counts for text in texts):
            raise ValueError(
                f"Designs{given} that meet {named} are too rare to find by chance, if there are "
                "any. To let only a few variables be other than 0, use "
                f"""{either("riskbo.AtMost(3, of=['a', 'b', ...])", "[[at_most]]")}."""
            ) from None
        among = f", of {error.drawn:,} drawn at random" if error.drawn else ""
        raise ValueError(
            f"No design{given} meets {named}{among}; loosen them, or change "
            f"{'fixed' if fixed else 'the bounds'}."
        ) from None


def narrowed(domain: Domain, settings: Settings, added: Sequence[Limit], like: Tensor) -> Domain:
    """The study's own `domain`, under the limits that one look adds."""
    return domain_of(settings, {}, like, added) if _on_formulas(settings, added) else domain


def _on_formulas(settings: Settings, limits: Sequence[Limit]) -> list[tuple[Limit, str]]:
    """The limits on formulas of the design alone, each with its formula's name."""
    outputs = ((limit, settings.sides(limit)[0].output) for limit in limits)
    return [(limit, name) for limit, name in outputs if name in settings.known]


def _without_limits(settings: Settings, fixed: Mapping[str, Any], like: Tensor) -> Domain:
    space = settings.space
    domain: Domain = _box(settings, fixed, like)
    for table, codes in zip(space.tables, space.table_codes, strict=True):
        rows = _rows(space, list(table), like.double().new_tensor(codes), fixed)
        domain = Listed(domain, [space.dims[name] for name in table], rows, space.cat_dims)
    if any(space.conditions.values()):
        domain = Branched(domain, space.settled)
    rules = rules_of(space, (c for c in settings.constraints if not is_sparse(space, c)))
    for rule in (rule for rule in rules if rule.expression.optional):
        rule.check_clear(_some_designs(domain))
    needed = [name for name in fixed if space.conditions[name]]
    applying = [lambda designs, name=name: space.activity(designs)[name] for name in needed]
    return _restricted(domain, rules, applying)


def _restricted(
    domain: Domain, rules: Sequence[Rule], others: Sequence[Callable[[Tensor], Tensor]] = ()
) -> Domain:
    if not (tests := [*(rule.holds for rule in rules), *others]):
        return domain
    walls = [_scaled(w, domain) for rule in rules for w in rule.walls if domain.has_continuous]
    return Restricted(domain, lambda X: torch.stack([test(X) for test in tests]).all(0), walls)


def _some_designs(domain: Domain, count: int = _SAMPLED) -> Tensor:
    return domain.designs(domain.sample(count, seeded_generator(0)), exact=True)


def _scaled(wall: Wall, domain: Domain) -> Wall:
    """Rescale a rule's margin to units of its usual size."""
    room = wall(_some_designs(domain, 64))
    usual = float(room.abs().where(room.isfinite(), torch.nan).nanmedian())
    unit = usual if usual > 0 else 1.0
    return lambda X: (wall(X) / unit).nan_to_num(_FAR).clamp(-_FAR, _FAR)


def _rows(space: CodedSpace, names: list[str], rows: Tensor, fixed: Mapping[str, Any]) -> Tensor:
    """The rows of a table of designs that have the fixed values."""
    own = {name: value for name, value in fixed.items() if name in names}
    for name, value in own.items():
        rows = rows[rows[:, names.index(name)] == encode(space[name], value)]
    if not len(rows):
        raise ValueError(f"No row of the table of designs has {own!r}; change fixed.")
    return rows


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
    grids = grids or [(0.0, 0.0, 1.0)]
    rows = [
        [
            *(constraint.coefficients.get(name, 0.0) for name in space),
            -math.inf if constraint.lower is None else constraint.lower,
            math.inf if constraint.upper is None else constraint.upper,
        ]
        for constraint in constraints
    ]
    bounds = like.double().new_tensor(grids).T[:2]
    options: dict[str, Any] = {
        "dtype": torch.float64,
        "steps": [step for *_, step in grids],
        "cat_dims": space.cat_dims,
        "constraints": rows,
        "log_dims": log_dims,
        "spare_dims": [space.dims[name] for table in space.tables for name in table],
    }
    free = {name for name, dim in space.dims.items() if grids[dim][0] < grids[dim][1]}
    groups, zeros = [], dict[int, float]()
    for rule in (c for c in settings.constraints if isinstance(c, AtMost) and is_sparse(space, c)):
        if (places := rule.count - sum(fixed.get(name, 0) != 0 for name in rule.of)) < 0:
            raise NoFeasibleDesign("Too many variables are fixed at other values than 0.")
        if len(own := {space.dims[n]: encode(space[n], 0) for n in rule.of if n in free}) > places:
            groups.append((places, list(own)))
            zeros |= own
    return SparseBox(bounds, groups, zeros, **options) if groups else Box(bounds, **options)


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


class CodedFormula:
    """A formula of the design alone, as a function of the model's codes: `(..., d) -> (...)`."""

    def __init__(
        self,
        formula: BoundFormula,
        functions: Mapping[str, "_CodedFunction"],
        space: CodedSpace,
        domain: Domain,
    ) -> None:
        self._formula, self._functions, self._space, self._domain = (
            formula,
            functions,
            space,
            domain,
        )

    def __call__(self, X: Tensor) -> Tensor:
        formula = self._formula
        values = self._space.read(() if formula.function else formula.variables, X)
        values |= {s.name: self._functions[s.name](X) for s in formula.steps if s.function}
        return formula(values).to(X) + 0 * X[..., 0]

    @cached_property
    def units(self) -> Units:
        """The units in which it varies about as much as a model's outcomes do."""
        values = self(_some_designs(self._domain, 64))
        middle = float(values.nanmedian())
        gaps = (values - middle).abs().nan_to_num(posinf=0.0)
        return Units(middle, 1.5 * float(gaps.median()) or float(gaps.max()) or abs(middle) or 1.0)


def coded_formulas(settings: Settings, like: Tensor) -> dict[str, CodedFormula]:
    return _coded(settings, _without_limits(settings, {}, like)) if settings.known else {}


def _coded(settings: Settings, domain: Domain) -> dict[str, CodedFormula]:
    space, known = settings.space, settings.known
    functions = {
        name: _CodedFunction(name, formula.function, space, domain)
        for name, formula in known.items()
        if formula.function
    }
    return {name: CodedFormula(one, functions, space, domain) for name, one in known.items()}


class _CodedFunction:
    """A Python function of the design, on codes, with a slope by finite differences.

    It is only ever given designs within the bounds and on the steps. A search also passes through
    designs that `domain` rules out; there it may fail, and is NaN.
    """

    def __init__(
        self, name: str, formula: DesignFunction, space: CodedSpace, domain: Domain
    ) -> None:
        self._name, self._formula, self._space, self._domain = name, formula, space, domain
        self._at: Callable[[tuple[float, ...]], float] = lru_cache(_REMEMBERED)(self._evaluated)

    def __call__(self, X: Tensor) -> Tensor:
        """Evaluate it on `(..., d)` codes, giving `(...)` values."""
        rows = X.detach().flatten(end_dim=-2).tolist()
        if not (X.requires_grad and torch.is_grad_enabled()):
            return X.new_tensor([self._at(tuple(row)) for row in rows]).view(X.shape[:-1])
        planes = X.new_tensor([self._plane(row) for row in rows]).view(*X.shape[:-1], -1)
        return planes[..., 0] + (planes[..., 1:] * (X - X.detach())).sum(-1)

    def _plane(self, codes: list[float]) -> list[float]:
        """Give the value and then the slopes. Between two steps of a grid, it is linear."""
        here = self._at(tuple(codes))
        value, slopes = here, []
        for dim, variable in enumerate(self._space.values()):
            (low, high, step), slope = codes_of(variable), 0.0
            if not isinstance(variable, Choice) and low < high and not column_of(variable):
                own = decode(variable, codes[dim])
                start = encode(variable, own)
                if step:
                    others = [own + step, own - step][:: 1 if codes[dim] >= start else -1]
                    ends = [encode(variable, v) for v in others if variable.low <= v]
                else:
                    ends = [start + sign * _STEP * (high - low) for sign in (1, -1)]
                slope = self._slope(codes, dim, here, start, [e for e in ends if low <= e <= high])
                value += slope * (codes[dim] - start)
            slopes.append(slope)
        return [value, *slopes]

    def _slope(
        self, codes: list[float], dim: int, here: float, start: float, ends: Sequence[float]
    ) -> float:
        for end in ends:
            there = self._at((*codes[:dim], end, *codes[dim + 1 :]))
            if end != start and not math.isnan(there - here):
                return (there - here) / (end - start)
        return 0.0

    def _evaluated(self, codes: tuple[float, ...]) -> float:
        design = self._space.decode(codes)
        try:
            return evaluate(self._name, self._formula, design)
        except FormulaError:
            held = torch.zeros(len(codes), dtype=torch.bool, device=self._domain.device)
            exact = held.double().new_tensor([self._space.encode(design)])
            if self._domain.balanced(exact, held)[1]:
                raise
            return math.nan
