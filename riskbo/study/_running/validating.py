"""`validate`: choosing the conditions to run one design in, and checking that they are fair."""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from riskbo._checks import instance_of, whole_number
from riskbo._runtime import derive_seed
from riskbo._tables import warn_user
from riskbo._words import call, either, keyword
from riskbo.environment import (
    Conditions,
    Draws,
    Environment,
    Proposal,
    environment_difference,
    label_key,
    layout_of,
)
from riskbo.risk import is_quantile, parts_of, tail_mass
from riskbo.study._population import has_no_interval, runs_needed
from riskbo.study._running.aiming import FEWEST_AIMED, AimedSampler, Tail
from riskbo.study._running.measuring import Measurement, Results, allowed_share, fresh_level
from riskbo.study._running.resuming import Attempt, attempt, in_one_run
from riskbo.study._running.runner import Runner, has_a_model
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record, ids_in_words
from riskbo.study._views import ContextView
from riskbo.study.measure import Measure
from riskbo.study.results import Validation
from riskbo.study.space import Choice

Design = dict[str, Any]

_MOST_RUNS, _USUAL_REPEATS = 50_000, 64
_FIRST_SEEDS = 40_000  # with the most runs, a validation stays clear of the study's own seeds
# The runs that plain draws must put in every tail, to be preferred for their exact intervals. An
# output of 0 or 1 is hard to aim at, so there it is enough that they could sign its limit off.
_ENOUGH_IN_TAIL, _ENOUGH_FOR_SHARE = 40, 3.7
_USUAL_FAILURES = 1e-3  # where to start looking for those of a yield that has no limit


def validate(
    runner: Runner,
    choose: Callable[[], Design],
    fresh: Environment | None,
    level: float,
    *,
    progress: bool,
    runs: int | None = None,
    rerun: bool = False,
    context: ContextView | None = None,
    expect: Callable[[Design], Proposal | None] = lambda _: None,
) -> Validation:
    """Run a design in the `fresh` scenarios, in draws of its population, or else in its own list.

    `choose` gives the design, and `expect` where the model expects its tails. They may fit a
    model, so all else is checked first.
    """
    settings = runner.settings if context is None else context.settings
    count = _runs_to_draw(settings, runs, fresh)
    if fresh is not None:
        fresh = fresh if context is None else context.narrowed(fresh, merge=False)
        scenarios = fresh_scenarios(runner.ledger.last_seen, fresh, level)
    design = choose() if settings.space else {}
    settings.known_values(design)  # a formula that fails should do so before any run
    _warn_if_outside(settings, design)
    validator = _Validator(runner, settings, design, context, progress)
    if fresh is not None:
        measurement = validator.in_given_scenarios(scenarios, level, anew=rerun)
    elif count:
        draws = _FreshDraws(settings, design, count, runner.ledger.last_seen, expect)
        measurement = validator.in_draws(draws, level, anew=rerun)
    else:
        measurement = validator.in_own_scenarios()
    check = measurement.validation()
    for gap in _gaps(measurement):
        warn_user(gap)
    return replace(check, reused=validator.reused)


