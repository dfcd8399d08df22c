"""BoTorch models of an outcome over [design, scenario]. Higher is better."""

from riskbo.models._cliff import Cliff as Cliff
from riskbo.models._evidence import NUMERICAL_ERRORS as NUMERICAL_ERRORS
from riskbo.models._fitted import (
    Fitted as Fitted,
    fitted_from as fitted_from,
    refitted as refitted,
)
from riskbo.models._gp import (
    JointGP,
    PerScenarioGP,
    design_layout as design_layout,
    fit_in_place as fit_in_place,
    own_fit as own_fit,
    product_form as product_form,
    training_of as training_of,
)
from riskbo.models._kernel import Factor as Factor, Metric as Metric, matern as matern
from riskbo.models._modules import WarpTransform as WarpTransform, match_rows as match_rows
from riskbo.models._priors import (
    for_quantity as for_quantity,
    noise_prior as noise_prior,
    priors_of as priors_of,
)
from riskbo.models._training import (
    ProductForm as ProductForm,
    Training as Training,
    Warp as Warp,
    inverse_factor as inverse_factor,
    sinh as sinh,
)

# The other names are for riskbo's own layers.
__all__ = ["JointGP", "PerScenarioGP"]
