"""The rules that pick what to evaluate next: `propose(state, q, generator) -> (X, rows)`."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, cast

import torch
from torch import Tensor

from riskbo._runtime import draw_seed, seeded_generator
from riskbo.acquisition import RiskTS, RiskUCB, ScenarioUCB
from riskbo.acquisition._base import Pending, RiskAcquisition, repeats
from riskbo.acquisition._batch import fill
from riskbo.acquisition._domain import Domain
from riskbo.acquisition._outlook import Outlook
from riskbo.acquisition._plan import Plan
from riskbo.acquisition._search import INFEASIBLE, Effort, Goal, Search
from riskbo.models._grid import join
from riskbo.models._product_grid import ProductGrid
from riskbo.study._beliefs import Beliefs, signed

_GOLDEN = (5**0.5 - 1) / 2
_SCOUT, _LEADER = 0, 2  # turns, by the trial's number modulo 3
_INSET = 0.15
_APART = 0.2  # lengthscales
_RANKED_FROM = 0.5  # skewness
_AUTO_BETA = 2.5**2
_NOISELESS = 1e-4  # of the outcomes' variance: below it, a repeat would tell nothing


@dataclass(frozen=True)
class State:
    beliefs: Beliefs
    domain: Domain
    allowed: Tensor | None  # which scenarios can be run now
    number: int  # the id of the first trial to be proposed
    chosen: Tensor  # trials that this ask has taken already


class Strategy(Protocol):
    def propose(self, state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """`q x d` designs in the model's units, and q indices into the environment."""


