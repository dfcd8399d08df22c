"""BoTorch's input constructors, through which frameworks such as Ax build an acquisition."""

from typing import Any

from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.acquisition.objective import PosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from riskbo.acquisition._scenario_ucb import ScenarioUCB
from riskbo.acquisition._thompson import RiskTS
from riskbo.acquisition._ucb import RiskUCB
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure


# BoTorch silently drops the arguments that a constructor does not name, so all are named. One
# that an acquisition does not take, such as RiskUCB's `seed`, is passed on for it to refuse.
@acqf_input_constructor(RiskUCB, RiskTS, ScenarioUCB)
def construct_inputs(
    model: Model,
    environment: Environment,
    risk: RiskMeasure | None = None,
    beta: float | None = None,
    seed: int | None = None,
    scenario_bound: str | None = None,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    pending_trials: Tensor | None = None,
    objective: Any = None,
    constraints: Any = None,
    constraints_tuple: Any = None,
    objective_thresholds: Any = None,
    ref_point: Any = None,
) -> dict[str, Any]:
    refused = {
        "constraints": constraints or None,
        "constraints_tuple": constraints_tuple,
        "objective_thresholds": objective_thresholds,
        "ref_point": ref_point,
    }
    for name, value in refused.items():
        if value is not None:
            raise UnsupportedError(
                f"riskbo's acquisitions cannot honour `{name}`. To minimise, pass a "
                "posterior_transform; to limit another output, use a Study with riskbo.Limit."
            )
    inputs = {
        "model": model,
        "environment": environment,
        "risk": risk,
        "beta": beta,
        "seed": seed,
        "scenario_bound": scenario_bound,
        "posterior_transform": posterior_transform,
        "X_pending": X_pending,
        "pending_trials": pending_trials,
        "objective": objective,
    }
    return {name: value for name, value in inputs.items() if value is not None}
