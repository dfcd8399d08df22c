"""The part of a study that works on tensors. It is imported late, since it loads BoTorch."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from riskbo._runtime import one_thread, seeded_generator
from riskbo.acquisition._domain import Domain
from riskbo.models._grid import join
from riskbo.study._beliefs import Beliefs
from riskbo.study._domains import checked_fixed, domain_of
from riskbo.study._ledger import History
from riskbo.study._record import Record
from riskbo.study._settings import Settings
from riskbo.study._strategies import STRATEGIES, State, first_trials

_THREADED_FROM = 400  # trials; with fewer, a second thread costs more than it gains


class Engine:
    def __init__(self, settings: Settings, like: Tensor) -> None:
        self.settings, self.like = settings, like
        with torch.inference_mode(False):  # the search differentiates through the domain
            self.domain: Domain = domain_of(settings, {}, like)
        self._beliefs: Beliefs | None = None
        self._said: set[str] = set()

    @contextmanager
    def believing(self, history: History, *, asking: bool = False) -> Iterator[Beliefs]:
        """The models for `history`, kept from one look to the next."""
        with ExitStack() as stack:
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
            if len(history.records) < _THREADED_FROM:
                stack.enter_context(one_thread())
            beliefs = self._beliefs
            if beliefs is None or (beliefs.history, beliefs.asking) != (history, asking):
                beliefs = Beliefs(self.settings, history, self.like, self._say_once, asking=asking)
                self._beliefs = beliefs
            yield beliefs

    def propose(
        self,
        history: History,
        count: int,
        rows: Sequence[int] | None,
        fixed: Mapping[str, Any] | None,
    ) -> tuple[list[Record], dict[str, Any] | None]:
        """The next trials, and the warm starts to store with them."""
        settings, environment = self.settings, self.settings.environment
        fixed = checked_fixed(settings, fixed)
        allowed = None
        if rows is not None:
            allowed = self.like.new_zeros(len(environment), dtype=torch.bool)
            allowed[list(rows)] = True

        records: list[Record] = []
        with self.believing(history, asking=True) as beliefs:
            domain = domain_of(settings, fixed, self.like) if fixed else self.domain
            state = State(beliefs, domain, allowed, len(history.records), beliefs.inputs([]))
            spread = self._to_spread(beliefs, count)
            for strategy, q in (("random", spread), (settings.strategy, count - spread)):
                if q == 0:
                    continue
                designs, chosen = self._by(strategy, state, q)
                for number, (codes, row) in enumerate(
                    zip(designs.tolist(), chosen.tolist(), strict=True), state.number
                ):
                    design = settings.space.decode(codes) | fixed
                    scenario = environment.scenario(row)
                    records.append(
                        Record(id=number, source="ask", design=design, scenario=scenario, row=row)
                    )
                trials = join(designs, environment.points.detach().to(designs)[chosen])
                state = replace(state, number=state.number + q, chosen=trials)
        return records, None if beliefs.fits == history.fits else dict(beliefs.fits)

    def has_enough_to_stop(self, history: History) -> bool:
        """A gap from the first few trials says more about the prior than about the problem."""
        results = sum(record.status == "done" for record in history.records)
        return results >= 2 * first_trials(len(self.settings.space))

    def _to_spread(self, beliefs: Beliefs, count: int) -> int:
        """How many of the next trials must be quasi-random, for want of results."""
        if len(beliefs.scored) < 3:
            return count
        asked = sum(record.source == "ask" for record in beliefs.scored)
        brought = {tuple(r.design.values()) for r in beliefs.scored if r.source != "ask"}
        pending = sum(record.status == "pending" for record in beliefs.history.records)
        known = asked + max(len(brought), (len(beliefs.scored) - asked) // 4) + pending
        return min(count, max(0, first_trials(len(self.settings.space)) - known))

    def _by(self, strategy: str, state: State, q: int) -> tuple[Tensor, Tensor]:
        generator = seeded_generator(self.settings.seed, state.number)
        try:
            return STRATEGIES[strategy].propose(state, q, generator)
        except (ArithmeticError, RuntimeError) as error:
            if strategy == "random":
                raise
            self._say_once("search", f"The search failed ({error!r}); random trials stand in.")
            return self._by("random", state, q)

    def _say_once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warnings.warn(message, RuntimeWarning, stacklevel=2)
