import csv
import datetime as dt
import math
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from riskbo._tables import files, read_table, write_table

FORMULAS = ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1", "\r=2", " =3"]
LABELS = [
    *FORMULAS,
    *["'=1+1", "''+", "'a", "#N/A", "007", "NA", " a", "a ", "a", "A", 'x,"y";z', "1,5", "é😀"],
    *["a\r\nb", "\x00\x1b", "_x0041_", 2, 0.5, 1.125, 2**70, True, None, (1, 2)],
    *[dt.date(2024, 1, 31), dt.date(1850, 1, 1), dt.time(6), dt.datetime(2024, 1, 31, 6, 30)],
    dt.datetime(2024, 1, 31, 6, 30, 0, 7, dt.UTC),
]

ALPHABET = "aA01.,;|'\"=-_x<&% \t\r\n\0\x1a\x85\u2028é"

both_formats = pytest.mark.parametrize("suffix", [".csv", ".xlsx"])


def round_trip(path, columns):
    write_table(pd.DataFrame(columns, dtype=object), path)
    return read_table(path, expected=list(columns))


@both_formats
def test_labels_and_headers_come_back_as_they_went(tmp_path, suffix):
    columns = {"n": range(len(LABELS)), "=x": LABELS, " a; b, c": LABELS, "2020": LABELS}
    table = round_trip(tmp_path / f"plan{suffix}", columns)
    assert table.names == tuple(columns)
    for name in table.names[1:]:
        assert repr(table.labels(name, LABELS)) == repr(LABELS)


@both_formats
@settings(max_examples=25)
@given(
    st.lists(st.text(ALPHABET, max_size=8).filter(str.strip), min_size=4, max_size=4),
    st.lists(st.floats(allow_nan=False), min_size=4, max_size=4),
)
def test_any_text_and_number_comes_back(tmp_path_factory, suffix, texts, numbers):
    path = tmp_path_factory.getbasetemp() / f"any{suffix}"
    table = round_trip(path, {"text": texts, "number": numbers})
    assert table.labels("text", texts) == texts
    assert table.numbers("number") == numbers


def test_text_never_becomes_a_formula(tmp_path):
    frame = pd.DataFrame({"=x": [*FORMULAS, "#N/A"]})
    write_table(frame, tmp_path / "plan.xlsx")
    assert {
        cell.data_type for cell in openpyxl.load_workbook(tmp_path / "plan.xlsx").active["A"]
    } == {"s"}
    write_table(frame, tmp_path / "plan.csv")
    with open(tmp_path / "plan.csv", encoding="utf-8-sig", newline="") as file:
        assert {cell[0] for [cell] in csv.reader(file)} == {"'", "#"}


@both_formats
def test_other_readers_see_numbers(tmp_path, suffix):
    frame = pd.DataFrame({"n": [1, -2], "x": [1.125, -1.125e-5], "value": [math.nan, 0.5]})
    write_table(frame, path := tmp_path / f"plan{suffix}")
    read = pd.read_csv if suffix == ".csv" else pd.read_excel
    pd.testing.assert_frame_equal(read(path), frame)


def test_written_and_typed_numbers_are_never_ambiguous(tmp_path):
    path = tmp_path / "plan.csv"
    assert round_trip(path, {"x": [1.125]}).numbers("x") == [1.125]
    write_table(pd.DataFrame({"x": [1.125], "pair": ["1,5"], "value": [None]}), path)
    path.write_bytes(path.read_bytes().rstrip() + b"2.375\r\n")
    assert read_table(path).numbers("value") == [2.375]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Permission denied")

    (path := tmp_path / "plan.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError, match="close it"):
        write_table(pd.DataFrame({"x": [1]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cell", "error", "message"),
    [
        ("plan.xls", 1, ValueError, r"\.csv or \.xlsx"),
        ("nowhere/plan.csv", 1, FileNotFoundError, "create the folder"),
        pytest.param("plan.xlsx", "x" * 40_000, ValueError, "Row 2, column 'x'", id="long"),
    ],
)
def test_bad_writes(tmp_path, name, cell, error, message):
    with pytest.raises(error, match=message):
        write_table(pd.DataFrame({"x": [cell]}), tmp_path / name)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("limit", "most"), [("MAX_ROWS", 9), ("MAX_CELLS", 21), ("MAX_FILE_BYTES", 20)]
)
def test_a_table_too_large_to_read_is_not_written(tmp_path, monkeypatch, suffix, limit, most):
    monkeypatch.setattr(files, limit, most)
    with pytest.raises(ValueError, match=f"reads at most {most}, so it was not written"):
        write_table(pd.DataFrame({"a": range(10), "b": 1}), tmp_path / f"plan{suffix}")
    assert not list(tmp_path.iterdir())


def test_a_plan_of_23_years_by_the_hour_comes_back(tmp_path):
    table = round_trip(tmp_path / "plan.csv", {"hour": list(range(8760)) * 23})
    assert table.numbers("hour")[-2:] == [8758, 8759]
    assert len(table) == 201_480
