"""A formula as a function of the model's inputs, with the slope that a search needs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

import torch
from torch import Tensor

from riskbo._posterior import Units
from riskbo._runtime import seeded_generator
from riskbo._search import Domain
from riskbo.study._formulas import BoundFormula, DesignFunction, FormulaError, evaluate
from riskbo.study.space import Choice, CodedSpace, codes_of, column_of, decode, encode

_STEP = 1e-7  # of a variable's range
_REMEMBERED = 4096  # designs


class CodedFormula:
    """It is only ever given designs within the bounds and on the steps.

    A search also passes through designs that `domain` rules out; there it may fail, and is NaN.
    """

    def __init__(
        self, name: str, formula: DesignFunction, space: CodedSpace, domain: Domain
    ) -> None:
        self._name, self._formula, self._space, self._domain = name, formula, space, domain
        self._at: Callable[[tuple[float, ...]], float] = lru_cache(_REMEMBERED)(self._evaluated)

    def __call__(self, X: Tensor) -> Tensor:
        """`(..., d) -> (...)`."""
        rows = X.detach().flatten(end_dim=-2).tolist()
        if not (X.requires_grad and torch.is_grad_enabled()):
            return X.new_tensor([self._at(tuple(row)) for row in rows]).view(X.shape[:-1])
        planes = X.new_tensor([self._plane(row) for row in rows]).view(*X.shape[:-1], -1)
        return planes[..., 0] + (planes[..., 1:] * (X - X.detach())).sum(-1)

    @cached_property
    def units(self) -> Units:
        """In which it varies about as much as a model's outcomes do."""
        points = self._domain.sample(64, seeded_generator(0))
        values = self(self._domain.designs(points, exact=True))
        middle = float(values.nanmedian())
        gaps = (values - middle).abs().nan_to_num(posinf=0.0)
        return Units(middle, 1.5 * float(gaps.median()) or float(gaps.max()) or abs(middle) or 1.0)

    def _plane(self, codes: list[float]) -> list[float]:
        """The value, then the slopes. Between two steps of a grid, it runs straight."""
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


class CodedText(CodedFormula):
    """Text needs no call into Python for each design, so it stays on the device."""

    def __init__(
        self, formula: BoundFormula, functions: Mapping[str, CodedFormula], domain: Domain
    ) -> None:
        super().__init__(formula.name, formula.at_design, formula.space, domain)
        self._text, self._functions = formula, functions

    def __call__(self, X: Tensor) -> Tensor:
        values = self._text.design_values(X)
        values |= {name: self._functions[name](X) for name in self._text.functions}
        return self._text(values).to(X) + 0 * X[..., 0]
