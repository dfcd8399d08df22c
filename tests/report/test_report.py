import re
import subprocess
import sys

import pytest
from hypothesis import given, strategies as st

import riskbo as rb
from riskbo._report.charts import Scale
from riskbo.study._inference import Answers
from tests.report.cases import LOTS, Page, filled, new_study


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_gives_the_answer_that_a_hand_calculation_does(tmp_path, direction, sign):
    study = filled(new_study(direction), sign)
    page = Page(study, tmp_path)
    parts = ["answer", "validation", "limits", "scenarios", "progress", "setup", "trials"]
    assert list(page.rows) == parts
    assert page.text["answer"].startswith("The best design so far is heat = 4. ")
    assert f"({'lower' if sign > 0 else 'higher'} is better)" in page.text["answer"]
    assert "18 results, 3 of them with exactly this design" in page.text["answer"]
    tail, value, level, *interval = numbers(page.text["answer"].partition("With it")[2])[:5]
    assert (tail, level) == (50, 95)
    assert value == pytest.approx(sign * (40 + 20) / 2, abs=1)
    low, high = study.recommend().interval
    assert interval == pytest.approx([low, high], abs=(high - low) / 20)

    [_, (demand, fumes, _, verdict)] = page.rows["limits"]
    assert demand == "The highest fumes in any condition must be at most 9"
    assert (float(fumes), verdict) == (pytest.approx(8, abs=0.3), "met")

    costs, fumes = page.rows["scenarios"][1:4], page.rows["scenarios"][5:]
    assert [row[:4] for row in costs] == [
        ["B", "4", "25%", "50%"],
        ["C", "2", "50%", "50%"],
        ["A", "1", "25%", "0%"],
    ]
    assert [float(row[4]) for row in costs] == pytest.approx([sign * 40, sign * 20, sign * 10], 0.1)
    assert [row[0] for row in fumes] == ["A", "C", "B"]
    assert page.rows["trials"][2] == ["0", "done", str(sign * 26), "4", "0", "A", "1"]


def test_doubts_stand_beside_the_answer(tmp_path):
    study = filled(new_study(cap=1))
    study.tell(study.ask()[0], None)
    said = Page(study, tmp_path).text["answer"]
    assert said.startswith("No design is yet shown to meet every limit. The nearest is heat = 0.")
    assert "It breaks the limit on fumes (at most 1) by about 3." in said
    assert "better by" not in said
    for doubt in ("1 trial failed", "end of the range of heat"):
        assert doubt in said
    assert all(doubt in said for doubt in study.recommend().doubts)


def test_one_result_is_called_a_guess(tmp_path):
    study = new_study()
    study.tell(study.ask()[0], {"value": 3, "fumes": 1})
    page = Page(study, tmp_path)
    assert page.text["answer"].startswith("It is too early to name a best design, from 1 result.")
    assert "first guess" in page.text["answer"]
    assert page.rows["limits"][1][-1] == "unsure"
    assert not re.search(r"\b(nan|inf)\b", page.source)


def test_a_wide_interval_does_not_round_the_value_away(tmp_path):
    study = rb.Study(
        {"x": rb.Real(0, 1)}, rb.Environment([0, 1]), risk=rb.Mean(), direction="maximize"
    )
    study.add({"x": [0.2, 0.8], "w0": [0, 1], "value": [85, 85]})
    assert "is about 85 " in Page(study, tmp_path).text["answer"]


def test_an_empty_study_shows_its_question_and_its_plan(tmp_path):
    study = rb.Study(
        {"a": rb.Real(0, 1, step=0.25), "n": rb.Integer(1, 8), "base": rb.Choice(["KOH", None])},
        rb.Environment.from_table(LOTS, weights="share"),
        risk=rb.VaR(tail=0.25),
        direction="maximize",
        constraints=[
            rb.LinearConstraint({"a": 2.5, "n": -1}, upper=0),
            rb.Forbid({"n": [1, 2], "base": "KOH"}),
            rb.Limit("fumes", lower=1),
        ],
    )
    page = Page(study, tmp_path)
    assert list(page.rows) == ["answer", "setup"]
    assert [phrase for _, phrase in page.rows["setup"]] == [
        "maximize the result reached in 75% of conditions",
        "a: 0 to 1, in steps of 0.25",
        "n: 1 to 8, whole numbers",
        "base: KOH or None",
        "4 scenarios, of lot, damp and share",
        "2.5 × a - n must be at most 0",
        "never n 1 or 2 with base KOH",
        "the fumes must be at least 1 in 75% of conditions",
    ]
    first, second, _ = study.ask(3)
    study.tell(first, None)
    study.drop(second)
    page = Page(study, tmp_path)
    assert "Every trial so far has failed" in page.text["answer"]
    listed = [row[:2] for row in page.rows["trials"][2:] if row[0]]
    assert listed == [["0", "failed"], ["2", "pending"]]


def test_it_follows_a_study_through_its_updates(tmp_path):
    def add(salt, **outputs):
        study.add({"salt": [salt] * 6, "lot": list("ABCABC"), "value": range(6)} | outputs)

    lots = rb.Environment.from_table(LOTS)
    study = rb.Study({"salt": rb.Choice(["Pd", "Ni"])}, lots, risk=rb.Mean(), direction="maximize")
    add("Pd")
    study.update(space={"salt": rb.Choice(["Ni", "Cu"])})
    assert "no results to go on yet" in Page(study, tmp_path).text["answer"]
    add("Ni")
    page = Page(study, tmp_path)
    assert "from 6 results" in page.text["answer"]
    assert page.rows["trials"][2] == ["0", "done", "0", "Pd", "A", "1", "1"]
    study.update(constraints=[rb.Limit("fumes", upper=9)])
    assert "no results for fumes yet" in Page(study, tmp_path).text["answer"]
    add("Cu", fumes=range(6))
    assert "from 12 results" in Page(study, tmp_path).text["answer"]


