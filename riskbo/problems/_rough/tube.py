"""A hollow aluminium cantilever, made within tolerances and shaken near its resonance."""

from typing import Any

import numpy as np

from riskbo.environment import Environment
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR, Mean, VaR
from riskbo.study import Limit, Real

SPACE = {"width": Real(20, 60), "height": Real(40, 120), "wall": Real(1.5, 5)}
TOLERANCE_SD = {"width": 0.5, "height": 0.5, "wall": 0.12}

_LENGTH_MM = 1000
_YOUNG_MPA = 70_000
_KG_PER_MM3 = 2.7e-6
_TIP_KG = 8
_DAMPING_RATIO = 0.15


def tube() -> Problem:
    """The least deflection, under a limit on stress and a cap on cost.

    Each of the 64 scenarios holds a load and an offset for each dimension.
    """
    from scipy.stats import norm

    offsets = {f"{name}_offset": norm(0, sd) for name, sd in TOLERANCE_SD.items()}
    return Problem(
        name="tube",
        space=dict(SPACE),
        environment=Environment.from_table(
            Environment.from_distributions(offsets | loads()).to_frame()
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.0,
        best_design={"width": 22.139146, "height": 103.05011, "wall": 1.5},
        constraints=(
            Limit("stress", upper=120, risk=VaR(tail=0.05)),
            Limit("cost", upper=8, risk=Mean()),
        ),
        _function=_as_built,
    )


def loads() -> dict[str, Any]:
    """The distributions of the force at the tip, in N, and of its frequency, in rad/s."""
    from scipy.stats import gumbel_r, uniform

    return {"force": gumbel_r(500, 70), "frequency": uniform(20, 30)}


def response(*, width: Any, height: Any, wall: Any, force: Any, frequency: Any) -> dict[str, Any]:
    """The "deflection" (mm), "stress" (MPa) and "cost" of a tube as built. Arrays broadcast."""
    hole_width, hole_height = width - 2 * wall, height - 2 * wall
    second_moment = (width * height**3 - hole_width * hole_height**3) / 12
    kilograms = _KG_PER_MM3 * _LENGTH_MM * (width * height - hole_width * hole_height)
    newtons_per_mm = 3 * _YOUNG_MPA * second_moment / _LENGTH_MM**3
    # By Rayleigh's method, 24% of a cantilever's mass moves with its tip.
    tuning = frequency / np.sqrt(1000 * newtons_per_mm / (_TIP_KG + 0.24 * kilograms))
    amplified = force / np.hypot(1 - tuning**2, 2 * _DAMPING_RATIO * tuning)
    return {
        "deflection": amplified / newtons_per_mm,
        "stress": amplified * _LENGTH_MM * height / (2 * second_moment),
        "cost": 6 * kilograms + 0.02 * height,
    }


def _as_built(design: Design, scenarios: Columns) -> Columns:
    built = {name: size + scenarios[f"{name}_offset"] for name, size in design.items()}
    outputs = response(**built, force=scenarios["force"], frequency=scenarios["frequency"])
    return {"value": outputs.pop("deflection"), **outputs}
