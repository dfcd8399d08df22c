"""Problems shaped like real simulators, looked up by name."""

from dataclasses import replace

from riskbo._checks import one_of
from riskbo.problems._robust.problem import Problem
from riskbo.problems._rough import applied, held_out, hidden, of_outputs, shapes, tube, yields
from riskbo.problems._rough.noise import lognormal

_BUILDERS = {
    build.__name__: build
    for build in (
        shapes.delay,
        shapes.decades,
        shapes.beam,
        shapes.curves,
        shapes.many,
        hidden.reservoir,
        hidden.weak,
        hidden.clinic,
        shapes.runaway,
        tube.tube,
        applied.dosing,
        applied.fishery,
        applied.radio_link,
        applied.web_service,
        held_out.overbooking,
        held_out.freeze_drying,
        held_out.amplifier,
        held_out.retaining_wall,
        yields.opamp,
        yields.spring,
        of_outputs.fast_charge,
        of_outputs.storm_basin,
    )
}


def rough(name: str, *, split: bool = False) -> Problem:
    """A made-up problem whose output blows up, spans decades, or has kinks or cliffs.

    Args:
        name: "delay", "decades", "beam", "curves", "many", "reservoir", "weak", "clinic",
            "runaway", "tube", "dosing", "fishery", "radio_link", "web_service", "overbooking",
            "freeze_drying", "amplifier", "retaining_wall", "opamp", "spring", "fast_charge" or
            "storm_basin". The page on problems describes them.
        split: Whether the simulator returns its physical outputs, without noise, and leaves the
            value to the problem's `formulas`. The page says which problems can be split.
    """
    problem = _BUILDERS[one_of("name", name, _BUILDERS)]()
    if not split:
        return problem
    if problem._split is None:
        known = ", ".join(repr(each) for each, build in _BUILDERS.items() if build()._split)
        raise ValueError(f"{name!r} has no split form; leave out split, or take one of {known}.")
    return replace(
        problem,
        noise_sd=0.0,
        formulas=problem._split.formulas,
        output_ranges=problem._split.output_ranges,
        _function=problem._split.outputs_and_value,
        _add_noise=lognormal,
    )
