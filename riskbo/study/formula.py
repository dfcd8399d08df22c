"""A formula of the outputs, as a Python function."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from riskbo.study._outcomes import is_name


@dataclass(frozen=True)
class Formula:
    """A function of the design, the scenario and the outputs, for what text cannot say.

    It is not stored with the study, and the search gets no gradient from it, so prefer text.

    Args:
        function: `function(design, scenario, outputs)`, on three dicts of NumPy arrays that
            broadcast, returning one array. It must work on each element by itself.
        outputs: The names that it reads from `outputs`: keys of the dict that `simulate`
            returns, or other formulas.
    """

    function: Callable[[dict[str, Any], dict[str, Any], dict[str, Any]], Any]
    _: KW_ONLY
    outputs: Sequence[str]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"Formula takes a function of (design, scenario, outputs), not {self.function!r}; "
                "text needs no Formula round it."
            )
        is_list = isinstance(self.outputs, Iterable) and not isinstance(self.outputs, str)
        if not is_list or not all(map(is_name, names := list(self.outputs))):
            raise TypeError(
                f"outputs must be a list of names, such as ['gain'], not {self.outputs!r}."
            )
        object.__setattr__(self, "outputs", tuple(dict.fromkeys(names)))
