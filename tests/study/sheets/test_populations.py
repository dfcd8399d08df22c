"""Trials whose scenario is a draw, and so no row of the environment."""

import pytest
from scipy.stats import norm

import riskbo as rb
from tests.study.helpers import LOTS, new_study, read_sheet, rows_of, save_sheet

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WIND = rb.Environment.from_distributions({"wind": norm(5, 1)})
SPACE = {"heat": rb.Real(20, 90)}


def drawn(environment, scenario, storage=None):
    """A study whose first trial was run in `scenario`, and whose second is pending."""
    study = new_study(storage, space=SPACE, environment=environment)
    study.tell(study.ask(2)[0], 1.0, scenario=scenario)
    return study


@pytest.mark.parametrize(
    ("environment", "scenario"),
    [(WIND, {"wind": 1e-3 / 7}), (rb.Environment.from_seeds(4), {"seed": 2**31 - 5})],
)
def test_a_draw_goes_through_a_plan_an_update_and_a_logbook(path, plan, environment, scenario):
    study = drawn(environment, scenario, path)
    expected = rows_of(study)
    study.export(plan)
    first, second = read_sheet(plan)
    if "wind" in first:
        first["wind"] = float(f"{float(first['wind']):.6g}")
    save_sheet(plan, [first, second | {"value": 2}])
    study.add(plan)
    study.update(space=SPACE | {"time": rb.Real(0, 9)}, fill={"time": 3})
    expected[1] |= {"status": "done", "value": 2}
    assert rows_of(rb.Study.load(path)) == [row | {"time": 3} for row in expected]
    assert scenario.items() <= expected[0].items()
    other = new_study(space=study.space, environment=environment)
    for _ in range(2):
        other.add(study.to_frame().drop(columns="trial"))
        assert rows_of(other) == rows_of(study)


def test_another_lots_name_brings_its_features_and_keeps_the_draw(plan):
    both = rb.Environment.product(rb.Environment.from_table(LOTS), WIND)
    study = drawn(both, {"lot": "A", "moisture": 0.5, "age": 1, "wind": 7.25})
    study.export(plan)
    first, second = read_sheet(plan)
    save_sheet(plan, [first | {"lot": "B"}, second])
    for _ in range(2):
        study.add(plan)
        row = rows_of(study)[0]
        assert [row[name] for name in ("lot", "moisture", "age", "wind")] == ["B", 1.5, 2, 7.25]
