"""A study's description in TOML, as the arguments of `Study`."""

import difflib
import itertools
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from riskbo._checks import finite_number, one_of
from riskbo._cli.section import Section
from riskbo._tables import ReadOptions
from riskbo.environment import Environment
from riskbo.risk import CVaR, Mean, RiskMeasure, VaR, WorstCase, checked_risk
from riskbo.study import (
    ARGUMENTS,
    AtMost,
    Choice,
    Forbid,
    Integer,
    Limit,
    LinearConstraint,
    Objective,
    Real,
    Space,
    Study,
    Variable,
)

_NAMED_TABLES = ("formulas", "output_ranges", "fidelities")
_IN_SECTIONS = ("space", "environment", "objectives", *_NAMED_TABLES)
_TOP_LEVEL = [name for name in ARGUMENTS if name not in _IN_SECTIONS]
_AS_THEY_ARE = [name for name in _TOP_LEVEL if name not in ("direction", "risk", "constraints")]
_TABLE_KEYS = ("file", "rows", "features", *ReadOptions.__annotations__)
_TAILS = {"cvar": CVaR, "var": VaR}
_WHOLE = {"worst-case": WorstCase, "mean": Mean}
_RISK = 'risk = { measure = "cvar", tail = 0.1 }'
_STRAY = "This is a setting of the study; move it to the file's top."
_RULES = 'constraints = ["block * tile <= 1024"]'


@dataclass(frozen=True)
class Description:
    arguments: dict[str, Any]
    fill: dict[str, Any]


def read_description(file: Path) -> Description:
    top = Section.read(file)
    top.allow(
        *_TOP_LEVEL,
        "variables",
        "designs",
        "scenarios",
        "objective",
        "fill",
        *_NAMED_TABLES,
        *_CONSTRAINTS,
    )
    space = _space(top)
    if "objective" not in top and (space or "limit" not in top):
        top.need("direction", 'direction = "maximize", above the first [section]')
    elif "objective" in top and ("direction" in top or not top.sections("objective")):
        raise top.mistake("Give either direction, or one [[objective]] or more.", "objective")
    base: dict[str, Any] = {
        "space": space,
        "environment": _environment(top) if "scenarios" in top else None,
        "direction": "maximize",
        "risk": CVaR(tail=0.1),
        "constraints": [],
    }
    # Each step adds one key's settings to those before it, so a refusal can be traced to its key.
    steps = [(top, "variables", base), (top, "direction", top.only(["direction"]))]
    if "risk" in top:
        steps.append((top, "risk", {"risk": _risk(top)}))
    objectives: list[Objective] = []
    for section in top.sections("objective"):
        with section.blamed():
            objectives = [*objectives, _objective(section)]
        steps.append((section, "", {"objectives": objectives, "direction": None}))
    constraints: list[Any] = top.get("constraints", list, [])
    if not all(isinstance(rule, str) for rule in constraints):
        raise top.mistake(f"Write each as text, as in {_RULES}.", "constraints")
    steps.append((top, "constraints", {"constraints": constraints}))
    for kind, read in _CONSTRAINTS.items():
        for section in top.sections(kind):
            with section.blamed():
                constraints = [*constraints, read(section)]
            steps.append((section, "", {"constraints": constraints}))
    for name in top.only(_NAMED_TABLES):
        _refuse_strays(top.section(name), "risk")
        steps.append((top, name, {name: top.named(name)}))
    if isinstance(top.values.get("noise_sd"), dict):
        top.named("noise_sd")
    steps += [(top, name, {name: value}) for name, value in top.only(_AS_THEY_ARE).items()]
    if "direction" not in top:
        steps.append((top, "direction", {"direction": None}))
    return Description(_checked(steps), top.named("fill"))


def read_scenarios(file: Path) -> Environment:
    """Read only the [scenarios] of a description."""
    return _environment(Section.read(file))


