"""Calling the user's batched function, and keeping what was found if it raises."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from torch import Tensor

from riskbo._checks import float_tensor


def checked_outcomes(name: str, returned: Any, inputs: Tensor, *, binary: bool = False) -> Tensor:
    """What the function `name` returned for k `inputs`, as k finite floats on their own device."""
    outcomes = float_tensor(f"What {name} returns", returned).detach()
    if outcomes.shape != (len(inputs),):
        raise ValueError(
            f"{name} returned shape {tuple(outcomes.shape)} for {len(inputs)} inputs; "
            f"return one outcome for each, shape ({len(inputs)},)."
        )
    bad = (outcomes != 0) & (outcomes != 1) if binary else ~outcomes.isfinite()
    if bad.any():
        row = int(bad.nonzero()[0])
        raise ValueError(
            f"{name} returned {float(outcomes[row]):g} for {inputs[row].tolist()}; "
            f"every outcome must be {'0 or 1' if binary else 'a finite number'}."
        )
    return outcomes


@contextmanager
def keeping_partial(result_so_far: Callable[[], Any]) -> Iterator[None]:
    """Re-raise an exception or an interrupt with the result so far as its `.partial`."""
    try:
        yield
    except BaseException as error:
        vars(error)["partial"] = result_so_far()
        error.add_note("riskbo kept the result so far as this exception's `.partial`.")
        raise
