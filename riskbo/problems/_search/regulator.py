"""Parameter synthesis: the gain of a linear-quadratic regulator."""

from functools import partial

import torch
from torch import Generator, Tensor

from riskbo._checks import positive_number
from riskbo.problems._search.problem import SearchProblem, define, normal_like

_A = [[-1.74976547, 0.34268040], [1.15303580, -0.25243604]]
_B = [[0.98132079, 0.51421884], [0.22117967, -1.07004333]]
_Q = [[0.10093441, 0.19776152], [0.19776152, 0.39915598]]
_R = [[1.00782232, -0.47788447], [-0.47788447, 0.46345497]]
_STEPS = 1000
_STEP_SECONDS = 0.01
_RUNS_AT_ONCE = 1024  # each run holds its whole path in memory


def lqr(*, noise_sd: float = 0.01, seed: int | None = None) -> SearchProblem:
    """Tune the 2 x 2 gain K, by rows, of a linear system (the code of Musavi et al., 2021).

    From x = (1, 1), 1,000 Euler steps of 0.01 follow dx/dt = Ax − Bu + noise_sd · N(0, I) with
    u = Kx. The reward is 1 − min(J / 10, 1), where J integrates xᵀQx + uᵀRu. It is nearly
    flat in two directions, so judge a gain by its reward and not by its distance to `best_x`.

    Args:
        noise_sd: The standard deviation of the disturbance. `best_value` is for 0.01 or less.
        seed: Decides the noise.
    """
    return define(
        "LQR",
        partial(_reward, noise_sd=positive_number("noise_sd", noise_sd, or_zero=True)),
        ranges=[(-1, 1)] * 4,
        best_x=[0.04418, 0.05954, -0.49512, -0.80954],
        best_value=0.858153,
        seed=seed,
    )


def _reward(X: Tensor, generator: Generator, *, noise_sd: float) -> Tensor:
    gains = X.reshape(-1, 2, 2).split(_RUNS_AT_ONCE)
    costs = torch.cat([_cost(some, generator, noise_sd) for some in gains])
    return 1 - (costs / 10).nan_to_num(nan=1.0).clamp(max=1)  # NaN is a path that overflowed


def _cost(gains: Tensor, generator: Generator, noise_sd: float) -> Tensor:
    A, B, Q, R = torch.tensor([_A, _B, _Q, _R], dtype=gains.dtype, device=gains.device).unbind()
    power = torch.eye(2, dtype=gains.dtype, device=gains.device) + _STEP_SECONDS * (A - B @ gains)
    path = normal_like(gains.new_empty(len(gains), 2, _STEPS + 1), generator)
    path.mul_(_STEP_SECONDS * noise_sd).select(2, 0).fill_(1)
    # x_t sums M^j times the kick of j steps before. Doubling the reach takes 10 passes, not 1,000.
    for doubling in range(_STEPS.bit_length()):
        lag = 2**doubling
        length = _STEPS + 1 - lag
        path.narrow(2, lag, length).add_(power @ path.narrow(2, 0, length))
        power = power @ power
    states, controls = path.narrow(2, 1, _STEPS), gains @ path.narrow(2, 0, _STEPS)
    return _STEP_SECONDS * (Q * (states @ states.mT) + R * (controls @ controls.mT)).sum((1, 2))
