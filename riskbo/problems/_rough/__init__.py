"""Problems shaped like real simulators, looked up by name."""

from riskbo._checks import one_of
from riskbo.problems._robust.problem import Problem
from riskbo.problems._rough import held_out, hidden, shapes, tube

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
        held_out.dosing,
        held_out.fishery,
        held_out.radio_link,
        held_out.web_service,
    )
}


def rough(name: str) -> Problem:
    """A made-up problem whose output blows up, spans decades, or has kinks or cliffs.

    Args:
        name: "delay", "decades", "beam", "curves", "many", "reservoir", "weak", "clinic",
            "runaway", "tube", "dosing", "fishery", "radio_link" or "web_service". The page on
            problems describes them.
    """
    return _BUILDERS[one_of("name", name, _BUILDERS)]()
