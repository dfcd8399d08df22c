"""What the way that the trials were run in Optuna leaves unsure about a recommendation."""

from collections.abc import Collection, Iterator, Sequence

from optuna.trial import TrialState

from riskbo.optuna._parameter import Options
from riskbo.optuna._runs import SCENARIO, Codes, Run
from riskbo.optuna._space import LearntSpace


def doubts_of(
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
    if pruned := sum(run.state == TrialState.PRUNED for run in results):
        yield (
            f"Pruned trials count with the last value that they reported: {pruned} of "
            f"{len(results)}. Run to the end, they would have given others."
        )
    for name, code in best.items():
        parameter = space.parameters[name]
        shown = f"{name}={parameter.distribution.to_external_repr(code)!r}"
        if name in space.varying:
            yield f"The range of {name!r} varies by trial; check that this design allows {shown}."
        if isinstance(parameter, Options) and all(r.codes.get(name) != code for r in results):
            yield f"No result has {shown}, so any parameters of its own are missing."
