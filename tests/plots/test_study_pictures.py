import re

import numpy as np
import pytest
import torch
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

import riskbo as rb
from riskbo import plots
from riskbo.plots import _canvas as canvas
from tests.plots.cases import DEAR, DESIGN, HEAT, SALT, WASTE, lab_study, run
from tests.plots.reading import LABEL, pixels, words_on
from tests.study.cases import new_study, tell_batch

PICTURES = {
    "tail": lambda study, **options: plots.tail(study, DESIGN, DESIGN | {SALT: DEAR}, **options),
    "limit's tail": lambda study, **options: plots.tail(study, output=WASTE, **options),
    "progress": lambda study, **options: plots.progress(study, points=2, **options),
    "curve": lambda study, **options: plots.landscape(study, SALT, **options),
    "map": lambda study, **options: plots.landscape(study, HEAT, SALT, **options),
    "caution": lambda study, **options: plots.price_of_caution(study, tails=[1, 0], **options),
    "importance": plots.importance,
    "leave one out": plots.leave_one_out,
}


@pytest.mark.parametrize("draw", PICTURES.values(), ids=PICTURES)
def test_a_picture_goes_on_the_given_axes_with_the_users_words(lab, draw):
    ax = Figure().subplots()
    assert draw(lab, label=LABEL, ax=ax) is ax
    assert LABEL in words_on(ax)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("text", ["from $5 to $6", "US$", r"a\$b$c", "<b>_^{"])
def test_text_draws_as_typed(text):
    escaped, plain = Figure(figsize=(2, 0.5)), Figure(figsize=(2, 0.5))
    escaped.text(0.1, 0.4, canvas.as_typed(text))
    plain.text(0.1, 0.4, text, parse_math=False)
    assert np.array_equal(pixels(escaped), pixels(plain))


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((18.0264, 17.91, 18.17), "18.03 (17.91 to 18.17)"),
        ((1612.3, 1326.1, 1896.8), "1610 (1330 to 1900)"),
        ((5000.012, 5000.001, 5000.023), "5000.012 (5000.001 to 5000.023)"),
        ((0.03, -5.0, 6.0), "0.030 (-5.0 to 6.0)"),
        ((2e-9, 1e-9, 3e-9), "2e-09 (1e-09 to 3e-09)"),
        ((1.0, -np.inf, np.inf), "1"),
    ],
)
def test_figures_are_as_precise_as_their_interval(figures, text):
    assert canvas.estimate(*figures) == text


def test_the_tail_draws_its_numbers(lab):
    ax = plots.tail(lab, DESIGN, names=["mine"])
    [steps] = [p for p in ax.patches if isinstance(p, StepPatch) and not p.get_fill()]
    assert steps.get_data().values == pytest.approx([134, 114, 104], abs=0.2)
    marks = {tuple(line.get_xdata()): line.get_ydata()[0] for line in ax.lines}
    assert marks == pytest.approx({(0, 0.4): 124, (0.4,): 114, (0, 1): 113}, abs=0.2)
    assert all(word in words_on(ax) for word in ("mine", "worst 40%", "B<2"))


def test_a_distant_limit_is_in_view(lab):
    cool = DESIGN | {HEAT: 0}  # its waste is at most 3
    for ax in (
        plots.tail(lab, cool, output=WASTE),
        plots.landscape(lab, SALT, design=cool, output=WASTE),
    ):
        assert [8.5, 8.5] in [list(line.get_ydata()) for line in ax.lines]
        assert ax.get_ylim()[1] > 8.5


def test_hatching_covers_the_designs_that_miss_the_limit(lab):
    [hatched] = plots.landscape(lab, HEAT, SALT).patches
    assert hatched.get_path().get_extents().extents.tolist() == [5.5, -0.5, 8.5, 1.5]


