"""`RiskSampler`: what Optuna asks of a sampler, answered by a `Study`."""

import copy
import threading
import zlib
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from optuna.trial import FrozenTrial

from riskbo._checks import instance_of
from riskbo._runtime import derive_seed
from riskbo._tables import warn_user
from riskbo.environment import Environment
from riskbo.optuna._parameter import nearest_in
from riskbo.optuna._replay import NO_PARAMETERS, Replay
from riskbo.optuna._runs import SCENARIO, Plan, Run, encoded, run_of, runs_of, store_plan
from riskbo.optuna._space import distributions_of
from riskbo.risk import CVaR, RiskMeasure
from riskbo.study import Recommendation, Study

_DEFAULT_RISK = CVaR(tail=0.1)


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
            NO_PARAMETERS,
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
            return Replay(self._study, runs_of(study), study.directions).recommend(options)

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        _, runs = self._planned(study, trial)  # now, so that the trials are read only once
        return {name: seen[-1] for name, seen in distributions_of(runs).items()}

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
                plan = Replay(self._study, earlier, study.directions).plan(current)
                store_plan(study, trial, plan)
        return plan, earlier
