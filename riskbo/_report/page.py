"""Filling the template, which escapes every piece of text."""

import datetime as dt
import os
from pathlib import Path
from typing import Any

import jinja2

from riskbo import __version__
from riskbo._report import sections
from riskbo._report.answer import answer_of, awaited
from riskbo._report.setup import goal_of, setup_of
from riskbo._report.trade_off import trade_off_of
from riskbo._report.words import tally
from riskbo._words import counted, listed
from riskbo.study import Study

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("riskbo._report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["counted"] = counted
_TEMPLATES.filters["sentence"] = lambda text: text[:1].upper() + text[1:]


def write_report(study: Study, path: str | os.PathLike[str], name: str | None = None) -> None:
    file = _checked_path(path)
    page = _TEMPLATES.get_template("report.html").render(
        name=name,
        version=__version__,
        today=dt.date.today(),
        tally=tally(study),
        goal=goal_of(study),
        setup=setup_of(study),
        trials=sections.trials(study),
        **_findings(study),
    )
    file.write_text(page, "utf-8", "replace")


def _findings(study: Study) -> dict[str, Any]:
    if lacking := awaited(study):
        return {"answer": None, "lacking": "" if "value" in lacking else listed(lacking)}
    answer = answer_of(study)
    return {
        "answer": answer,
        "trade_off": trade_off_of(study, study.frontier()) if len(study.objectives) > 1 else None,
        "worst": sections.worst_scenarios(study, answer.best),
        "chart": sections.progress_chart(study, answer.best),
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
