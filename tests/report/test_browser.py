"""The page as a real browser lays it out. With `--basetemp`, the screenshots are easy to find."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import riskbo as rb
from tests.report.kinds import MOISTURES, OPTIONS, STAGES, stages

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), ""
)
FIREFOX = shutil.which("firefox") or shutil.which("firefox-esr")
FAULTS = (Path(__file__).parent / "faults.js").read_text("utf-8")
VIEWS = {"phone": (390, "screen"), "desktop": (1280, "screen"), "A4": (673, "print")}

pytestmark = pytest.mark.skipif(not BROWSER, reason="needs Chromium")


def ordinary(folder):
    def simulate(design, lot):
        if lot["lot"] == "F":
            raise RuntimeError("the pump stalled\nat a pressure of 9 bar")
        heat, hours = design["heat"], design["hours"]
        lost = (heat - 5 * lot["moisture"]) ** 2 / 50 + (hours - 3) ** 2
        return {"value": 95 - lost - 3 * (design["base"] == "KOH"), "fumes": heat * hours / 40}

    lots = {"lot": list("ABCDEF"), "moisture": [8, 9, 11, 14, 10, 12], "age": [3, 1, 4, 1, 5, 9]}
    study = rb.Study(
        {"heat": rb.Real(30, 90), "hours": rb.Integer(1, 8), "base": rb.Choice(["KOH", "NaOH"])},
        rb.Environment.from_table(lots),
        risk=rb.CVaR(tail=0.5),
        direction="maximize",
        constraints=[rb.Limit("fumes", upper=6)],
        strategy="random",
        seed=0,
        storage=folder / "kiln.db",
    )
    study.optimize(simulate, 30, batch_size=30, progress=False)
    study.validate(simulate, progress=False)
    return study


def extreme(folder):
    def long(name):
        return f"{name}_of_the_secondary_winding_measured_at_room_temperature_after_reflow".ljust(
            80, "W"
        )

    rate, gap, kind, cost, leak, drift = map(long, ["rate", "gap", "kind", "cost", "leak", "drift"])

    def simulate(design, scenario):
        x, y, stress = design[rate] / 2e11, design[gap] / 9e-9, scenario[long("f6")] / 1e12
        return {
            cost: 4e11 * (1 + x + 0.1 * stress),
            leak: 2.841e-9 * (0.1 + (1 - x) ** 8 + 0.01 * stress),
            drift: -1e9 + y - x + 0.1 * stress,
        }

    columns = (np.random.default_rng(0).random((8, 12)) * 1e12).tolist()
    table = {long(f"f{place}"): cells for place, cells in enumerate(columns)}
    study = rb.Study(
        {
            rate: rb.Real(1e9, 2e11),
            gap: rb.Real(1e-9, 9e-9),
            kind: rb.Choice([long("one"), long("other")]),
        },
        rb.Environment.from_table(table | {long("lot"): [long(f"L{row}") for row in range(12)]}),
        risk=rb.VaR(tail=0.25),
        objectives=[rb.Objective(name, direction="minimize") for name in (cost, leak, drift)],
        constraints=[rb.Limit(cost, lower=1e9, upper=9e11)],
        strategy="random",
        seed=0,
        storage=folder / f"{long('study')}.db",
    )
    study.optimize(simulate, 30, batch_size=30, progress=False)
    return study


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=BROWSER,
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
            args=[
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-gpu",
                "--disable-quic",
                "--disable-sync",
                "--no-first-run",
            ],
        )


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    for make in (ordinary, extreme):
        make(folder).report(folder / f"{make.__name__}.html")
    return folder


def opened(browser, file, width, media, colours="light"):
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.emulate_media(media=media, color_scheme=colours)
    page.goto(file.as_uri())
    return page


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", ["ordinary", "extreme"])
def test_all_text_can_be_read(browser, reports, name, view):
    page = opened(browser, reports / f"{name}.html", *VIEWS[view])
    top = {"x": 0, "y": 0, "width": VIEWS[view][0], "height": 8000}  # the rest is slow to draw
    page.screenshot(path=reports / f"{name}-{view}.png", full_page=True, clip=top)
    assert page.evaluate(FAULTS) == []


def test_the_check_finds_each_kind_of_fault(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        '<p style="font-size: 9px">small</p><p style="width: 900px">under</p>'
        '<p style="margin-top: -34px">over</p><p style="width: 1em">2.841e-09</p>'
        '<svg><text y="20">dot</text><circle cx="9" cy="15" r="3"/></svg>'
    )
    assert opened(browser, tmp_path / "bad.html", *VIEWS["phone"]).evaluate(FAULTS) == [
        "The page is wider than its window",
        "Under 11 px: small",
        "A number breaks across lines: 2.841e-09",
        "Overlapping: over and under",
        "A mark touches: dot",
    ]


def test_logs_are_folded_on_a_screen_and_printed_on_paper(browser, reports):
    for view, is_shown in [("desktop", False), ("A4", True)]:
        text = opened(browser, reports / "ordinary.html", *VIEWS[view]).inner_text("#trials")
        assert ("at a pressure of 9 bar" in text) == is_shown


@pytest.mark.parametrize(("view", "is_dark"), [("desktop", True), ("A4", False)])
def test_dark_mode_darkens_the_screen_and_not_the_paper(browser, reports, view, is_dark):
    page = opened(browser, reports / "ordinary.html", *VIEWS[view], colours="dark")
    paper, ink = page.evaluate(
        "['backgroundColor', 'color'].map(name => getComputedStyle(document.body)[name]"
        ".match(/\\d+/g).reduce((sum, part) => sum + Number(part), 0))"
    )
    assert (paper < 150 and ink > 600) if is_dark else (paper > 600 and ink < 150)


def test_a_design_with_long_names_is_a_list(browser, tmp_path):
    names = [f"thickness_of_the_layer_of_insulation_number_{n}" for n in range(2)]
    study = rb.Study(
        dict.fromkeys(names, rb.Integer(0, 1)),
        rb.Environment([0]),
        direction="maximize",
        risk=rb.Mean(),
    )
    study.add(
        {names[0]: [0, 0, 1, 1], names[1]: [0, 1, 0, 1], "w0": [0] * 4, "value": [1, 9, 0, 2]}
    )
    study.report(tmp_path / "long.html")
    page = opened(browser, tmp_path / "long.html", *VIEWS["phone"])
    assert page.inner_text(".headline") == "The best design so far is:"
    assert page.locator(".design li").all_inner_texts() == [f"{names[0]} = 0", f"{names[1]} = 1"]


def test_on_paper_a_note_stays_with_its_table(browser, reports):
    page = opened(browser, reports / "extreme.html", *VIEWS["A4"])
    notes = page.locator("section:not(#trials) .note")
    rules = notes.evaluate_all(
        "all => all.map(n => getComputedStyle(n.closest('.whole')).breakInside)"
    )
    assert len(rules) > 5
    assert set(rules) == {"avoid"}


BEST = r"The best design so far is heat = (.*)\."
FAILED = r"There is no design to use yet. The one that failed its validation is heat = (.*)\."
RULE = "Set the heat by the moisture, as in the table below."
HEADLINES = {
    "context": [RULE, RULE, f"{RULE} The design failed its validation at moisture = 8."],
    "objectives": [
        "There is a trade-off between value and fumes: choose one of the designs below.",
        r"Of the trade-offs between value and fumes, the one that was validated is heat = (.*)\.",
        FAILED,
    ],
}
# The lowest and highest heat that is right. The yield is 75% within a heat of 1.41 of 4.3.
HEATS = {"plain": (4.2, 4.4), "cheap runs": (4.2, 4.4), "yield": (2.89, 5.71), "objectives": (2, 2)}


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")

    def reports_of(kind):
        files = [folder / f"{kind}, {stage}.html" for stage in STAGES]
        if not files[-1].exists():
            for file, study in zip(files, stages(kind), strict=True):
                study.report(file)
        return files

    return reports_of


@pytest.mark.parametrize("kind", OPTIONS)
def test_the_headline_and_the_next_step_are_right_at_each_stage(browser, kinds, kind):
    headlines = ["It is too early to name a best design, from 2 results."]
    headlines += HEADLINES.get(kind, [BEST, BEST, FAILED])
    steps = ["Run at least", "Choose" if kind == "objectives" else "Validate", "Stop", "Look into"]
    for file, headline, step in zip(kinds(kind), headlines, steps, strict=True):
        page = opened(browser, file, *VIEWS["phone"])
        assert (said := re.fullmatch(headline, page.inner_text(".headline"))), file.stem
        low, high = HEATS.get(kind, (2.9, 3))
        assert all(low <= float(heat) <= high for heat in said.groups())
        assert page.inner_text("#next p").removeprefix("At moisture = 8: ").startswith(step)
        if step == "Run at least":
            assert not page.locator("#context, #frontier, #scenarios, .met").count()
        elif kind == "context":
            heats = page.locator("#context td[data-name=heat]").all_inner_texts()
            assert list(map(float, heats)) == pytest.approx(MOISTURES, abs=0.2)
        if step == "Look into":
            assert not page.locator(".met").count()
        assert not re.search(
            r"\b(inf|nan)\b|(?<![\d.])(\S+) to \2(?![\d.])", page.inner_text("body")
        )
        assert page.evaluate(FAULTS) == []
        page.close()


@pytest.mark.skipif(not FIREFOX, reason="needs Firefox")
def test_firefox_lays_the_pages_out_too(reports, kinds, tmp_path):
    """It takes no driver: a page holds the reports in frames, and prints their faults."""
    pages = {
        file.stem: file.read_text("utf-8")
        for file in [*reports.glob("*.html"), kinds("context")[1], kinds("yield")[1]]
    }
    pages["bad"] = '<p style="font-size: 9px">small</p>'
    frames = "".join(
        f'<iframe name="{name} {width}" width="{width}" srcdoc="{html.escape(page)}"></iframe>'
        for name, page in pages.items()
        for width in (390, 1280)
    )
    script = f"""const faults = {FAULTS}; onload = () => dump("\\nFAULTS" + JSON.stringify(
        [...document.querySelectorAll("iframe")].flatMap(
            one => faults(one.contentDocument).map(fault => one.name + ": " + fault))) + "\\n");"""
    (tmp_path / "all.html").write_text(
        f'<meta charset="utf-8">{frames}<script>{script}</script>', "utf-8"
    )
    settings = {"browser.dom.window.dump.enabled": True, "network.dns.disabled": True}
    (tmp_path / "user.js").write_text(
        "".join(f"user_pref({json.dumps(n)}, {json.dumps(v)});\n" for n, v in settings.items())
    )
    command = [FIREFOX, "--headless", "--offline", "--profile", tmp_path, "--screenshot"]
    done = subprocess.run(
        [*command, tmp_path / "all.png", (tmp_path / "all.html").as_uri()],
        env=os.environ | {"HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=300,
        check=True,
    )
    found = json.loads(re.search("^FAULTS(.*)", done.stdout, re.MULTILINE)[1])
    assert found == [f"bad {width}: Under 11 px: small" for width in (390, 1280)]
