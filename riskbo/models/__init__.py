"""BoTorch models of an outcome over [design, scenario]. Higher is better."""

from riskbo.models._access import (
    design_layout as design_layout,
    fit_hyperparameters as fit_hyperparameters,
    fit_in_place as fit_in_place,
    own_fit as own_fit,
    product_form as product_form,
    set_hyperparameters as set_hyperparameters,
    training_of as training_of,
)
from riskbo.models._cliff import Cliff as Cliff
from riskbo.models._factor import Factor as Factor, matern as matern
from riskbo.models._fit import NUMERICAL_ERRORS as NUMERICAL_ERRORS
from riskbo.models._fitted import (
    Fitted as Fitted,
    fitted_from as fitted_from,
    refitted as refitted,
)
from riskbo.models._form import ProductForm as ProductForm, inverse_factor as inverse_factor
from riskbo.models._gp import JointGP, PerScenarioGP
from riskbo.models._kernels import match_rows as match_rows
from riskbo.models._metric import Metric as Metric
from riskbo.models._priors import (
    for_quantity as for_quantity,
    noise_prior as noise_prior,
    priors_of as priors_of,
)
from riskbo.models._training import Training as Training
from riskbo.models._warp import Warp as Warp, WarpTransform as WarpTransform, sinh as sinh

# The other names are for riskbo's own layers.
__all__ = ["JointGP", "PerScenarioGP"]
