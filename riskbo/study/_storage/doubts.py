"""What to tell the user of results that were stored, and are not what the settings expect."""

from collections.abc import Iterable, Iterator, Sequence

from riskbo._checks import suggestion
from riskbo.study._formulas import FormulaError
from riskbo.study._settings import Settings
from riskbo.study._storage.history import History
from riskbo.study._storage.record import Record, listed, unrolled


def doubts_of(before: History, after: History, changed: Iterable[Record]) -> Iterator[str]:
    settings, old = after.settings, before.settings
    if not settings.formulas and not settings.output_ranges:
        return
    news = [r for r in changed if r.ended and _result(before.get(r.id)) != _result(r)]
    for name in settings.computed:
        is_new = settings is not old and _rule(settings, name) != _rule(old, name)
        results = after.records if is_new else news
        if lacking := [r for r in results if r.status == "done" and name not in r.outcomes]:
            rows = (row for row in unrolled(settings, lacking[:1]) if name not in row.outcomes)
            yield _no_number(settings, name, lacking, next(rows, lacking[0]))
    for name, (low, high) in settings.output_ranges.items():
        results = news if old.output_ranges.get(name) == (low, high) else after.records
        strays = [(r, _outside(r, name, low, high)) for r in results if r.ended]
        if outside := [(r, value) for r, value in strays if value is not None]:
            yield (
                f"The {name!r} of the trials {listed([r for r, _ in outside])} is outside its "
                f"range of {low:g} to {high:g}: the first is {outside[0][1]!r}. The results are "
                "kept; correct them with add(), or update() the output_ranges."
            )


def _outside(record: Record, name: str, low: float, high: float) -> float | None:
    values = record.series.get(name) or [record.measured.get(name)]
    return next((v for v in values if v is not None and not low <= v <= high), None)


def _result(record: Record | None) -> object:
    return record and (record.status, record.design, record.scenario, record.measured)


def _rule(settings: Settings, name: str) -> object:
    """A function that was only absent is no news."""
    definition = settings.formulas.get(name)
    return definition if isinstance(definition, str) else definition is not None


def _no_number(settings: Settings, name: str, lacking: Sequence[Record], first: Record) -> str:
    formula = settings.bound[name]
    kept = f"The trials {listed(lacking)} are kept without one."
    if missing := [output for output in formula.outputs if output not in first.outcomes]:
        names = {*first.outcomes, *settings.taken_names, *settings.formulas} - {name}
        return (
            f"The formula for {name!r} reads {missing[0]!r}{suggestion(missing[0], sorted(names))}"
            f", which is no variable or column, and which results lack. {kept}"
        )
    try:
        formula.at_trial(first.design, first.nominal, first.scenario, first.outcomes)
        cause = ""
    except FormulaError as error:
        cause = f" {error}" if formula.outputs else ""
    read = {n: first.scenario.get(n) for n in formula.columns}
    read |= {n: first.outcomes[n] for n in formula.outputs}
    at = (first.nominal if formula.of_design else first.design) | read
    return f"The formula for {name!r} gives no number at {at!r}. {kept}{cause}"
