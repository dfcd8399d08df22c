"""Forbidden combinations, whole numbers on a log scale, descriptors and scenario labels."""

import datetime as dt
import itertools
import math

import pandas as pd
import pytest
import torch

import riskbo as rb
from riskbo._search import Box, Restricted
from riskbo.study import CodedSpace
from tests.study.cases import new_study, tell_batch

LIGANDS = "name,cone,family,purity,notes\nL1,118,alkyl,99,\nL2,145.5,aryl,99,old\nL3,170,aryl,99,\n"
PAIRS = {"ligand": rb.Choice(["L1", "L2", None]), "base": rb.Choice(["KOH", "CsF"])}
UNSAFE = rb.Forbid({"ligand": ["L2", None], "base": "KOH"})


def is_unsafe(design):
    return design["ligand"] != "L1" and design["base"] == "KOH"


def tempting(design, scenario):
    """The forbidden pairs would be the best."""
    gains = 2 * (design["ligand"] != "L1") + (design["base"] == "KOH")
    return gains - (design.get("x", 0) - scenario["wind"]) ** 2


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson", "scenario-ucb", "random"])
def test_no_strategy_asks_or_recommends_what_is_forbidden(strategy):
    space = PAIRS | {"x": rb.Real(0, 1)}
    study = new_study(space, strategy=strategy, risk=rb.WorstCase(), constraints=[UNSAFE])
    seen = {"ligand": "L2", "base": "KOH", "x": 0.45, "wind": 0.9, "value": 2.8}
    study.add({name: [cell] for name, cell in seen.items()})  # it still counts as a result
    trials = tell_batch(study, 8, tempting) + tell_batch(study, 3, tempting)
    trials += study.ask(2, fixed={"base": "KOH"})
    assert not any(is_unsafe(trial.design) for trial in trials)
    assert not is_unsafe(study.recommend().design)


def test_the_allowed_designs_are_all_reached_and_the_best_is_found():
    study = new_study(PAIRS, constraints=[UNSAFE])
    trials = tell_batch(study, 20, tempting)
    assert len({(*t.design.values(), t.scenario["wind"]) for t in trials}) == 4 * 5
    best = study.recommend().design
    assert best["base"] == "CsF"
    assert best["ligand"] != "L1"


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_forbid_on_numbers_beside_a_linear_constraint(dtype):
    space = {"n": rb.Integer(1, 6, log=True), "m": rb.Integer(1, 3), "t": rb.Real(0, 0.3, step=0.1)}
    constraints = [
        rb.Forbid({"n": range(2, 6), "t": [0.1, 0.3]}),
        rb.Forbid({"n": 3}),
        rb.LinearConstraint({"m": 1, "t": 10}, upper=4),
    ]
    study = new_study(space, rb.Environment([0.0]), constraints=constraints, dtype=dtype)
    allowed = {
        (n, m, t / 10)
        for n, m, t in itertools.product(range(1, 7), range(1, 4), range(4))
        if n != 3 and m + t <= 4 and not (2 <= n <= 5 and t in (1, 3))
    }
    assert {tuple(trial.design.values()) for trial in study.ask(100)} <= allowed
    domain = study._engine().domain
    designs = domain.designs(domain.everything(100), exact=True).tolist()
    assert {tuple(CodedSpace(space).decode(codes).values()) for codes in designs} == allowed
    with pytest.raises(ValueError, match="No design with fixed={'n': 3}"):
        study.ask(fixed={"n": 3})


@pytest.mark.parametrize(
    ("combination", "error", "match"),
    [
        ({"base": ["KOH", "CsF"]}, ValueError, "No design meets the constraints.*Forbid"),
        ({"solvent": "THF"}, ValueError, "not a design variable"),
        ({"base": "NaOH"}, ValueError, "'base' is 'NaOH'; use one of"),
        ({"n": 9}, ValueError, "nearest value allowed is 4"),
        ({"x": 0.5}, ValueError, "continuous"),
        ({"base": []}, ValueError, "forbids nothing"),
        ({}, ValueError, "forbids nothing"),
        (["base"], TypeError, "takes a dict"),
    ],
)
def test_a_bad_forbid_makes_no_file(path, combination, error, match):
    space = PAIRS | {"x": rb.Real(0, 1), "n": rb.Integer(1, 4)}
    with pytest.raises(error, match=match):
        new_study(space, constraints=[rb.Forbid(combination)], storage=path)
    assert not path.exists()


def test_a_restricted_domain_is_one_sequence_of_allowed_points():
    box = Box(torch.tensor([[0.0, 0.0], [1.0, 1.0]]), dtype=torch.float64)
    corner = Restricted(box, lambda designs: designs.norm(dim=-1) < 0.1)
    whole = corner.sample(40, torch.Generator().manual_seed(0))
    assert len(whole.unique(dim=0)) == 40
    assert (whole.norm(dim=-1) < 0.1).all()
    assert torch.equal(corner.sample(5, torch.Generator().manual_seed(0), skip=7), whole[7:12])
    assert corner.inset(0.15) is corner


def test_a_log_integer_is_spread_over_its_decades():
    study = new_study({"n": rb.Integer(1, 10**6, log=True), "x": rb.Real(0, 1)}, strategy="random")
    values = [trial.design["n"] for trial in study.ask(64)]
    assert all(type(value) is int and 1 <= value <= 10**6 for value in values)
    assert sum(value < 1000 for value in values) == 32


