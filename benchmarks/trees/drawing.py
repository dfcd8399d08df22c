"""Panels of curves against the budget."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from benchmarks.common import DOCS
from benchmarks.trees.runs import mean_and_error

Curve = Mapping[int, Sequence[float]]  # each budget's result in each seed


def draw(name: str, panels: Mapping[str, Mapping[str, Curve]], *, columns: int, label: str) -> str:
    """Save docs/figures/tree-`name`.png, and return the Markdown that shows it."""
    rows = len(panels) // columns
    figure = Figure(figsize=(2.9 * columns, 2.5 * rows + 0.35), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    lines, styles = {}, {}
    for axes, (title, curves) in zip(grid.flat, panels.items(), strict=True):
        for method, curve in curves.items():
            index = styles.setdefault(method, len(styles))
            means, errors = zip(*map(mean_and_error, curve.values()), strict=True)
            lines[method] = axes.errorbar(
                list(curve), means, errors, color=f"C{index}", marker="oDs^"[index], ms=4, capsize=2
            )
        axes.set_title(title, fontsize=10)
        axes.xaxis.set_major_formatter(lambda n, _: f"{n / 1000:g}k" if n > 5000 else f"{n:g}")
        axes.grid(alpha=0.3)
    for axes in grid[:, 0]:
        axes.set_ylabel(label)
    for axes in grid[-1]:
        axes.set_xlabel("budget")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=4, frameon=False)
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / f"tree-{name}.png", dpi=80)
    return f"![{label.capitalize()} against budget](../figures/tree-{name}.png)"
