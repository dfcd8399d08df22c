"""The loop of the two peers that are built on BoTorch. They work in the unit cube."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from botorch.utils.sampling import manual_seed
from torch import Tensor

from benchmarks.studies import scenarios_of, sign_of
from riskbo import CVaR, Real
from riskbo.problems import Problem

Answer = tuple[int, dict[str, Any]]  # the simulator runs spent, and the design recommended

FIRST_TRIALS = 8  # as in BoTorch's tutorials on risk
MOST_STEPS = 50  # of L-BFGS-B, from each start


@dataclass(frozen=True)
class Trials:
    """The results so far.

    Attributes:
        inputs: n x (d + e) rows of [design, scenario], in the unit cube.
        outcomes: n x 1; higher is better.
        points: The m x e equally likely scenarios, in the unit cube.
        tail: The CVaR's tail.
    """

    inputs: Tensor
    outcomes: Tensor
    points: Tensor
    tail: float

    @property
    def dim(self) -> int:
        return self.inputs.shape[-1] - self.points.shape[-1]

    @property
    def designs(self) -> Tensor:
        return self.inputs[:, : self.dim].unique(dim=0)

    @property
    def bounds(self) -> Tensor:
        return torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, self.dim)


def run_in_unit_cube(
    problem: Problem,
    seed: int,
    budget: int,
    *,
    suggest: Callable[[Trials], tuple[Tensor, int]],
    recommend: Callable[[Trials], Tensor],
) -> Iterator[Answer]:
    """Sobol designs in random scenarios, then one `suggest` a trial."""
    _check_supported(problem)
    simulate, scenarios = problem.simulator(seed), scenarios_of(problem)
    low, high = problem.environment.points.aminmax(dim=0)
    points = (problem.environment.points - low) / (high - low)
    inputs, outcomes, answers = [], [], []
    checkpoints = [max(budget * quarter // 4, FIRST_TRIALS) for quarter in (1, 2, 3, 4)]

    def so_far() -> Trials:
        values = torch.tensor(outcomes, dtype=torch.float64)[:, None]
        return Trials(torch.stack(inputs), values, points, problem.risk.tail)

    with manual_seed(seed):  # BoTorch draws from torch's global generator
        sobol = torch.quasirandom.SobolEngine(len(problem.space), scramble=True)
        designs = sobol.draw(FIRST_TRIALS, dtype=torch.float64)
        first = list(zip(designs, torch.randint(len(points), (FIRST_TRIALS,)), strict=True))
        for done in range(budget):
            design, row = first[done] if done < FIRST_TRIALS else suggest(so_far())
            inputs.append(torch.cat([design, points[row]]))
            outcomes.append(sign_of(problem) * simulate(_named(problem, design), scenarios[row]))
            if done + 1 in checkpoints:
                answers.append((done + 1, _named(problem, recommend(so_far()))))
    yield from answers


def _named(problem: Problem, design: Tensor) -> dict[str, Any]:
    pairs = zip(problem.space.items(), design.tolist(), strict=True)
    return {name: real.low + share * (real.high - real.low) for (name, real), share in pairs}


def _check_supported(problem: Problem) -> None:
    weights = problem.environment.weights
    if not (
        all(isinstance(variable, Real) for variable in problem.space.values())
        and isinstance(problem.risk, CVaR)
        and torch.allclose(weights, weights.mean())
    ):
        raise ValueError(
            f"This peer cannot run {problem.name}; pick a problem with real variables, "
            "CVaR and equally likely scenarios."
        )
