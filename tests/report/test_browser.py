"""The page as a real browser lays it out. With `--basetemp`, the screenshots are easy to find."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import riskbo as rb

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), ""
)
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
    )
    assert opened(browser, tmp_path / "bad.html", *VIEWS["phone"]).evaluate(FAULTS) == [
        "The page is wider than its window",
        "Under 11 px: small",
        "A number breaks across lines: 2.841e-09",
        "Overlapping: over and under",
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
