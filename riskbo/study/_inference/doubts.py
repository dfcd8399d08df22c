"""The ways in which a study's results contradict its models, in words."""

from collections.abc import Iterator

from torch import Tensor

from riskbo._posterior import Misfit, ScenarioPosterior
from riskbo.models import cliff_of
from riskbo.study._inference.surrogates import Surrogates

_STRAY = 4.5  # sd
_NEAR = 0.8  # the correlation of two designs
_BESIDE_CLIFF = 0.15  # of each variable's range
_LIKELY_TO_RUN = 0.6


def constant_of(surrogates: Surrogates, name: str) -> float | None:
    """The value of an output that has never varied."""
    values = set(surrogates.results(name)[1])
    return values.pop() if len(values) == 1 else None


def doubts_of(
    surrogates: Surrogates, name: str, outcomes: ScenarioPosterior, design: Tensor
) -> Iterator[str]:
    if (constant := constant_of(surrogates, name)) is not None:
        yield (
            f"Every result for {name!r} is {constant:g}, so nothing shows how much it could "
            "differ in trials not yet run."
        )
        return
    if (misfit := Misfit.near(outcomes, design)).is_beyond_chance:
        cause = " Check noise_sd." if name in surrogates.settings.noise_sd else ""
        yield (
            f"Near this design, the model misses the results for {name!r} by {misfit.ratio:.1f} "
            f"times as much as it expects to, so the interval is widened.{cause}"
        )
    held = outcomes.held_out(design)
    misses = ((held.results - held.mean) / held.sd).abs() * (held.nearness > _NEAR)
    if float(misses.max()) > _STRAY:
        place = int(misses.argmax())
        yield (
            f"Trial {surrogates.fitted(name).ids[place]}'s {name!r} is {float(misses[place]):.0f} "
            "standard deviations from what the other results predict. Check it, or run it again."
        )


def doubts_of_cliff(surrogates: Surrogates, name: str, design: Tensor) -> Iterator[str]:
    """The edge is learnt from few results, and an untried scenario may be over it."""
    fit = surrogates.fitted(name)
    if (cliff := cliff_of(fit.model)) is None:
        return
    distance, place = cliff.edge.design.metric.distance(design, cliff.below.designs)[0].min(0)
    if float(distance) < _BESIDE_CLIFF * design.shape[-1] ** 0.5:
        yield (
            f"Near this design, trial {fit.fallen[int(place)]}'s {name!r} fell off a cliff. Check "
            "that result, and validate the design."
        )


def doubts_of_failure(surrogates: Surrogates, design: Tensor) -> Iterator[str]:
    """The models of the outputs know nothing of runs that failed, which may be the tail."""
    if surrogates.success is None:
        return
    posterior = surrogates.success.posterior
    chances = posterior.outcomes.to_outcome(posterior.outcomes.mean(design))[0]
    if share := float(posterior.weights[chances < _LIKELY_TO_RUN].sum()):
        yield (
            f"Trials like this design have failed, and it may fail in {share:.0%} of conditions. "
            "Its value leaves that out; give optimize a failure_value to count it."
        )
