"""BoTorch models of an outcome over [design, scenario]. Higher is better."""

from riskbo.models._fit import (
    Hyperparameters as Hyperparameters,
    fit_hyperparameters as fit_hyperparameters,
    set_hyperparameters as set_hyperparameters,
)
from riskbo.models._gp import JointGP, PerScenarioGP, design_layout as design_layout
from riskbo.models._kernels import Metric as Metric, match_rows as match_rows, matern as matern

# The other names are for riskbo's own layers.
__all__ = ["JointGP", "PerScenarioGP"]
