"""Interpreting a column: as numbers, as known labels, or as whatever it holds."""

import datetime as dt
import math

import pandas as pd
import pytest
from hypothesis import given, strategies as st

from riskbo._tables import read_table


@pytest.fixture
def column(save):
    """A semicolon-separated file with these cells in column x."""

    def column(*cells, **options):
        rows = "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))
        return read_table(save("id;x\n" + rows), **options)

    return column


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *[("", None), ("+3", 3), ("-.5", -0.5), (",5", 0.5), ("5.", 5), ("−2,5", -2.5)],
        *[("0.125", 0.125), ("1234,567", 1234.567), ("1.125e-05", 1.125e-5), ("1,5E+3", 1500)],
        *[("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1.234.567", 1234567), ("1'234.5", 1234.5)],
        *[("1\u202f234,5", 1234.5), ("12,34,567", 1234567), ("7.1%", 0.071), ("7,1 %", 0.071)],
        *[("-$4.50", -4.5), ("4,50 €", 4.5), ("１２．５", 12.5), ("-Inf", -math.inf)],
        pytest.param("9" * 350, math.inf, id="huge"),
    ],
)
def test_numbers(column, text, number):
    assert column(text).numbers("x") == [number]


@pytest.mark.parametrize(
    "text",
    ["abc", "NA", "1.2.3", "1.23,456", "1_000", "12 34", "<5", "(3)", "1e", ".", "%", "5 kg"],
)
def test_a_word_is_not_a_number(column, text):
    with pytest.raises(ValueError, match=r"row 3, column 'x' of plan\.csv is not a.*missing="):
        column("1", text).numbers("x")
    assert column("1", text, missing=[text]).numbers("x") == [1, None]


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_amounts(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_table({"x": [text]}).numbers("x") == [cents / 100]


def test_words_and_nan(column):
    failed, typed, blank = column(" FAILED", "nan", "").numbers("x", words={"failed": math.nan})
    assert math.isnan(failed)
    assert math.isnan(typed)
    assert blank is None
    assert read_table(pd.DataFrame({"x": [math.nan, math.inf]})).numbers("x") == [None, math.inf]


def test_an_ambiguous_number_needs_an_option(column):
    with pytest.raises(ValueError, match=r"row 3, column 'x'.*1\.2 or 1200.*decimal="):
        column("850", "1.200").numbers("x")
    assert column("850", "1.200", decimal=",").numbers("x") == [850, 1200]
    assert column("850", "1.200", decimal=".").numbers("x") == [850, 1.2]
    with pytest.raises(ValueError, match="not a number with decimal=','"):
        column("1.5", decimal=",").numbers("x")


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("a;x\n1;2,5\n2;1.200\n", 1200),
        ("a;x\n1;2.5\n2;1.200\n", 1.2),
        ("a;x\n0,5;1,200\n", 1.2),
        ("a,x\n1,1.200\n", 1.2),
        ("a;x\n1;2.5\n1;2,5\n2;1.200\n", None),
        ("a;x\n0.5;1,125\n", None),  # a program wrote column a, and a person column x
        ('a,x\n1,"1,200"\n', None),
        ('a,x\n"0,5",1.200\n', None),
        ('a,x\n1,"0,5"\n2,1.200\n', None),
    ],
)
def test_other_cells_may_show_the_decimal_mark(save, text, last):
    table = read_table(save(text))
    if last is None:
        with pytest.raises(ValueError, match="could be"):
            table.numbers("x")
    else:
        assert table.numbers("x")[-1] == last


def test_a_forgotten_percent_sign_is_caught(column):
    with pytest.warns(UserWarning, match="'0.3' in row 3.* has no percent sign"):
        assert column("25%", "0.3", "0").numbers("x") == [0.25, 0.3, 0]
    with pytest.raises(ValueError, match="'30' in row 3.*no percent sign, but '25%' in row 2"):
        column("25%", "30").numbers("x")


@pytest.mark.parametrize(
    ("cells", "known", "labels"),
    [
        (["007", "NA", "other ", ""], ["007", "NA"], ["007", "NA", "other", None]),
        (["2.0", "0,5", "TRUE", "none"], [2, 0.5, True, None], [2, 0.5, True, None]),
        (["a", "A", " MONO "], ["a", "A", "mono"], ["a", "A", "mono"]),
        (["7"], ["007", "008"], ["007"]),
        (["7", "007"], ["007", "7"], ["7", "007"]),
        (["0.333333333333333"], [1 / 3], [1 / 3]),
        (["12345678901234568"], [12345678901234567], ["12345678901234568"]),
        (["2024-02-01 00:00:00", "01.02.2024"], [dt.date(2024, 2, 1)], [dt.date(2024, 2, 1)] * 2),
        (["1/2/2024", "1/31/2024"], ["2024-01-02", "2024-02-01"], ["2024-01-02", "1/31/2024"]),
    ],
)
def test_labels(column, cells, known, labels):
    assert repr(column(*cells).labels("x", known)) == repr(labels)


@pytest.mark.parametrize(
    ("cell", "known"),
    [("co", ["Co", "CO"]), ("1", [1, "1"]), ("1/2/2024", ["2024-01-02", "2024-02-01"])],
)
def test_an_ambiguous_label_is_refused(column, cell, known):
    with pytest.raises(ValueError, match="row 2, column 'x' of plan.csv could"):
        column(cell).labels("x", known)


def test_labels_in_memory_keep_their_types():
    assert repr(read_table({"x": [1, "1", 2.0]}).labels("x", ["1", 1, 2])) == "[1, '1', 2]"


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1", "", "12345678901234567"], {}, [1, None, 12345678901234567]),
        (["1", "2,5", "nan"], {}, [1.0, 2.5, None]),
        (["007", "12"], {}, ["007", "12"]),
        (["07", "1.5"], {}, [7.0, 1.5]),
        (["07", "12"], {"numeric": "x"}, [7, 12]),
        (["1", "2", "many"], {"text": ["X"]}, ["1", "2", "many"]),
        (["NA", "EU", "7"], {}, ["NA", "EU", "7"]),
        (["\u00e9", "e\u0301", ""], {}, ["\u00e9", "\u00e9", None]),
        (["TRUE", "false", ""], {}, [True, False, None]),
    ],
)
def test_values(column, cells, options, values):
    assert repr(column(*cells, **options).values("x")) == repr(values)


@pytest.mark.parametrize("cells", [["1", "many"], ["1.5", "NA", "NA", "-"], ["1.5 kg", "2 kg"]])
def test_numbers_never_turn_into_labels_silently(column, cells):
    with pytest.raises(ValueError, match=r"column 'x'.*text=\['x'\]"):
        column(*cells).values("x")


def test_text_in_memory_that_looks_like_numbers():
    assert read_table({"x": ["1", "2"]}).values("x") == ["1", "2"]
    with pytest.raises(ValueError, match="numeric=.*text="):
        read_table({"x": ["25%", "75%"]}).values("x")
    assert read_table({"x": ["25%", "75%"]}, numeric="x").values("x") == [0.25, 0.75]
