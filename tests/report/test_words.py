import math

import pytest
from hypothesis import given, strategies as st

import riskbo as rb
from riskbo._words import estimate, figure, percent, span
from riskbo.study._guidance import design_in_words


@pytest.mark.parametrize(
    ("value", "interval", "said"),
    [
        (79.84, (77.93, 81.0), ("79.8", "77.9 to 81.0")),
        (1e6 + 0.123, (1e6, 1e6 + 0.25), ("1,000,000.12", "1,000,000.00 to 1,000,000.25")),
        (12345.0, (11111.0, 13579.0), ("12300", "11100 to 13600")),
        (3.14e-9, (3.0e-9, 3.31e-9), ("3.14e-09", "3e-09 to 3.31e-09")),
        (1.2e-4, (0.8e-4, 1.6e-4), ("1.2e-04", "8e-05 to 1.6e-04")),
        (0.0, (0.0, 0.0), ("0", "")),
        (1.0, (1.0, 1.0), ("1", "")),
        (2 / 1024, (0.0, 0.0), ("0.002", "")),
        (2.452, (1.592, 18.407), ("2.5", "1.6 to 18.4")),
        (85.0, (-640.0, 810.0), ("85", "-640 to 810")),
        (1009.0, (10.4, 1.8e8), ("1,000", "10 to 180,000,000")),
        (0.97, (-math.inf, 1.0), ("0.97", "at most 1")),
        (278.0, (-math.inf, math.inf), ("278", "")),
        (12.0, (11.5, math.inf), ("12", "at least 11.5")),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_warrants(value, interval, said):
    assert estimate(value, interval) == said


SIZES = st.floats(-170, 160).map(lambda power: 10.0**power)


@given(SIZES, st.sampled_from([-1, 1]), SIZES, SIZES)
def test_each_printed_figure_keeps_two_digits_of_its_own(size, sign, below, above):
    true = [sign * size, sign * size - below, sign * size + above]
    value, interval = estimate(true[0], true[1:])
    ends = interval.split(" to ") if interval else [value, value]
    printed = [float(text.replace(",", "")) for text in (value, *ends)]
    assert printed == pytest.approx(true, rel=0.05, abs=0)


def test_a_narrow_range_keeps_a_settings_digits():
    assert figure(1000.0123456, spread=0.1) == "1000.0123"


def test_the_ends_of_a_range_are_in_one_style():
    assert span(1e9, 2e11) == "1,000,000,000 to 200,000,000,000"
    assert span(1e-9, 1e-3) == "1e-09 to 1e-03"
    assert span(1e9, 2e18) == "1e+09 to 2e+18"


def test_nearly_all_is_not_called_all():
    shares = (1, 0.9999, 0.95, 1 / 3, 0)
    assert list(map(percent, shares)) == ["100%", "99.99%", "95%", "33.3%", "0%"]


def test_what_rounding_leaves_of_a_share_is_written_as_none():
    space = {"share": rb.Real(0, 1), "rate": rb.Real(1e-20, 1, log=True)}
    assert design_in_words(space, dict.fromkeys(space, 1.5e-17)) == "share = 0 and rate = 1.5e-17"