def _environment(top: Section) -> Environment:
    top.need("scenarios", '[scenarios], and below it file = "lots.csv"')
    section = top.section("scenarios")
    _refuse_strays(section, "seed")
    has_table = "file" in section or "rows" in section
    form = section.one_of("file", "rows", *["distributions"] * (not has_table), "seeds")
    with section.blamed():
        if form == "seeds":
            section.allow("seeds", "seed")
            return Environment.from_seeds(section.values["seeds"], **section.only(["seed"]))
        sampled = (
            ("distributions", "correlation", "size", "seed") if "distributions" in section else ()
        )
        section.allow(*sampled, *("weights", "sample", *_TABLE_KEYS) * has_table)
        if has_table:
            weights, sample = section.get("weights", str), section.get("sample", bool, False)
            table = Environment.from_table(weights=weights, sample=sample, **_table(section))
            if not sampled:
                return table
        named = section.section("distributions")
        laws = {name: _distribution(named.section(name)) for name in named.undotted(of_tables=True)}
        seed = section.only(["seed"])
        options = section.only(["size", "seed"])
        drawn = Environment.from_distributions(laws, correlation=_correlation(section), **options)
        return Environment.product(table, drawn, size=len(drawn), **seed) if has_table else drawn


def _correlation(scenarios: Section) -> dict[tuple[str, str], Any] | None:
    given = scenarios.values.get("correlation", {})
    if not isinstance(given, dict) or not all(isinstance(row, dict) for row in given.values()):
        raise scenarios.mistake("Write each pair as correlation.force.moment = 0.5.", "correlation")
    return {(one, other): r for one, row in given.items() for other, r in row.items()} or None


def _checked(steps: list[tuple[Section, str, dict[str, Any]]]) -> dict[str, Any]:
    def until(count: int) -> dict[str, Any]:
        return {name: value for *_, added in steps[:count] for name, value in added.items()}

    with warnings.catch_warnings(action="ignore"):  # the study that is stored gives them
        try:
            Study(**until(len(steps)))
        except (ValueError, TypeError):
            for count, (section, name, _) in enumerate(steps, 1):
                with section.blamed(name):
                    Study(**until(count))
    return until(len(steps))


def _refuse_strays(section: Section, *own: str) -> None:
    """TOML puts a key in the last section above it, however many blank lines lie between."""
    for name in section.only(name for name in _TOP_LEVEL if name not in own):
        raise section.mistake(_STRAY, name)


def _space(top: Section) -> dict[str, Variable]:
    space: dict[str, Variable] = {}
    if "designs" in top:
        _refuse_strays(section := top.section("designs"))
        section.allow("file", "rows", "columns", *ReadOptions.__annotations__)
        with section.blamed():
            space = Space.from_table(**_table(section, "columns", has_blanks=True))
    elif "limit" not in top:  # with a limit alone, the question is how reliable one design is
        top.need("variables", "[variables], and below it heat = { low = 20, high = 90 }")
    variables = top.section("variables")
    if isinstance(variables.values.get("constraints"), list):
        raise variables.mistake(_STRAY, "constraints")
    for name in variables.undotted(of_tables=True):
        if name in space:
            raise variables.mistake("This is a column of [designs] too; rename one.", name)
        space[name] = _variable(variables, name)
    if not space and "limit" not in top:
        raise variables.mistake(
            "This is empty; add at least one, as heat = { low = 20, high = 90 }."
        )
    return space


def _variable(variables: Section, name: str) -> Variable:
    if not isinstance(given := variables.values[name], dict):
        raise variables.mistake(
            f'Write {{ low = 20, high = 90 }} or {{ options = ["Pd", "Ni"] }}, not {given!r:.80}.',
            name,
        )
    section = variables.section(name)
    with section.blamed():
        when = section.named("when")
        if "options" in section:
            section.allow("options", "ordered", "when")
            ordered = section.get("ordered", bool, False)
            return Choice(section.get("options", list), ordered=ordered, when=when)
        if "file" in section or "rows" in section:
            section.allow("label", "when", *_TABLE_KEYS)
            label = section.need("label", 'label = "name", the column of the options\' names')
            return replace(Choice.from_table(label=label, **_table(section)), when=when)
        section.allow(
            "low", "high", "step", "log", "tolerance", "integer", "when", "options", "file", "rows"
        )
        bounds = section.need("low", "low = 20"), section.need("high", "high = 90")
        shared = {"log": section.get("log", bool, False), "when": when, **section.only(["step"])}
        if not section.get("integer", bool):
            return Real(*bounds, tolerance=_tolerance(section), **shared)
        if "tolerance" in section:
            raise section.mistake("An integer has none; use step = 1 in its place.", "tolerance")
        return Integer(*bounds, **shared)


def _tolerance(variable: Section) -> Any:
    given = variable.values.get("tolerance")
    return _distribution(variable.section("tolerance")) if isinstance(given, dict) else given


