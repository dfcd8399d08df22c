import math

import pandas as pd

import riskbo as rb

FOLDS = {"fold": ["a", "b", "c"], "shift": [0.0, 0.1, 0.3]}
MODELS = {
    "kernel": rb.Choice(["linear", "poly", "rbf"]),
    "gamma": rb.Real(1e-3, 10, log=True, when={"kernel": ["poly", "rbf"]}),
    "degree": rb.Integer(2, 6, step=2, when={"kernel": "poly"}),
    "basis": rb.Choice(["plain", "legendre"], when={"degree": [4, 6]}),
    "tile": rb.Choice([1, 2, 4, 8], ordered=True),
}
PUMPS = pd.DataFrame(
    {
        "maker": ["Ax", "Ax", "Ax", "Bo", "Bo", "Bo", "Cy"],
        "kw": [0.75, 1.5, 3.0, 1.1, 2.2, 7.5, 2.2],
        "stages": [1, 2, 4, None, None, None, 3],
        "seal": ["lip", "lip", "face", None, "face", "face", "lip"],
    }
)
ROWS = [
    {name: cell for name, cell in row.items() if pd.notna(cell)} for row in PUMPS.to_dict("records")
]


def names_for(design):
    """Those of MODELS that apply, by hand."""
    names = {"kernel", "tile"} | ({"gamma"} if design["kernel"] != "linear" else set())
    if design["kernel"] == "poly":
        names |= {"degree"} | ({"basis"} if design["degree"] > 2 else set())
    return names


def loss(design, scenario):
    """Least for rbf, with gamma = 0.3 and tile = 4."""
    own = {"linear": 1.0, "poly": 0.6, "rbf": 0.0}[design["kernel"]]
    own += math.log10(design.get("gamma", 0.3) / 0.3) ** 2 / 5 + design.get("degree", 0) / 20
    return own + math.log2(design["tile"] / 4) ** 2 / 8 + scenario["shift"]


def waste(design, scenario):
    return abs(design["kw"] - 2) + design.get("stages", 0) / 10 + scenario["shift"]


def study_of(space, **changes):
    settings = {"risk": rb.WorstCase(), "direction": "minimize", "seed": 0, "strategy": "random"}
    return rb.Study(space, rb.Environment.from_table(FOLDS), **settings | changes)


def asked(study, count, **options):
    return [trial.design for trial in study.ask(count, **options)]


def distinct(designs):
    return {frozenset(design.items()) for design in designs}


def tried(study):
    """The designs in its table, without their blank cells."""
    rows = study.to_frame()[list(study.space)].to_dict("records")
    return [{name: cell for name, cell in row.items() if pd.notna(cell)} for row in rows]
