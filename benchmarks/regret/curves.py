"""Mean regret against simulator runs, a panel for each problem."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks.regret.scores import Results, mean_curve
from benchmarks.regret.suite import METHODS

_COLUMNS = 4


def draw(results: Results, problems: Sequence[str], methods: Sequence[str]) -> Figure:
    rows = math.ceil(len(problems) / _COLUMNS)
    figure = Figure(figsize=(3 * _COLUMNS, 2.5 * rows + 0.8), layout="constrained")
    lines = {}
    for place, problem in enumerate(problems, start=1):
        axes = figure.add_subplot(rows, _COLUMNS, place, title=problem, xscale="log")
        for colour, method in enumerate(methods):
            if records := results.of(problem, method):
                [lines[METHODS[method].label]] = axes.plot(
                    records[0].runs, mean_curve(records), ".-", color=f"C{colour}", markersize=5
                )
        axes.set_yscale("log", nonpositive="mask")
        axes.set_xticks([t for t in (10, 20, 40, 80, 300, 1000, 5000) if t <= axes.get_xlim()[1]])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.grid(alpha=0.3)
    figure.supxlabel("Simulator runs")
    figure.supylabel("Mean regret")
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=len(lines))
    return figure
