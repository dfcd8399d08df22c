"""The ways in which a study's results contradict its models, in words."""

from collections.abc import Iterator, Sequence

from torch import Tensor

from riskbo._words import counted, span
from riskbo.environment import Environment, label_key, layout_of
from riskbo.study._inference.surrogates import Surrogates
from riskbo.study._storage import Record, cells_key
from riskbo.study.results import Doubt

_VOUCHING = 8  # scenarios
_OTHER_CONTEXT, _BETWEEN_CONTEXTS = 0.05, 0.3  # of a column's range


def doubts_of(
    surrogates: Surrogates, name: str, design: Tensor, *, is_run: bool
) -> Iterator[Doubt]:
    """Of one output's model. A design that `is_run` in every scenario need fear no cliff."""
    if (constant := surrogates.results.constant(name)) is not None:
        yield Doubt(
            f"Every result for {name!r} is {constant:g}, so nothing shows how much it could "
            "differ in trials not yet run.",
            kind="constant",
        )
        return
    for kind, size, row in surrogates.plain(name).doubts(design):
        trial = (record := surrogates.records(name)[row]).id
        if kind != "misfit" and record.source == "related":
            continue
        if kind == "misfit":
            cause = " Check noise_sd." if name in surrogates.settings.noise_sd else ""
            yield Doubt(
                f"Near this design, the model misses the results for {name!r} by {size:.1f} "
                f"times as much as it expects to, so the interval is widened.{cause}",
                kind="misfit",
            )
        elif kind == "stray":
            yield Doubt(
                f"Trial {trial}'s {name!r} is {size:.0f} standard deviations from what the other "
                "results predict. Check it, or run it again.",
                kind="stray",
            )
        elif not is_run:
            yield Doubt(
                f"Near this design, trial {trial}'s {name!r} fell off a cliff. Check that result, "
                "and validate the design.",
                kind="cliff",
            )


def doubts_of_range(surrogates: Surrogates, name: str) -> Iterator[Doubt]:
    low, high = given = surrogates.settings.range_of(name)
    if surrogates.results.range_of(name) == given:
        return
    values = [r.outcomes[name] for r in surrogates.results.of(name)[0] if name not in r.imputed]
    if any(not low <= value <= high for value in values):
        yield Doubt(
            f"The results for {name!r} are {span(min(values), max(values))}, which contradicts "
            f"its range of {span(*given)}; so the answer does not keep to that. Correct the range "
            "or the results.",
            kind="range",
        )


def doubts_of_formula(name: str, share_without_value: float) -> Iterator[Doubt]:
    if share_without_value:
        yield Doubt(
            f"At this design, the formula {name!r} is likely to have no value in "
            f"{share_without_value:.0%} of conditions. Give it one there, with where(), or avoid "
            "them.",
            kind="no_value",
        )


def doubts_of_related(name: str, near: Sequence[Record], scenarios: int) -> Iterator[Doubt]:
    """Related results guide the model, but only the own results `near` a design vouch for it."""
    if (run := len({cells_key(record.scenario) for record in near})) < min(_VOUCHING, scenarios):
        yield Doubt(
            f"Near this design, {name!r} has own results in {counted(run, 'scenario')}. For the "
            "others it rests on related results, which may no longer hold: validate it.",
            kind="related",
        )


def doubts_of_context(surrogates: Surrogates, scenarios: Environment) -> Iterator[Doubt]:
    """Results in other contexts guide the model, but do not vouch for it in this one."""
    own, asked = layout_of(surrogates.settings.environment), layout_of(scenarios)
    for name in surrogates.settings.context:
        if len(set(map(label_key, asked.cells[name]))) > 1:
            continue
        cell, run = asked.cells[name][0], [r.scenario[name] for r in surrogates.results.scored]
        if name in own.categories:
            is_run = label_key(cell) in set(map(label_key, run))
        else:
            is_between = bool(run) and min(run) < cell < max(run)
            reach = _BETWEEN_CONTEXTS if is_between else _OTHER_CONTEXT
            reach *= max(own.cells[name]) - min(own.cells[name])
            is_run = any(abs(other - cell) <= reach for other in run)
        if not is_run:
            yield Doubt(
                f"No trial has been run with {name} at or near {cell!r}, so this answer is "
                "guessed from other contexts. Run some trials in this one.",
                kind="unrun_context",
            )


def doubts_of_failure(surrogates: Surrogates, design: Tensor) -> Iterator[Doubt]:
    """The models of the outputs know nothing of runs that failed, which may be the tail."""
    if surrogates.success is None:
        return
    posterior, failed = surrogates.success.posterior, surrogates.results.unscored
    if share := float(posterior.weights[surrogates.may_fail(design)[0]].sum()):
        lacking = [
            n for n in surrogates.settings.outputs if any(n not in r.outcomes for r in failed)
        ]
        yield Doubt(
            f"Trials like this design have failed, and it may fail in {share:.0%} of conditions. "
            "Its value leaves those out: find the cause, or decide what a failed run should count "
            f"as for {', '.join(map(repr, lacking))}.",
            kind="failures",
        )
