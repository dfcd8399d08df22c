"""Designing a batch of trials as tensors on the model's device."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from riskbo._checks import whole_number
from riskbo._runtime import draw_seed, resolve_seed, seeded_generator
from riskbo.acquisition._arguments import LinearRows, tensor_domain, tried_designs
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._outlook import Outlook
from riskbo.acquisition._plan import Plan
from riskbo.acquisition._search import Effort, Goal, Search, ranked
from riskbo.acquisition._thompson import RiskTS
from riskbo.models._grid import deviation
from riskbo.models._paths import FREQUENCIES

# The most numbers that the paths of one bundle may cache.
_BUNDLE = {"cpu": 2**21}
_DEVICE_BUNDLE = 2**27


def optimize_batch(
    acq_function: RiskAcquisition,
    bounds: Tensor,
    q: int = 1,
    *,
    num_restarts: int = 8,
    raw_samples: int = 1024,
    seed: int | None = None,
    inequality_constraints: LinearRows | None = None,
    equality_constraints: LinearRows | None = None,
    fixed_features: Mapping[int, float] | None = None,
    integer_dims: Sequence[int] = (),
) -> tuple[Tensor, Tensor]:
    """Choose q designs and their scenarios, with no round trips to SciPy.

    `RiskTS` screens one pool on all its paths and refines them together. `RiskUCB` and
    `ScenarioUCB` score one pool and update it after each pick. A riskbo model's `cat_dims`
    are searched as categories. The acquisition is left unchanged.

    Args:
        acq_function: A `RiskUCB`, `RiskTS` or `ScenarioUCB`.
        bounds: `2 x d` bounds of the design.
        q: The size of the batch.
        num_restarts: How many designs are refined for each pick.
        raw_samples: How many are screened. Very large models get fewer of both.
        seed: Fixes the search. By default it is drawn from torch's global generator.
        inequality_constraints: BoTorch's `(indices, coefficients, rhs)`, as sum >= rhs.
        equality_constraints: The same, as sum = rhs.
        fixed_features: Values for the design's columns that must not change.
        integer_dims: The design's columns that take whole numbers only.

    Returns:
        `q x d` designs, and q indices into `environment.points`.
    """
    if not isinstance(acq_function, RiskAcquisition):
        raise TypeError(
            f"optimize_batch takes RiskUCB, RiskTS or ScenarioUCB, not "
            f"{type(acq_function).__name__}; for others, use BoTorch's optimize_acqf."
        )
    q = whole_number("q", q, minimum=1)
    effort = Effort(
        pool=whole_number("raw_samples", raw_samples, minimum=1),
        restarts=whole_number("num_restarts", num_restarts, minimum=1),
        steps=60,
    )
    domain = tensor_domain(
        acq_function.model,
        acq_function._outlook,
        bounds,
        inequality_constraints,
        equality_constraints,
        fixed_features,
        integer_dims,
    )
    generator = seeded_generator(draw_seed(None) if seed is None else resolve_seed(seed))
    tried = tried_designs(acq_function.model, domain)
    plan = Plan(acq_function, domain, q)
    fill(plan, Search(domain, acq_function._outlook, tried, effort, generator), q)
    return plan.result()


@torch.no_grad()
def fill(plan: Plan, search: Search, count: int) -> None:
    """Add the acquisition's best `count` trials to the plan."""
    acquisition = plan.acquisition
    picks = (
        _on_paths(acquisition, plan, search, count)
        if isinstance(acquisition, RiskTS)
        else _on_bounds(plan, search, count)
    )
    for candidates in picks:
        plan.add_first_fresh(candidates)


def _on_paths(acquisition: RiskTS, plan: Plan, search: Search, count: int) -> Iterator[Tensor]:
    numbers = range(len(plan.pending), len(plan.pending) + count)
    room = _BUNDLE.get(search.domain.device.type, _DEVICE_BUNDLE)
    size = max(1, room // (2 * FREQUENCIES * max(32, len(acquisition._outlook.weights))))
    for start in range(0, len(numbers), size):
        bundle = numbers[start : start + size]
        score = acquisition._path_risk(acquisition._draw(bundle))
        goal = Goal(score, plan.requirements, acquisition._width)
        scores = score(search.designs.expand(len(bundle), -1, -1))
        yield from search.best(goal, ranked(scores, goal.margins(search.designs)))[0]


def _on_bounds(plan: Plan, search: Search, count: int) -> Iterator[Tensor]:
    width = plan.acquisition._width
    pool = _Pool(plan.pending.outlook, search.designs) if count > 1 else None
    for left in reversed(range(count)):
        outlook = plan.pending.outlook
        goal = Goal.of_bound(outlook, width, plan.requirements, width)
        if pool:
            goal = replace(goal, screen=lambda _: pool.bound(width))
        yield search.best(goal)[0][0]
        if pool and left:
            pool.observe(outlook, plan.trials[-1])


class _Pool:
    """A pool's means and variances, kept up to date by a rank-one update for each pick."""

    def __init__(self, outlook: Outlook, designs: Tensor) -> None:
        self.risk_of, self.designs = outlook.risk_of, designs
        self.mean, self.variance = outlook.grid.moments(designs)

    def bound(self, width: float) -> Tensor:
        return self.risk_of(self.mean + width * deviation(self.variance))

    def observe(self, before: Outlook, trial: Tensor) -> None:
        grid = before.grid
        design, scenario = trial.tensor_split([self.designs.shape[1]], dim=-1)
        covariance = grid.covariance(torch.cat([design, self.designs]), trial.unsqueeze(0))[:, 0]
        own = covariance[0].gather(0, (grid.points == scenario).all(-1).long().argmax(0, True))
        self.variance = self.variance - covariance[1:].square() / (own.clamp_min(0) + grid.noise)