def test_users_text_stays_text_and_nothing_is_fetched(tmp_path):
    def text(word):
        return f'"></td><script src="{word}">{{{{ 7 * 7 }}}}&lt;</script><!--'

    study = rb.Study(
        {text("variable"): rb.Choice([text("option"), text("other")])},
        rb.Environment.from_table({text("column"): [text("label"), text("lot")]}),
        risk=rb.Mean(),
        direction="maximize",
        strategy="random",
        constraints=[rb.Limit(text("limit"), upper=1)],
    )
    results = iter([1.0, 2.0, 3.0])

    def simulate(design, scenario):
        if (value := next(results, None)) is None:
            raise RuntimeError(f"{text('error')}\n{text('log')}")
        return {"value": value, text("limit"): value, text("extra"): 0}

    study.optimize(simulate, budget=4, progress=False)
    page = Page(study, tmp_path)
    assert "script" not in dict(page.tags)
    assert not any({"src", "href"} & set(attributes) for _, attributes in page.tags)
    assert not re.search(r"url\(|@import", page.source)
    for word in ("variable", "option", "column", "label", "limit", "extra", "error", "log"):
        assert text(word) in "".join(page.text.values())


def test_it_changes_nothing_that_is_asked_next(tmp_path):
    looked_at, left_alone = filled(new_study()), filled(new_study())
    looked_at.report(tmp_path / "report.html")
    assert looked_at.ask(2) == left_alone.ask(2)


def test_it_refuses_to_write_over_the_study(tmp_path):
    study = new_study(storage=tmp_path / "lab.db")
    with pytest.raises(ValueError, match=r"end its name in \.html"):
        study.report(tmp_path / "lab.db")
    with pytest.raises(FileNotFoundError, match="create the folder"):
        study.report(tmp_path / "nowhere" / "report.html")
    assert rb.Study.load(tmp_path / "lab.db").seed == 0


def test_a_full_disk_leaves_the_last_report_whole(tmp_path):
    resource, study, file = pytest.importorskip("resource"), new_study(), tmp_path / "report.html"
    study.report(file)
    before, limits = file.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            study.report(file)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert file.read_bytes() == before
    assert list(tmp_path.iterdir()) == [file]


def test_it_needs_no_matplotlib(tmp_path):
    study = filled(new_study(storage=tmp_path / "lab.db"))
    code = (
        "import sys; sys.modules['matplotlib'] = None; import riskbo; "
        "riskbo.Study.load(sys.argv[1]).report(sys.argv[2])"
    )
    subprocess.run(
        [sys.executable, "-c", code, tmp_path / "lab.db", tmp_path / "a.htm"], check=True
    )
    assert (tmp_path / "a.htm").read_text("utf-8") == Page(study, tmp_path).source


def test_a_formula_at_its_best_has_no_gap_to_speak_of(tmp_path):
    study = rb.Study(
        {"x": rb.Real(1, 3)},
        rb.Environment([0, 1]),
        risk=rb.Mean(),
        objectives=[rb.Objective("mass", direction="minimize")],
        constraints=[rb.Limit("sag", upper=50)],
        formulas={"mass": lambda design: design["x"]},
    )
    study.add({"x": [1, 1.5, 2, 2.5, 3] * 2, "w0": [0, 1] * 5, "sag": [5, 4, 3, 2, 1] * 2})
    assert "no design that could be better" in Page(study, tmp_path).text["answer"]


@given(st.lists(st.floats(-1e12, 1e12).map(lambda v: round(v, 30)), min_size=1, max_size=4))
def test_an_axis_holds_its_values_and_labels_its_ticks_truly(values):
    scale = Scale.holding(values)
    assert all(0 < scale(value) < 100 for value in values)
    ticks = scale.ticks()
    assert 3 <= len({label for _, label in ticks}) == len(ticks) <= 10
    for value, label in ticks:
        assert float(label.replace(",", "")) * scale.unit == pytest.approx(
            value, rel=0, abs=(scale.high - scale.low) / 1000
        )


def test_the_answer_is_searched_for_once(tmp_path, monkeypatch):
    study, sizes, best_design = filled(new_study()), [], Answers.best_design

    def counted(answers, *advice):
        sizes.append(answers.history.size)
        return best_design(answers, *advice)

    monkeypatch.setattr(Answers, "best_design", counted)
    Page(study, tmp_path)
    assert sizes == [18]


def test_the_line_of_progress_falls_to_the_best_design_that_meets_the_limit(tmp_path):
    """Heats 0 and 2, from the trials 1 and 4, cost 46 and 34. Higher ones break the limit."""
    [line] = [
        found for tag, found in Page(filled(new_study(cap=7)), tmp_path).tags if tag == "polyline"
    ]
    across, down = zip(
        *(map(float, point.split(",")) for point in line["points"].split()), strict=True
    )
    assert [round(x / across[0]) for x in across] == [1, 4, 4, 18]
    assert down[0] == down[1] < down[2] == down[3]
