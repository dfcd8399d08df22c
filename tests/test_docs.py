"""Every `python` block of the README and the manual runs, page by page."""

import re
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent
NUMBER = r"-?\d+\.?\d*"


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run(page):
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    return namespace


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")


PAGES = [p for p in sorted(ROOT.glob("docs/**/*.md")) if blocks(p)]


@pytest.mark.filterwarnings("error:The search failed", "error:Fitting the model failed")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs(page):
    run(page)


def test_the_readme_prints_what_it_shows(capsys):
    run(ROOT / "README.md")
    printed, shown = capsys.readouterr().out, blocks(ROOT / "README.md", "text")[0]
    assert re.sub(NUMBER, "#", printed) == re.sub(NUMBER, "#", shown)
    for found, expected in zip(
        *(re.findall(NUMBER, text) for text in (printed, shown)), strict=True
    ):
        # Another processor's rounding takes other trials, which can tip the last digit shown.
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert float(found) == pytest.approx(float(expected), abs=1.01 * last_digit)


def test_the_readmes_figures_stand_in_the_pages_that_it_cites():
    section = (ROOT / "README.md").read_text("utf-8").split("## Figures")[1].split("\n## ")[0]
    rows = [line for line in section.splitlines() if "](docs/" in line and "**" in line]
    assert rows
    for row in rows:
        page = (ROOT / re.search(r"\]\((docs/[\w/-]+\.md)", row)[1]).read_text("utf-8")
        measured = "".join(re.findall(r"<!-- [\w.-]+ -->(.*?)<!-- /", page, re.S))
        for figure in re.findall(r"\*\*(.+?)\*\*", row):
            assert re.search(rf"(?<![\d.]){re.escape(figure)}(?!\d)", measured), figure
