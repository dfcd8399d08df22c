import datetime as dt
import json
import math
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch
from hypothesis import given, strategies as st

from riskbo import Environment
from riskbo.environment import (
    decode_cell,
    encode_cell,
    environment_difference,
    environment_from_json,
    environment_to_json,
    layout_of,
)

WEEKS = {
    "name": ["a", "b", "c"],
    "season": ["wet", "dry", "wet"],
    "wind": [4.5, 6.0, 2.25],
    "hours": [10, 12, 8],
    "days": [1, 2, 5],
}


def weeks(**changes):
    return Environment.from_table(WEEKS | changes, weights="days")


def through_json(environment):
    return environment_from_json(
        json.loads(json.dumps(environment_to_json(environment), allow_nan=False))
    )


def test_a_tensor_is_copied_and_keeps_its_dtype():
    points = torch.tensor([1.0, 2.0], dtype=torch.float32, requires_grad=True)
    environment = Environment(points, [1, 3])
    points.detach().zero_()
    assert environment.points.tolist() == [[1], [2]]
    assert not environment.points.requires_grad
    assert environment.weights.tolist() == [0.25, 0.75]
    assert environment.points.dtype == environment.weights.dtype == torch.float32
    assert environment.scenario(1) == {"w0": 2.0}


def test_other_points_and_their_weights_become_float64():
    environment = Environment(np.arange(6).reshape(3, 2), torch.ones(3, dtype=torch.float32))
    assert environment.points.dtype == torch.float64
    assert environment.weights.tolist() == pytest.approx([1 / 3] * 3, rel=1e-15)


@pytest.mark.cuda
def test_a_tensor_keeps_its_device(gpu):
    environment = Environment(torch.ones(3, 2, device=gpu), [1, 2, 3])
    assert environment.points.device.type == environment.weights.device.type == gpu
    assert environment_difference(through_json(environment), environment) is None


@pytest.mark.parametrize(
    ("points", "weights", "error", "message"),
    [
        ([], None, ValueError, "empty"),
        (torch.zeros(2, 0), None, ValueError, "m x d"),
        (torch.zeros(2, 2, 2), None, ValueError, "m x d"),
        (torch.zeros(100_001), None, ValueError, "limit of 100,000"),
        ([[1, 2], [3, math.nan]], None, ValueError, r"points\[1, 1\] is nan"),
        ([1, 2], [1, -1], ValueError, "scenario 1 is -1"),
        ([1, 2], [1, math.nan], ValueError, "scenario 1 is nan"),
        ([1, 2], [0, 0], ValueError, "All weights are 0"),
        ([1, 2], [1], ValueError, "each of the 2"),
        ("weeks.csv", None, TypeError, "from_table"),
        (WEEKS, None, TypeError, "from_table"),
        (["a", "b"], None, TypeError, "numbers"),
    ],
)
def test_bad_points_and_weights(points, weights, error, message):
    with pytest.raises(error, match=message):
        Environment(points, weights)


@pytest.mark.parametrize("form", ["dict", "frame", "csv", "xlsx"])
def test_every_form_of_table_gives_the_same(form, tmp_path):
    frame = pd.DataFrame(WEEKS)
    table = {"dict": WEEKS, "frame": frame}.get(form, tmp_path / f"weeks.{form}")
    if form in ("csv", "xlsx"):
        untidy = frame.rename(columns={"days": " Days", "wind": "wind "})
        (untidy.to_csv if form == "csv" else untidy.to_excel)(table)
    environment = Environment.from_table(table, weights="days")
    assert environment.points.tolist() == [[0, 4.5, 10], [1, 6, 12], [0, 2.25, 8]]
    assert environment.weights.tolist() == pytest.approx([1 / 8, 2 / 8, 5 / 8])
    assert layout_of(environment).cat_dims == (0,)
    assert layout_of(environment).categories == {"season": ("wet", "dry")}
    assert repr(environment.scenario(1)) == repr({name: cells[1] for name, cells in WEEKS.items()})
    pd.testing.assert_frame_equal(environment.to_frame(), frame)


def test_chosen_features_keep_their_order_and_may_be_any_column():
    environment = Environment.from_table(WEEKS, features=["hours", "name"])
    assert environment.points.tolist() == [[10, 0], [12, 1], [8, 2]]
    assert layout_of(environment).cat_dims == (1,)
    assert layout_of(Environment.from_table(WEEKS, features="wind")).features == ("wind",)


def test_numbers_can_be_categories():
    frame = pd.DataFrame({"machine": [7, 3], "line": pd.Categorical([5, 6])})
    environment = Environment.from_table(frame, features=["machine", "line"], text="machine")
    assert environment.points.tolist() == [[0, 0], [1, 1]]
    assert environment.scenario(0) == {"machine": 7, "line": 5}


