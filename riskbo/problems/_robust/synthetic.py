"""Standard test functions, with some of their inputs handed to the environment."""

import numpy as np

from riskbo.problems._robust.grids import numbered, unit_cube_problem
from riskbo.problems._robust.problem import Problem

_HARTMANN_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_SHARPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def branin() -> Problem:
    """Branin-Hoo, negated and rescaled: 1 design variable, 30 scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "branin",
        _branin,
        best_design={"x": 0.274688804},
        axes={"w": np.linspace(0, 1, 30)},
        noise_sd=0.1,
    )


def goldstein_price() -> Problem:
    """Minus the log of Goldstein-Price: 1 design variable, 50 scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "goldstein_price",
        _goldstein_price,
        best_design={"x": 0.801553746},
        axes={"w": np.linspace(0, 1, 50)},
        noise_sd=0.1,
    )


def hartmann_5_1() -> Problem:
    """Hartmann-6 with its last input as 15 weighted scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "hartmann_5_1",
        _rescaled_hartmann,
        best_design=numbered("x", [0.191133, 0.152342, 0.495375, 0.268202, 0.316566]),
        axes={"w": np.linspace(0.3, 0.7, 15)},
        bell_width=0.2,
        noise_sd=0.1,
    )


def hartmann_1_5() -> Problem:
    """Hartmann-6 with its last five inputs as 243 weighted scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "hartmann_1_5",
        _rescaled_hartmann,
        best_design={"x": 0.254506},
        axes=numbered("w", [[0.3, 0.5, 0.7]] * 5),
        bell_width=0.2,
        noise_sd=0.01,
    )


def compromise() -> Problem:
    """Hartmann-6 with its last input free over 30 scenarios: the best design is on no peak."""
    return unit_cube_problem(
        "compromise",
        _hartmann,
        best_design=numbered("x", [0.3515048, 0.5598755, 0.6247503, 0.397573, 0.2951923]),
        axes={"w": np.linspace(0, 1, 30)},
        noise_sd=0.01,
    )


def _branin(inputs: np.ndarray) -> np.ndarray:
    a, b = 15 * inputs[:, 0] - 5, 15 * inputs[:, 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return -(valley**2 + (10 - 10 / (8 * np.pi)) * np.cos(a) - 44.81) / 51.95


def _goldstein_price(inputs: np.ndarray) -> np.ndarray:
    a, b = (4 * inputs - 2).T
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    return 8.693 - np.log(first * second)


def _hartmann(inputs: np.ndarray) -> np.ndarray:
    """Minus the standard function, so that its peaks are positive."""
    distances = (_HARTMANN_SHARPNESS * (inputs[:, None] - _HARTMANN_CENTRES) ** 2).sum(-1)
    return np.exp(-distances) @ _HARTMANN_HEIGHTS


def _rescaled_hartmann(inputs: np.ndarray) -> np.ndarray:
    return 10 * (2.58 + _hartmann(inputs)) / 1.94
