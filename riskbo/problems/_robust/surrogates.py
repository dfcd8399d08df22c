"""Problems whose objective is a Gaussian process's mean through a data set that the user has."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from riskbo.problems._robust.grids import unit_cube_problem
from riskbo.problems._robust.problem import Problem


def yacht(path: str | os.PathLike[str]) -> Problem:
    """A hull with the least resistance over 15 speeds (Nguyen et al., 2021).

    Args:
        path: `yacht_hydrodynamics.data`, the Yacht Hydrodynamics data set of the UCI
            Machine Learning Repository (CC BY 4.0). riskbo does not ship it.
    """
    table = _read(path, shape=(308, 7), kind="the UCI file yacht_hydrodynamics.data")
    inputs, resistance = table[:, :6], table[:, 6]
    # The paper's own hyperparameters. A refit would be another problem, with another optimum.
    function = _negated_mean(
        (inputs - inputs.min(0)) / np.ptp(inputs, axis=0),
        (resistance - resistance.mean()) / resistance.std(),
        lengthscales=[9.35893041, 10.43829134, 12.18593558, 8703.0148, 2.36916150, 2.09000715],
        variance=146.41676169,
        noise=1.05635453e-4,
        mean=13.37917662,
    )
    return unit_cube_problem(
        "yacht",
        function,
        best_design={
            "buoyancy_centre": 0.35521,
            "prismatic": 1.0,
            "length_displacement": 0.0,
            "beam_draught": 0.0,
            "length_beam": 0.858596,
        },
        axes={"froude": np.linspace(0, 1, 15)},
        tail=0.3,
        noise_sd=0.01,
    )


def portfolio(path: str | os.PathLike[str]) -> Problem:
    """A trading policy's return over 25 market conditions (Cakmak et al., 2020).

    Args:
        path: A CSV file of the 3,000 back-tests: a header, five inputs on [0, 1], and minus
            the return. riskbo does not ship it; the page on problems says how to make it.
    """
    table = _read(path, shape=(3000, 6), kind="the CSV file of 3,000 back-tests", csv=True)
    function = _negated_mean(
        table[:, :5],
        table[:, 5],
        lengthscales=[0.2472, 37.90, 0.2230, 0.3385, 1.814],
        variance=4906,
        noise=0.1681,
        mean=-15.25,
    )
    levels = np.linspace(0.25, 0.75, 5)
    return unit_cube_problem(
        "portfolio",
        function,
        best_design={"risk_aversion": 0.0, "trade_aversion": 1.0, "holding_cost": 0.081982},
        axes={"bid_ask_spread": levels, "borrow_cost": levels},
        bell_width=0.15,
        tail=0.2,
        noise_sd=0.01,
    )


def _read(
    path: str | os.PathLike[str], *, shape: tuple[int, int], kind: str, csv: bool = False
) -> np.ndarray:
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}; pass the path of {kind}.")
    try:
        table = np.loadtxt(path, delimiter="," if csv else None, skiprows=int(csv))
    except ValueError as error:
        raise ValueError(f"{path} is no table of numbers ({error}); pass {kind}.") from error
    if table.shape != shape or not np.isfinite(table).all():
        raise ValueError(
            f"{path} has shape {table.shape}, and must hold {shape[0]} x {shape[1]} finite "
            f"numbers; pass {kind}."
        )
    return table


def _negated_mean(
    inputs: np.ndarray,
    targets: np.ndarray,
    *,
    lengthscales: Sequence[float],
    variance: float,
    noise: float,
    mean: float,
) -> Callable[[np.ndarray], np.ndarray]:
    """Minus the posterior mean under a squared-exponential kernel."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.spatial.distance import cdist

    scaled = inputs / lengthscales

    def kernel(points: np.ndarray) -> np.ndarray:
        return variance * np.exp(-cdist(points / lengthscales, scaled, "sqeuclidean") / 2)

    factor = cho_factor(kernel(inputs) + noise * np.eye(len(inputs)))
    coefficients = cho_solve(factor, targets - mean)
    return lambda points: -(mean + kernel(points) @ coefficients)
