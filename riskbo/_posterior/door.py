from riskbo._posterior.fitting import (
    Fit as Fit,
    Model as Model,
    Observations as Observations,
    joint_model as joint_model,
    per_scenario_model as per_scenario_model,
)
