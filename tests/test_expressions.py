import itertools
import math
import pickle

import pytest
import torch
from scipy.stats import norm

from riskbo._expressions import Coded, Expression, check_typed

WOODS = ("oak", "ash", None)
PYTHON = {name: getattr(math, name) for name in ["sqrt", "exp", "log", "log10", "sin", "cos"]}
PYTHON |= {"tanh": math.tanh, "normal_cdf": norm.cdf, "where": lambda c, a, b: a if c else b}
TEXTS = [
    "-x ** 2 + +y / 4 - 2 ** -x * 1e-1",
    "wood in ['oak'] and (x > 1) or(y > 1)",
    "7 % (x + 3) + 5%3",
    "x // 0.7 + y % 1.5",
    "min(x, y, 1) * max(x, -y) + abs(y)",
    "sqrt(x * x + 1) + exp(y) + log(3 + x) + log10(5 + y) + sin(x) * cos(y) + tanh(x)",
    "normal_cdf(10 * x)",
    "-1 <= x < y <= 2",
    "x >= 1 and y > 0 or not x > y",
    "(x == 1) + (y != 2) + True",
    "where(x > y, x, 3) + (1 if y in (0, 2) else x)",
    "x > 0 and log(x) < 0.5",
    "x <= 0 or log(x) < 0.5",
    "(wood == 'oak') + 2 * (wood not in ['ash', None]) + 4 * (None != wood)",
    "plies * x + (plies == 4) + (plies > x) + (x == plies)",
]


def tensor(*numbers, **options):
    return torch.tensor(numbers, **{"dtype": torch.float64} | options)


def grid(**options):
    return {
        "x": tensor(-2, 0, 1, 2, **options).view(-1, 1, 1, 1),
        "y": tensor(-1, 0, 2, **options).view(-1, 1, 1),
        "wood": Coded(tensor(0, 1, 2, **options).view(-1, 1), WOODS),
        "plies": Coded(tensor(0, 1, **options), (4, 2)),
    }


def checked(text):
    check_typed(text)
    return Expression.parse(text).given(options={"wood": WOODS, "plies": (4, 2)})


def smooth(margin):
    return torch.sigmoid(margin)


@pytest.mark.parametrize("text", TEXTS)
def test_it_agrees_with_python(text):
    cases = itertools.product([-2, 0, 1, 2], [-1, 0, 2], WOODS, [4, 2])
    names = [dict(zip(grid(), case, strict=True)) for case in cases]
    expected = [float(eval(text, PYTHON | values)) for values in names]
    found = pickle.loads(pickle.dumps(checked(text)))(grid())
    assert found.expand(4, 3, 3, 2).flatten().tolist() == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("text", TEXTS)
def test_it_keeps_device_and_dtype_and_reads_no_value_back(text):
    found = checked(text)(grid(device="meta", dtype=torch.float32), soften=smooth)
    assert (found.device.type, found.dtype) == ("meta", torch.float32)


def test_names_are_kept_as_they_are_spelt():
    text = "yield * `flow (l/s)`  # a note\n + µ + lambda + `a 'b` + _0 + min(max, 9)"
    expression = checked(text)
    assert expression.names == ("yield", "flow (l/s)", "µ", "lambda", "a 'b", "_0", "max")
    assert expression(dict.fromkeys(expression.names, tensor(2))).item() == 14


@pytest.mark.parametrize(
    "text", ["sqrt(x)", "log(x) > 0", "not log(x) > 0", "x ** 0.5", "where(log(x) > 0, 1, 2)"]
)
@pytest.mark.parametrize("soften", [None, smooth])
def test_outside_a_domain_it_is_nan(text, soften):
    assert checked(text)({"x": tensor(-1, 2)}, soften=soften).isnan().tolist() == [True, False]


def test_constants_that_python_would_raise_or_hang_on_do_not():
    assert [checked(text)({}).item() for text in ["1 / 0", "9 ** 9 ** 9 ** 9"]] == [math.inf] * 2