def test_notes_an_index_and_a_chance_repeat_are_only_labels():
    columns = {"x": [1.0] * 20, "note": ["ok", "ok"] + [None] * 18, "id": [*"abcdefghijklmnopqrss"]}
    environment = Environment.from_table(pd.DataFrame(columns).rename_axis("week"))
    assert layout_of(environment).features == ("x",)
    assert environment.scenario(2) == {"week": 2, "x": 1.0, "note": None, "id": "c"}


def test_without_features_each_row_is_its_own_category():
    environment = Environment.from_table({"site": ["a", "b"], "p": [1, 3]}, weights="p")
    assert environment.points.tolist() == [[0], [1]]
    assert (layout_of(environment).features, layout_of(environment).cat_dims) == ((), (0,))
    scenarios = [{"site": "b"}, {"site": "b", "p": 9}, {"site": "new"}]
    assert [layout_of(environment).encode(scenario) for scenario in scenarios] == [[1], [1], [2]]
    with pytest.raises(ValueError, match="site"):
        layout_of(environment).encode({})


def test_a_scenario_is_the_callers_own():
    profiles = [[1, 2], [3, 4]]
    environment = Environment.from_table({"profile": profiles})
    profiles[0].clear()
    environment.scenario(0)["profile"].clear()
    assert environment.scenario(torch.tensor(0)) == {"profile": [1, 2]}
    with pytest.raises(ValueError, match="from 0 to 1"):
        environment.scenario(2)


@pytest.mark.parametrize(
    ("table", "options", "error", "message"),
    [
        ({}, {}, ValueError, "empty"),
        ({"x": []}, {}, ValueError, "empty"),
        ({"x": [1, math.nan]}, {}, ValueError, "row 1, column 'x'.*NaN"),
        ({"x": [1, math.inf]}, {}, ValueError, "row 1, column 'x'.*inf"),
        ({"x": ["a", "a", None]}, {}, ValueError, "row 2, column 'x'.*features="),
        ({"p": [1, -2]}, {"weights": "p"}, ValueError, "row 1, column 'p'.*-2"),
        ({"p": [1, None]}, {"weights": "p"}, ValueError, "row 1, column 'p'.*blank"),
        ({"p": [0, 0]}, {"weights": "p"}, ValueError, "All weights are 0"),
        (WEEKS, {"weights": [1, 2, 3]}, TypeError, "name of a column"),
        (WEEKS, {"weights": "p"}, ValueError, "no column 'p'.*'days'"),
        (WEEKS, {"features": ["gust"]}, ValueError, "no column 'gust'"),
        (WEEKS, {"features": ["wind", "wind"]}, ValueError, "twice"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), {}, ValueError, "rename="),
    ],
)
def test_bad_tables(table, options, error, message):
    with pytest.raises(error, match=message):
        Environment.from_table(table, **options)


@pytest.mark.parametrize("others", ["wet\nwet\ndry", "wet\ndry"])
def test_a_misspelt_category_is_caught(tmp_path, others):
    (path := tmp_path / "weeks.csv").write_text(f"season\n{others}\nWet\n")
    with pytest.raises(ValueError, match="'Wet' in row .*nearly the category 'wet'.*text="):
        Environment.from_table(path)
    environment = Environment.from_table(path, features="season", text="season")
    assert layout_of(environment).categories == {"season": ("wet", "dry", "Wet")}


def test_distributions_put_one_scenario_in_each_stratum():
    old, new = scipy.stats.weibull_min(2), scipy.stats.Normal(mu=20, sigma=5)
    environment = Environment.from_distributions({"wind": old, "temp": new}, size=32)
    for distribution, values in zip([old, new], environment.points.T.numpy(), strict=True):
        assert sorted(np.floor(32 * distribution.cdf(values))) == list(range(32))


def test_discrete_distributions_give_ints():
    coins = {"old": scipy.stats.bernoulli(0.25)}
    if hasattr(scipy.stats, "Binomial"):
        coins["new"] = scipy.stats.Binomial(n=1, p=0.25)
    environment = Environment.from_distributions(coins, size=16)
    assert environment.points.sum(0).tolist() == [4] * len(coins)
    assert {type(value) for value in environment.scenario(0).values()} == {int}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1, 10])
def test_the_seed_decides_the_scenarios_at_any_size(size):
    first, again, other = (
        Environment.from_distributions({"x": scipy.stats.norm()}, size, seed) for seed in (1, 1, 2)
    )
    assert len(first) == size
    assert first.points.tolist() == again.points.tolist() != other.points.tolist()


@pytest.mark.parametrize(
    ("distributions", "size", "error", "message"),
    [
        ({}, 8, ValueError, "empty"),
        ([scipy.stats.norm()], 8, TypeError, "map names"),
        ({"x": 3.0}, 8, TypeError, "'x' must be a SciPy"),
        ({"x": scipy.stats.weibull_min}, 8, TypeError, "with its parameters"),
        ({"x": scipy.stats.Normal}, 8, TypeError, "with its parameters"),
        ({"x": scipy.stats.norm(0, -1)}, 8, ValueError, "check its parameters"),
        ({"x": scipy.stats.norm([0, 1])}, 2, ValueError, "arrays"),
        ({"x": scipy.stats.norm()}, 0, ValueError, "size must be at least 1"),
        ({"x": scipy.stats.norm()}, 10**9, ValueError, "limit"),
    ],
)
def test_bad_distributions(distributions, size, error, message):
    with pytest.raises(error, match=message):
        Environment.from_distributions(distributions, size)


