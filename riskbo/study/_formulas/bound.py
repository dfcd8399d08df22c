"""A formula within its study, with all the formulas that it reads."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo._expressions import Coded, Expression, Soften, Value
from riskbo.environment import Environment, layout_of
from riskbo.study._formulas.definitions import Absent
from riskbo.study._formulas.known import DesignFunction, FormulaError, evaluate
from riskbo.study._formulas.values import as_array, column_value, design_values
from riskbo.study.formula import Formula
from riskbo.study.space import CodedSpace

Rule = Expression | Formula | DesignFunction | Absent


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundFormula:
    """What it reads includes what it reads through other formulas."""

    name: str
    rule: Rule
    space: CodedSpace = field(repr=False)
    categorical: frozenset[str] = field(repr=False)  # of the variables and the columns
    before: tuple["BoundFormula", ...] = field(repr=False)  # each after those that it reads
    variables: tuple[str, ...]
    columns: tuple[str, ...]
    outputs: tuple[str, ...]
    of_design: bool  # alone. It then sees the nominal design; any other sees the part as built

    @property
    def is_truth(self) -> bool:
        return isinstance(self.rule, Expression) and self.rule.is_truth

    @property
    def at_hand(self) -> bool:
        """False if it needs a Python function that the study was opened without."""
        return not any(isinstance(step.rule, Absent) for step in self._steps)

    @property
    def functions(self) -> tuple[str, ...]:
        """The Python functions of the design that it reads or is. Callers give their values."""
        return tuple(step.name for step in self._steps if step._is_function)

    @property
    def has_gradient(self) -> bool:
        return not any(isinstance(step.rule, Formula) for step in self._steps)

    @cached_property
    def specs(self) -> dict[str, "BoundFormula"]:
        """The conditions that must all hold for it to be true, by their text."""
        named = {step.name: step for step in self.before}
        specs: dict[str, BoundFormula] = {}
        for part in self.rule.parts if isinstance(self.rule, Expression) else ():
            inner = named.get(part.lone_name or "")
            if inner is not None and len(inner.specs) > 1:
                specs |= inner.specs
            else:
                specs[part.text] = replace(self, rule=part)
        return specs

    def __call__(
        self,
        values: Mapping[str, Value],
        *,
        nominal: Mapping[str, Value] | None = None,
        soften: Soften | None = None,
    ) -> Tensor:
        """On tensors that broadcast, in the user's units. NaN where it has no value.

        Args:
            values: Its `variables` as built, and its `columns`, `outputs` and `functions`.
            nominal: Under tolerances, its `variables` without their offsets.
            soften: As for an `Expression`. It is applied only to comparisons that read an output.
        """
        built, unmoved = dict(values), {**values, **(nominal or {})}
        for step in self._steps:
            seen = unmoved if step.of_design else built
            if isinstance(step.rule, Expression):
                result = step.rule(seen, soften=soften)
            elif isinstance(step.rule, Formula):
                result = step._on_arrays(step.rule, seen)
            else:
                result = _tensor(values[step.name])
            built[step.name] = unmoved[step.name] = result
        return result

    def design_values(self, codes: Tensor) -> dict[str, Value]:
        """Its `variables`, each `(...)`, from the model's codes for designs, `(..., d)`."""
        return design_values(self.space, self.variables, codes)

    def scenario_values(self, environment: Environment, like: Tensor) -> dict[str, Value]:
        """Its `columns`, each `(m,)`."""
        cells = layout_of(environment).cells
        if missing := [name for name in self.columns if name not in cells]:
            raise ValueError(
                f"The formula for {self.name!r} reads the column {missing[0]!r}, which this "
                "environment lacks; add it."
            )
        return {name: self._column(name, cells[name], like) for name in self.columns}

    def at_design(self, design: Mapping[str, Any]) -> float:
        """For one that is `of_design`."""
        return self.at_trial(design, design, {}, {})

    def at_trial(
        self,
        design: Mapping[str, Any],
        nominal: Mapping[str, Any],
        scenario: Mapping[str, Any],
        outputs: Mapping[str, float],
    ) -> float:
        """On plain values. NaN if an output is missing; a function that fails raises."""
        if not all(name in outputs for name in self.outputs):
            return math.nan
        draws = {
            name: torch.tensor([outputs[name]], dtype=torch.float64, device="cpu")
            for name in self.outputs
        }
        return float(self.at_draws(design, nominal, scenario, draws))

    def at_draws(
        self,
        design: Mapping[str, Any],
        nominal: Mapping[str, Any],
        scenario: Mapping[str, Any],
        outputs: Mapping[str, Tensor],
    ) -> Tensor:
        """For one trial, and `(n,)` draws of each output. The answer is float64, on the host."""
        columns = {name: [scenario.get(name)] for name in self.columns}
        return self._at_cells(design, nominal, columns, outputs)

    def at_run(
        self, design: Mapping[str, Any], environment: Environment, outputs: Mapping[str, np.ndarray]
    ) -> Tensor:
        """For one design in all m scenarios, with `(m,)` outputs. NaN where one of those is."""
        cells, series = (
            layout_of(environment).cells,
            {n: torch.from_numpy(outputs[n]) for n in self.outputs},
        )
        values = self._at_cells(design, design, {n: cells[n] for n in self.columns}, series)
        for output in series.values():
            values = values.where(~output.isnan(), math.nan)
        return values.expand(len(environment))

    def _at_cells(
        self,
        design: Mapping[str, Any],
        nominal: Mapping[str, Any],
        columns: Mapping[str, Sequence[Any]],
        outputs: Mapping[str, Tensor],
    ) -> Tensor:
        like = torch.empty(0, dtype=torch.float64, device="cpu")
        cells = {name: design.get(name, 0) for name in self.variables}  # 0 if it does not apply
        cells |= {
            step.name: evaluate(step.name, step.rule, nominal)
            for step in self._steps
            if not isinstance(step.rule, Expression | Formula | Absent)
        }
        moved = {n: v for n, v in nominal.items() if n in self.variables and v != design[n]}
        values, unmoved = (
            {name: self._column(name, [cell], like) for name, cell in part.items()}
            for part in (cells, moved)
        )
        values |= {name: self._column(name, column, like) for name, column in columns.items()}
        values |= {name: outputs[name].to(like) for name in self.outputs}
        return self(values, nominal=unmoved)

    @property
    def _steps(self) -> tuple["BoundFormula", ...]:
        return (*self.before, self)

    @property
    def _is_function(self) -> bool:
        return self.of_design and not isinstance(self.rule, Expression)

    def _column(self, name: str, cells: Sequence[Any], like: Tensor) -> Value:
        return column_value(cells, like, categorical=name in self.categorical)

    def _on_arrays(self, formula: Formula, values: Mapping[str, Value]) -> Tensor:
        groups = self.variables, self.columns, formula.outputs
        arrays = [{name: as_array(values[name]) for name in names} for names in groups]
        shape = np.broadcast_shapes(*(array.shape for part in arrays for array in part.values()))
        try:
            with np.errstate(all="ignore"):
                result = formula.function(*arrays)
            if np.asarray(result).dtype.kind not in "biuf":
                raise TypeError(f"it gave {reprlib.repr(result)}")
            result = np.broadcast_to(result, shape).astype(float)
        except Exception as error:
            raise FormulaError(
                f"The formula for {self.name!r} failed with {error!r}. It is given dicts of arrays "
                f"that broadcast to {shape}, with the outputs {list(formula.outputs)}, and must "
                "give a number for each element: use np.where for if, and np.minimum for min."
            ) from error
        return _tensor(values[self.variables[0]]).new_tensor(result)


def _tensor(value: Value) -> Tensor:
    return value.codes if isinstance(value, Coded) else value
