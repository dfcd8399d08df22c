"""A model with a cliff, as a study makes one."""

import torch

from riskbo.models import (
    JointGP,
    Split,
    best_fit,
    cliff_from,
    set_hyperparameters,
    training_of,
)
from tests.gp_cases import BOUNDS, data


def with_cliff(**sizes):
    X, Y, environment = data(**sizes)
    above = X[:, 0] + X[:, 2] / 10 < 1.9
    Y = torch.where(above.unsqueeze(-1), Y, Y - 40)
    options = {"warp": "maximize", "scenario_effects": True}
    whole, model = (
        JointGP(X[rows], Y[rows], environment=environment, bounds=BOUNDS, **options)
        for rows in (slice(None), above)
    )
    training, fit = training_of(whole), best_fit(training_of(model))[0]
    split = Split(tuple(above.tolist()), fit, gain=100.0)
    set_hyperparameters(model, fit, cliff_from(training, best_fit(training)[0], split))
    return model.eval(), environment
