import math

import numpy as np
import pytest
import torch

import riskbo as rb
from tests.study.cases import new_study, simulate

X = rb.Real(0, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.Real(3, 1), r"\(3, 1\) are reversed"),
        (lambda: rb.Real(0, math.inf), "high must be finite, not inf"),
        (lambda: rb.Real(0, 1, log=True), "log scale cannot reach low=0"),
        (lambda: rb.Real(0, 1, step=-1), "step must be above 0"),
        (lambda: rb.Real(0, 1, step=2), "step=2 is wider"),
        (lambda: rb.Real(1, 2, log=True, step=0.1), "exclude each other"),
        (lambda: rb.Integer(1.5, 3), "whole number, not 1.5"),
        (lambda: rb.Choice("abc"), "takes a list"),
        (lambda: rb.Choice([]), "no options"),
        (lambda: rb.Choice(["a", "a"]), "'a' twice"),
        (lambda: rb.Choice([len]), "list names"),
        (lambda: new_study({"x": (0, 1)}), r"not 'x' to \(0, 1\)"),
        (lambda: new_study({"wind": X}), "'wind' is used twice"),
        (lambda: new_study({"status": X}), "'status'.*reserves"),
        (lambda: new_study(environment=[1, 2]), "type Environment, not list"),
        (lambda: new_study(direction="max"), "'maximize', 'minimize', not 'max'"),
        (lambda: new_study(risk=0.1), r"CVaR\(tail=0.1\)"),
        (lambda: new_study(strategy="best"), "not 'best'"),
        (lambda: new_study(strategy="scenario-ucb"), "WorstCase"),
        (lambda: new_study(seed=-1), "seed must be at least 0"),
        (lambda: new_study().ask(0), "n must be at least 1"),
        (lambda: new_study().recommend(), "no results"),
        (lambda: new_study().recommend(level=95), "level=0.95"),
        (lambda: new_study().tell(7, 1.0), "no trial 7"),
        (lambda: new_study().optimize(simulate, budget=2.5), "whole number"),
        (lambda: new_study().optimize(3, budget=2), "must be a function"),
        (lambda: new_study().validate(simulate, {"y": 1}), "names 'y'"),
    ],
)
def test_an_error_names_the_value_or_the_remedy(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("value", ["1.5", [1.0], (1, 2), np.ones(2), torch.ones(2), 1j, {}])
def test_tell_refuses_what_is_not_one_number_and_leaves_the_trial_pending(value):
    study = new_study()
    with pytest.raises((TypeError, ValueError), match="result"):
        study.tell(study.ask()[0], value)
    assert study.to_frame()["status"].tolist() == ["pending"]


@pytest.mark.parametrize("value", [2, np.float32(2), np.array([2.0]), torch.tensor(2.0)])
def test_tell_takes_one_number_of_any_kind(value):
    study = new_study()
    study.tell(study.ask()[0].id, value)
    assert study.to_frame()["value"].tolist() == [2]


def test_a_thin_tail_warns_once():
    with pytest.warns(UserWarning, match="tail=0.1 .* worst case") as said:
        new_study(risk=rb.CVaR(tail=0.1)).optimize(simulate, budget=7, progress=False)
    assert [warning.filename.endswith("cases.py") for warning in said] == [True]
