"""What to tell the user of results that were stored, and are not what the settings expect."""

from collections.abc import Iterable, Iterator, Sequence

from riskbo._checks import suggestion
from riskbo.study._formulas import FormulaError
from riskbo.study._settings import Settings
from riskbo.study._storage.history import History
from riskbo.study._storage.record import Record, listed


def doubts_of(before: History, after: History, changed: Iterable[Record]) -> Iterator[str]:
    settings, old = after.settings, before.settings
    if not settings.formulas and not settings.output_ranges:
        return
    news = [r for r in changed if r.ended and _result(before.get(r.id)) != _result(r)]
    for name in settings.computed:
        is_new = settings is not old and _rule(settings, name) != _rule(old, name)
        results = after.records if is_new else news
        if lacking := [r for r in results if r.status == "done" and name not in r.outcomes]:
            yield _no_number(settings, name, lacking)
    for name, (low, high) in settings.output_ranges.items():
        results = news if old.output_ranges.get(name) == (low, high) else after.records
        ended = (r for r in results if r.ended)
        if outside := [r for r in ended if not low <= r.measured.get(name, low) <= high]:
            yield (
                f"The {name!r} of the trials {listed(outside)} is outside its range of {low:g} to "
                f"{high:g}: the first is {outside[0].measured[name]!r}. The results are kept; "
                "correct them with add(), or update() the output_ranges."
            )


def _result(record: Record | None) -> object:
    return record and (record.status, record.design, record.scenario, record.measured)


def _rule(settings: Settings, name: str) -> object:
    """A function that was only absent is no news."""
    definition = settings.formulas.get(name)
    return definition if isinstance(definition, str) else definition is not None


def _no_number(settings: Settings, name: str, lacking: Sequence[Record]) -> str:
    formula, first = settings.bound[name], lacking[0]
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
