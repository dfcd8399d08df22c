"""Design problems of planning, structures, solar power and chemistry.

The numbers of the newsvendor, the cooling plant and the staffing are made up.
"""

import os
from pathlib import Path

import numpy as np

from riskbo._checks import optional_module
from riskbo._tables import is_number, read_table
from riskbo.environment import Environment
from riskbo.problems._problem import Columns, Design, Problem, grid, normal_quantiles, numbered
from riskbo.risk import CVaR, VaR
from riskbo.study import Choice, Integer, Limit, LinearConstraint, Real

_COST_OF_STOCK = 3.0

# For each kind of chiller: its hourly rent, and how much of evaporation's cooling it gets.
_CHILLERS = {"air": (3.0, 0.0), "hybrid": (4.0, 0.6), "water": (5.0, 1.0)}

_SHIFTS = np.arange(1, 11)
_BEST_STAFF = (
    5.0351484, 6.7344698, 6.9460075, 6.7072065, 6.7592179,
    6.8517747, 6.6449578, 6.1490313, 5.3526940, 3.9444653,
)  # fmt: skip

_HALF_SPAN_MM = 750.0
_STEEL_MPA = 210_000.0

_YOUNG_PSI = 30e6
_SHEAR_PSI = 12e6

_WEEKS = 52
_WEEK_HOURS = 7 * 24

_REACTANTS = ("base_name", "fluoride_name", "substrate_name")
_REACTANT_COUNTS = (4, 5, 37)


def newsvendor() -> Problem:
    """Set a price and buy stock before demand is known. Profit has a kink where they meet."""
    return Problem(
        name="newsvendor",
        space={"price": Real(4, 12), "stock": Real(0, 150)},
        environment=grid({"market": 100 * np.exp(0.35 * normal_quantiles(30))}),
        risk=CVaR(tail=0.1),
        direction="maximize",
        noise_sd=2.0,
        best_design={"price": 7.58205036, "stock": 41.40442062},
        _function=_profit,
    )