def test_failures_and_missed_limits_are_marked():
    space = {"x": rb.Real(0, 1, step=0.25)}
    study = new_study(space, constraints=[rb.Limit("load", upper=-5)], strategy="random")
    tell_batch(study, 8, lambda design, _: {"value": design["x"], "load": design["x"]})
    tell_batch(study, 2, lambda *_: None)
    for ax in (plots.progress(study, points=2), plots.landscape(study, "x")):
        assert "failed (2)" in words_on(ax)
        assert "not shown to meet" in words_on(ax)


def test_one_result_one_scenario_and_a_fixed_variable_are_enough():
    space = {"x": rb.Real(1, 100, log=True), "n": rb.Integer(2, 2)}
    study = new_study(space, rb.Environment.from_table({"wind": [0.0]}), risk=rb.Mean())
    tell_batch(study, 1)
    design = {"x": 10, "n": 2}
    for ax in (
        plots.tail(study, design),
        plots.progress(study),
        plots.leave_one_out(study),
        plots.landscape(study, "x", "n", design=design),
    ):
        ax.figure.canvas.draw()
        assert np.isfinite(ax.axis()).all()
    assert ax.get_xscale() == "log"


def test_looking_changes_nothing():
    watched, alone = lab_study(), lab_study()
    for study in (watched, alone):
        tell_batch(study, 2, run)
    state = torch.get_rng_state()
    for draw in PICTURES.values():
        draw(watched)
    assert torch.equal(torch.get_rng_state(), state)
    assert watched.ask(2) == alone.ask(2)
    assert watched._ledger.read().fits == alone._ledger.read().fits


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: plots.tail(s.environment), TypeError, "must be of type Study"),
        (lambda s: plots.tail(s, [DESIGN]), TypeError, "design must be a dict"),
        (lambda s: plots.tail(s, *[DESIGN] * 5), ValueError, "at most four"),
        (lambda s: plots.tail(s, DESIGN, names="a"), TypeError, "names must be a list"),
        (lambda s: plots.tail(s, DESIGN, names=["a", "b"]), ValueError, "names has 2"),
        (lambda s: plots.tail(s, DESIGN, output="mass"), ValueError, "one of 'value', .*'mass'"),
        (lambda s: plots.leave_one_out(s, output="status"), ValueError, "one of 'value'"),
        (lambda s: plots.leave_one_out(s, level=95), ValueError, "level=0.95"),
        (lambda s: plots.leave_one_out(s, ax=Figure()), TypeError, "must be of type Axes"),
        (lambda s: plots.progress(s, points=1), ValueError, "at least 2"),
        (lambda s: plots.landscape(s, "wet"), ValueError, "one of .*salt.*not 'wet'"),
        (lambda s: plots.landscape(s, SALT, SALT), ValueError, "leave y out"),
        (lambda s: plots.price_of_caution(s, tails=[10]), ValueError, "from 0 to 1"),
        (lambda s: plots.price_of_caution(s, tails=0.1), TypeError, "must be a list"),
        (lambda _: plots.progress(new_study()), ValueError, "no results"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(lab, call, error, message):
    with pytest.raises(error, match=message):
        call(lab)
    assert not pyplot.get_fignums()


def test_the_bars_are_the_studys_shares(lab):
    ax, shares = plots.importance(lab), lab.importance()["share"]
    assert [bar.get_width() for bar in ax.patches] == shares.tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(
        map(canvas.as_typed, shares.index)
    )


def test_a_blend_is_marked_with_its_parts(lab):
    """At this design the costs are 134, 114 and 104, with chances of 0.2, 0.3 and 0.5."""
    ax = plots.tail(lab, DESIGN, risk=0.5 * rb.CVaR(tail=0.4) + 0.5 * rb.WorstCase())
    figures = ax.get_legend().get_texts()[0].get_text().partition("\n")[2].replace("\n", " ")
    marks = re.findall(r"(CVaR 40%|worst case|blend|mean) +([\d.]+)", figures)
    assert {name: float(value) for name, value in marks} == pytest.approx(
        {"CVaR 40%": 124, "worst case": 134, "blend": 129, "mean": 113}, abs=1
    )
