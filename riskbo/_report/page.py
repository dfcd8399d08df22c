"""Filling the templates, which escape every piece of text."""

import datetime as dt
import os
import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from riskbo._display import html_text
from riskbo._report.answer import answer_of, awaited, lines_of, no_answer
from riskbo._report.context import context_table
from riskbo._report.matters import features_of, what_matters
from riskbo._report.progress import progress_chart
from riskbo._report.scenarios import failed_scenarios, worst_scenarios
from riskbo._report.setup import goal_of, setup_of
from riskbo._report.table import Column, Table
from riskbo._report.trade_off import trade_off_of
from riskbo._report.trials import tally, trials_of
from riskbo._tables import replace_file
from riskbo._version import __version__
from riskbo._words import counted
from riskbo.study import Study

_EXPONENT = re.compile(r"(-?\b\d(?:\.\d{1,16})?e[-+]\d{2,3}\b)")


def _unbroken(value: Any) -> Any:
    """A browser would break 2.841e-09 at its minus sign. Markup is the templates' own."""
    if type(value) is not str or len(parts := _EXPONENT.split(value)) == 1:
        return value
    parts[1::2] = map(Markup('<span class="number">{}</span>').format, parts[1::2])
    return Markup().join(parts)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("riskbo._report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["counted"] = counted
_TEMPLATES.filters["sentence"] = lambda text: text[:1].upper() + text[1:]
_TEMPLATES.filters["unbroken"] = _unbroken


def write_report(study: Study, path: str | os.PathLike[str], name: str | None = None) -> None:
    """`name` is that of the study's file."""
    file = _checked_path(path)
    findings = _findings(study)
    page = _TEMPLATES.get_template("report.html").render(
        name=name,
        version=__version__,
        today=dt.date.today(),
        tally=tally(study),
        objectives=len(study.objectives),
        goal=goal_of(study),
        setup=setup_of(study),
        failed=failed_scenarios(study),
        trials=trials_of(study, findings["features"][:1]),
        **findings,
    )
    replace_file(file, page.encode("utf-8", "replace"))


def answer_html(study: Study) -> str:
    """For a study's display in a notebook."""
    if awaited(study):
        headline, step = no_answer(study)
        lines = [step.reason]
    else:
        answer = answer_of(study)
        headline, lines = answer.headline, lines_of(answer)
    return (
        f'<p class="tex2jax_ignore mathjax_ignore"><b>{html_text(headline)}</b><br/>'
        f"{'<br/>'.join(map(html_text, lines))}</p>"
    )


def _findings(study: Study) -> dict[str, Any]:
    if awaited(study):
        headline, step = no_answer(study)
        return {"answer": None, "headline": headline, "step": step, "features": []}
    answer = answer_of(study)
    best, limits = answer.best, answer.limits
    frontier = study.frontier() if len(study.objectives) > 1 else []
    features = features_of(study, best)
    return {
        "answer": answer,
        "headline": answer.headline,
        "step": best.next_step,
        "limits": Table(
            Column("Limit", [line.demand[:1].upper() + line.demand[1:] for line in limits], "lead"),
            Column("Estimate", [line.value for line in limits]),
            Column("95% range", [line.interval for line in limits]),
            Column("Verdict", [line.verdict for line in limits], "verdict"),
        ),
        "by_context": context_table(study),
        "trade_off": trade_off_of(study, frontier, best) if frontier else None,
        "features": list(features.values()),
        "worst": worst_scenarios(study, best, features),
        "matters": [] if answer.is_early else what_matters(study, features["mean"]),
        "chart": progress_chart(study, best),
    }


def _checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, such as 'report.html', not {path!r}.")
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".html", ".htm"):  # which also keeps it off the study's file
        raise ValueError(
            f"A report cannot be named {file.name!r}; end its name in .html. For a PDF, print "
            "that from a browser."
        )
    if not file.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {file}: create the folder {file.parent} first.")
    return file
