"""What the pictures share: axes, legends, colours, estimates, and users' text drawn as typed."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from torch import Tensor

from riskbo import _words
from riskbo._checks import instance_of, one_of, optional_module
from riskbo._words import percent as percent
from riskbo.risk import RiskMeasure, risk_name as risk_name
from riskbo.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    from riskbo.study._inference import Answers, ModelledMeasure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00"
GREY = "#777777"
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
FAILED: dict[str, Any] = {
    "marker": "X",
    "markersize": 8,
    "color": RED,
    "markeredgecolor": "white",
    "linestyle": "",
    "clip_on": False,
}
STAR: dict[str, Any] = {
    "marker": "*",
    "markersize": 14,
    "markerfacecolor": ORANGE,
    "markeredgecolor": "black",
    "linestyle": "",
    "clip_on": False,
    "zorder": 5,
}
_MOST_TICKS = 30
_CHARACTERS_ACROSS = 60  # that fit side by side under the axes


class Band(NamedTuple):
    """Values, and the ends of their intervals."""

    value: Any
    lower: Any
    upper: Any

    @classmethod
    def stacked(cls, bands: list[Self]) -> Self:
        return cls(*np.array(bands).T)

    @property
    def reach(self) -> np.ndarray:
        """How far the intervals go below and above the values, as error bars take it."""
        return np.clip([self.value - self.lower, self.upper - self.value], 0, None)


def matplotlib(module: str) -> Any:
    return optional_module(f"matplotlib.{module}", extra="plots")


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        return matplotlib("pyplot").subplots(figsize=(6.4, 4.4), layout="constrained")[1]
    return instance_of("ax", ax, matplotlib("axes").Axes)


def as_typed(text: Any) -> str:
    """Matplotlib would read the text between two dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def shortened(text: Any, most: int) -> str:
    text = str(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def number(value: float) -> str:
    """Four significant digits, or every digit before the point."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def estimate(value: float, lower: float, upper: float, *, with_interval: bool = True) -> str:
    texts = _words.estimate(value, (lower, upper))
    return _words.bracketed(*texts) if with_interval else texts[0]


def risk_label(label: str | None, output: str, risk: RiskMeasure) -> str:
    return as_typed(f"{output if label is None else label} ({risk_name(risk)})")


def design_name(design: dict[str, Any]) -> str:
    settings = (f"{k}={number(v) if isinstance(v, float) else v}" for k, v in design.items())
    return shortened(", ".join(settings) or "the design", 70)


def checked_names(names: Any, count: int, things: str) -> list[str]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise TypeError(
            f"names must be a list with a name for each of the {things}, not {names!r}."
        )
    listed = [str(name) for name in names]
    if len(listed) != count:
        raise ValueError(f"names has {len(listed)} entries; give one to each of {count} {things}.")
    return listed


def name_ticks(axis: "Axis", places: Sequence[float] | np.ndarray, names: Sequence[Any]) -> None:
    """Label the places, thinning out and turning the names until they fit."""
    stride = math.ceil(len(names) / _MOST_TICKS)
    shown = [shortened(name, 20) for name in names[::stride]]
    axis.set_ticks(places[::stride], [as_typed(name) for name in shown])
    longest = max(len(line) for name in shown for line in name.split("\n"))
    if len(shown) * (longest + 1) > _CHARACTERS_ACROSS and axis is axis.axes.xaxis:
        axis.set_tick_params(labelrotation=90)


def legend(ax: "Axes", entries: Iterable[tuple[Any, str]], *, columns: int = 2) -> None:
    """Under the axes, where it hides nothing. Call it last: it measures the labels above it."""
    handles, texts = zip(*entries, strict=True)
    labels = ax.xaxis.get_tightbbox() or ax.bbox
    inches = max(0, ax.bbox.y0 - labels.y0) / ax.figure.dpi
    if not ax.get_xlabel():
        inches += 0.2  # room for one that the user may add
    below = matplotlib("transforms").ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    ax.legend(
        handles,
        [as_typed(_wrapped(text, 76 // columns)) for text in texts],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        ncols=columns,
        frameon=False,
        fontsize="small",
    )


def _wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.splitlines())


def key_line(**style: Any) -> Any:
    """A line that appears only in a legend."""
    return matplotlib("lines").Line2D([], [], **style)


def rectangles(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """`n x 2` opposite corners as `n x 4 x 2` polygons."""
    is_upper = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=bool)
    return np.where(is_upper, upper[:, None], lower[:, None])


def draw_estimates(ax: "Axes", places: np.ndarray, band: Band, colour: str) -> Any:
    ax.fill_between(places, band.lower, band.upper, color=colour, alpha=0.12, linewidth=0)
    return ax.errorbar(places, band.value, band.reach, fmt="o-", color=colour, elinewidth=0.8)


def mark_infeasible(
    ax: "Axes", places: np.ndarray, band: Band, feasible: np.ndarray
) -> list[tuple[Any, str]]:
    """Hollow out those estimates, and return their entry in the legend, if there are any."""
    if feasible.all():
        return []
    [rings] = ax.plot(
        places[~feasible], band.value[~feasible], "o", color=RED, mfc="white", zorder=3
    )
    return [(rings, "not shown to meet the limits")]


def measure_named(answers: "Answers", name: str, design: Any) -> "ModelledMeasure":
    """`"value"` is the first objective. Of a limit's bounds, the one `design` is nearest to."""
    limits = [limit.name for limit in answers.limits]
    one_of("output", name, dict.fromkeys(["value", *answers.objectives, *limits]))
    if name in answers.objectives or name == "value":
        return answers.objectives.get(name, answers.objective)
    return answers.tightest_bound(name, design)


def risk_by(answers: "Answers", measure: "ModelledMeasure", risk: RiskMeasure, design: Any) -> Band:
    """The value and interval that `Study.assess` gives, under another risk measure."""
    other = replace(measure, risk=risk, posterior=measure.posterior.judged_by(risk))
    value, interval = answers.risk_of(other, design)
    return Band(value, *interval)


def shown_name(study: Study, output: str) -> str:
    """`"value"` by the name that the study has for it."""
    names = [objective.name for objective in study.objectives]
    return names[0] if output == "value" and output not in names else output


def array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()
