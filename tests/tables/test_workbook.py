import datetime as dt
import zipfile

import pytest
import xlsxwriter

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
    assert any(old in data for data in parts.values())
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


def by_xlsxwriter(path, fill):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("about")
        sheet = book.add_worksheet("data")
        sheet.write_column("A1", ["trial", 0, 1])
        sheet.write_column("B1", ["value", 7, 8])
        fill(book, sheet)
    return path


@pytest.mark.parametrize(
    "fill",
    [
        lambda book, sheet: sheet.write_formula("B2", "=1+2"),
        lambda book, sheet: (book.set_calc_mode("manual"), sheet.write_formula("B3", "=1+2")),
        lambda book, sheet: sheet.write_array_formula("A2:B3", "{=D2:E3}"),
    ],
)
def test_a_zero_that_only_stands_in_for_a_formula_is_refused(tmp_path, fill):
    with pytest.raises(ValueError, match="column 'value'.*never computed"):
        read_table(by_xlsxwriter(tmp_path / "plan.xlsx", fill)).numbers("value")


def test_a_formula_that_was_computed_is_read_even_as_zero(tmp_path):
    path = by_xlsxwriter(tmp_path / "plan.xlsx", lambda _, s: s.write_formula("B2", "=3", None, 3))
    assert read_table(path).numbers("value") == [3, 8]
    by_xlsxwriter(path, lambda _, sheet: sheet.write_formula("B2", "=1-1"))
    rewrite_sheet(path, b' fullCalcOnLoad="1"', b"")  # as a spreadsheet saves it
    assert read_table(path).numbers("value") == [0, 8]


@pytest.mark.parametrize(
    ("formats", "refused"),
    [
        (["General", "General", "0%"], True),
        (["0.0", "0.0", "[Blue]0.00%"], True),
        (["0%", "0%", "0%"], False),
        (["General", "General", '0.00"%"'], False),
        (["General", "General", "0.00\\%"], False),
    ],
)
def test_a_percentage_among_plain_numbers_is_refused(save_book, formats, refused):
    def edit(book):
        for row, shown in enumerate(formats, start=2):
            book["data"].cell(row, 1).number_format = shown

    table = read_table(save_book(edit, data=[["value"], [71.5], [64], [0.68]]))
    for read in table.numbers, table.values:
        if refused:
            with pytest.raises(ValueError, match="'68%' in row 4, column 'value'"):
                read("value")
        else:
            assert [(type(v), v) for v in read("value")] == [(float, v) for v in (71.5, 64, 0.68)]
