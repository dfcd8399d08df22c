"""`RiskSampler`: what Optuna asks of a sampler, answered by a `Study`.

The study is given Optuna's trials anew for each suggestion, which so depends only on the seed and
on what is stored: threads, processes and a study that is reopened have nothing to keep in step.
"""

import copy
import math
import threading
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from riskbo._checks import instance_of
from riskbo._runtime import derive_seed
from riskbo._tables import warn_user
from riskbo.environment import Environment
from riskbo.optuna._space import LearntSpace, Options, nearest_in
from riskbo.optuna._trials import (
    SCENARIO,
    Codes,
    Plan,
    Run,
    encoded,
    fixed_in,
    run_of,
    runs_of,
    store_plan,
)
from riskbo.risk import CVaR, RiskMeasure
from riskbo.study import (
    RESERVED,
    Assessment,
    KeptTrial,
    Limit,
    Objective,
    Real,
    Recommendation,
    Study,
    answers_of,
    history_of,
    restore,
)
from riskbo.study.results import Doubt

_DEFAULT_RISK = CVaR(tail=0.1)
# Until a parameter is known, the study has only scenarios to choose.
_NO_PARAMETERS = {"(none yet)": Real(0, 1)}
_MOST_RACING = 16  # trials that are being planned at once; any more have probably been abandoned


class RiskSampler(BaseSampler):
    """An Optuna sampler that seeks the best risk, and runs each trial in only one scenario.

    It learns the space from the objective's `suggest_*` calls. All that it knows is in the
    study's trials, so threads and processes may share a study, and one that is reopened goes on
    exactly.

    Args:
        environment: The scenarios and their probabilities.
        risk: What scores a design's outcomes over the scenarios, for each of the study's
            objectives and constraints.
        seed: Decides every trial. Processes that share a study should have the same one.
        strategy: As for `riskbo.Study`.
    """

    def __init__(
        self,
        environment: Environment,
        *,
        risk: RiskMeasure = _DEFAULT_RISK,
        seed: int | None = None,
        strategy: str = "auto",
    ) -> None:
        instance_of("environment", environment, Environment)
        self._study = Study(
            _NO_PARAMETERS,
            environment,
            risk=risk,
            direction="minimize",
            seed=seed,
            strategy=strategy,
        )
        self._lock = threading.RLock()  # Optuna's threads share the sampler, and so its study

    def __getstate__(self) -> dict[str, Any]:
        return {"_study": self._study}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def scenario(self, trial: optuna.Trial | FrozenTrial) -> dict[str, Any]:
        """The scenario to run a trial in: the environment's whole row.

        Call it anywhere in the objective, and as often as you like. Of an ended trial, it gives
        the scenario that it ran in.
        """
        if isinstance(trial, optuna.Trial):
            if isinstance(trial.study.sampler, TPESampler):
                warn_user(
                    "This study's parameters are chosen by Optuna's default sampler; pass "
                    "sampler= to create_study or load_study."
                )
            scenario = self._plan(trial.study, trial).scenario
            trial.set_user_attr(SCENARIO, encoded(scenario))
            return copy.deepcopy(scenario)
        if not isinstance(trial, FrozenTrial):
            raise TypeError(f"trial must be a trial of an Optuna study, not {trial!r}.")
        if (found := Run.of(trial).scenario) is None:
            raise ValueError(
                f"Trial {trial.number} has no scenario; only trials of this sampler, and those "
                f"with the user attribute {SCENARIO!r}, have one."
            )
        return found

    def recommend(self, study: optuna.Study, **options: Any) -> Recommendation:
        """The parameters with the best risk, on the evidence so far.

        Use this in place of `study.best_trial`, which is only the trial with the luckiest scenario.

        Args:
            study: The Optuna study.
            **options: Those of `riskbo.Study.recommend`, such as `risk` and `level`. Several
                objectives are named `"values_0"`, `"values_1"` and so on.
        """
        instance_of("study", study, optuna.Study)
        with self._lock:
            replay = _Replay(self._study, runs_of(study), study.directions)
            return replay.recommend(fixed_in(study), options)

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        _, runs = self._planned(study, trial)  # now, so that the trials are read only once
        return {name: latest for run in runs for name, latest in run.distributions.items()}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {
            name: search_space[name].to_external_repr(code)
            for name, code in self._plan(study, trial).codes.items()
            if name in search_space
        }

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        # The plan did not foresee this parameter, or not with this range.
        plan = run_of(study, trial).plan
        if plan and param_name in plan.codes:
            code = nearest_in(param_distribution, plan.codes[param_name])
            return param_distribution.to_external_repr(code)
        seed = derive_seed(self._study.seed, trial.number, zlib.crc32(param_name.encode()))
        sampler = RandomSampler(seed % 2**32)
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def _plan(self, study: optuna.Study, trial: optuna.Trial | FrozenTrial) -> Plan:
        return run_of(study, trial).plan or self._planned(study, trial)[0]

    def _planned(
        self, study: optuna.Study, trial: optuna.Trial | FrozenTrial
    ) -> tuple[Plan, list[Run]]:
        """The trial's plan, made and stored if it has none yet, and the trials before it."""
        with self._lock:
            *earlier, current = runs_of(study)[: trial.number + 1]
            if (plan := current.plan) is None:
                if SCENARIO in trial.user_attrs and not current.stated_scenario:
                    raise TypeError(
                        f"Trial {trial.number} has {trial.user_attrs[SCENARIO]!r} as its "
                        f"{SCENARIO!r}; give a dict of the environment's columns, such as "
                        "{'fold': 3}."
                    )
                current = replace(current, enqueued=fixed_in(study) | current.enqueued)
                plan = _Replay(self._study, earlier, study.directions).plan(current)
                store_plan(study, trial, plan)
        return plan, earlier