def cooling_plant() -> Problem:
    """Choose a kind of chiller, their number and a setpoint, for the least hourly cost."""
    return Problem(
        name="cooling_plant",
        space={"kind": Choice(list(_CHILLERS)), "chillers": Integer(1, 8), "setpoint": Real(4, 14)},
        environment=grid(
            {"temperature": np.linspace(12, 40, 8), "humidity": np.linspace(0.2, 0.8, 4)},
            weight=lambda day: np.exp(-(((day["temperature"] - 22) / 10) ** 2)),
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.5,
        best_design={"kind": "air", "chillers": 5, "setpoint": 7.241052},
        _function=_cooling_cost,
    )


def staffing() -> Problem:
    """Staff ten shifts for a rush of unknown time and size, at the least cost. It is convex."""
    return Problem(
        name="staffing",
        space=numbered("shift", [Real(0, 10)] * len(_SHIFTS)),
        environment=grid(
            {"rush_time": np.linspace(2, 9, 8), "rush_size": np.linspace(1.5, 6, 4)},
            weight=lambda day: np.exp(-(((day["rush_time"] - 4) / 4) ** 2)) / day["rush_size"],
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.2,
        best_design=numbered("shift", _BEST_STAFF),
        _function=_staffing_cost,
    )


def _profit(design: Design, scenarios: Columns) -> np.ndarray:
    demand = scenarios["market"] * (2 - design["price"] / 6)
    return design["price"] * np.minimum(design["stock"], demand) - _COST_OF_STOCK * design["stock"]


def _cooling_cost(design: Design, scenarios: Columns) -> np.ndarray:
    rent, evaporation = _CHILLERS[design["kind"]]
    temperature, setpoint = scenarios["temperature"], design["setpoint"]
    load = 400 + 25 * (temperature - 20)
    lift = temperature + 20 - 18 * evaporation * (1 - scenarios["humidity"]) - setpoint
    compressors = load * lift / (0.5 * (273 + setpoint))
    fans = load * 0.001 * (setpoint - 2) ** 2  # warmer water needs more air
    capacity = design["chillers"] * 200 * (1 - 0.01 * (lift - 30))
    unmet = 40 * np.logaddexp(0, (load - capacity) / 40)
    return rent * design["chillers"] + 0.15 * (compressors + fans) + 0.1 * unmet


def _staffing_cost(design: Design, scenarios: Columns) -> np.ndarray:
    staff = np.array(list(design.values()))
    rush = np.exp(-(((_SHIFTS - scenarios["rush_time"][:, None]) / 2) ** 2))
    queues = np.logaddexp(0, 3 + scenarios["rush_size"][:, None] * rush - staff)
    return staff.sum() + (queues**2).sum(-1)


def two_bar_truss() -> Problem:
    """The lightest pair of tubes that neither yields nor buckles in 95% of 40 conditions.

    The design is the tubes' diameter and the truss's height, in mm; the load (kN) and the
    wall's thickness (mm) vary. The outputs are "value", the steel's volume in litres,
    "stress" in MPa, and "buckling", the load as a share of the load that buckles a tube.
    """
    chance = VaR(tail=0.05)
    return Problem(
        name="two_bar_truss",
        space={"diameter": Real(20, 80), "height": Real(200, 1000)},
        environment=grid(
            {"load": 150 + 15 * normal_quantiles(8), "wall": 2.5 + 0.1 * normal_quantiles(5)}
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        best_design={"diameter": 40.69876916, "height": 717.0856097},
        constraints=(
            Limit("stress", upper=400, risk=chance),
            Limit("buckling", upper=1, risk=chance),
        ),
        _function=_truss,
    )


def welded_beam() -> Problem:
    """The cheapest welded cantilever that holds in the worst 10% of 30 conditions.

    The design is the weld's size and length and the bar's height and width, in inches; the
    load (lb) and the overhang (in) vary. The outputs are "value", the cost in dollars,
    "shear" in the weld and "bending" in the bar, in ksi, and "buckling", the load as a
    share of the load that buckles the bar. The weld may be no wider than the bar.
    """
    return Problem(
        name="welded_beam",
        space={
            "weld_size": Real(0.15, 0.6),
            "weld_length": Real(2, 10),
            "height": Real(5, 10),
            "width": Real(0.15, 0.6),
        },
        environment=grid(
            {"load": 6000 + 600 * normal_quantiles(6), "overhang": 14 + 0.5 * normal_quantiles(5)}
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        best_design={
            "weld_size": 0.25541117,
            "weld_length": 6.6483992,
            "height": 8.7454473,
            "width": 0.25541117,
        },
        constraints=(
            Limit("shear", upper=13.6),
            Limit("bending", upper=30),
            Limit("buckling", upper=1),
            LinearConstraint({"weld_size": 1, "width": -1}, upper=0),
        ),
        _function=_beam,
    )


def _truss(design: Design, scenarios: Columns) -> Columns:
    diameter, height, wall = design["diameter"], design["height"], scenarios["wall"]
    length = np.hypot(_HALF_SPAN_MM, height)
    section = np.pi * diameter * wall
    stress = 1000 * scenarios["load"] * length / (2 * height * section)
    euler_stress = np.pi**2 * _STEEL_MPA * (diameter**2 + wall**2) / (8 * length**2)
    return {"value": 2e-6 * section * length, "stress": stress, "buckling": stress / euler_stress}


def _beam(design: Design, scenarios: Columns) -> Columns:
    size, length = design["weld_size"], design["weld_length"]
    height, width = design["height"], design["width"]
    load, overhang = scenarios["load"], scenarios["overhang"]

    throat = np.sqrt(2) * size * length
    radius = np.hypot(length, size + height) / 2
    polar_moment = throat * (length**2 / 12 + (size + height) ** 2 / 4)
    direct = load / throat
    twisting = load * (overhang + length / 2) * radius / polar_moment
    shear = np.sqrt(direct**2 + direct * twisting * length / radius + twisting**2)

    stiffness = np.sqrt(_YOUNG_PSI * _SHEAR_PSI) * height * width**3 / 6
    load_on_top = 1 - height / (2 * overhang) * np.sqrt(_YOUNG_PSI / (4 * _SHEAR_PSI))
    return {
        "value": 1.10471 * size**2 * length + 0.04811 * height * width * (overhang + length),
        "shear": shear / 1000,
        "bending": 6 * load * overhang / (width * height**2) / 1000,
        "buckling": load * overhang**2 / (4.013 * stiffness * load_on_top),
    }


def solar_panel() -> Problem:
    """A panel's tilt and azimuth in degrees, over 52 weeks of real weather. Needs pvlib.

    The outcome is the week's sunshine on the panel in kWh/m², under pvlib's isotropic sky,
    in the typical year of Greensboro, North Carolina. Azimuth 180 faces south. A scenario
    holds its `week` (1 to 52) and what the model learns from: the week's `direct` and
    `diffuse` sunshine, and the sun's lowest `zenith`.
    """
    pvlib = optional_module("pvlib", extra="demo")
    year = Path(pvlib.__path__[0], "data", "723170TYA.CSV")
    weather, site = pvlib.iotools.read_tmy3(year, map_variables=True)
    mid_hours = weather.index - np.timedelta64(30, "m")  # a row sums the hour before its stamp
    sun = pvlib.solarposition.get_solarposition(mid_hours, site["latitude"], site["longitude"])
    series = {
        "solar_zenith": sun["apparent_zenith"],
        "solar_azimuth": sun["azimuth"],
        **{name: weather[name] / 1000 for name in ("dni", "ghi", "dhi")},
    }
    hourly = {
        name: values.to_numpy()[: _WEEKS * _WEEK_HOURS].reshape(_WEEKS, _WEEK_HOURS)
        for name, values in series.items()
    }

    def outcomes(design: Design, scenarios: Columns) -> np.ndarray:
        rows = scenarios["week"].astype(int) - 1
        sunshine = pvlib.irradiance.get_total_irradiance(
            design["tilt"], design["azimuth"], **{name: v[rows] for name, v in hourly.items()}
        )
        return sunshine["poa_global"].sum(-1)

    features = {
        "direct": hourly["dni"].sum(-1),
        "diffuse": hourly["dhi"].sum(-1),
        "zenith": hourly["solar_zenith"].min(-1),
    }
    weeks = {"week": np.arange(1, _WEEKS + 1), **features}
    return Problem(
        name="solar_panel",
        space={"tilt": Real(0, 90), "azimuth": Real(90, 270)},
        environment=Environment.from_table(weeks, features=list(features)),
        risk=CVaR(tail=0.1),
        direction="maximize",
        best_design={"tilt": 52.73383, "azimuth": 179.49919},
        _function=outcomes,
    )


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
        best_design=max(designs, key=lambda design: float(risk(measured(design, every_substrate)))),
        _function=measured,
    )


def _read_yields(path: str | os.PathLike[str]) -> dict[tuple[str, ...], float]:
    table = read_table(path, expected=[*_REACTANTS, "yield"])
    labels = [map(str, table.values(table.require(name))) for name in _REACTANTS]
    header = table.require("yield")
    cells = table.values(header)
    for row, cell in enumerate(cells):
        if not is_number(cell) or not np.isfinite(cell):
            raise ValueError(f"The yield in {table.where(row, header)} is {cell!r}; give a number.")
    yields = dict(zip(zip(*labels, strict=True), map(float, cells), strict=True))
    counts = tuple(map(len, _distinct(yields)))
    if counts != _REACTANT_COUNTS or not len(cells) == len(yields) == np.prod(_REACTANT_COUNTS):
        raise ValueError(
            f"{path} has {len(cells)} rows for {len(yields)} reactions, with {counts} bases, "
            f"fluorides and substrates; pass deoxyf.csv, with every combination of "
            f"{_REACTANT_COUNTS} once."
        )
    return yields


def _distinct(yields: dict[tuple[str, ...], float]) -> list[list[str]]:
    return [list(dict.fromkeys(labels)) for labels in zip(*yields, strict=True)]
