import csv
import datetime as dt
import sqlite3
from contextlib import closing

import openpyxl

import riskbo as rb

LOTS = {"lot": ["A", "B", "NA", "007"], "moisture": [0.5, 1.5, 2.5, 4.0], "age": [1, 2, 3, 10]}
SPACE = {"heat": rb.Real(20, 90), "stirs": rb.Integer(1, 8), "salt": rb.Choice(["Pd", "Ni", None])}
PURITY = rb.Limit("impurity", upper=2, risk=rb.WorstCase())


def new_study(storage=None, **changes):
    settings = {
        "space": SPACE,
        "environment": rb.Environment.from_table(LOTS),
        "risk": rb.CVaR(tail=0.5),
        "direction": "maximize",
        "seed": 0,
        "strategy": "random",
    }
    return rb.Study(**settings | changes, storage=storage)


def simulate(design, scenario):
    return 100 - (design["heat"] - 60) ** 2 / 50 - scenario["moisture"] * design["stirs"]


def run(study, function=simulate, budget=8, **options):
    study.optimize(function, budget, progress=False, **options)
    return study.to_frame()


def rows_of(study):
    """`to_frame` as dicts, with None for what is missing."""
    frame = study.to_frame().astype(object)
    return frame.where(frame.notna(), None).to_dict("records")


def statuses(study):
    return study.to_frame()["status"].tolist()


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def read_sheet(path):
    """A plan as a list of dicts, read without riskbo."""
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))
    names, *rows = openpyxl.load_workbook(path).active.values
    return [dict(zip(names, row, strict=True)) for row in rows]


def save_sheet(path, rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([row.get(name) for name in names] for row in rows)]
    if path.suffix == ".csv":
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(lines)
        return
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    for cell in (cell for line in book.active.rows for cell in line if cell.data_type == "f"):
        cell.data_type = "s"
    book.save(path)


def study_of_every_kind(storage=None):
    """Every kind of setting and cell that a file can hold, as in version1.db."""
    from zoneinfo import ZoneInfo

    space = {
        "a": rb.Real(0, 1),
        "b": rb.Real(0, 1, step=0.25),
        "rate": rb.Real(1e-4, 1, log=True),
        "rows": rb.Integer(1, 8),
        "cell": rb.Choice(["mono", "=1+1", 2, 2.5, True, None]),
    }
    berlin = ZoneInfo("Europe/Berlin")
    table = {
        "name": ["Zürich", "NA", "007", "-x"],
        "season": ["wet", "wet", "dry", "dry"],
        "wind": [0.1, 2.0, 1 / 3, 14.5],
        "crew": [1, 2, 3, 4],
        "days": [10, 20, 30, 0],
        "day": [dt.date(2024, 1, day) for day in (13, 14, 15, 16)],
        "start": [dt.datetime(2024, 1, 13, hour, 30) for hour in range(4)],
        "local": [dt.datetime(2024, 7, 1, hour, tzinfo=berlin) for hour in range(4)],
        "shift": [dt.time(6), dt.time(14), dt.time(22), dt.time(0, 30)],
        "delay": [dt.timedelta(hours=hours) for hours in range(4)],
        "open": [True, False, True, None],
        "serial": [2**60 + 1, None, 2**60 + 3, 2**60 + 5],
        "extras": [[1, 2.5], (1, "x"), {"k": 1}, float("inf")],
    }
    return rb.Study(
        space,
        rb.Environment.from_table(table, weights="days", features=["season", "wind", "crew"]),
        risk=rb.CVaR(tail=0.5),
        direction="minimize",
        seed=2**63 + 1,
        constraints=[
            rb.LinearConstraint({"a": 1, "b": 2}, upper=2),
            rb.Limit("stress", upper=250, risk=rb.VaR(tail=0.25)),
            rb.Limit("life", lower=1, upper=99, risk=rb.WorstCase()),
            rb.Limit("noise", upper=9, risk=rb.Mean()),
            rb.Limit("cost", lower=0),
        ],
        storage=storage,
    )


def update_every_setting(study):
    """For `study_of_every_kind`: its scenarios are reversed, so that every stored row must move."""
    rows = [study.environment.scenario(row) for row in (3, 2, 1, 0)]
    table = {name: [row[name] for row in rows] for name in rows[0]}
    cells = rb.Choice(["poly", *study.space["cell"].values])
    study.update(
        space=study.space | {"a": rb.Real(0, 2), "cell": cells, "dose": rb.Real(0, 5)},
        environment=rb.Environment.from_table(
            table, weights="days", features=["season", "wind", "crew"]
        ),
        constraints=study.constraints[1:],
        risk=rb.CVaR(tail=0.75),
        fill={"dose": 2},
    )