@pytest.mark.parametrize("soften", [None, lambda margin: torch.sigmoid(100 * margin)])
def test_a_branch_that_is_not_taken_spoils_no_value_and_no_slope(soften):
    x, a = tensor(-4, 4, 9, requires_grad=True), tensor(3, requires_grad=True)
    found = checked("where(x > 0, a * sqrt(x), a * x)")({"x": x, "a": a}, soften=soften)
    found.sum().backward()
    assert found.tolist() == pytest.approx([-12, 6, 9])
    assert x.grad.tolist() == pytest.approx([3, 3 / 4, 3 / 6])
    assert a.grad.item() == pytest.approx(-4 + 2 + 3)


def test_softened_truths_combine_as_probabilities():
    x, y = tensor(0.3, requires_grad=True), tensor(1.2, requires_grad=True)
    p, q = 1 / (1 + math.exp(-0.3)), 1 / (1 + math.exp(0.2))
    for text, expected in {
        "x > 0 and y <= 1": p * q,
        "x > 0 or y <= 1": p + q - p * q,
        "not x > 0": 1 - p,
        "where(x > 0, 10, y)": 10 * p + 1.2 * (1 - p),
    }.items():

        def value(x, y, text=text):
            return checked(text)({"x": x, "y": y}, soften=smooth)

        assert value(x, y).item() == pytest.approx(expected)
        assert torch.autograd.gradcheck(value, (x, y))


def test_what_is_known_exactly_is_not_softened():
    expression = Expression.parse("n >= 2 and ok").given(options={}, truths=["ok"], exact=["n"])
    assert expression({"n": tensor(2, 1), "ok": tensor(0.3)}, soften=smooth).tolist() == [0.3, 0]


def test_a_tie_is_not_softened():
    values = {"x": tensor(3)}
    assert [checked(f"min(x, 1) {s} 1")(values, soften=smooth).item() for s in (">=", ">")] == [
        1,
        0,
    ]


def test_its_parts_keep_their_text():
    expression = checked("(`Δ T` <= 4 and wood == 'oak') and (x > 1 or y > 1) and flag")
    texts = ["`Δ T` <= 4", "wood == 'oak'", "x > 1 or y > 1", "flag"]
    assert [part.text for part in expression.parts] == texts
    assert expression.parts[-1]({"flag": tensor(0.1, 0.9, 2)}).tolist() == [0, 1, 1]
    assert (expression.is_truth, checked("2 * (x > 1)").is_truth) == (True, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sqr(x)", r"no function 'sqr' \(did you mean 'sqrt'"),
        ("min(x)", "takes 2 or more"),
        ("x ^ 2", r"power with \*\*"),
        ("x > 1 & y > 2", "'and' for &"),
        ("np.exp(x)", "bare name"),
        ("v[0]", "backticks"),
        ("0,5 * x", "decimals with a point"),
        ("2x", "syntax is wrong"),
        ("x = 1", "== for equality"),
        ("", "syntax is wrong"),
        ("`x", "syntax is wrong"),
        ("[x for x in y]", "syntax is wrong"),
        ("print(x)", "no function 'print'"),
        ("1j", "not allowed"),
        ("x + 'a'", "used as a number"),
        ("wood + 1", "values are not numbers"),
        ("wood == 'oka'", r"no option 'oka' \(did you mean 'oak'"),
        ("wood == oak", "put it in quotes"),
        ("wod == 'oak'", "did you mean 'wood'"),
        ("gain - 2`flow (l/s)`", r"write \* between factors"),
        ("`a`2 + b + c", "runs into"),
        ("`a``b`", "runs into"),
        ("gain*5% + b", "such as 0.05"),
        ("5% gain", "such as 0.05"),
        ("gain * 5 % - b", "such as 0.05"),
        ("(gain - 5%) * b", "such as 0.05"),
        ("IF(x = 1, 2, 3)", r"write where\(condition"),
        ("1 + if(x > 1, 2, 3)", r"write where\(condition"),
        ("AND(x > 1, y > 1)", "write 'a and b'"),
        ("MAX(x, y)", "did you mean 'max'"),
        ("=x+y", "starts with ="),
        ("x <> 1", "write !="),
        ("x + 1 and y", "compare it"),
        pytest.param("x + " * 2000 + "x", "over the limit", id="long"),
        pytest.param("-" * 3000 + "x", "nests", id="deep"),
        pytest.param("x*" * 1500 + "x", "nests", id="chain"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(ValueError, match=f"In the formula, .*{message}"):
        checked(text)