@dataclass
class _Validator:
    """The three kinds of validation of one design. `settings` are those of its context."""

    runner: Runner
    settings: Settings
    design: Design
    context: ContextView | None
    progress: bool
    reused: int = 0

    def in_own_scenarios(self) -> Measurement:
        own = self.settings.conditions
        places = np.flatnonzero(own.weights).tolist()
        runs = [_run_in(own, place, self.design, "validate") for place in places]
        runs = runs if self.context is None else list(map(self.context.own_record, runs))
        if self.settings.all_scenarios:
            ended = in_one_run(self.runner, runs, self.progress)
        else:
            with self._attempt(len(runs)) as work:
                work.take_up_own()
                work.make(runs)
            ended = work.runs
        return Measurement(self._results(ended), own.weights[places], None)

    def in_given_scenarios(self, scenarios: list[Design], level: float, anew: bool) -> Measurement:
        runs = _given_runs(self.settings, scenarios, self.design)
        _warn_if_used(self.runner.ledger.last_seen, runs)
        if self.settings.all_scenarios:
            ended = in_one_run(self.runner, runs, self.progress)
        else:
            with self._attempt(len(runs)) as work:
                number = work.take_up_fresh(lambda _: runs[0], anew=anew)
                work.make([replace(run, validation=number) for run in runs])
            ended = work.runs
        return Measurement(self._results(ended), None, fresh_level(self.settings, level))

    def in_draws(self, draws: "_FreshDraws", level: float, anew: bool) -> Measurement:
        """A population has no worst case, so any is taken over the study's own rows as well."""
        with self._attempt(draws.count) as work:
            number = work.take_up_fresh(lambda each: next(draws.stages(each, []))[0], anew=anew)
            for runs in draws.stages(number, work.runs):
                work.make(runs)
                if not all(run.ended for run in work.runs):
                    raise RuntimeError("The validation was cut short; the same call goes on.")
        listed = self.in_own_scenarios() if any(map(has_no_interval, self.settings.risks)) else None
        return Measurement(self._results(work.runs), None, level, listed)

    @contextmanager
    def _attempt(self, size: int) -> Iterator[Attempt]:
        with attempt(self.runner, self.design, size, self.progress) as work:
            yield work
        self.reused += work.reused

    def _results(self, ended: Sequence[Record]) -> Results:
        # By this call's failure_value, though an earlier one may have scored a run that is reused.
        scored = [run.unscored().scored(self.runner.failure_values) for run in ended]
        return Results(self.runner.settings, scored, self.runner.ledger.last_seen.records)


def _runs_to_draw(settings: Settings, runs: Any, fresh: Environment | None) -> int:
    """How many fresh conditions to draw; 0 where the scenarios are given, or are a list."""
    population = settings.population
    is_endless = population.dimension > 0 or "seeds" in population.kinds or settings.has_repeats
    can_draw = fresh is None and is_endless
    if runs is None:
        only_worst_cases = all(map(has_no_interval, settings.risks))
        usual = _USUAL_REPEATS if settings.has_repeats else len(settings.conditions.rows)
        return min(usual, _MOST_RUNS) * (can_draw and not only_worst_cases)
    count = whole_number("runs", runs, minimum=1)
    if not can_draw:
        why = "the study's scenarios are a fixed list, which is run once"
        if fresh is not None:
            why = "fresh scenarios are given, and each is run once"
        raise ValueError(
            f"{keyword('runs', count)} is for drawing from distributions, seeds or repeats, but "
            f"{why}; leave it out."
        )
    if count > _MOST_RUNS:
        raise ValueError(f"{keyword('runs', count)} is too many; give at most {_MOST_RUNS:,}.")
    return count


def _run_in(conditions: Conditions, place: int, design: Design, source: str) -> Record:
    row = conditions.rows[place]
    scenario, offsets = conditions.scenarios.scenario(row), conditions.offsets_in(place)
    own_row = None if source == "fresh" else row
    run = Record(id=-1, source=source, design=design, scenario=scenario, row=own_row)
    return run.offset_by(offsets)


