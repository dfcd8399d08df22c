import itertools
import math
import re
from fractions import Fraction

import pytest

import riskbo as rb
from tests.study.spaces.cases import MODELS, asked, distinct, loss, study_of, tried

BLOCKS = {"block": rb.Integer(16, 96, step=16), "tile": rb.Choice([1, 2, 4, 8], ordered=True)}


def pairs(constraints, space=BLOCKS):
    with pytest.warns(UserWarning, match="trials now repeat"):
        return {tuple(d.values()) for d in asked(study_of(space, constraints=constraints), 120)}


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


TENTHS = dict.fromkeys("ab", rb.Real(0, 1, step=0.1))


@pytest.mark.parametrize(
    "rule",
    [
        "a + b == 0.9",
        "a + b <= 0.3",
        "a + b < 0.5 and a + b != 0.3",
        "a + b - 0.3 <= 0",
        "3 * a == b",
        "abs(a - b) < 0.1",
        "a / 3 + b / 3 == 0.7 / 3",
        "a % 0.3 == 0 and b // 0.1 == 3",
        "1000 + a - 1000 == b",
    ],
)
def test_a_rule_is_judged_in_decimals(rule):
    exact = re.sub(r"[\d.]+", lambda number: f"F('{number[0]}')", rule)
    grid = itertools.product([Fraction(n, 10) for n in range(11)], repeat=2)
    expected = {
        (float(a), float(b)) for a, b in grid if eval(exact, {"F": Fraction, "a": a, "b": b})
    }
    assert pairs([rule], TENTHS) == expected


@pytest.mark.parametrize("total", ["a + b", lambda design: design["a"] + design["b"]])
def test_a_limit_on_a_formula_is_judged_in_decimals(total):
    limit = rb.Limit("total", upper=0.3)
    study = study_of(TENTHS, formulas={"total": total}, constraints=[limit])
    study.optimize(lambda design, fold: design["a"], 30, progress=False)
    assert len(distinct(tried(study))) == 10
    outcome = study.assess({"a": 0.1, "b": 0.2}).outcomes["total"]
    assert (outcome.value, outcome.verdict) == (0.3, "met")


LAYERS = {
    "layers": rb.Integer(1, 3),
    "u1": rb.Integer(40, 100, step=30),
    "u2": rb.Integer(10, 100, step=45, when={"layers": [2, 3]}),
    "u3": rb.Integer(10, 100, step=45, when={"layers": 3}),
}


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("u1 + u2 + u3 <= 120", lambda u: sum(u) <= 120),
        ("u3 - 120 + u2 + u1 <= 0", lambda u: sum(u) <= 120),
        ("2 * (u2 + u3) + u1 <= 90", lambda u: 2 * sum(u) - u[0] <= 90),
        (
            "u1 * u2 + u2 * u3 <= 1000",
            lambda u: sum(a * b for a, b in itertools.pairwise(u)) <= 1000,
        ),
        ("max(u1, u2, u3) <= 55", lambda u: max(u) <= 55),
        ("u2 + u3 >= 200", lambda u: len(u) == 1 or sum(u[1:]) >= 200),
        ("u2 >= u1 and u3 >= u2", lambda u: list(u) == sorted(u)),
        ("layers < 3 or u1 * u2 * u3 <= 9000", lambda u: len(u) < 3 or math.prod(u) <= 9000),
    ],
)
def test_a_term_that_does_not_apply_is_left_out_of_a_rule(rule, holds):
    levels = [(40, 70, 100), (10, 55, 100), (10, 55, 100)]
    widths = (u for layers in (1, 2, 3) for u in itertools.product(*levels[:layers]))
    assert pairs([rule], LAYERS) == {(len(u), *u) for u in widths if holds(u)}


@pytest.mark.parametrize("rule", ["u1 * u2 * u3 <= 9000", "u1 <= 120 - u2 - u3", "u1 - u2 <= 10"])
def test_a_rule_with_two_readings_is_refused(rule):
    with pytest.raises(ValueError, match=f"{re.escape(rule)}.* is not clear .* 'u[23]' does not"):
        study_of(LAYERS, constraints=[rule])


def test_a_share_at_its_bound_has_no_rounding_left():
    shares = dict.fromkeys("abc", rb.Real(0, 1))
    mixture = rb.LinearConstraint(dict.fromkeys(shares, 1), lower=1, upper=1)
    study = study_of(shares, constraints=[mixture])
    assert asked(study, 1, fixed={"a": 0.7, "b": 0.3}) == [{"a": 0.7, "b": 0.3, "c": 0}]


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
