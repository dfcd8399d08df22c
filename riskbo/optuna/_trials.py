"""Optuna's trials as the sampler reads them, and what it keeps in their attributes.

Users' databases hold these attributes, so their form may grow but never change. Optuna gives a
sampler no public way to store one, so all use of its private names is here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import PartialFixedSampler
from optuna.trial import FrozenTrial, TrialState

from riskbo.environment import decode_cell, encode_cell

SCENARIO = "riskbo:scenario"  # a user attribute: the scenario that the objective ran in
_PLAN = "riskbo:plan"  # a system attribute

# Parameters in Optuna's internal form: a number, or the place of an option.
Codes = dict[str, float]
Cells = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What the sampler chose for a trial. The objective may ask for other parameters."""

    codes: Codes
    scenario: Cells
    row: int | None
    fits: dict[str, Any]  # the model's warm start, for the next trial


@dataclass(frozen=True, kw_only=True)
class Run:
    number: int
    state: TrialState
    codes: Codes
    distributions: dict[str, BaseDistribution]
    enqueued: dict[str, Any]
    plan: Plan | None
    stated_scenario: Cells | None
    values: list[float] | None  # of a pruned trial, only if its last report is known to be final
    constraints: dict[str, float]

    @classmethod
    def of(cls, trial: FrozenTrial) -> Self:
        # Another thread may be adding a parameter, which gets its distribution first.
        params, distributions = dict(trial.params), dict(trial.distributions)
        plan, stated = trial.system_attrs.get(_PLAN), trial.user_attrs.get(SCENARIO)
        return cls(
            number=trial.number,
            state=trial.state,
            codes={name: distributions[name].to_internal_repr(v) for name, v in params.items()},
            distributions={name: distributions[name] for name in params},
            enqueued=trial.system_attrs.get("fixed_params", {}),
            plan=plan and _plan_from(plan),
            stated_scenario=_decoded(stated) if stated and isinstance(stated, Mapping) else None,
            values=trial.values,
            constraints=trial.constraints if trial.values else {},
        )

    @property
    def scenario(self) -> Cells | None:
        """If the objective never asked for it, its result holds in the planned one as in any."""
        return self.stated_scenario or (self.plan.scenario if self.plan else None)

    @property
    def is_complete(self) -> bool:
        return self.state == TrialState.COMPLETE


def runs_of(study: optuna.Study) -> list[Run]:
    """All of them: under Hyperband, `study.trials` shows a sampler only one bracket."""
    trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]

    @cache
    def is_final(step: Any) -> bool:
        """Whether the complete trials that reported at this step all ended with that value."""
        reported = [trial for trial in complete if step in trial.intermediate_values]
        ended = [trial.values == [trial.intermediate_values[step]] for trial in reported]
        return bool(ended) and all(ended)

    runs = list(map(Run.of, trials))
    for run, trial in zip(list(runs), trials, strict=True):
        if run.state == TrialState.PRUNED and not is_final(trial.last_step):
            runs[run.number] = replace(run, values=None, constraints={})
    return runs


def fixed_in(study: optuna.Study) -> dict[str, Any]:
    """The parameters that `PartialFixedSampler`s round the study's sampler set."""
    sampler = study.sampler
    fixed: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        fixed = sampler._fixed_params | fixed
        sampler = sampler._base_sampler
    return fixed


def run_of(study: optuna.Study, trial: optuna.Trial | FrozenTrial) -> Run:
    """As it is stored now. The copy that Optuna hands to a sampler may be older."""
    return Run.of(study._storage.get_trial(trial._trial_id))


def store_plan(study: optuna.Study, trial: optuna.Trial | FrozenTrial, plan: Plan) -> None:
    stored = vars(plan) | {"scenario": encoded(plan.scenario)}
    study._storage.set_trial_system_attr(trial._trial_id, _PLAN, stored)


def _plan_from(stored: Mapping[str, Any]) -> Plan:
    scenario = _decoded(stored["scenario"])
    return Plan(codes=stored["codes"], scenario=scenario, row=stored["row"], fits=stored["fits"])


def encoded(scenario: Cells) -> dict[str, Any]:
    return {name: encode_cell(cell) for name, cell in scenario.items()}


def _decoded(stored: Mapping[str, Any]) -> Cells:
    """A history made in memory may hold a cell, such as a date, as it is."""
    return {name: decode_cell(c) if isinstance(c, dict) else c for name, c in stored.items()}
