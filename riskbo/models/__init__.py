"""BoTorch models of an outcome over [design, scenario]. Higher is better."""

from riskbo.models._access import (
    cliff_of as cliff_of,
    design_layout as design_layout,
    fit_hyperparameters as fit_hyperparameters,
    product_form as product_form,
    set_hyperparameters as set_hyperparameters,
    training_of as training_of,
)
from riskbo.models._cliff import (
    Cliff as Cliff,
    Split as Split,
    cliff_from as cliff_from,
    find_split as find_split,
)
from riskbo.models._edge import Edge as Edge
from riskbo.models._fit import best_fit as best_fit, drawn_fits as drawn_fits
from riskbo.models._form import ProductForm as ProductForm, inverse_factor as inverse_factor
from riskbo.models._gp import JointGP, OwnOptions as OwnOptions, PerScenarioGP
from riskbo.models._kernels import Factor as Factor, match_rows as match_rows, matern as matern
from riskbo.models._training import Hyperparameters as Hyperparameters, Training as Training
from riskbo.models._warp import Warp as Warp, WarpTransform as WarpTransform, sinh as sinh

# The other names are for riskbo's own layers.
__all__ = ["JointGP", "PerScenarioGP"]
