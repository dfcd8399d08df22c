"""A problem whose outcomes are measured yields, read from a table that the user has."""

import os

import numpy as np

from riskbo._tables import is_number, read_table
from riskbo.environment import Environment
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR
from riskbo.study import Choice

_LABELS = ("base_name", "fluoride_name", "substrate_name")
_COUNTS = (4, 5, 37)


def deoxyfluorination(path: str | os.PathLike[str]) -> Problem:
    """The base and fluoride with the best yield on the hardest quarter of 37 alcohols.

    The yields were measured by Nielsen, Ahneman, Riera and Doyle (J. Am. Chem. Soc., 2018).

    Args:
        path: `deebo/deoxyf.csv` of github.com/doyle-lab-ucla/ochem-data (CC BY 4.0). riskbo
            does not ship it.
    """
    yields = _read_yields(path)
    bases, fluorides, substrates = _distinct(yields)

    def measured(design: Design, scenarios: Columns) -> np.ndarray:
        conditions = design["base"], design["fluoride"]
        return np.array([yields[*conditions, name] for name in scenarios["substrate"]])

    risk, every_substrate = CVaR(tail=0.25), {"substrate": np.array(substrates)}
    designs = [{"base": base, "fluoride": fluoride} for base in bases for fluoride in fluorides]
    return Problem(
        name="deoxyfluorination",
        space={"base": Choice(bases), "fluoride": Choice(fluorides)},
        environment=Environment.from_table({"substrate": substrates}),
        risk=risk,
        direction="maximize",
        noise_sd=0.0,
        best_design=max(designs, key=lambda design: float(risk(measured(design, every_substrate)))),
        _function=measured,
    )


def _read_yields(path: str | os.PathLike[str]) -> dict[tuple[str, ...], float]:
    table = read_table(path, expected=[*_LABELS, "yield"])
    labels = [map(str, table.values(table.require(name))) for name in _LABELS]
    header = table.require("yield")
    cells = table.values(header)
    for row, cell in enumerate(cells):
        if not is_number(cell) or not np.isfinite(cell):
            raise ValueError(f"The yield in {table.where(row, header)} is {cell!r}; give a number.")
    yields = dict(zip(zip(*labels, strict=True), map(float, cells), strict=True))
    counts = tuple(map(len, _distinct(yields)))
    if counts != _COUNTS or not len(cells) == len(yields) == np.prod(_COUNTS):
        raise ValueError(
            f"{path} has {len(cells)} rows for {len(yields)} reactions, with {counts} bases, "
            f"fluorides and substrates; pass deoxyf.csv, with every combination of {_COUNTS} once."
        )
    return yields


def _distinct(yields: dict[tuple[str, ...], float]) -> list[list[str]]:
    return [list(dict.fromkeys(labels)) for labels in zip(*yields, strict=True)]
