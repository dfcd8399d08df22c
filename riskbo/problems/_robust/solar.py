"""A fixed solar panel that must carry an off-grid load through its worst weeks."""

from pathlib import Path

import numpy as np

from riskbo._checks import optional_module
from riskbo.environment import Environment
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR
from riskbo.study import Real

_WEEKS = 52
_HOURS = 7 * 24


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
        name: values.to_numpy()[: _WEEKS * _HOURS].reshape(_WEEKS, _HOURS)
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
        noise_sd=0.0,
        best_design={"tilt": 52.73383, "azimuth": 179.49919},
        _function=outcomes,
    )
