"""Trials take turns: a scout, plain optimism, and the leader.

Optimism alone keeps roaming and never checks the design that will be recommended, so the
leader gets a turn. It explores mostly faces and corners, and once the model is sure of a
wrong slope it piles trials in one place; so the scout keeps inside, and apart from all trials.
Scenarios go by what they tell of the tail, which measured better than lacing values.
"""

from collections import Counter
from dataclasses import dataclass

import torch
from torch import Tensor

from riskbo._posterior import ScenarioPosterior
from riskbo._search import INFEASIBLE, Domain, Goal, add_best, round_size
from riskbo.acquisition import BatchDesigner, RiskUCB
from riskbo.study._strategies.state import State

_SCOUT, _LEADER = 0, 2  # turns, by the trial's number modulo 3
_SAMPLED = 4  # designs
_INSET = 0.15
_APART = 0.2  # lengthscales


def propose(state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    acquisition = RiskUCB(risk=state.risk, **state.arguments())
    designer = state.designer(acquisition, q, generator)
    batch, posterior = designer.batch, designer.posterior
    turns = Counter(number % 3 for number in range(state.number, state.number + q))
    if turns[_LEADER] < q:
        designer.width *= _coherence(designer)
    if turns[_LEADER]:
        leader = designer.search().best(Goal.of_bound(posterior, 0, batch.constraints, 0))[0][0, :1]
        for _ in range(turns[_LEADER]):
            if not batch.add_if_fresh(leader):
                break
    # The only designs that could meet a constraint may lie at the bounds, or close together.
    if turns[_SCOUT] and not batch.constraints:
        _send_scouts(turns[_SCOUT], state, designer)
    return designer.finish()


def _coherence(designer: BatchDesigner) -> float:
    """How much of the usual optimism a typical design deserves.

    A bound moves all scenarios at once. Errors that differ between them cancel in the risk.
    """
    outcomes, tail = designer.posterior.outcomes, designer.posterior.tail
    X = designer.search().designs
    X = X[:: max(len(X) // _SAMPLED, 1)]
    shares = tail.shares(outcomes.quantiles(X, X.new_tensor([-1, 0, 1]) * designer.width)).mean(0)
    count = min(3 * tail.size, len(tail.weights))
    return float(outcomes.coherence(X, shares, count).median().nan_to_num(1.0).clamp_max(1))


def _send_scouts(count: int, state: State, designer: BatchDesigner) -> None:
    inside = state.domain.inset(_INSET)
    best = float(designer.posterior.bound(state.surrogates.tried, 0).max())
    if not designer.in_rounds(count):
        for _ in range(count):
            if not _scout(designer, inside, best):
                _scout(designer, state.domain, INFEASIBLE)
        return
    # Scouts only use up room, so a place that has little left is not searched again.
    sent = 0
    for domain, to_beat in (inside, best), (state.domain, INFEASIBLE):
        while sent < count:
            size = round_size(designer.batch, sent, count)
            added = _scouts(designer, domain, to_beat, size)
            sent += added
            if added < size / 4:
                break


def _scout(designer: BatchDesigner, domain: Domain, to_beat: float) -> bool:
    """Add the most hopeful design that is apart from all trials, if it scores over `to_beat`."""
    posterior = designer.batch.pending.posterior
    goal = Goal.of_bound(posterior, designer.width, [_Apart(posterior.outcomes)], 0)
    designs, ranks = designer.search(domain).best(goal, refine=False)  # any such place will do
    return bool(ranks[0, 0] > to_beat) and designer.batch.add_if_fresh(designs[0, :1])


def _scouts(designer: BatchDesigner, domain: Domain, to_beat: float, size: int) -> int:
    """The same for up to `size` designs, which are also apart from each other."""
    batch, posterior = designer.batch, designer.batch.pending.posterior
    goal = Goal.of_bound(posterior, designer.width, [_Apart(posterior.outcomes)], 0)

    def too_near(X: Tensor) -> Tensor:
        return posterior.outcomes.separation(X) < _APART

    return add_best(batch, designer.search(domain), goal, size, to_beat=to_beat, clash=too_near)


@dataclass(frozen=True)
class _Apart:
    outcomes: ScenarioPosterior
    has_slopes = True

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        return self.outcomes.distance(X) - _APART
