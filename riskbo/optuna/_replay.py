"""Optuna's trials as those of a `Study`, each under its own number.

The study is given them anew for each suggestion, which so depends only on the seed and on what is
stored: threads, processes and a study that is reopened have nothing to keep in step.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.study import StudyDirection
from optuna.trial import TrialState

from riskbo.optuna._doubts import doubts_of
from riskbo.optuna._runs import SCENARIO, Plan, Run
from riskbo.optuna._space import LearntSpace
from riskbo.study import (
    RESERVED,
    KeptTrial,
    Limit,
    Objective,
    Real,
    Recommendation,
    Study,
    history_of,
    restore,
)

# Until a parameter is known, the study has only scenarios to choose.
NO_PARAMETERS = {"(none yet)": Real(0, 1)}
_MOST_RACING = 16  # trials that are being planned at once; any more have probably been abandoned


class Replay:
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
        self._settings = {
            "space": self._space.variables() or NO_PARAMETERS,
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

    def recommend(self, options: Mapping[str, Any]) -> Recommendation:
        restore(self._study, self._trials, self._fits, **self._settings)
        used = {record.id for record in history_of(self._study).records if record.ended}
        if not any(run.values and run.number in used for run in self._runs):
            raise ValueError(
                "The study has no complete trial with parameters and a scenario; run some with "
                f"this sampler, or give past trials the user attribute {SCENARIO!r}."
            )
        best, space = self._study.recommend(**options), self._space
        codes = space.within_ranges(space.codes(best.design))
        design = {n: space.parameters[n].distribution.to_external_repr(c) for n, c in codes.items()}
        doubts = doubts_of(codes, space, self._runs, used)
        return replace(best, design=design, doubts=(*best.doubts, *doubts))

    def _asked(self, run: Run) -> Plan:
        restore(self._study, self._trials[: run.number], self._fits, **self._settings)
        scenarios = [run.stated_scenario] if run.stated_scenario else None
        [trial] = self._study.ask(fixed=self._space.fixed(run), scenarios=scenarios)
        history = history_of(self._study)
        self._fits = history.fits
        return Plan(
            codes=self._space.codes(trial.design),
            scenario=trial.scenario,
            row=history.record(trial.id).row,
            fits=history.fits,
        )

    def _kept(self, run: Run) -> KeptTrial | None:
        """A pruned trial has the value that it last reported. Without that, the bad scenarios,
        in which trials are pruned most, would seem to have no bad results.
        """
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