def _table(
    section: Section, chosen: str = "features", *, has_blanks: bool = False
) -> dict[str, Any]:
    """The arguments of a `from_table`."""
    options = section.only(ReadOptions.__annotations__)
    if "rename" in section:  # TOML has no None
        options["rename"] = {old: new or None for old, new in section.named("rename").items()}
    options[chosen] = section.get(chosen, list)
    if section.one_of("file", "rows") == "file":
        path = section.file.parent / Path(section.get("file", str)).expanduser()
        if not path.exists():
            raise section.mistake(
                f"There is no {str(path)!r}; a path starts from this file's folder, and uses /."
            )
        return options | {"table": path}
    rows = section.sections("rows")
    names = dict.fromkeys(name for row in rows for name in row.undotted())
    for row, name in () if has_blanks else itertools.product(rows, names):
        row.need(name, "a value as in the other rows")
    return options | {"table": {name: [row.values.get(name) for row in rows] for name in names}}


def _distribution(section: Section) -> Any:
    from scipy import stats

    families = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    section.need("distribution", 'distribution = "norm"')
    if (name := section.get("distribution", str)) not in families:
        near = ", ".join(difflib.get_close_matches(name.lower(), families, cutoff=0))
        raise section.mistake(
            f"scipy.stats has no {name!r}; the nearest are {near}.", "distribution"
        )
    family = families[name]
    shapes = (family.shapes or "").replace(",", " ").split()
    keys = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    section.allow("distribution", *keys)
    for shape in shapes:
        section.need(shape, f"{shape} = 2")
    with section.blamed():
        return family(**{key: finite_number(key, v) for key, v in section.only(keys).items()})


def _risk(parent: Section) -> RiskMeasure:
    if isinstance(given := parent.values["risk"], dict):
        return _measure(parent.section("risk"))
    if not (isinstance(given, list) and given and all(isinstance(part, dict) for part in given)):
        raise parent.mistake(f"Write it as {_RISK}, not {given!r:.80}.", "risk")
    parts = []
    for section in parent.sections("risk"):
        measure = _measure(section, "weight")
        with section.blamed("weight"):
            parts.append(finite_number("It", section.need("weight", "weight = 0.5")) * measure)
    with parent.blamed("risk"):
        return checked_risk(sum(parts[1:], parts[0]))


def _measure(section: Section, *more_keys: str) -> RiskMeasure:
    section.allow("measure", "tail", *more_keys)
    section.need("measure", 'measure = "cvar"')
    name = section.get("measure", str).lower()
    if name in _WHOLE:
        section.allow("measure", *more_keys)
        return _WHOLE[name]()
    with section.blamed("measure"):
        one_of("It", name, [*_TAILS, *_WHOLE])
    with section.blamed("tail"):
        return _TAILS[name](tail=section.need("tail", "tail = 0.1 for the worst 10%"))


def _objective(section: Section) -> Objective:
    _refuse_strays(section, "direction", "risk")
    section.allow("name", "direction", "risk", "output")
    return Objective(
        section.need("name", 'name = "cost"'),
        direction=section.need("direction", 'direction = "minimize"'),
        risk=_risk(section) if "risk" in section else None,
        output=section.get("output", str),
    )


def _limit(section: Section) -> Limit:
    section.allow("name", "lower", "upper", "risk", "safe")
    name = section.need("name", 'name = "impurity"')
    risk = _risk(section) if "risk" in section else None
    return Limit(name, **_bounds(section), risk=risk, safe=section.get("safe", bool, False))


def _linear(section: Section) -> LinearConstraint:
    section.allow("coefficients", "lower", "upper")
    section.need("coefficients", "coefficients = { heat = 1, time = 2.5 }")
    return LinearConstraint(section.named("coefficients"), **_bounds(section))


def _at_most(section: Section) -> AtMost:
    section.allow("count", "of")
    return AtMost(section.need("count", "count = 3"), of=section.need("of", 'of = ["a", "b", "c"]'))


def _bounds(section: Section) -> dict[str, Any]:
    if not (bounds := section.only(["lower", "upper"])):
        raise section.mistake("This has no bound; add lower, upper or both.")
    return bounds


_CONSTRAINTS = {
    "limit": _limit,
    "linear": _linear,
    "at_most": _at_most,
    "forbid": lambda s: Forbid(s.undotted()),
}
