import itertools
import math

import pytest

import riskbo as rb
from tests.study.spaces.cases import asked, distinct, study_of, tried

NAMES = list("abcdefgh")
MIXTURE = rb.LinearConstraint(dict.fromkeys(NAMES, 1), lower=1, upper=1)
THREE = rb.AtMost(3, of=NAMES)


def used(design, names=NAMES):
    return {name for name in names if design.get(name, 0) != 0}


def miss(design, scenario):
    """Least for 0.5 b + 0.3 e + 0.2 g."""
    target = {"b": 0.5, "e": 0.3, "g": 0.2}
    return sum((design[name] - target.get(name, 0)) ** 2 for name in NAMES) + scenario["shift"]


@pytest.mark.parametrize("step", [None, 0.05])
@pytest.mark.parametrize("mixture", [[], [MIXTURE]])
def test_the_right_ingredients_are_found_and_no_trial_has_more(step, mixture):
    space = dict.fromkeys(NAMES, rb.Real(0, 1, step=step))
    study = study_of(space, strategy="auto", constraints=[THREE, *mixture])
    study.optimize(miss, 40, batch_size=4, progress=False)
    designs = [*tried(study), best := study.recommend().design]
    assert max(len(used(design)) for design in designs) == 3
    assert not mixture or all(math.isclose(sum(d.values()), 1, abs_tol=1e-6) for d in designs)
    assert used(best) == {"b", "e", "g"}


def test_a_small_space_is_asked_whole():
    space = {"a": rb.Integer(-1, 1), "b": rb.Real(0, 1, step=0.5), "c": rb.Choice([True, False])}
    space |= {"d": rb.Integer(0, 1), "e": rb.Integer(0, 1, when={"d": 0})}
    study = study_of(
        space, constraints=[rb.AtMost(1, of=["a", "b", "c"]), rb.AtMost(1, of=["c", "e"])]
    )
    grid = itertools.product([-1, 0, 1], [0, 0.5, 1], [True, False], [0, 1], [0, 1])
    designs = [dict(zip("abcd" if row[3] else "abcde", row, strict=False)) for row in grid]
    allowed = [d for d in designs if len(used(d, "abc")) <= 1 and len(used(d, "ce")) <= 1]
    with pytest.warns(UserWarning, match="trials now repeat"):
        assert distinct(asked(study, 100)) == distinct(allowed)


def test_zero_may_lie_inside_a_range():
    space = dict.fromkeys(NAMES, rb.Real(-0.3, 0.7)) | {"heat": rb.Real(1, 100, log=True)}
    study = study_of(space, strategy="auto", constraints=[rb.AtMost(2, of=NAMES)])
    study.optimize(miss, 20, batch_size=4, progress=False)
    assert max(len(used(design)) for design in tried(study)) == 2
    assert min(design[name] for design in tried(study) for name in NAMES) < 0


def test_a_fixed_ingredient_takes_a_place():
    study = study_of(dict.fromkeys(NAMES, rb.Real(0, 1)), constraints=[THREE, MIXTURE])
    assert {len(used(d)) for d in asked(study, 8, fixed={"a": 0.2, "b": 0})} <= {2, 3}
    [design] = asked(study, 1, fixed={"a": 0.2, "b": 0.3, "c": 0.5})
    assert used(design) == set("abc")
    with pytest.raises(ValueError, match="No design with fixed=.* meets .*AtMost"):
        study.ask(fixed=dict.fromkeys("abcd", 0.25))


def test_it_is_stored_and_validate_keeps_to_it(tmp_path):
    study_of(dict.fromkeys(NAMES, rb.Real(0, 1)), constraints=[THREE], storage=tmp_path / "s.db")
    study = rb.Study.load(tmp_path / "s.db")
    assert study.constraints == (THREE,)
    with pytest.raises(ValueError, match=r"AtMost\(count=3.* rules out"):
        study.validate(miss, dict.fromkeys(NAMES, 0.1))


def test_it_sifts_a_table_of_designs():
    table = {"a": [0, 1, 2, 0], "b": [3, 0, 1, None], "c": [0, 0, 0, 5]}
    study = study_of(rb.Space.from_table(table), constraints=[rb.AtMost(1, of=list(table))])
    assert [len(used(design)) for design in asked(study, 9)] == [1] * 9


def test_counting_in_a_rule_points_to_it():
    rule = " + ".join(f"({name} > 0)" for name in NAMES) + " <= 2"
    with pytest.raises(ValueError, match=r"too rare to find by chance.*riskbo\.AtMost"):
        study_of(dict.fromkeys(NAMES, rb.Real(0, 1)), constraints=[rule])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.AtMost(0, of=["a"]), "count"),
        (lambda: rb.AtMost(1, of="ab"), "of must list"),
        (lambda: rb.AtMost(1, of=["a", "a"]), "'a' twice"),
        (lambda: rb.AtMost(1, of=["a", "B"]), "names 'B' .did you mean 'b'"),
        (lambda: rb.AtMost(1, of=["a", "b"]), "'b', and Real.* is never 0"),
        (lambda: rb.AtMost(1, of=["a", "c"]), "'c', whose tolerance"),
    ],
)
def test_a_mistake_is_named(make, message):
    space = {"a": rb.Real(0, 1), "b": rb.Real(0.1, 1), "c": rb.Real(0, 1, tolerance=0.1)}
    with pytest.raises((ValueError, TypeError), match=message):
        study_of(space, constraints=[make()])
