import itertools

import pytest

import riskbo as rb
from tests.study.spaces.cases import MODELS, asked, distinct, loss, study_of, tried

BLOCKS = {"block": rb.Integer(16, 96, step=16), "tile": rb.Choice([1, 2, 4, 8], ordered=True)}


def pairs(constraints, space=BLOCKS):
    with pytest.warns(UserWarning, match="trials now repeat"):
        return {tuple(d.values()) for d in asked(study_of(space, constraints=constraints), 80)}


@pytest.mark.parametrize(
    ("constraints", "holds"),
    [
        ("block * tile <= 128", lambda block, tile: block * tile <= 128),
        (["tile == 1 or block % 32 != 0"], lambda block, tile: tile == 1 or block % 32),
        (["tile in (2, 8)", "block > 64"], lambda block, tile: tile in (2, 8) and block > 64),
        (
            [rb.LinearConstraint({"block": 1, "tile": 16}, lower=64, upper=96)],
            lambda block, tile: 64 <= block + 16 * tile <= 96,
        ),
    ],
)
def test_all_that_the_rules_allow_is_asked_and_nothing_else(constraints, holds):
    grid = itertools.product(range(16, 97, 16), [1, 2, 4, 8])
    assert pairs(constraints) == {pair for pair in grid if holds(*pair)}


def test_a_rule_sees_steps_as_they_are_written():
    space = {"a": rb.Real(0, 1, step=0.1), "n": rb.Integer(1, 30, log=True)}
    assert pairs(["a in (0.3, 0.7)", "n == 3"], space) == {(0.3, 3), (0.7, 3)}


def test_a_rule_binds_only_the_designs_in_which_it_can_be_decided():
    rules = ["gamma >= 1", "basis == 'plain'", "degree == 6 and tile >= 2"]
    designs = asked(study_of(MODELS, constraints=rules), 40)
    assert {design["kernel"] for design in designs} == {"linear", "poly", "rbf"}
    assert {design["tile"] for design in designs} == {2, 4, 8}
    poly = [design for design in designs if design["kernel"] == "poly"]
    assert {(design["degree"], design["basis"]) for design in poly} == {(6, "plain")}
    assert all(design.get("gamma", 1) >= 1 for design in designs)


def test_a_sum_and_a_forbid_pass_over_what_does_not_apply():
    constraints = [
        rb.LinearConstraint({"degree": 1, "tile": 1}, upper=4),
        rb.Forbid({"degree": 4, "tile": 1}),
    ]
    designs = asked(study_of(MODELS, constraints=constraints), 60)
    found = {(design.get("degree"), design["tile"]) for design in designs}
    assert found == {(None, 1), (None, 2), (None, 4), (2, 1), (2, 2)}


def test_the_answer_may_lie_on_a_curved_rule():
    space = dict.fromkeys("xyz", rb.Real(0, 1))
    study = study_of(space, strategy="auto", constraints=["x**2 + y**2 + z**2 <= 1"])
    study.optimize(lambda d, fold: fold["shift"] - sum(d.values()), 20, progress=False)
    assert all(sum(v**2 for v in design.values()) <= 1 for design in tried(study))
    assert sum(study.recommend().design.values()) == pytest.approx(3**0.5, abs=0.01)


def test_rules_are_stored_updated_and_reported(tmp_path):
    study = study_of(MODELS, storage=tmp_path / "s.db", constraints=["tile < 8"])
    study.optimize(loss, 6, progress=False)
    assert rb.Study.load(tmp_path / "s.db").constraints == ("tile < 8",)
    study.ask(1, fixed={"tile": 4})
    with pytest.warns(UserWarning, match=r"pending trials \[6\] are outside"):
        study.update(constraints=["tile < 4"])
    assert distinct({"tile": d["tile"]} for d in asked(study, 9)) == distinct(
        [{"tile": 1}, {"tile": 2}]
    )
    with pytest.raises(ValueError, match="'tile < 4' rules out"):
        study.validate(loss, {"kernel": "linear", "tile": 4})
    study.report(path := tmp_path / "report.html")
    assert "tile &lt; 4" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("tile * degre < 9", "'degre' .did you mean 'degree'"),
        ("shift < 1", "'shift' is not a design variable"),
        ("tile * degree", "no variable is compared"),
        ("tile = 2", "syntax is wrong"),
        ("kernel == 'RBF'", "no option 'RBF'"),
        ("gamma == 1", "continuous 'gamma' is tested for equality"),
        ("tile > 8", "No design meets"),
        (rb.LinearConstraint({"kernel": 1}, upper=1), "cannot be summed"),
        (rb.LinearConstraint({"gamma": 1, "tile": 1}, lower=3, upper=3), "equal bounds cannot"),
    ],
)
def test_a_rule_that_cannot_be_kept_is_refused(constraint, message):
    with pytest.raises(ValueError, match=message):
        study_of(MODELS, constraints=[constraint])


def test_a_mixture_of_many_steps_is_listed_whole():
    space = dict.fromkeys("abcdefgh", rb.Integer(0, 9))  # 36 designs, in a box of 100 million
    study = study_of(
        space, constraints=[rb.LinearConstraint(dict.fromkeys(space, 1), lower=2, upper=2)]
    )
    with pytest.warns(UserWarning, match="trials now repeat"):
        assert len(distinct(asked(study, 3 * 36 + 1))) == 36
