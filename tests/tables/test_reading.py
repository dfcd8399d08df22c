"""Finding the cells: encodings, separators, headers and rows."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, strategies as st

from riskbo._tables import files, options as limits, read_table

CLEAN = "site,wind,days\nZürich,4.5,12\nNA,-6.25,7\n"
SEMICOLONS = "site;wind;days\nZürich;4,5;12\nNA;-6,25;7\n"
VALUES = {"site": ["Zürich", "NA"], "wind": [4.5, -6.25], "days": [12, 7]}

AS_SAVED = {
    "clean": CLEAN,
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": 'site,wind,days\nZürich,"4,5",12\nNA,"-6,25",7\n',
    "tabs": SEMICOLONS.replace(";", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "site    wind  days\nZürich   4.5    12 \n  NA   -6.25     7\n",
    "declared separator": "sep=;\n" + SEMICOLONS,
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "title": "Weather, by site\n\n" + SEMICOLONS,
    "padded titles": "Weather,,\nYear,2024,\n,,\n" + CLEAN,
    "titles with commas": "Weather, by site\nLab 2, north\nJune, 2024\n" + SEMICOLONS,
    "comments": "# wind, days, site\n# in m/s\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "commas after data": CLEAN.replace("12\n", "12,\n").replace("7\n", "7,\n"),
    "stray spaces": ' Site , WIND\u00a0,days\n "Zürich" , 4.5 ,12\nNA ,−6.25, 7\n',
    "header again": CLEAN.replace("\nNA", "\nsite,wind,days\nNA"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "index": ",site,wind,days\n0,Zürich,4.5,12\n1,NA,-6.25,7\n",
    "margin note": "site,wind,days,\nZürich,4.5,12,check; twice\nNA,-6.25,7,\n",
    **{
        encoding: SEMICOLONS.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


def contents(table):
    table.check_names()
    return {name.strip().lower(): table.values(name) for name in table.names}


@pytest.mark.filterwarnings("ignore:plan.csv is not Unicode")
@pytest.mark.parametrize("expected", [(), ("wind", "days")])
@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_reads_as_the_clean_one(save, form, expected):
    assert repr(contents(read_table(save(AS_SAVED[form]), expected=expected))) == repr(VALUES)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("wind\n1,5\n2\n", {"wind": [1.5, 2.0]}),
        ("wind speed\n1 200\n2 400\n", {"wind speed": [1200, 2400]}),
        ("Sites, 2024\n\nwind\n1\n2\n", {"wind": [1, 2]}),
        ("wind, m/s;temp, C\n1,5;20,1\n", {"wind, m/s": [1.5], "temp, c": [20.1]}),
        ('a,b\n1,"x; y\nz"\n', {"a": [1], "b": ["x; y\nz"]}),
        ("a,b\n1,x; y\n2,z; w\n", {"a": [1, 2], "b": ["x; y", "z; w"]}),
        ("site,2020,2021\n1,5,6\n", {"site": [1], "2020": [5], "2021": [6]}),
        ("#id,kind\na,x\nb,y\n", {"#id": ["a", "b"], "kind": ["x", "y"]}),
        ("By,me\n\na,b,c\nx,y,z\n", {"a": ["x"], "b": ["y"], "c": ["z"]}),
        ('size,n\n5" pipe,1\n', {"size": ['5" pipe'], "n": [1]}),
        ("a,b\n", {"a": [], "b": []}),
    ],
)
def test_awkward_layouts(save, text, values):
    assert contents(read_table(save(text))) == values


@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        ("0,1\n5,6\n7,x\n", "row 1 looks like data.*header_row=1", {"header_row": 1}, [5, 7]),
        (
            "a,b\nm/s,C\n1,2\n3,4\n",
            "'m/s' in row 2, column 'a'.*skip_rows",
            {"skip_rows": 2},
            [1, 3],
        ),
        ("a,b\n1,x\n2,y\n3,Total\n", r"Row 4 .*skip_rows=\[4\]", {"skip_rows": [4]}, [1, 2]),
        ("a,b\n1,x\n2,y\n3,Total\n", r"skip_rows=\[\]", {"skip_rows": []}, [1, 2, 3]),
        ("a,a \n1,2\n", "column A and column B in row 1.*rename=", {"rename": {"A": None}}, [2]),
        (",b\n1.5,2\n", "Column A has no name.*rename=", {"rename": {"A": "a"}}, [1.5]),
        ("a,b\n1,5,\n", "If 1,5 in column 'a' is one number.*decimal=", {"decimal": "."}, [1]),
        (b"a\n\x81\n", "not a text table.*encoding=", {"encoding": "cp437"}, ["ü"]),
    ],
)
def test_the_named_option_settles_it(save, text, message, options, values):
    with pytest.raises(ValueError, match=message):
        contents(read_table(save(text)))
    table = read_table(save(text), **options)
    table.check_names()
    assert table.values(table.names[0]) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "nothing in plan.csv"),
        ("a,b\n1.5,2,5\n3.5,4\n", "Row 2 of plan.csv has 3 cells"),
        ("trial,value,error\n1,2.5,\n2,1,5,\n", "or 1,5 in column 'value'"),
        ("a,b,c\n1,Paris, FR,good\n2,Rome,bad\n", "Column D has no name"),
        ('a,b\n1,"open\n2,x\n', "quote in row 2"),
        ('a,b\n1,"open\n2,"again\n3,x\n', "quote in row 2"),
        pytest.param('a,b\n1,"open\n' + "2,x\n" * 40_000, "row 2.*never closed", id="long"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        ('{"wind": [1, 2]}', "JSON"),
    ],
)
def test_a_broken_file_is_refused(save, content, message):
    with pytest.raises(ValueError, match=message):
        contents(read_table(save(content)))


@given(st.text('ab1230.,;\t"\r\n #%-', max_size=40))
def test_any_text_is_read_or_refused_with_a_value_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(text.encode())
    try:
        contents(read_table(path))
    except ValueError as error:
        message = str(error)
    else:
        return
    assert "any.csv" in message


def test_rows_are_numbered_as_in_a_spreadsheet(save):
    table = read_table(save('Plan\n\nnote,Yield \n"two\nlines",1\n\nx,2\n'))
    assert table.where(1, table.find("yield")) == "row 6, column 'Yield' of plan.csv"


def test_other_columns_do_no_harm(save):
    text = "trial,note,note,,value\n1,1.200,a,7,2.375\n2,x,,,,late remark\n3,,,,\n"
    table = read_table(save(text), expected=["trial", "value"])
    assert table.numbers("value") == [2.375, None, None]


def test_an_exact_header_comes_first():
    table = read_table({"t": [1], "T": [2], "Wind  Speed ": [3], "ab": [4], "AB": [5]})
    assert [table.find(name) for name in ("t", "T", "wind speed", "x")] == [
        *("t", "T", "Wind  Speed ", None)
    ]
    with pytest.raises(ValueError, match="both column D and column E"):
        table.find("Ab")
    assert read_table({"t": [1]}, expected=["t", "T"]).find("T") is None


def test_columns_in_memory_become_plain_values():
    table = read_table(
        {
            "a": np.array([1, 2]),
            "b": torch.tensor([0.5, torch.nan]),
            "c": pd.array([3, None], dtype="Int64"),
            "d": (letter for letter in "xy"),
        }
    )
    values = {"a": [1, 2], "b": [0.5, None], "c": [3, None], "d": ["x", "y"]}
    assert repr(contents(table)) == repr(values)


def test_a_frame_keeps_a_meaningful_index_and_its_row_numbers():
    frame = pd.DataFrame({"trial": [4, 9], "value": [1.0, 2.0]})
    assert read_table(frame.set_index("trial")).numbers("trial") == [4, 9]
    assert read_table(frame[1:]).names == ("trial", "value")
    assert read_table(frame[1:]).where(0) == "row 1 of the DataFrame"


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        ([[1, 2]], {}, TypeError, "not list"),
        ({"a": 1}, {}, TypeError, "'a' must be a list"),
        ({"a": "xy"}, {}, TypeError, "'a' must be a list"),
        ({"a": [1], "b": [1, 2]}, {}, ValueError, "'b' has 2 values"),
        ({"a": [1]}, {"sep": ";"}, ValueError, "for files"),
        ({"a": [1]}, {"delimiter": ";"}, TypeError, "delimiter= is not an option"),
        ({"a": [1]}, {"text": "b"}, ValueError, "no column 'b'"),
        ({"a": [1]}, {"text": "a", "numeric": "a"}, ValueError, "both"),
        ({"a": [1]}, {"rename": {"x": "b"}}, ValueError, "lacks; give a header"),
        ("x.csv", {"sep": ";;"}, ValueError, "one character"),
        ("x.csv", {"decimal": ";"}, ValueError, "decimal must be"),
        ("x.csv", {"encoding": "klingon"}, ValueError, "unknown"),
        ("x.csv", {"header_row": 0}, ValueError, "at least 1"),
        ("no-such-file.csv", {}, FileNotFoundError, "no-such-file.csv"),
        (".", {}, ValueError, "folder"),
    ],
)
def test_bad_arguments(source, options, error, message):
    with pytest.raises(error, match=message):
        read_table(source, **options)


@pytest.mark.parametrize(
    ("module", "limit"), [(files, "MAX_FILE_BYTES"), (limits, "MAX_ROWS"), (limits, "MAX_CELLS")]
)
def test_limits(save, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(ValueError, match="limit"):
        read_table(save("a,b\n" + "1,2\n" * 10))


def test_heavy_packages_load_only_when_used():
    code = (
        "import sys, riskbo; riskbo.Environment.from_table({'a': [1]});"
        "print({'pandas', 'scipy.stats', 'openpyxl', 'botorch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("rename", "names"),
    [
        ({"Temp [°C]": "heat"}, ("B", "heat", "c")),
        ({"temp  [°c]": None}, ("B", "c")),
        ({"B": "x"}, ("x", "Temp [°C] ", "c")),
        ({"B:B": "x", "A": "y"}, ("y", "x", "c")),
        ({"B": "c", "c": "B"}, ("c", "Temp [°C] ", "B")),
    ],
)
def test_rename_takes_a_header_before_a_letter(save, rename, names):
    assert read_table(save("B,Temp [°C] ,c\n1,2,3\n"), rename=rename).names == names


@pytest.mark.filterwarnings("ignore:plan.csv is not Unicode")
@given(
    st.lists(st.sampled_from(["Zürich", "°C", "µm", "é", "€x", "±", "½", "clay"]), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
)
def test_even_a_tiny_table_is_decoded_rightly(tmp_path_factory, labels, encoding):
    path = tmp_path_factory.getbasetemp() / "plan.csv"
    path.write_bytes("".join(f"{label},1\n" for label in ["a", *labels]).encode(encoding))
    assert read_table(path, header_row=1).values("a") == labels


def test_letters_that_had_to_be_assumed_are_shown(save):
    path = save("town;t [°C]\nPlzeň;1\nTřebíč;2\n".encode("cp1250"))
    with pytest.warns(UserWarning, match="as cp1252.*'Plzeò' in row 2.*encoding='cp1250'") as said:
        read_table(path)
    assert [warning.filename for warning in said] == [__file__]


@pytest.mark.filterwarnings("error")
def test_a_named_encoding_or_a_degree_sign_leaves_no_doubt(save):
    path = save("town;t [°C]\nPlzeň;1\n".encode("cp1250"))
    assert read_table(path, encoding="cp1250").values("town") == ["Plzeň"]
    assert read_table(path, encoding="cp1252").values("town") == ["Plzeò"]
    assert read_table(save("t [°C]\n1\n".encode("cp1250"))).names == ("t [°C]",)


@pytest.mark.parametrize(
    "content", [b"\xef\xbb\xbfa,b\n\xe9,1\n", b"a,b\nx\0,1\n", b"a,b\nx\0,12\n"]
)
def test_bytes_of_two_kinds_are_refused(save, content):
    with pytest.raises(ValueError, match="not a text table"):
        read_table(save(content))


def test_a_letter_that_reads_as_a_quotation_mark_is_doubted(tmp_path):
    (tmp_path / "sites.csv").write_bytes("site,w\nKöln,1\n".encode("cp850"))
    with pytest.warns(UserWarning, match="'K”ln' in row 2"):
        read_table(tmp_path / "sites.csv")
