"""The benchmark's scores, against other ways to the same numbers."""

import numpy as np
import pytest

from benchmarks.frontier_cases import best_few, reactor, volume


def test_its_truth_is_what_a_validation_measures():
    case, design = reactor(), {"heat": 70, "hours": 3}
    check = case.study(0).validate(case.simulate, design, progress=False)
    risks, margins = case.truth(np.array([list(design.values())], dtype=float))
    assert risks[0].tolist() == pytest.approx([o.value for o in check.objectives.values()])
    assert margins[0] == pytest.approx(1 - check.limits[0].value / 0.2)


def test_volume_counts_from_a_tenth_behind_the_frontier():
    frontier = np.array([[0, 10], [6, 6], [10, 0]], dtype=float)
    assert volume(frontier, frontier) == pytest.approx(7 * 7 + 2 * 4)
    assert volume(np.array([[-2.0, 9.0]]), frontier) == 0
    assert best_few(frontier, frontier, 1).tolist() == [[6, 6]]
