"""Problems shaped like real simulators, looked up by name."""

from riskbo._checks import one_of
from riskbo.problems._robust.problem import Problem
from riskbo.problems._rough import applied, held_out, hidden, shapes, tube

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
    )
}


def rough(name: str) -> Problem:
    """A made-up problem whose output blows up, spans decades, or has kinks or cliffs.

    Args:
        name: "delay", "decades", "beam", "curves", "many", "reservoir", "weak", "clinic",
            "runaway", "tube", "dosing", "fishery", "radio_link", "web_service", "overbooking",
            "freeze_drying", "amplifier" or "retaining_wall". The page on problems describes them.
    """
    return _BUILDERS[one_of("name", name, _BUILDERS)]()