class _FreshDraws:
    """Draws of the study's population: aimed at its rare tails in stages, or else plain ones."""

    def __init__(
        self,
        settings: Settings,
        design: Design,
        count: int,
        history: History,
        expect: Callable[[Design], Proposal | None],
    ) -> None:
        self.settings, self.design, self.count = settings, design, count
        self.population = settings.population
        # Fresh runs must change nothing here, or a validation that goes on would draw others.
        self.trials = [record for record in history.records if record.source != "fresh"]
        self.before = Results(settings, [], self.trials)
        judged = [m for m in settings.measures if m.output not in settings.of_design]
        self.tails = [(m, tail) for m in judged for tail in self._tails_of(m)]
        is_rare = any(count * tail.mass < self._enough(m) for m, tail in self.tails if tail.depth)
        self.is_aimed = is_rare and self.population.dimension > 0 and count >= FEWEST_AIMED
        self.expected = cache(lambda: expect(design) if has_a_model(history) else None)
        if "sample" in self.population.kinds:
            warn_user(
                "Rows of the sampled table cannot be drawn afresh, so the intervals are for those "
                "rows, and leave out the luck of that sample."
            )

    def stages(self, number: int, ended: list[Record]) -> Iterator[list[Record]]:
        """Each stage's runs. The caller adds them to `ended` before it takes the next."""
        seed, law = derive_seed(self.settings.seed, number, 1), self.population.law
        if not self.is_aimed:
            yield self._runs(number, 0, law.draw(self.count, seed, evenly=False))
            return
        tails = [tail for _, tail in self.tails]
        sampler = AimedSampler(law, self.count, tails, seed, self.expected)
        for _ in sampler.sizes:
            # A failed run is aimed at as a bad one, whatever failure_value it may be given.
            results = Results(self.settings, [run.unscored() for run in ended], self.trials)
            outcomes = [self._outcomes(results, measure) for measure, _ in self.tails]
            draws, spreads = sampler.next_stage(np.array(outcomes))
            runs = self._runs(number, len(ended), draws)
            yield [
                replace(run, weight=weight, spread=spread)
                for run, weight, spread in zip(runs, draws.weights.tolist(), spreads, strict=True)
            ]

    def _runs(self, number: int, earlier: int, draws: Draws) -> list[Record]:
        """Each run gets a seed of its own, which no trial of the study has."""
        size, rows = len(draws.weights), draws.rows.copy()
        first = -1 - number % _FIRST_SEEDS - earlier
        for place, table in enumerate(self.population.tables):
            if table.kind == "seeds":
                rows[:, place] = np.arange(size)
        population = self.population.with_seeds(range(first, first - size, -1))
        conditions = population.at(Draws(draws.scores, rows, np.full(size, 1 / size)))
        runs = (_run_in(conditions, place, self.design, "fresh") for place in range(size))
        return [replace(run, validation=number) for run in runs]

    def _tails_of(self, measure: Measure) -> list[Tail]:
        if has_no_interval(measure.risk):
            return []
        if self.before.is_yield(measure):
            unbounded = _USUAL_FAILURES if self.before.has_margins(measure) else 0.5
            allowed = allowed_share(self.before, measure)
            return [Tail(unbounded if allowed is None else max(allowed, 1e-12), 0.0)]
        if is_quantile(measure.risk) and measure.bound is not None:
            return [Tail(tail_mass(measure.risk), measure.sign * measure.bound)]
        return [Tail(tail_mass(part)) for _, part in parts_of(measure.risk)]

    def _enough(self, measure: Measure) -> float:
        is_bare = self.before.is_yield(measure) and not self.before.has_margins(measure)
        return _ENOUGH_FOR_SHARE if is_bare else _ENOUGH_IN_TAIL

    def _outcomes(self, results: Results, measure: Measure) -> np.ndarray:
        if not results.runs or not self.before.is_yield(measure) or not results.is_yield(measure):
            return results.of(measure)
        return results.clearances(measure)


def _given_runs(settings: Settings, scenarios: Sequence[Design], design: Design) -> list[Record]:
    """Offsets are random, but fixed by the scenarios, so that a resumed call gets the same."""
    runs, tolerances = [], settings.population.tolerances
    for row, scenario in enumerate(scenarios):
        run = Record(id=-1, source="fresh", design=design, scenario=scenario, row=None)
        if tolerances:
            digest = hashlib.sha256(f"{row} {sorted(scenario.items())}".encode()).digest()
            levels = np.random.default_rng(list(digest)).random((len(tolerances), 1))
            pairs = zip(tolerances.items(), levels, strict=True)
            run = run.offset_by({name: law.ppf(level).item() for (name, law), level in pairs})
        runs.append(run)
    return runs


def _warn_if_used(history: History, runs: Sequence[Record]) -> None:
    names = _telling_columns(history.settings.environment)
    others = {
        _key(record.scenario, names)
        for record in history.records
        if record.source == "fresh" and record.status != "dropped"
        if record.nominal != runs[0].nominal
    }
    if names and any(_key(run.scenario, names) in others for run in runs):
        warn_user(
            "Another design has been validated on these scenarios. Picking between the two uses "
            "this test up: validate the one that you pick on new ones."
        )


