import re
from pathlib import Path

import pytest
import scipy.stats

import riskbo as rb

TOP = 'direction = "minimize"\n'
VARIABLES = "[variables]\nx = { low = 0, high = 1 }\n"
SCENARIOS = "[scenarios]\nseeds = 16\n"


def describe(top=TOP, variables=VARIABLES, scenarios=SCENARIOS, rest=""):
    Path("lab.toml").write_text(top + variables + scenarios + rest, "utf-8")


def test_every_setting_reaches_the_study(riskbo):
    Path("data").mkdir()
    Path("data/ligands.csv").write_text("name;cone\nL1;1,5\nL2;2,5\n")
    Path("data/lots.csv").write_text("Charge,Feuchte,share,junk\nA,1,1,7\nB,2,3,8\n")
    Path("data/lab.toml").write_text(
        """
        direction = "minimize"
        risk = { measure = "VaR", tail = 0.5 }
        seed = 7
        strategy = "ucb"
        strategy_options = { beta = 4 }
        noise_sd = { fumes = 0.25 }

        [variables]
        "heat [°C]" = { low = 20, high = 90, step = 0.5 }
        dose = { low = 0.1, high = 10, log = true }
        cells = { low = 1, high = 1024, integer = true, log = true }
        base = { options = ["KOH", 2, true] }
        ligand = { file = "ligands.csv", label = "name" }
        salt = { label = "name", rows = [{ name = "Pd", z = 46 }, { name = "Ni", z = 28 }] }

        [scenarios]
        file = "lots.csv"
        weights = "share"
        rename = { Charge = "lot", B = "damp", junk = false }

        [[limit]]
        name = "fumes"
        lower = 1
        upper = 2
        risk = { measure = "worst-case" }

        [[linear]]
        coefficients = { "heat [°C]" = 1, dose = 2 }
        upper = 100

        [[forbid]]
        ligand = ["L1"]
        base = "KOH"
        """.replace("\n", "\r\n"),
        "utf-8-sig",
    )
    riskbo("new data/lab.toml")
    study = rb.Study.load("data/lab.db")
    assert study.space == {
        "heat [°C]": rb.Real(20, 90, step=0.5),
        "dose": rb.Real(0.1, 10, log=True),
        "cells": rb.Integer(1, 1024, log=True),
        "base": rb.Choice(["KOH", 2, True]),
        "ligand": rb.Choice.from_table({"name": ["L1", "L2"], "cone": [1.5, 2.5]}, label="name"),
        "salt": rb.Choice.from_table({"name": ["Pd", "Ni"], "z": [46, 28]}, label="name"),
    }
    assert study.environment.scenario(1) == {"lot": "B", "damp": 2, "share": 3}
    assert study.environment.weights.tolist() == [0.25, 0.75]
    assert study.constraints == (
        rb.Limit("fumes", lower=1, upper=2, risk=rb.WorstCase()),
        rb.LinearConstraint({"heat [°C]": 1, "dose": 2}, upper=100),
        rb.Forbid({"ligand": "L1", "base": "KOH"}),
    )
    assert (study.direction, study.risk) == ("minimize", rb.VaR(tail=0.5))
    assert (study.seed, study.strategy) == (7, "ucb")
    assert study._settings.strategy_options == {"beta": 4}
    assert study._settings.noise_sd == {"fumes": 0.25}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("seeds = 20\nseed = 3", lambda: rb.Environment.from_seeds(20, seed=3)),
        (
            "size = 16\nseed = 2\n[scenarios.distributions]\n"
            'wind = { distribution = "weibull_min", c = 2, scale = 8 }\n'
            'cars = { distribution = "poisson", mu = 3 }',
            lambda: rb.Environment.from_distributions(
                {"wind": scipy.stats.weibull_min(2, scale=8), "cars": scipy.stats.poisson(3)}, 16, 2
            ),
        ),
    ],
)
def test_scenarios_may_be_drawn(riskbo, keys, expected):
    describe(scenarios=f"[scenarios]\n{keys}")
    riskbo("new lab.toml")
    assert rb.Study.load("lab.db").environment.to_frame().equals(expected().to_frame())


def test_populations_and_recipes_reach_the_study(riskbo):
    variables = VARIABLES + "y = { low = 0, high = 1 }\n"
    scenarios = """[scenarios]
        distributions.force = { distribution = "norm", loc = 500, scale = 100 }
        distributions.moment = { distribution = "norm" }
        correlation.force.moment = 0.8
    """
    describe(
        variables=variables, scenarios=scenarios, rest='[[at_most]]\ncount = 1\nof = ["x", "y"]'
    )
    riskbo("new lab.toml")
    study = rb.Study.load("lab.db")
    assert study.constraints == (rb.AtMost(1, of=["x", "y"]),)
    assert study.environment.to_frame().corr().iloc[0, 1] == pytest.approx(0.8, abs=0.05)

    describe(scenarios="[scenarios]\nrows = [{ t = 1 }, { t = 2 }]\nsample = true\n")
    riskbo("new lab.toml --out sample.db")
    sample = rb.Environment.from_table({"t": [1, 2]}, sample=True)
    assert repr(rb.Study.load("sample.db").environment) == repr(sample)
    assert repr(sample) != repr(rb.Environment.from_table({"t": [1, 2]}))