class _Replay:
    """`study` keeps its environment, risk, seed and strategy. All else comes from the `runs`."""

    def __init__(
        self, study: Study, runs: Sequence[Run], directions: Sequence[StudyDirection]
    ) -> None:
        self._study, self._runs = study, runs
        # The names are those of `trials_dataframe`.
        self._outputs = [f"values_{place}" for place in range(len(directions))]
        self._outputs = self._outputs if len(directions) > 1 else ["value"]
        self._limits = {key: f"constraint {key}" for run in runs for key in run.constraints}
        taken = [*RESERVED, *self._outputs, *self._limits.values(), *study.environment.scenario(0)]
        self._space = LearntSpace(runs, taken)
        self._settings: dict[str, Any] = {
            "space": self._space.variables() or _NO_PARAMETERS,
            "objectives": [
                Objective(name, direction=direction.name.lower())
                for name, direction in zip(self._outputs, directions, strict=True)
            ],
            "constraints": [Limit(name, upper=0) for name in self._limits.values()],
        }
        self._trials = [self._kept(run) for run in runs]
        self._fits = next((run.plan.fits for run in reversed(runs) if run.plan), {})

    def plan(self, current: Run) -> Plan:
        """For the trial that follows the runs.

        Other workers may be planning the last few at this moment, from the same results. So this
        works out what they will choose, and chooses something else.
        """
        last_ended = max((run.number for run in self._runs if run.state.is_finished()), default=-1)
        later = self._runs[last_ended + 1 :]
        racing = [run for run in later if run.state == TrialState.RUNNING and not run.plan]
        for run in racing[-_MOST_RACING:]:
            self._trials[run.number] = self._kept(replace(run, plan=self._asked(run)))
        return self._asked(current)

    def recommend(self, fixed: Mapping[str, Any], options: Mapping[str, Any]) -> Recommendation:
        space = self._space
        constraints = [*self._settings["constraints"], *space.holding(fixed)]
        settings = self._settings | {"constraints": constraints}
        restore(self._study, self._trials, self._fits, **settings)
        used = {record.id for record in history_of(self._study).records if record.ended}
        if not any(run.values and run.number in used for run in self._runs):
            raise ValueError(
                "The study has no complete trial with parameters and a scenario; run some with "
                f"this sampler, or give past trials the user attribute {SCENARIO!r}."
            )
        best = self._study.recommend(**options)
        allowed = space.producible(best.design, fixed)
        codes = allowed[0][1]
        if [design for design, _ in allowed] != [best.design]:
            best, codes = self._best_among(allowed, best, options)
        doubts = _doubts(codes, space, self._runs, used)
        return replace(best, design=space.params(codes), doubts=(*best.doubts, *map(Doubt, doubts)))

    def _best_among(
        self,
        allowed: Sequence[tuple[dict[str, Any], Codes]],
        anywhere: Recommendation,
        options: Mapping[str, Any],
    ) -> tuple[Recommendation, Codes]:
        """The best of some designs, by the bad end of its interval, in place of `anywhere`'s."""
        name = options.get("objective") or self._outputs[0]
        sign = history_of(self._study).settings.criteria[name].sign

        def merit(found: Assessment) -> tuple[int, float]:
            return -len(found.missed), min(sign * end for end in found.interval)

        with answers_of(self._study, **options) as answers:
            assessed = [(answers.assess(design), codes) for design, codes in allowed]
        found, codes = max(assessed, key=lambda pair: merit(pair[0]))
        gap = max(anywhere.gap + merit(anywhere)[1] - merit(found)[1], 0.0)
        return replace(anywhere, **vars(found), gap=gap), codes

    def _asked(self, run: Run) -> Plan:
        restore(self._study, self._trials[: run.number], self._fits, **self._settings)
        stated, environment = run.stated_scenario or {}, self._study.environment
        # A population has more scenarios than its rows, and any of them may be stated.
        is_any = not history_of(self._study).settings.population.is_list
        is_free = is_any and stated.keys() == environment.scenario(0).keys()
        scenarios = [stated] if stated and not is_free else None
        [trial] = self._study.ask(fixed=self._space.fixed(run), scenarios=scenarios)
        history = history_of(self._study)
        self._fits = history.fits
        return Plan(
            codes=self._space.codes(trial.design),
            scenario=stated if is_free else trial.scenario,
            row=None if is_free else history.record(trial.id).row,
            fits=history.fits,
        )

    def _kept(self, run: Run) -> KeptTrial | None:
        """A trial that was pruned before its result counts as failed."""
        is_known = run.plan or run.state.is_finished()
        if not (is_known and run.scenario and (design := self._space.design(run))):
            return None
        outputs = None
        if run.state.is_finished():
            values = run.values or [math.nan] * len(self._outputs)
            outputs = dict(zip(self._outputs, values, strict=True))
            outputs |= {self._limits[key]: value for key, value in run.constraints.items()}
        row = run.plan.row if run.plan else None
        return KeptTrial(design=design, scenario=run.scenario, row=row, outputs=outputs)