def fresh_scenarios(history: History, environment: Any, level: float) -> list[dict[str, Any]]:
    """`environment`'s rows, if they can speak for a population that the study has not seen."""
    settings, fresh = history.settings, instance_of("environment", environment, Environment)
    names = _telling_columns(settings.environment)
    if names and sorted(found := _telling_columns(fresh)) != sorted(names):
        raise ValueError(
            f"The fresh environment has the columns {found}, and the study's has {names}; give it "
            "the same ones."
        )
    if (fresh.weights != fresh.weights[0]).any():
        raise ValueError(
            "The fresh environment has unequal weights, so it is not a random sample; draw its "
            "rows at random in proportion to their weights, and leave the weights out."
        )
    risk = max(settings.risks, key=lambda risk: runs_needed(risk, level))
    if not settings.all_scenarios and len(fresh) < (needed := runs_needed(risk, level)):
        raise ValueError(
            f"{len(fresh):,} fresh scenarios are too few for an interval of {risk!r} at "
            f"{keyword('level', level)}; give at least {needed:,}."
        )
    scenarios = [fresh.scenario(row) for row in range(len(fresh))]
    if names:
        _check_unseen(history, fresh, [_key(scenario, names) for scenario in scenarios])
    columns = layout_of(settings.environment).columns
    return [{name: scenario.get(name) for name in columns} for scenario in scenarios]


def _check_unseen(history: History, fresh: Environment, keys: list[Hashable]) -> None:
    own = history.settings.environment
    names, cells = _telling_columns(own), layout_of(own).cells
    seen = set(map(label_key, zip(*(cells[name] for name in names), strict=True)))
    seen |= {
        _key(record.scenario, names)
        for record in history.records
        if record.row is None and record.ended and record.source != "fresh"
    }
    if not (shared := [row for row, key in enumerate(keys) if key in seen]):
        return
    said = (
        f"The study has seen {len(shared):,} of the fresh scenarios, such as "
        f"{fresh.scenario(shared[0])}"
    )
    # A sample that repeats itself comes from few values, and must meet the study's by chance.
    if len(set(keys)) == len(keys) or environment_difference(own, fresh) is None:
        raise ValueError(
            f"{said}, and a design chosen on them would pass too easily; draw them with another "
            "seed, or hold out other rows."
        )
    warn_user(f"{said}. The test is fair only if they were drawn anew.")


def _telling_columns(environment: Environment) -> list[str]:
    layout = layout_of(environment)
    return [name for name in layout.columns if name != layout.weight_column] or list(layout.columns)


def _key(scenario: Mapping[str, Any], names: Sequence[str]) -> Hashable:
    return label_key([scenario[name] for name in names])


def _warn_if_outside(settings: Settings, design: dict[str, Any]) -> None:
    for name, value in design.items():
        variable = settings.space[name]
        if not isinstance(variable, Choice) and not variable.low <= value <= variable.high:
            warn_user(
                f"{name!r} is {value!r}, outside its range of {variable.low!r} to "
                f"{variable.high!r}. It is run as given; check that it is no slip."
            )


def _gaps(measurement: Measurement) -> Iterator[str]:
    settings, level, lacking = measurement.settings, measurement.level, measurement.lacking
    failed: dict[str, list[Record]] = {}
    for name, runs in lacking.items():
        if name in settings.formulas and name not in settings.computed:
            yield (
                f"Without its formula, {name!r} is NaN here, and no limit on it is shown to be "
                "met. To judge it, open the study in Python with formulas=."
            )
        elif done := [run for run in runs if run.status == "done"]:
            yield (
                f"The formula for {name!r} gives no number in the runs {ids_in_words(done)}, so "
                "its risk is NaN; make it cover their outputs."
            )
        else:
            failed[name] = runs
    if level is None:
        return
    if unscored := {run.id: run for runs in failed.values() for run in runs}:
        yield (
            f"The runs {ids_in_words(list(unscored.values()))} failed, and may be the bad tail, "
            "so what they lack is NaN. Validate again with a "
            f"{either('failure_value', '--failure-value')} for {' and '.join(map(repr, failed))}, "
            f"which runs nothing twice; or, if {either('simulate', 'the program')} was at fault, "
            f"{call('drop')} them first."
        )
    for name in measurement.tied:
        yield (
            f"The worst runs all gave the same {name!r}, and up to "
            f"{measurement.share_worse:.2%} of scenarios could be worse by any "
            "amount. To bound its average, give it a range in output_ranges; or judge it by a VaR."
        )
