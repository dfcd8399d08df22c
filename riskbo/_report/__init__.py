"""A study in plain words, and as one HTML file for someone who will never run riskbo."""

import datetime as dt
import math
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from riskbo._display import html_text
from riskbo._report import charts, tables, words
from riskbo._report.tables import context_table, trade_off_table
from riskbo._report.words import headline_of, lines_of, measurement_of, setup_of, tally
from riskbo._tables import replace_file
from riskbo._version import __version__
from riskbo._words import counted, listed
from riskbo.environment import layout_of
from riskbo.study import Answer, Standing, Study, answer_of, answers_of, history_of
from riskbo.study._guidance import feature_shares, goal_of

__all__ = [
    "answer_html",
    "context_table",
    "headline_of",
    "lines_of",
    "measurement_of",
    "setup_of",
    "tally",
    "trade_off_table",
    "write_report",
]

_EXPONENT = re.compile(r"(-?\b\d(?:\.\d{1,16})?e[-+]\d{2,3}\b)")


def _unbroken(value: Any) -> Any:
    """A browser would break 2.841e-09 at its minus sign. Markup is the templates' own."""
    if not isinstance(value, str) or isinstance(value, Markup):
        return value
    parts = _EXPONENT.split(value)
    parts[1::2] = map(Markup('<span class="number">{}</span>').format, parts[1::2])
    return Markup().join(parts)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("riskbo._report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"counted": counted, "listed": listed, "unbroken": _unbroken}


def write_report(study: Study, path: str | os.PathLike[str], name: str | None = None) -> None:
    """Fill the templates, which escape every piece of text. `name` is that of the study's file."""
    file = _checked_path(path)
    answer, history = answer_of(study), history_of(study)
    settings, details = history.settings, _details(study, answer)
    page = _TEMPLATES.get_template("report.html").render(
        name=name,
        version=__version__,
        today=dt.date.today(),
        tally=tally(history),
        answer=answer,
        headline=headline_of(answer),
        explanation=" ".join(words.explanation_of(answer)),
        by_context=context_table(answer),
        trade_off=trade_off_table(answer),
        trade_off_charts=charts.trade_off_charts(settings, tables.trade_offs_of(answer)),
        validations=list(words.validation_lines(answer)),
        limits=tables.limits_table(answer),
        failures=list(words.failure_lines(answer)),
        specs=words.spec_lines(answer),
        levels=list(words.level_lines(answer)),
        failed=tables.failed_scenarios(history),
        details=details,
        goal=goal_of(settings, settings.objective),
        setup=setup_of(study),
        trials=tables.trials_of(history, details.get("features", {})),
    )
    replace_file(file, page.encode("utf-8", "replace"))


def _details(study: Study, answer: Answer) -> dict[str, Any]:
    """What the model says of the answer's design, once there are enough results to say it."""
    if (best := answer.best) is None or answer.standing is Standing.TOO_EARLY:
        return {}
    history, settings = answer.history, answer.history.settings
    # Beyond the first objective, the shares only pick the columns of a wide environment.
    is_wide = len(layout_of(settings.environment).columns) > tables.MOST_SCENARIO_COLUMNS
    count = len(settings.measures)
    features = feature_shares(partial(answers_of, study), settings, best.design, every=is_wide)
    features += [{}] * (count - len(features))
    has_progress = bool(settings.space) and math.isfinite(best.value)
    with answers_of(study) as answers:
        return {
            "features": features[0],
            "worst": list(tables.worst_scenarios(answers, history, best.design, features)),
            "matters": list(tables.what_matters(answers, history, features[0])),
            "progress": charts.progress_chart(answers, history, best) if has_progress else None,
        }


def answer_html(study: Study) -> str:
    """For a study's display in a notebook."""
    answer = answer_of(study)
    lines = [html_text(line) for line in lines_of(answer)]
    table = context_table(answer) or trade_off_table(answer)
    rows = [[column.name for column in table.columns], *table.rows] if table else []
    cells = ("".join(f"<td>{html_text(cell)}</td>" for cell in row) for row in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html_text(str(headline_of(answer)))}'
        f"</b><br/>{'<br/>'.join(lines)}</p>"
        + f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>" * bool(rows)
        + "</div>"
    )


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
