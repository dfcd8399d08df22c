"""The space that the `suggest_*` calls have shown so far."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution

from riskbo.optuna._conditions import condition_of, holds, is_skipped
from riskbo.optuna._parameter import Options, Range, When, nearest_in, parameter_of
from riskbo.optuna._runs import Codes, Run
from riskbo.study import Variable


def distributions_of(runs: Iterable[Run]) -> dict[str, list[BaseDistribution]]:
    """Each parameter's distribution in every trial that had it."""
    found = defaultdict(list)
    for run in runs:
        for name, distribution in run.distributions.items():
            found[name].append(distribution)
    return dict(found)


class LearntSpace:
    """It turns Optuna's parameters into a study's designs, and back.

    Args:
        runs: The trials to learn from.
        taken: Names that a variable may not have.
    """

    def __init__(self, runs: Sequence[Run], taken: Collection[str]) -> None:
        histories, self._runs = distributions_of(runs), runs
        self.parameters = {name: parameter_of(name, seen) for name, seen in histories.items()}
        self.varying = {n for n, p in self.parameters.items() if isinstance(p, Range) and p.varies}
        self._conditions = {name: condition_of(name, self.parameters, runs) for name in histories}
        self._skipped = [n for n, when in self._conditions.items() if is_skipped(n, when, runs)]
        self._parents_first = sorted(histories, key=lambda name: -len(histories[name]))
        self._aliases: dict[str, str] = {}
        used = {name.strip().casefold() for name in ("", *taken)}
        for name in histories:
            alias = name.strip() if name.isprintable() else repr(name)
            while alias.casefold() in used:  # a study's names must differ in more than case
                alias += "'"
            used.add(alias.casefold())
            self._aliases[name] = alias

    def variables(self) -> dict[str, Variable]:
        return {
            self._aliases[name]: parameter.variable(self._when(name))
            for name, parameter in self.parameters.items()
        }

    def design(self, run: Run) -> dict[str, Any] | None:
        """The design that a trial ran, or is to run. None if that is not known.

        A parameter that the objective could have asked for and did not had no effect, and
        neither had one that a failed trial never reached. So any value is true of them.
        """
        planned = run.plan.codes if run.plan else {}
        codes = planned | ({} if run.state.is_finished() else self._enqueued(run)) | run.codes
        # Where a planned value had to be moved into the trial's range, the result stands for it.
        # Otherwise the model would learn nothing there, and plan it again and again.
        for name in run.codes.keys() & planned.keys() & self.varying:
            if nearest_in(run.distributions[name], planned[name]) == run.codes[name]:
                codes[name] = planned[name]
        idle = self._skipped if run.is_complete else self.parameters
        active = self._active({name: self.parameters[name].lowest for name in idle} | codes)
        if any(name not in active and holds(c, active) for name, c in self._conditions.items()):
            return None
        return self._values(active)

    def fixed(self, run: Run) -> dict[str, Any]:
        """What is settled of a trial that is to be planned, as near as a study may ask it."""
        settled = self._enqueued(run) | run.codes
        known = settled.keys() & self.parameters.keys()
        return self._values(
            self._active({n: self.parameters[n].nearest(settled[n]) for n in known})
        )

    def codes(self, design: Mapping[str, Any]) -> Codes:
        return {
            name: self.parameters[name].code(design[alias])
            for name, alias in self._aliases.items()
            if alias in design
        }

    def within_ranges(self, codes: Codes) -> Codes:
        """Where a range varies, in that of the trial which is most like `codes`."""

        def distance(run: Run) -> float:
            return sum(self._apart(name, code, run.codes.get(name)) for name, code in codes.items())

        moved = {}
        for name in codes.keys() & self.varying:
            alike = min((run for run in reversed(self._runs) if name in run.codes), key=distance)
            moved[name] = nearest_in(alike.distributions[name], codes[name])
        return codes | moved

    def _apart(self, name: str, code: float, other: float | None) -> float:
        """Another option outweighs any distance in numbers."""
        parameter = self.parameters[name]
        if other is None or isinstance(parameter, Options):
            return len(self.parameters) * (code != other)
        return abs(code - other) / (parameter.distribution.high - parameter.lowest or 1)

    def _values(self, codes: Codes) -> dict[str, Any]:
        return {
            alias: self.parameters[name].value(codes[name])
            for name, alias in self._aliases.items()
            if name in codes
        }

    def _enqueued(self, run: Run) -> Codes:
        return {
            name: self.parameters[name].distribution.to_internal_repr(value)
            for name, value in run.enqueued.items()
            if name in self.parameters
        }

    def _active(self, codes: Codes) -> Codes:
        active: Codes = {}
        for name in self._parents_first:
            if name in codes and holds(self._conditions[name], active):
                active[name] = codes[name]
        return active

    def _when(self, name: str) -> When:
        return {
            self._aliases[parent]: list(map(self.parameters[parent].value, sorted(allowed)))
            for parent, allowed in self._conditions[name].items()
        } or None
