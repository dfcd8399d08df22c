import datetime as dt
import zipfile

import pytest

from riskbo._tables import read_table, workbook

ROWS = [["site", "wind"], ["a", 1.125], ["b", 2]]


def test_cells_keep_their_types_under_a_title(save_book):
    rows = [
        ["Weather"],
        [],
        [None, "day", "wind", "code"],
        [None, dt.date(2024, 1, 31), "1,5", "007"],
    ]
    table = read_table(save_book(data=rows))
    assert [table.values(name) for name in table.names] == [[dt.date(2024, 1, 31)], [1.5], ["007"]]
    assert table.where(0, "wind") == "row 4, column 'wind' of plan.xlsx"


def test_the_sheet_with_the_table_is_found(save_book):
    path = save_book(empty=[], about=[["Read me"], ["first"]], data=ROWS)
    assert read_table(path).where(0) == "row 2 of sheet 'data' of plan.xlsx"


def test_two_tables_need_a_choice(save_book):
    path = save_book(first=[["a", "b"], [1, 2]], second=ROWS)
    with pytest.raises(ValueError, match="sheet='first'"):
        read_table(path)
    for options in {"sheet": "second"}, {"sheet": 1}, {"expected": ["wind"]}:
        assert read_table(path, **options).numbers("wind") == [1.125, 2]
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read_table(path, sheet="third")


def test_a_merged_cell_fills_its_rows(save_book):
    path = save_book(lambda book: book["data"].merge_cells("A2:A3"), data=ROWS)
    assert read_table(path).values("site") == ["a", "a"]


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "never computed"), ("#DIV/0!", "not a num")]
)
def test_a_formula_without_a_number_is_not_blank(save_book, cell, message):
    table = read_table(save_book(data=[*ROWS, ["c", cell]]))
    assert table.values("site") == ["a", "b", "c"]
    with pytest.raises(ValueError, match=f"row 4, column 'wind'.*{message}"):
        table.numbers("wind")


def rewrite_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(old, new))
    return path


@pytest.mark.parametrize(
    ("old", "new"), [(b"<v>2</v>", b"<f>1+1</f><v>2</v>"), (b'ref="A1:B3"', b'ref="A1"')]
)
def test_computed_formulas_and_a_wrong_declared_size(save_book, old, new):
    assert read_table(rewrite_sheet(save_book(data=ROWS), old, new)).numbers("wind") == [1.125, 2]


@pytest.mark.parametrize(("old", "new"), [(b"</sheetData>", b""), (b"<v>2</v>", b"<v>x</v>")])
def test_a_damaged_sheet_is_refused(save_book, old, new):
    with pytest.raises(ValueError, match="plan.xlsx is damaged"):
        read_table(rewrite_sheet(save_book(data=ROWS), old, new))


def test_the_unpacked_size_is_limited(save_book, monkeypatch):
    path = save_book(data=ROWS)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", path.stat().st_size)
    with pytest.raises(ValueError, match="Unpacked, plan.xlsx.*limit"):
        read_table(path)