def test_a_scenario_outside_the_environment_is_encoded():
    assert layout_of(weeks()).encode({"season": "dry", "wind": np.float32(99), "hours": 1}) == [
        1,
        99,
        1,
    ]
    assert layout_of(weeks()).encode({"season": "icy", "wind": 0, "hours": 1}) == [2, 0, 1]
    for wind in None, math.nan, math.inf, "calm":
        with pytest.raises(ValueError, match="'wind'"):
            layout_of(weeks()).encode({"season": "dry", "wind": wind, "hours": 1})


COLUMNS = {
    "x": st.sampled_from([0.0, -1.5, 0.1, 1e9, None]),
    "n": st.sampled_from([1, 10**15, 10**15 + 1]),
    "s": st.sampled_from(["a", "b", None]),
}


@given(
    st.lists(st.fixed_dictionaries(COLUMNS), min_size=1, max_size=20),
    st.fixed_dictionaries({}, optional=COLUMNS),
)
def test_find_agrees_with_a_scan(rows, partial):
    environment = Environment.from_table(
        {n: [row[n] for row in rows] for n in COLUMNS}, features=[]
    )
    first = next((i for i, row in enumerate(rows) if partial.items() <= row.items()), None)
    assert layout_of(environment).find(partial) == first


def test_find_forgives_only_the_last_digits():
    assert layout_of(weeks()).find({"wind": 6 * (1 + 1e-14), "hours": 12.0}) == 1
    assert layout_of(weeks()).find({"wind": 6 * (1 + 1e-9)}) is None


CELLS = [
    *[None, True, 2**70, -0.0, 0.1, -math.inf, "007", [1, (2.0, "a")], {1: None}],
    *[dt.date(2024, 1, 31), dt.datetime(2024, 1, 31), dt.time(6, 30), dt.timedelta(-1, 2, 3)],
    dt.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Oslo")),
]


@pytest.mark.parametrize("cell", [*CELLS, math.nan], ids=repr)
def test_a_cell_survives_strict_json(cell):
    stored = json.dumps(encode_cell(cell), allow_nan=False)
    assert repr(decode_cell(json.loads(stored))) == repr(cell)


@pytest.mark.parametrize(
    "environment",
    [
        weeks(day=pd.date_range("2024-01-01", periods=3), flag=[True, False, True]),
        Environment.from_table({"odd": CELLS}, features=[], text="odd"),
        Environment(torch.linspace(0, 1, 7), torch.linspace(0.1, 1, 7)),
    ],
)
def test_an_environment_survives_json_and_pickle_exactly(environment):
    for twin in through_json(environment), pickle.loads(pickle.dumps(environment)):
        torch.testing.assert_close(twin.points, environment.points, rtol=0, atol=0)
        torch.testing.assert_close(twin.weights, environment.weights, rtol=0, atol=0)
        assert environment_to_json(twin) == environment_to_json(environment)
        assert repr(twin.scenario(2)) == repr(environment.scenario(2))
        assert environment_difference(twin, environment) is None


def test_the_stored_form_does_not_change():
    stored = {
        "columns": [{"name": "day", "cells": [{"date": "2024-01-31"}]}],
        "features": ["day"],
        "categories": {"day": [{"date": "2024-01-31"}]},
        "weight_column": None,
        "weights": [1.0],
        "dtype": "float64",
    }
    assert environment_from_json(stored).scenario(0) == {"day": dt.date(2024, 1, 31)}
    assert environment_to_json(environment_from_json(stored)) == stored
    with pytest.raises(ValueError, match="damaged"):
        environment_from_json({"columns": []})


def test_a_cell_that_cannot_be_stored_is_named():
    with pytest.raises(TypeError, match="column 'name'.*cannot be stored"):
        environment_to_json(weeks(name=[min, max, sum]))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Environment([1.0]), "number of scenarios is 3 in one and 1"),
        (weeks(gust=[1, 2, 3]), "columns are"),
        (Environment.from_table(WEEKS, "days", ["wind"]), "features are"),
        (weeks(wind=[4.5, 6.5, 2.25]), "'wind' of scenario 1 is 6.0 in one and 6.5"),
        (Environment.from_table(WEEKS, None, layout_of(weeks()).features), "weight of scenario 0"),
    ],
)
def test_the_first_difference_is_named(other, message):
    assert message in environment_difference(weeks(), other)


def test_it_shows_what_the_model_learns_from():
    assert repr(weeks()) == (
        "Environment(scenarios=3, features=['season', 'wind', 'hours'], categorical=['season'], "
        "labels=['name'], weights='days')"
    )
