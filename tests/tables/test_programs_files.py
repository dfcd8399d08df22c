"""Tables as solvers, loggers and other libraries write them."""

import ast
import re
import zipfile

import pandas as pd
import pytest

import riskbo as rb

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COMMENTS = "# Force\t\n# CofR\t: (0 0 0)\n# made by x, version 2\n#\n"


@pytest.mark.parametrize("comments", ["", COMMENTS])
@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("# t\tx\ty\tz", "{}\t({} {} {})"),
        ("# t  \tx y z", "{}\t({} {} {})"),
        ("# t x y z", "  {}   [{} {} {}]"),
        ("# t x y z", "{}\t{}\t{}\t{}"),
        ("# t x y z", "{} {} {} {}"),
        ("# t\tx\ty\tz", "{}\t{}\t{}\t{}"),
    ],
)
def test_a_solvers_table_gives_its_numbers(tmp_path, comments, names, row):
    rows = [[0.1, 1, 2, 3e-5], [0.2, -4, 5, 6.5]]
    lines = [comments + names, row.format(*rows[0]), "# restarted", row.format(*rows[1]), ""]
    (tmp_path / "force.dat").write_text("\n".join(lines))
    found = rb.Environment.from_table(tmp_path / "force.dat")
    assert found.points.tolist() == rows
    assert list(found.scenario(0)) == ["# t", "x", "y", "z"]


@pytest.mark.parametrize("names", ["# t\tU", "# t U", "t\tU"])
def test_a_vector_with_one_name_is_pointed_out(tmp_path, names):
    (tmp_path / "u.dat").write_text(f"# Probe\n{names}\n0.1\t(1 2 3)\n0.2\t(4 5 6)\n")
    with pytest.warns(UserWarning, match=r"'\(1 2 3\)' in row 3, column 'U'.*text=\['U'\]"):
        rb.Environment.from_table(tmp_path / "u.dat")
    assert rb.Environment.from_table(tmp_path / "u.dat", text="U").scenario(1)["U"] == "(4 5 6)"


def test_rows_that_could_not_be_cut_are_pointed_out(tmp_path):
    (tmp_path / "u.dat").write_text("# Probe 0 (0 0 0)\n# Time\n0.1 (1 2 3)\n0.2 (4 5 6)\n")
    with pytest.warns(UserWarning, match="several numbers"):
        rb.Environment.from_table(tmp_path / "u.dat")


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("#\tload\n1\t1 200\n2\t1 300\n", {"#": 2, "load": 1300}),
        ("# t\tp\n# s\tPa\n1\t5\n2\t6\n", {"# t": 2, "p": 6}),
        ("# wind speed\n1 200\n1 300\n", {"# wind speed": 1300}),
    ],
)
def test_other_tables_that_begin_with_that_sign_are_left_alone(tmp_path, text, last):
    (tmp_path / "t.tsv").write_text(text)
    skip = [2] if "Pa" in text else []
    assert rb.Environment.from_table(tmp_path / "t.tsv", skip_rows=skip).scenario(-1) == last


def test_one_remedy_leaves_out_every_row_with_a_gap(tmp_path):
    rows = [f"{i},{i if i % 13 < 2 else ''},{i if i % 13 != 1 else ''}" for i in range(628)]
    (tmp_path / "log.csv").write_text("\n".join(["hour,wind,load", *rows]))
    with pytest.raises(ValueError, match="all 579 such rows") as refusal:
        rb.Environment.from_table(tmp_path / "log.csv")
    skipped = ast.literal_eval(re.search(r"skip_rows=(\[.*\])", str(refusal.value))[1])
    kept = rb.Environment.from_table(tmp_path / "log.csv", skip_rows=skipped)
    assert kept.points[:, 0].tolist() == list(range(0, 628, 13))


def with_shared_text(path, stored):
    """A column of text as Excel and XlsxWriter store it: escaped, in a part of its own."""
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    pd.DataFrame().to_excel(path, engine="openpyxl")
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    texts = "".join(f"<si><t>{text}</t></si>" for text in stored)
    rows = "".join(
        f'<row r="{i + 1}"><c r="A{i + 1}" t="s"><v>{i}</v></c></row>' for i in range(len(stored))
    )
    parts["xl/sharedStrings.xml"] = f'<sst xmlns="{main}">{texts}</sst>'
    parts["xl/worksheets/sheet1.xml"] = (
        f'<worksheet xmlns="{main}"><sheetData>{rows}</sheetData></worksheet>'
    )
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(
        "</Types>", f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    )
    with zipfile.ZipFile(path, "w") as new:
        for name, content in parts.items():
            new.writestr(name, content)
    return path


def test_a_workbooks_text_is_unescaped_once(tmp_path):
    stored = ["name", "mesh_x005F_x1000_y2", "mesh_x005F_x0010_y2", "a_x000D_b", "box005F_1"]
    found = rb.Environment.from_table(with_shared_text(tmp_path / "a.xlsx", stored)).to_frame()
    assert found["name"].tolist() == ["mesh_x1000_y2", "mesh_x0010_y2", "a\rb", "box005F_1"]
    found[:1].to_excel(tmp_path / "b.xlsx", index=False, engine="openpyxl")  # which escapes nothing
    assert rb.Environment.from_table(tmp_path / "b.xlsx").scenario(0) == {"name": "mesh_x1000_y2"}


def test_options_are_not_compared_pair_by_pair():
    class Counted(str):
        comparisons = 0
        __hash__ = str.__hash__

        def __eq__(self, other):
            Counted.comparisons += 1
            return super().__eq__(other)

    names = [Counted(f"part {i}") for i in range(1000)]
    days = rb.Environment([0.0, 1.0])
    study = rb.Study({"part": rb.Choice(names)}, days, risk=rb.Mean(), direction="maximize")
    study.add({"part": list(map(str, names)), "w0": [0.0] * 1000, "value": range(1000)})
    assert Counted.comparisons < 20 * len(names)
