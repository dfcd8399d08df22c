"""Random cases whose whole numbers give ties and exact boundaries, and slow exact risks."""

from fractions import Fraction

from hypothesis import strategies as st

tails = st.integers(1, 20).map(lambda k: Fraction(k, 20))


@st.composite
def distributions(draw):
    """Outcomes, and exact probabilities of which some may be 0."""
    size = draw(st.integers(1, 9))
    values = draw(st.lists(st.integers(-5, 5), min_size=size, max_size=size))
    counts = draw(st.lists(st.integers(0, 4), min_size=size, max_size=size).filter(any))
    return values, [Fraction(count, sum(counts)) for count in counts]


def exact_var(values, weights, level):
    def mass_up_to(limit):
        return sum(w for v, w in zip(values, weights, strict=True) if v <= limit)

    return min(value for value in values if mass_up_to(value) >= level)


def exact_cvar(values, weights, tail):
    """Rockafellar and Uryasev's maximum, which lies at one of the values."""
    return max(
        t - sum(w * max(t - v, 0) for v, w in zip(values, weights, strict=True)) / tail
        for t in values
    )
