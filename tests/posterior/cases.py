"""A model with a cliff."""

import torch

from riskbo.models import JointGP, own_fit
from tests.gp_cases import BOUNDS, data


def with_cliff(**sizes):
    X, Y, environment = data(**sizes)
    above = X[:, 0] + X[:, 2] / 10 < 1.9
    Y = torch.where(above.unsqueeze(-1), Y, Y - 400)
    options = {"warp": "maximize", "scenario_effects": True}
    model = JointGP(X, Y, environment=environment, bounds=BOUNDS, **options)
    assert own_fit(model).cliff.above == tuple(above.tolist())
    return model.eval(), environment