def test_with_nothing_to_choose_the_first_limit_is_the_aim(riskbo):
    limit = '[[limit]]\nname = "usage"\nupper = 1\nrisk = { measure = "var", tail = 0.25 }\n'
    describe(top="", variables="", rest=limit)
    riskbo("new lab.toml")
    aim = rb.Objective("usage", direction="minimize", risk=rb.VaR(tail=0.25))
    assert rb.Study.load("lab.db").objectives == (aim,)


def test_the_example_works_as_written_and_with_its_comments_taken_up(riskbo):
    riskbo("new --example lab.toml")
    assert "exists" in riskbo("new --example lab.toml", fails=True)
    assert not riskbo("new lab.toml").stderr
    assert "riskbo update lab.db lab.toml" in riskbo("new lab.toml", fails=True)
    riskbo("ask lab.db")

    Path("ligands.csv").write_text("name,cone\nL1,120\nL2,140\n")
    text = Path("lab.toml").read_text("utf-8")
    head, *forms, tail = re.split(r"^#\n|(?=^# A bound on another)", text, flags=re.M)

    def taken_up(part):
        return re.sub(r"^# (?=\[|[\w.]+ = )", "", part, flags=re.M)

    Path("lab.toml").write_text(taken_up(head + tail) + 'ligand = "L1"', "utf-8")
    riskbo("update lab.db lab.toml")
    study = rb.Study.load("lab.db")
    assert (len(study.space), len(study.constraints), study.seed) == (6, 3, 1)
    assert study.to_frame().loc[0, ["stages", "ligand"]].tolist() == [1, "L1"]
    assert "+" not in riskbo("update lab.db lab.toml").stdout  # `fill` may stay in the file

    Path("lots.csv").write_text("lot,moisture,share\nA,1,1\nB,2,3\n")
    for size, form in zip((2, 64, 100), forms, strict=True):
        Path("lab.toml").write_text(head[: head.index("rows = [")] + taken_up(form), "utf-8")
        riskbo(f"new lab.toml --out {size}.db")
        assert len(rb.Study.load(f"{size}.db").environment) == size


def variable(text):
    return {"variables": f"[variables]\nx = {text}\n"}


def scenarios(text):
    return {"scenarios": f"[scenarios]\n{text}\n"}


def law(text):
    return scenarios(f"distributions.w = {{ {text} }}")


