"""Checks of a study's settings against each other."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from riskbo._checks import one_of, positive_number, suggestion
from riskbo._expressions import slip_in
from riskbo._tables import fold
from riskbo._words import call
from riskbo.environment import layout_of, offset_column
from riskbo.risk import has_worst_case
from riskbo.study.space import tolerances_of

if TYPE_CHECKING:
    from riskbo.study._settings import Settings

RESERVED = ("trial", "status", "value", "error")
FIDELITY = "fidelity"  # the column of a trial's level


def check_names(settings: "Settings") -> None:
    uses = dict.fromkeys(RESERVED, "a column that riskbo reserves")
    for formula in settings.bound.values():
        if gone := [name for name in formula.outputs if name in settings.retired]:
            raise ValueError(
                f"The formula for {formula.name!r} reads {gone[0]!r}, which is no longer a "
                "variable or a column of the study; change the formula too."
            )
    outputs = dict.fromkeys([*settings.all_outputs, *settings.formulas])
    objectives = [name for name, c in settings.criteria.items() if name != c.output]
    if "value" in (objective.output for objective in settings.criteria.values()):
        del outputs["value"]
    for use, names in {
        "the level of a trial": [FIDELITY] * bool(settings.fidelities),
        "a design variable": settings.space,
        "a column of the environment": layout_of(settings.environment).columns,
        "a retired variable or column": settings.retired,
        "the offsets of a tolerance": map(offset_column, tolerances_of(settings.space)),
        "an output": outputs,
        "an objective": objectives,
    }.items():
        for name in names:
            if name in uses:
                raise ValueError(
                    f"The name {name!r} is used twice, for {use} and for {uses[name]}; rename it."
                )
            uses[name] = use


def likely_slips(settings: "Settings") -> Iterator[str]:
    """Describe each formula or rule that is unlikely to mean what it says."""
    for text in (*settings.formulas.values(), *settings.constraints):
        if isinstance(text, str) and (slip := slip_in(text)):  # only a stored one gets this far
            yield f"In the stored {text!r}, {slip}. Correct it with {call('update')}."

    def letters(name: str) -> str:
        return fold(name).replace(" ", "").replace("_", "")

    own = [*settings.space, *layout_of(settings.environment).columns, *settings.formulas]
    alike = {letters(name): name for name in own}
    for formula in settings.bound.values():
        for name in (name for name in formula.outputs if letters(name) in alike):
            if (meant := alike[letters(name)]) != formula.name:
                del alike[letters(name)]  # once is enough
                yield (
                    f"The formula for {formula.name!r} reads {name!r}, which is taken for an "
                    f"output that each trial must give. Did you mean {meant!r}?"
                )


def check_ranges(settings: "Settings") -> None:
    names = [*settings.all_outputs, *settings.formulas]
    for name in settings.output_ranges:
        if name not in names:
            raise ValueError(
                f"output_ranges names {name!r}{suggestion(str(name), names)}, which is no "
                f"output or formula of the study; use {names!r}."
            )


def checked_noise(settings: "Settings") -> dict[str, float]:
    """Give `noise_sd` by output. A lone number is the first one's, and a lone 0 is everyone's."""
    given: Any = settings.noise_sd
    outputs = settings.outputs
    if isinstance(given, Mapping):
        return {
            one_of("Each key of noise_sd", name, outputs): positive_number(
                f"noise_sd[{name!r}]", known, or_zero=True
            )
            for name, known in given.items()
            if known is not None
        }
    known = positive_number("noise_sd", given, or_zero=True)
    if known and (formula := settings.bound.get(settings.objective.output)) and formula.outputs:
        raise ValueError(
            f"noise_sd={given!r} cannot be that of the formula {formula.name!r}; give it for the "
            f"outputs, as in noise_sd={ {formula.outputs[0]: given} }."
        )
    return dict.fromkeys(outputs[:1] if known else outputs, known)


def check_runs(settings: "Settings") -> None:
    """Refuse the features that whole runs, or a context, cannot take."""
    if not isinstance(settings.all_scenarios, bool):
        raise TypeError(f"all_scenarios must be True or False, not {settings.all_scenarios!r}.")
    for feature, is_used in {
        "tolerances; put the offsets in the environment": tolerances_of(settings.space),
        "a noise_sd above 0; leave it out, to have it learnt": any(settings.noise_sd.values()),
        "a context; make a study for each": settings.context,
        "strategy='scenario-ucb'; use 'auto'": settings.strategy == "scenario-ucb",
    }.items():
        if settings.all_scenarios and is_used:
            raise ValueError(f"all_scenarios=True cannot take {feature}.")
    if settings.context and settings.strategy == "scenario-ucb":
        raise ValueError("A context cannot take strategy='scenario-ucb'; use 'auto'.")


def check_fidelities(settings: "Settings") -> None:
    for feature, is_used in {
        "strategy='scenario-ucb'; use 'auto'": settings.strategy == "scenario-ucb",
        "a Limit with safe=True; drop one of them": any(limit.safe for limit in settings.limits),
    }.items():
        if settings.fidelities and is_used:
            raise ValueError(f"fidelities cannot take {feature}.")


def check_repeats(settings: "Settings") -> None:
    """Refuse the features that have no meaning for the scatter between repeats."""
    for feature, is_used in {
        "all_scenarios=True": settings.all_scenarios,
        "strategy='scenario-ucb'": settings.strategy == "scenario-ucb",
        "WorstCase(), which repeats never reach": any(map(has_worst_case, settings.risks)),
        "noise_sd, since the scatter is what it learns": settings.noise_sd != {},
    }.items():
        if is_used:
            raise ValueError(
                "With no environment and no tolerance, the risk is over the scatter between "
                f"repeats, and the study cannot take {feature}. Leave that out, or give it an "
                "environment."
            )


def checked_context(settings: "Settings") -> tuple[str, ...]:
    """Spell the context as the table does. As in `features=`, letter case need not match."""
    features, found = list(layout_of(settings.environment).features), []
    for name in settings.context:
        matches = [name] if name in features else [f for f in features if fold(f) == fold(name)]
        if len(matches) != 1:
            raise ValueError(
                f"context names {name!r}{suggestion(name, features)}, which is no feature of the "
                f"environment; use some of {features}, or list it in the table's features=."
            )
        found += matches
    return tuple(dict.fromkeys(found))