@pytest.mark.parametrize(
    ("constraints", "best"), [([], 12), ([rb.LinearConstraint({"n": 1}, lower=50)], 50)]
)
def test_a_log_integer_finds_a_peak_at_its_low_end(constraints, best):
    study = new_study({"n": rb.Integer(1, 100_000, log=True)}, constraints=constraints)
    for _ in range(4):
        tell_batch(study, 5, lambda design, _: -(math.log(design["n"] / 12) ** 2))
    assert study.recommend().design["n"] == pytest.approx(best, rel=0.25)
    assert study.ask(fixed={"n": 77})[0].design == {"n": 77}


def test_a_log_integer_starts_at_one():
    with pytest.raises(ValueError, match="log scale cannot reach low=0"):
        rb.Integer(0, 8, log=True)
    with pytest.raises(ValueError, match="at least 1"):
        new_study({"n": rb.Integer(1, 8, log=True)}).add({"n": [0], "wind": [0], "value": [1]})


def test_the_landscape_shows_a_log_scale_and_what_is_forbidden():
    from matplotlib.figure import Figure

    study = new_study(PAIRS | {"n": rb.Integer(1, 1024, log=True)}, constraints=[UNSAFE])
    tell_batch(study, 8, tempting)
    design = {"ligand": "L1", "base": "KOH", "n": 4}
    ax = rb.plots.landscape(study, "n", "ligand", design=design, ax=Figure().subplots())
    assert ax.get_xscale() == "log"
    assert ax.collections[0].get_array().mask.all(1).tolist() == [False, True, True]


@pytest.fixture
def ligands(tmp_path):
    (tmp_path / "ligands.csv").write_text(LIGANDS)
    return tmp_path / "ligands.csv"


def test_descriptors_become_rows_of_numbers(ligands):
    choice = rb.Choice.from_table(ligands, label="Name")
    assert choice.values == ("L1", "L2", "L3")
    space = CodedSpace({"x": rb.Real(0, 1), "ligand": choice, "base": PAIRS["base"]})
    assert space.descriptors == {1: [[118, 1, 0], [145.5, 0, 1], [170, 0, 1]]}
    reordered = pd.read_csv(ligands).iloc[:, ::-1].set_index("name")
    assert rb.Choice.from_table(reordered, label="name") == choice
    constant = rb.Choice.from_table(ligands, label="name", features=["purity"])
    assert CodedSpace({"ligand": constant}).descriptors == {}
    assert rb.Choice.from_table(ligands, label="name", features=[]) == rb.Choice(choice.values)


@pytest.mark.parametrize(
    ("old", "new", "match"),
    [
        ("L3", "L1", "'L1' in row 4.* also in row 2"),
        ("L3", "l1", "nearly"),
        ("L3", "", "name in row 4.* blank"),
        ("170", "", "row 4, column 'cone'.* blank"),
        ("170", "n/a", "'n/a' in row 4"),
        ("name", "id", "no column 'name'"),
    ],
)
def test_a_bad_table_of_options_is_refused(ligands, old, new, match):
    ligands.write_text(LIGANDS.replace(old, new))
    with pytest.raises(ValueError, match=match):
        rb.Choice.from_table(ligands, label="name")


@pytest.mark.parametrize("cells", [[1], [1, None], [1, math.inf], [1, "a"], "ab"])
def test_bad_descriptors(cells):
    with pytest.raises((TypeError, ValueError), match="'size'|dict of lists"):
        rb.Choice(["a", "b"], descriptors={"size": cells})


def test_a_table_is_no_list_of_options():
    with pytest.raises(TypeError, match=r"Choice\(table\['name'\]\).*from_table"):
        rb.Choice(pd.DataFrame({"name": ["a", "b"]}))


def test_all_of_it_is_stored(path, plan, ligands):
    space = {
        "ligand": rb.Choice.from_table(ligands, label="name"),
        "n": rb.Integer(1, 99, log=True),
    }
    forbid = rb.Forbid({"ligand": {"L3", "L2"}, "n": range(1, 90)})
    study = new_study(space, constraints=[forbid], storage=path)
    study.ask(3)
    study.export(plan)
    loaded = rb.Study.load(path)
    loaded.add(plan)
    assert (loaded.space, list(loaded.constraints)) == (space, [forbid])
    twin = new_study(space, constraints=[forbid])
    assert [t.design for t in loaded.ask(3)] == [t.design for t in twin.ask(6)[3:]]


LOTS = {
    "lot": ["G", "H", "I", "J"],
    "site": ["north", "south", "north", "G"],
    "day": [dt.date(2024, 1, day) for day in (1, 2, 3, 4)],
    "batch": [3, 2, 1, 0],
    "moisture": [5, 6, 7, 8],
}


def lots_study():
    lots = rb.Environment.from_table(LOTS, features=["site", "moisture"])
    return new_study(environment=lots, risk=rb.Mean(), strategy="random")


@pytest.mark.parametrize(
    ("scenarios", "lots"),
    [
        (["H", "J"], "HJ"),
        (["north"], "GI"),
        ([0, "I"], "GI"),
        (["0", {"batch": 2}], "JH"),
        ([dt.date(2024, 1, 2), "2024-01-03"], "HI"),
        ([{"lot": "G"}], "G"),
        (pd.Series(["H"]), "H"),
    ],
)
def test_ask_takes_labels(scenarios, lots):
    assert {t.scenario["lot"] for t in lots_study().ask(8, scenarios=scenarios)} == set(lots)


@pytest.mark.parametrize(
    ("label", "match"),
    [
        ("nort", r"labels such as \['north'"),
        ("5", "No scenario has the label"),
        ("G", r"scenarios=\[{'lot': 'G'}\]"),
        ({"lot": "Z"}, "No scenario has"),
    ],
)
def test_an_unknown_or_ambiguous_label_is_refused(label, match):
    with pytest.raises(ValueError, match=match):
        lots_study().ask(scenarios=[label])
