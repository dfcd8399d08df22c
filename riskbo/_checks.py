"""Checks of users' arguments. Each error names the argument, its value and the remedy."""

import difflib
import importlib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

T = TypeVar("T")


def finite_number(name: str, value: Any) -> float:
    """`value` as a float, if it is one finite real number."""
    _refuse_masked(name, value)
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}; pass an ordinary number.")
    return float(value)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = finite_number(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be {'0 or more' if or_zero else 'above 0'}, not {value!r}.")
    return number


def probability(name: str, value: Any, *, example: float) -> float:
    """`value` as a float strictly between 0 and 1."""
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise ValueError(
            f"{name} must be in (0, 1), not {value!r}; for {example:.0%}, pass {name}={example:g}."
        )
    return number


def whole_number(name: str, value: Any, *, minimum: int | None = None) -> int:
    """`value` as an int. Whole floats such as 1e6 pass."""
    if type(value) is not int and not finite_number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if minimum is not None and value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value!r}.")
    return int(value)


def instance_of(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be of type {kind.__name__}, not {type(value).__name__}; "
            f"see help({kind.__name__}) for how to make one."
        )
    return value


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def suggestion(name: str, options: Iterable[str]) -> str:
    """Words to follow a name that is not known, if one of `options` is near it."""
    folded = {option.casefold(): option for option in options if option != name}
    near = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" (did you mean {folded[near[0]]!r}?)" if near else ""


def given_options(options: Mapping[str, Any], known: Collection[str], use: str) -> dict[str, Any]:
    """The keyword arguments that are not None. Each must be among the `known`."""
    for name in options:
        if name not in known:
            raise TypeError(
                f"{name}= is not an option for {use}; the options are {', '.join(known)}."
            )
    return {name: value for name, value in options.items() if value is not None}


def float_tensor(name: str, value: Any) -> Tensor:
    """A floating tensor as it came; anything else as float64, on its own device or the CPU."""
    if isinstance(value, Tensor):
        return value if value.is_floating_point() else value.double()
    _refuse_masked(name, value)
    try:
        if hasattr(value, "to_numpy"):
            value = value.to_numpy(dtype=float)
        if hasattr(value, "__array__"):
            value = value.__array__().copy()  # torch refuses reversed and read-only views
        return torch.as_tensor(value, dtype=torch.float64, device="cpu")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a tensor or an array of numbers ({error}).") from error


def box(bounds: Any) -> Tensor:
    """`bounds` as a finite 2 x d tensor, lower row first. An axis may have zero width."""
    bounds = float_tensor("bounds", bounds)
    if bounds.ndim != 2 or bounds.shape[0] != 2 or bounds.shape[1] == 0:
        raise ValueError(
            f"bounds must be 2 x d, not {tuple(bounds.shape)}; "
            "pass a row of lower bounds, then a row of upper bounds."
        )
    for axis, (low, high) in enumerate(bounds.T.tolist()):
        if not (math.isfinite(low) and math.isfinite(high)):
            raise ValueError(f"bounds of axis {axis} are ({low:g}, {high:g}); make both finite.")
        if low > high:
            raise ValueError(f"bounds of axis {axis} are reversed, ({low:g}, {high:g}); swap them.")
    return bounds


def available_device(device: str | torch.device) -> torch.device:
    """`device`, if this machine has it."""
    if str(device).partition(":")[0] == "mps":
        raise ValueError(
            "device='mps' has no float64, which riskbo needs even with dtype=torch.float32; "
            "pass device='cpu'."
        )
    try:
        return torch.empty(0, dtype=torch.float64, device=device).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ValueError(
            f"device={str(device)!r} is not available here ({str(error).splitlines()[0]}); "
            "pass device='cpu', or install a build of torch that supports it."
        ) from error


def optional_module(name: str, *, extra: str) -> ModuleType:
    """Import a module that only one of riskbo's extras installs."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        package = name.partition(".")[0]
        raise ModuleNotFoundError(
            f"This needs {package}: run `pip install {package}`, or install riskbo's "
            f"{extra!r} extra."
        ) from error


def _refuse_masked(name: str, value: Any) -> None:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} is masked; fill it in.")
