from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np
import pytest
import torch

import riskbo as rb
from riskbo import bandits, problems
from riskbo._display import Readable, brief

HOSTILE = "<img src=x> costs $1 & $2"


@dataclass(repr=False)
class Box(Readable):
    content: object
    hidden: int = field(default=0, repr=False)


def table_of(shown):
    """Each row as a browser would show it. Unescaped text would not parse."""
    table = ElementTree.fromstring(shown._repr_html_().replace("<br>", "\n"))
    return {row[0].text: "".join(row[1].itertext()) for row in table.iter("tr")}


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1 / 3, "0.33333"),
        (1234567.8, "1234568"),
        (2.5e-9, "2.5e-09"),
        (float("nan"), "nan"),
        (("stress",), "('stress',)"),
        ((), "()"),
        ((0.123456, 2.0), "(0.12346, 2)"),
        ({"a": [1, None], 2: "b"}, "{'a': [1, None], 2: 'b'}"),
        (np.float32(0.1), "0.1"),
        (np.int64(3), "3"),
        (np.eye(2), "[[1, 0], [0, 1]]"),
        (np.zeros((5, 3)), "<array of 5 x 3>"),
        (torch.tensor([0.5, 2 / 3]), "[0.5, 0.66667]"),
        (torch.zeros(4, 4), "<tensor of 4 x 4>"),
    ],
)
def test_brief(value, text):
    assert brief(value) == text


@pytest.mark.parametrize("value", [list(range(10**4)), dict.fromkeys(range(10**4)), "a\n" * 10**4])
def test_long_values_are_cut_short(value):
    assert "..." in brief(value)
    assert "\n" not in brief(value)
    assert len(brief(value)) < 400
    assert len(Box(value)._repr_html_()) < 1000


def test_hidden_fields_stay_hidden():
    assert repr(Box("a")) == "Box(content='a')"
    assert table_of(Box("a")) == {"content": "a"}


def test_a_table_has_room_for_a_whole_design():
    lines = table_of(Box({f"x{i}": i / 3 for i in range(20)}))["content"].splitlines()
    assert (len(lines), lines[1], lines[-1]) == (20, "x1: 0.33333", "x19: 6.3333")


def test_users_text_shows_as_typed():
    environment = rb.Environment.from_table({HOSTILE: [HOSTILE, "b"], "w": [0.0, 1.0]})
    limit = rb.Limit(f"{HOSTILE}!", upper=1)
    study = rb.Study(
        {f"{HOSTILE}?": rb.Choice([HOSTILE])},
        environment,
        risk=rb.WorstCase(),
        direction="minimize",
        constraints=[limit],
    )
    result = {"value": 1.0, limit.name: 2.0}
    checked = study.validate(lambda *_: result, {f"{HOSTILE}?": HOSTILE}, progress=False)
    trial = rb.Trial(id=0, design=checked.design, scenario=environment.scenario(0))
    for shown in (environment, study, trial, checked):
        assert HOSTILE in "".join(table_of(shown).values())
        # Jupyter would set whatever lies between two dollar signs in one piece of text as maths.
        pieces = ElementTree.fromstring(shown._repr_html_().replace("<br>", "<br/>")).itertext()
        assert max(piece.count("$") for piece in pieces) == 1


def test_large_objects_print_briefly():
    graph = bandits.Graph.from_grid([[0.0], [1.0]], 200, smoothness=10)
    quiet = {"budget": 400, "seed": 0, "progress": False}
    family = bandits.Gaussian(sigma=1.0)
    walk = problems.random_motion(seed=0)
    unsafe = bandits.find_unsafe(walk.simulate, walk.bounds, **quiet)
    environment = rb.Environment(torch.arange(1000.0), torch.arange(1000.0))
    for shown in (
        environment,
        rb.Study({f"x{i}": rb.Real(0, 1) for i in range(40)}, environment, direction="maximize"),
        graph,
        bandits.best_arm(lambda arms: arms / 200, 200, family=family, batch_size=200, **quiet),
        walk,
        unsafe,
        unsafe.cells,
    ):
        assert repr(shown).startswith(f"{type(shown).__name__}(")
        assert len(repr(shown)) < 300
        assert all(f"{name}=" in repr(shown) for name in table_of(shown))