class Spread:
    """Quasi-random designs, in scenarios spread by weight. Every strategy starts with these."""

    def propose(self, state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        beliefs, domain = state.beliefs, state.domain
        settings = beliefs.settings
        # One sequence serves the whole study, so its points spread however they are asked for.
        sequence = seeded_generator(settings.seed)
        shift = float(torch.rand((), generator=sequence, dtype=torch.float64, device="cpu"))
        designs = domain.designs(domain.sample(q + 64, sequence, skip=state.number), exact=True)
        points = settings.environment.points.detach().to(designs)
        weights = settings.environment.weights.to(designs.device, torch.float64)
        if state.allowed is not None:
            weights = weights * state.allowed
            weights = weights if weights.any() else state.allowed.double()
        live = [record for record in beliefs.history.records if record.status != "dropped"]
        taken, tolerance = torch.cat([beliefs.inputs(live), state.chosen]), domain.tolerance()

        def untried(design: Tensor) -> Tensor:
            near = taken[((taken[:, : domain.size] - design).abs() <= tolerance).all(-1)]
            return weights * ~repeats(design, near.unsqueeze(0), points, tolerance)[0]

        rows = []
        for place in range(q):
            options = (designs[other : other + 1] for other in [place, *range(q, len(designs))])
            design, masses = next(
                ((option, masses) for option in options if (masses := untried(option)).any()),
                (designs[place : place + 1], weights),  # the space is used up
            )
            share = 1 - (shift + (state.number + place) * _GOLDEN) % 1
            masses = masses.cumsum(0)
            rows.append((masses < share * masses[-1]).sum(0, keepdim=True))
            taken = torch.cat([taken, join(design, points[rows[-1]])])
        return taken[-q:, : domain.size], torch.cat(rows)


class Ucb:
    """CV-UCB as published."""

    def propose(self, state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        beliefs, settings = state.beliefs, state.beliefs.settings
        acquisition = self.acquisition(
            beliefs,
            generator,
            posterior_transform=signed(settings.sign, beliefs.like),
            pending_trials=torch.cat([beliefs.under_way(), state.chosen]),
        )
        requirements = [side.requirement for side in beliefs.sides(settings.environment)]
        success = beliefs.success
        plan = Plan(
            acquisition,
            state.domain,
            q,
            requirements=[*requirements, success] if success else requirements,
            allowed=state.allowed,
            success=success.outlook if success else None,
        )

        @functools.cache
        def search(domain: Domain) -> Search:
            return Search(domain, acquisition._outlook, beliefs.tried, Effort(), generator)

        self.prepare(state, plan, search)
        if plan.missing:
            fill(plan, search(state.domain), plan.missing)
        return plan.result()

    def acquisition(
        self, beliefs: Beliefs, generator: torch.Generator, **options: Any
    ) -> RiskAcquisition:
        settings = beliefs.settings
        return RiskUCB(beliefs.model("value"), settings.environment, settings.risk, **options)

    def prepare(self, state: State, plan: Plan, search: Callable[[Domain], Search]) -> None:
        """A chance to adjust the plan, or add to it, before the acquisition fills it."""


class Thompson(Ucb):
    def acquisition(
        self, beliefs: Beliefs, generator: torch.Generator, **options: Any
    ) -> RiskAcquisition:
        settings, seed = beliefs.settings, draw_seed(generator)
        model = beliefs.model("value")
        return RiskTS(model, settings.environment, settings.risk, seed=seed, **options)


class ScenarioUcb(Ucb):
    def acquisition(
        self, beliefs: Beliefs, generator: torch.Generator, **options: Any
    ) -> RiskAcquisition:
        return ScenarioUCB(beliefs.model("value"), beliefs.settings.environment, **options)


class Auto(Ucb):
    """Trials take turns: a scout, plain optimism, and the leader.

    Optimism alone keeps roaming and never checks the design that will be recommended, so the
    leader gets a turn. It explores mostly faces and corners, and once the model is sure of a
    wrong slope it piles trials in one place; so the scout keeps inside, and apart from all trials.
    Scenarios go by what they tell of the tail, which measured better than lacing values.
    """

    def acquisition(
        self, beliefs: Beliefs, generator: torch.Generator, **options: Any
    ) -> RiskAcquisition:
        return super().acquisition(beliefs, generator, beta=_AUTO_BETA, **options)

    def prepare(self, state: State, plan: Plan, search: Callable[[Domain], Search]) -> None:
        beliefs, outlook = state.beliefs, plan.acquisition._outlook
        plan.by_information = True
        if outlook.grid.noise < _NOISELESS:
            plan.spent = beliefs.inputs(beliefs.scored)
        turns = Counter(number % 3 for number in range(state.number, state.number + plan.size))
        if turns[_LEADER]:
            goal = Goal.of_bound(outlook, 0, plan.requirements, 0)
            leader = search(state.domain).best(goal)[0][0, :1]
            for _ in range(turns[_LEADER]):
                if not plan.add_if_fresh(leader):
                    break
        # The only designs that could meet a requirement may lie at the bounds, or close together.
        if turns[_SCOUT] and not plan.requirements:
            _send_scouts(turns[_SCOUT], state, plan, search)


def _send_scouts(count: int, state: State, plan: Plan, search: Callable[[Domain], Search]) -> None:
    """Beside a few good values the rest look flat, which hides the foot of a better hill.

    Ranks show it. They would magnify the noise on a broad summit, so only skewed values use them.
    """
    beliefs, inside = state.beliefs, state.domain.inset(_INSET)
    by_ranks = beliefs.skewness > _RANKED_FROM
    pending = Pending(beliefs.ranked_outlook()) if by_ranks else plan.pending
    best = float(pending.outlook.bound(beliefs.tried, 0).max())
    for _ in range(count):
        if not by_ranks:
            pending = plan.pending
        elif plan.pending.trials is not None:
            pending = pending.plus(plan.pending.trials[len(pending) :])
        if not _scout(plan, pending.outlook, search(inside), best):
            _scout(plan, pending.outlook, search(state.domain), INFEASIBLE)


def _scout(plan: Plan, outlook: Outlook, search: Search, to_beat: float) -> bool:
    """Add the most hopeful design that is apart from all trials, if it scores over `to_beat`."""
    apart = _Apart(cast(ProductGrid, outlook.grid))
    designs, ranks = search.best(Goal.of_bound(outlook, plan.acquisition._width, [apart], 0))
    return bool(ranks[0, 0] > to_beat) and plan.add_if_fresh(designs[0, :1])


@dataclass(frozen=True)
class _Apart:
    grid: ProductGrid

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        return self.grid.design_metric.distance(X, self.grid.designs).amin(-1) - _APART


STRATEGIES: dict[str, Strategy] = {
    "auto": Auto(),
    "ucb": Ucb(),
    "thompson": Thompson(),
    "scenario-ucb": ScenarioUcb(),
    "random": Spread(),
}


def first_trials(design_size: int) -> int:
    """How many trials are spread out before a model chooses."""
    return design_size + 4