def _doubts(
    best: Codes, space: LearntSpace, runs: Sequence[Run], used: Collection[int]
) -> Iterator[str]:
    """`used` has the numbers of the trials that inform the model."""
    results = [run for run in runs if run.values]
    if not any(run.stated_scenario for run in results):
        yield (
            "The objective never called sampler.scenario(trial), so its results say nothing of "
            "bad scenarios."
        )
    if unplaced := sum(run.scenario is None for run in results):
        yield f"Trials with no {SCENARIO!r} are left out: {unplaced} of {len(results)}."
    if lacking := sum(run.scenario is not None and run.number not in used for run in results):
        yield (
            "Trials that lack a parameter for no clear reason, or whose scenario does not fit the "
            f"environment, are left out: {lacking} of {len(results)}."
        )
    if pruned := sum(run.state == TrialState.PRUNED and not run.values for run in runs):
        yield (
            f"Pruned trials have no result, and count as failed: {pruned} of {len(runs)}. A pruner "
            "cuts those in the bad scenarios most, which decide the risk; use optuna's NopPruner."
        )
    for name, code in best.items():
        parameter = space.parameters[name]
        shown = f"{name}={parameter.distribution.to_external_repr(code)!r}"
        if name in space.varying:
            yield f"The range of {name!r} varies by trial, so this is the best tried design."
        if isinstance(parameter, Options) and all(r.codes.get(name) != code for r in results):
            yield f"No result has {shown}, so any parameters of its own are missing."
