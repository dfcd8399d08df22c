"""The part of a study that works on tensors. It is imported late, since it loads BoTorch."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from riskbo._runtime import one_thread, seeded_generator
from riskbo._search import Domain
from riskbo.study._inference import Surrogates, checked_fixed, domain_of
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study._strategies import STRATEGIES, State
from riskbo.study.space import Choice, Variable

_THREADED_FROM = 400  # trials; with fewer, a second thread costs more than it gains


def first_trials(design_size: int) -> int:
    """How many trials are spread out before a model chooses."""
    return design_size + 4


def _within(variable: Variable, value: Any) -> bool:
    if isinstance(variable, Choice):
        return value in variable.values
    return variable.low <= value <= variable.high


class Engine:
    def __init__(self, settings: Settings, like: Tensor) -> None:
        self.settings, self.like = settings, like
        with torch.inference_mode(False):  # the search differentiates through the domain
            self.domain: Domain = domain_of(settings, {}, like)
        self._surrogates: Surrogates | None = None
        self._said: set[str] = set()

    @contextmanager
    def fitted(self, history: History, *, asking: bool = False) -> Iterator[Surrogates]:
        """The models for `history`, kept from one look to the next."""
        with ExitStack() as stack:
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
            if len(history.records) < _THREADED_FROM:
                stack.enter_context(one_thread())
            surrogates = self._surrogates
            if surrogates is None or (surrogates.history, surrogates.asking) != (history, asking):
                surrogates = Surrogates(
                    self.settings, history, self.like, self._say_once, asking=asking
                )
                self._surrogates = surrogates
            yield surrogates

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
        with self.fitted(history, asking=True) as surrogates:
            domain = domain_of(settings, fixed, self.like) if fixed else self.domain
            state = State(surrogates, domain, allowed, len(history.records), surrogates.inputs([]))
            spread = self._to_spread(surrogates, count)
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
                trials = surrogates.encoder.join(
                    designs, environment.points.detach().to(designs)[chosen]
                )
                state = replace(state, number=state.number + q, chosen=trials)
        return records, None if surrogates.fits == history.fits else dict(surrogates.fits)

    def allows(self, records: Sequence[Record]) -> list[bool]:
        """Which of their designs are within the bounds and the constraints."""
        space = self.settings.space
        inside = {
            record.id: space.encode(record.design)
            for record in records
            if all(_within(variable, record.design[name]) for name, variable in space.items())
        }
        codes = self.like.double().new_tensor(list(inside.values())).view(-1, len(space))
        meets = self.domain.balanced(codes, codes.new_zeros(len(space), dtype=torch.bool))[1]
        verdicts = dict(zip(inside, meets.tolist(), strict=True))
        return [verdicts.get(record.id, False) for record in records]

    def has_enough_to_stop(self, history: History) -> bool:
        """A gap from the first few trials says more about the prior than about the problem."""
        results = sum(r.status == "done" and self.settings.can_model(r) for r in history.records)
        return results >= 2 * first_trials(len(self.settings.space))

    def _to_spread(self, surrogates: Surrogates, count: int) -> int:
        """How many of the next trials must be quasi-random, for want of results."""
        if len(surrogates.scored) < 3:
            return count
        asked = sum(record.source == "ask" for record in surrogates.scored)
        brought = {tuple(r.design.values()) for r in surrogates.scored if r.source != "ask"}
        pending = sum(map(self.settings.can_model, surrogates.history.pending))
        known = asked + max(len(brought), (len(surrogates.scored) - asked) // 4) + pending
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
