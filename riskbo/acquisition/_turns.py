"""The default strategy: CV-UCB, in turn with a scout and with the leader.

Optimism alone keeps roaming and never checks the design that will be recommended, so the
leader gets a turn. It explores mostly faces and corners, and once the model is sure of a
wrong slope it piles trials in one place; so the scout keeps inside, and apart from all trials.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from riskbo._posterior import RiskPosterior, ScenarioPosterior
from riskbo._search import INFEASIBLE, Domain, Goal, ranked
from riskbo.acquisition._acquisitions import RiskUCB
from riskbo.acquisition._batch import BatchDesigner
from riskbo.acquisition._pareto import ParetoRiskUCB
from riskbo.acquisition._scenarios import informative_scenario, three_bounds

_SCOUT, _UCB, _LEADER = 0, 1, 2  # turns, by the trial's number modulo 3
_SAMPLED = 4  # designs
_INSET = 0.15  # of each range
_APART = 0.2  # lengthscales


class TurnsUCB(RiskUCB):
    """`RiskUCB` in turns. Each trial runs in the scenario that tells most of its design's risk."""

    number = 0  # of the batch's first trial in its study, which says whose turn it is

    def _choose(
        self, posterior: RiskPosterior, X: Tensor, fresh: Tensor, number: int | None
    ) -> Tensor:
        return informative_scenario(posterior, X, self._width, fresh)

    def _fill(self, batch: BatchDesigner) -> None:
        turns, width = Counter(self._turns(batch)), self._width
        if turns[_LEADER] < batch.size:
            width *= self._coherence(batch.search().designs)
        if turns[_LEADER]:
            goal = Goal.of_bound(self._posterior, 0, batch.pending.constraints, 0)
            leader = batch.search().best(goal)[0][0, :1]
            for _ in range(turns[_LEADER]):
                if not batch.add_if_fresh(leader):
                    break
        may_roam = all(c.learnable and not c.caution for c in batch.pending.constraints)
        if turns[_SCOUT] and may_roam and batch.tried is not None:
            self._send_scouts(batch, batch.tried, turns[_SCOUT], width)
        batch.fill(partial(self._upper_bound, width=width))

    def _turns(self, batch: BatchDesigner) -> list[int]:
        """Under limits only every other scout goes: a limit's edge needs trials close together."""
        numbers = range(self.number, self.number + batch.size)
        return [_UCB if batch.pending.constraints and n % 6 == 3 else n % 3 for n in numbers]

    def _coherence(self, pool: Tensor) -> float:
        """How much of the usual optimism a typical design deserves.

        A bound moves all scenarios at once. Errors that differ between them cancel in the risk.
        """
        posterior, X = self._posterior, pool[:: max(len(pool) // _SAMPLED, 1)]
        shares = posterior.tail.shares(three_bounds(posterior, X, self._width)).mean(0)
        count = min(3 * posterior.tail.size, len(posterior.weights))
        coherence = posterior.outcomes.coherence(X, shares, count)
        return float(coherence.median().nan_to_num(1.0).clamp_max(1))

    def _send_scouts(self, batch: BatchDesigner, tried: Tensor, count: int, width: float) -> None:
        """Scouts go inside the bounds while a design there could beat the best; then anywhere."""
        margins = [constraint.margin(tried, 0) for constraint in batch.pending.constraints]
        best = max(float(ranked(self._posterior.bound(tried, 0), margins).max()), INFEASIBLE)
        sent = 0
        # Scouts only use up room, so a place that has little left is not searched again.
        for domain, to_beat in (batch.domain.inset(_INSET), best), (batch.domain, INFEASIBLE):
            while sent < count:
                size = batch.round_size(sent, count) if batch.in_rounds(count) else 1
                added = _add_scouts(batch, tried, domain, size, width, to_beat)
                sent += added
                if added < size / 4:
                    break


def _add_scouts(
    batch: BatchDesigner, tried: Tensor, domain: Domain, size: int, width: float, to_beat: float
) -> int:
    """Add up to `size` hopeful designs that are apart from all trials, and return how many."""
    posterior, search = batch.pending.posterior, batch.search(domain)
    outcomes = posterior.outcomes
    known = torch.cat([tried, outcomes.encoder.split(batch.pending.trials_for(tried))[0]])
    goal = Goal.of_bound(
        posterior, width, [_Apart(outcomes, known), *batch.pending.constraints], width
    )
    if size > 1:
        return batch.add_round(
            search, goal, size, to_beat=to_beat, clash=lambda X: outcomes.separation(X) < _APART
        )
    designs, ranks = search.best(goal, refine=False)  # any such place will do
    return int(bool(ranks[0, 0] > to_beat) and batch.add_if_fresh(designs[0, :1]))


@dataclass(frozen=True)
class _Apart:
    """The condition that a design is not close to any of the `known` ones."""

    outcomes: ScenarioPosterior
    known: Tensor
    has_slopes = True

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        return self.outcomes.separation(X, self.known).amin(-1) - _APART


class ParetoTurnsUCB(ParetoRiskUCB, TurnsUCB):
    """Every third trial goes to the design that looks best without optimism.

    The frontier would otherwise be drawn through designs that nothing has checked.
    """

    def _fill(self, batch: BatchDesigner) -> None:
        for turn in self._turns(batch):
            self._add_trade_off(batch, 0.0 if turn == _LEADER else self._width)