@pytest.mark.parametrize(
    ("parts", "key", "remedy"),
    [
        ({"top": ""}, "direction", 'direction = "maximize"'),
        ({"top": 'direction = "up"\n'}, "direction", "one of 'maximize', 'minimize'"),
        ({"top": 'directon = "minimize"\n'}, "directon", "did you mean direction?"),
        ({"top": TOP + "risk = 0.1\n"}, "risk", 'measure = "cvar"'),
        ({"top": TOP + 'risk = { measure = "es" }\n'}, "risk.measure", "'worst-case'"),
        ({"top": TOP + 'risk = { measure = "cvar" }\n'}, "risk.tail", "tail = 0.1"),
        ({"top": TOP + 'risk = { measure = "var", tail = 10 }\n'}, "risk.tail", "tail=0.1"),
        ({"top": TOP + 'strategy = "best"\n'}, "strategy", "'thompson'"),
        ({"top": TOP + "strategy_options.beta = 4\n"}, "strategy_options", "beta"),
        ({"top": TOP + 'seed = "one"\n'}, "seed", "number"),
        ({"top": TOP + "noise_sd = { cost = 1 }\n"}, "noise_sd", "one of 'value'"),
        ({"top": TOP + "fill = 3\n"}, "fill", "must be a table"),
        ({"variables": ""}, "variables", "[variables]"),
        ({"variables": "[variables]\n"}, "variables", "at least one"),
        ({"variables": "[variables]\nvalue = { options = [1] }\n"}, "variables", "rename it"),
        (variable("[0, 1]"), "variables.x", "{ low = 20, high = 90 }"),
        (variable("{ low = 0 }"), "variables.x.high", "missing"),
        (variable("{ low = 0, hihg = 1 }"), "variables.x.hihg", "did you mean high?"),
        (variable("{ low = 2, high = 1 }"), "variables.x", "lower one first"),
        (variable('{ low = "0", high = 1 }'), "variables.x", "must be a number"),
        (variable('{ low = 1, high = 2, log = "false" }'), "variables.x.log", "without quotes"),
        (variable("{ low = 1, high = 9, integer = true, step = 2.5 }"), "variables.x", "step"),
        (variable('{ options = "A, B" }'), "variables.x.options", "[brackets]"),
        (variable('{ file = "x.csv" }'), "variables.x.label", 'label = "name"'),
        (variable('{ file = "x.csv", label = "n" }'), "variables.x", "x.csv"),
        (scenarios('seeds = 4\nfile = "a.csv"'), "scenarios", "just one of"),
        (scenarios("seeds = 0"), "scenarios", "at least 1"),
        (scenarios("seeds = 4\nnoise_sd = 0"), "scenarios.noise_sd", "file's top"),
        (scenarios("rows = [{ a = 1, b = 2 }, { a = 3 }]"), "scenarios.rows[2].b", "missing"),
        (scenarios('rows = [{ a = 1 }]\nweights = "p"'), "scenarios", "'p'"),
        (law('distribution = "normal"'), "scenarios.distributions.w.distribution", "are norm"),
        (law('distribution = "norm", sd = 1'), "scenarios.distributions.w.sd", "loc, scale"),
        (law('distribution = "gamma"'), "scenarios.distributions.w.a", "missing"),
        (law('distribution = "norm", scale = -1'), "scenarios", "'w' gave nan"),
        ({"rest": '[limit]\nname = "a"\nupper = 1'}, "limit", "[[limit]]"),
        ({"rest": '[[limits]]\nname = "a"'}, "limits", "did you mean limit?"),
        ({"rest": '[[limit]]\nname = "a"'}, "limit[1]", "lower, upper or both"),
        ({"rest": '[[limit]]\nname="a"\nupper=1\n[[limit]]\nname="x"\nupper=1'}, "limit[2]", "'x'"),
        ({"rest": "[[linear]]\ncoefficients = { y = 1 }\nupper = 1"}, "linear[1]", "use ['x']"),
        ({"rest": "[[linear]]\ncoefficients = { x = 1 }\nlower = 2"}, "linear[1]", "design"),
        ({"rest": '[[forbid]]\nbase = "KOH"'}, "forbid[1]", "use ['x']"),
    ],
)
def test_a_mistake_gets_one_line_with_its_key_and_the_remedy(riskbo, parts, key, remedy):
    describe(**parts)
    message = riskbo("new lab.toml", fails=True)
    assert message.startswith(f"lab.toml: {key}: ")
    assert remedy in message
    assert not Path("lab.db").exists()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"\ndirection = maximize\n", "line 2, column 13): 'direction = maximize'"),
        ("direction = “maximize”".encode(), "straight quotes"),
        (b'file = "C:\\lab\\lots.csv"', "paths use /"),
        (b"rows = [1,\n", "'rows = [1,'"),
        ("# 20 °C".encode("cp1252"), "save the description as UTF-8"),
        (b"x = { options = [2,5, 3,4] }", "[2,5, 3,4] may have decimal commas"),
        (None, "riskbo new --example lab.toml"),
    ],
)
def test_a_file_that_is_no_toml_is_explained(riskbo, content, said):
    if content is not None:
        Path("lab.toml").write_bytes(content)
    assert said in riskbo("new lab.toml", fails=True)


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"top": 'direction = "maximize"\n'}, "direction: the study was made to"),
        ({"variables": VARIABLES + "y = { options = [1, 2] }\n"}, "under [fill]"),
        ({"rest": "[fill]\nz = 1"}, "fill names 'z'"),
        ({"top": TOP + 'strategy = "best"\n', **variable("{ low = 0, high = 2 }")}, "strategy"),
    ],
)
def test_a_refused_update_changes_nothing(riskbo, parts, said):
    describe()
    riskbo("new lab.toml")
    riskbo("ask lab.db")
    before = Path("lab.db").read_bytes()
    describe(**parts)
    assert said in riskbo("update lab.db lab.toml", fails=True)
    assert Path("lab.db").read_bytes() == before


@pytest.mark.parametrize("options", ["[2,5,3]", "[2, 5, 3]", "[2,5,3, ]  # not = [2,5, 3]"])
def test_evenly_spaced_commas_part_numbers(riskbo, options):
    describe(variables=f"[variables]\nx.options = {options}\n")
    riskbo("new lab.toml")
    assert rb.Study.load("lab.db").space["x"].values == (2, 5, 3)


def test_an_option_that_only_looks_the_same_is_explained(riskbo):
    rest = '[[forbid]]\nx = "e\u0301"'
    describe(variables='[variables]\nx.options = ["\u00e9", "a"]\n', rest=rest)
    assert "accents are stored in another way" in riskbo("new lab.toml", fails=True)


def test_a_remedy_for_a_table_is_given_in_toml(riskbo):
    Path("lots.csv").write_text("w,w\n1,3\n2,4\n")
    describe(scenarios='[scenarios]\nfile = "lots.csv"\n')
    offered = re.findall(r"rename = {.*?}", riskbo("new lab.toml", fails=True))[-1]
    describe(scenarios=f'[scenarios]\nfile = "lots.csv"\n{offered}')
    riskbo("new lab.toml")
    assert rb.Study.load("lab.db").environment.to_frame()["w"].tolist() == [1, 2]
