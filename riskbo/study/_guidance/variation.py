"""How a design's outcome varies with the conditions, and which names it depends on most.

A name's share is its total Sobol index in the model's mean, by Jansen's estimator (1999): half the
mean square of the change when it alone is drawn anew, over the variance.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskbo.environment import Environment, layout_of, recombined
from riskbo.risk import has_worst_case
from riskbo.study._guidance.choice import advised_design
from riskbo.study._guidance.evidence import never_varies, partners_of
from riskbo.study._settings import Settings
from riskbo.study._storage import History
from riskbo.study.measure import Measure
from riskbo.study.space import CodedSpace, column_of, usual_value

if TYPE_CHECKING:
    from riskbo.study._inference import Answers, Integrator, ModelledMeasure

Look = Callable[..., AbstractContextManager["Answers"]]  # it takes `environment=`
Pairs = tuple[np.ndarray, np.ndarray]  # values before and after one name is drawn anew

_DRAWS = 256, 2048  # the least and the most
_SCENARIOS = 512
_WORK = 4_000_000  # predictions, for all the variables together
_LEAST_TELLING = 10  # the draws that the variance must rest on, by Kish's effective number
_FLAT = 1e-9  # of their size: values that vary by less are one value


def importance(look: Look, history: History) -> pd.DataFrame:
    with look() as answers:
        variables, design = variable_shares(answers), advised_design(answers, history)
    features = feature_shares(look, history.settings, design)[0]
    kinds = {"variable": variables, "feature": features}
    rows = [(name, kind, share) for kind, shares in kinds.items() for name, share in shares.items()]
    table = pd.DataFrame(rows, columns=["name", "kind", "share"]).set_index("name")
    return table.assign(share=0.0) if never_varies(history, answers.name) else table


def variable_shares(answers: "Answers") -> dict[str, float]:
    """Only changes that keep to the constraints count. Under an equality, the others follow.

    A table of designs may have no two rows that differ in one cell, so there all changes count.
    """
    space = answers.space
    if not space:
        return {}
    count = int(np.clip(_WORK / len(answers.environment) / (len(space) + 1), *_DRAWS))
    designs = _with_spares(space, answers.spread(count))
    others = [designs[place] for place in np.random.default_rng(0).permutation(len(designs))]
    risks = answers.rough_risks(answers.codes(designs))

    def redrawn(name: str) -> Pairs:
        moved = [one | {name: other.get(name)} for one, other in zip(designs, others, strict=True)]
        codes, allowed = answers.balanced(moved, partners_of(answers.settings, [name]))
        changed = answers.rough_risks(codes)
        kept = np.isfinite(changed) if column_of(space[name]) else allowed.cpu().numpy()
        return risks[kept], changed[kept]

    return _shares(space, risks, redrawn)


def _with_spares(space: CodedSpace, designs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each with values for the variables that would apply in other branches."""
    spares = {
        name: [design[name] for design in designs if name in design] or [usual_value(variable)]
        for name, variable in space.items()
        if variable.when
    }
    return [
        {name: values[place % len(values)] for name, values in spares.items()} | design
        for place, design in enumerate(designs)
    ]


def feature_shares(
    look: Look, settings: Settings, design: Mapping[str, Any], *, every: bool = False
) -> list[dict[str, float]]:
    """In the look's objective, or in `every` objective and bound. Features vary independently."""
    from scipy.stats import qmc

    environment = settings.environment
    layout = layout_of(environment)
    is_blind = settings.all_scenarios or settings.strategy == "scenario-ucb"  # to the features
    if is_blind or not layout.features:
        return [{}]
    weights, points = (t.double().cpu().numpy() for t in (environment.weights, environment.points))
    levels = qmc.Sobol(2 * len(layout.features), rng=0).random(_SCENARIOS)
    first, second = {}, {}
    for place, name in enumerate(layout.features):
        order = points[:, place].argsort(kind="stable")
        edges = weights[order].cumsum()
        rows = order[np.searchsorted(edges, levels[:, 2 * place :][:, :2].T * edges[-1], "right")]
        first[name], second[name] = rows.tolist()
    first = dict.fromkeys(layout.columns, first[layout.features[0]]) | first  # for the labels

    @cache
    def outcomes(redrawn: str | None) -> list[np.ndarray]:
        """Equally many scenarios get the same offsets from tolerances, which so cancel out."""
        rows = first if redrawn is None else first | {redrawn: second[redrawn]}
        with look(environment=recombined(environment, rows)) as answers:
            judged = [*answers.objectives.values(), *answers.limit_bounds]
            wanted = judged if every else [answers.objectives[answers.name]]
            return [answers.by_scenario(measure, design)["mean"] for measure in wanted]

    def shares_in(place: int, usual: np.ndarray) -> dict[str, float]:
        return _shares(second, usual, lambda name: (usual, outcomes(name)[place]))

    return [shares_in(place, usual) for place, usual in enumerate(outcomes(None))]


def _shares(
    names: Iterable[str], values: np.ndarray, redrawn: Callable[[str], Pairs]
) -> dict[str, float]:
    """The largest first. NaN where it cannot be told, or a name can never change alone."""
    if (spread := np.ptp(values)) <= _FLAT * np.abs(values).max():
        return dict.fromkeys(names, 0.0)
    squares = ((values - values.mean()) / spread) ** 2
    if squares.sum() ** 2 < _LEAST_TELLING * (squares**2).sum():
        return dict.fromkeys(names, np.nan)
    shares = {}
    for name in names:
        before, after = (some / spread for some in redrawn(name))
        change = np.mean((after - before) ** 2) if len(before) else np.nan
        shares[name] = float(np.minimum(change / 2 / squares.mean(), 1))
    return dict(sorted(shares.items(), key=lambda item: -np.nan_to_num(item[1], nan=-1)))


def drawn_for(answers: "Answers", measure: Measure) -> "Integrator | None":
    """What draws the population that a measure is taken over, unless that has only a few rows."""
    integrator = answers.integrator
    is_listed = has_worst_case(measure.risk) or measure.output in answers.settings.of_design
    is_drawn = integrator and (integrator.population.is_drawn or answers.settings.has_repeats)
    return integrator if is_drawn and not is_listed else None


def outcomes_of(
    answers: "Answers", measure: "ModelledMeasure", design: Mapping[str, Any]
) -> tuple[Environment, np.ndarray]:
    """Weighted conditions that show a design's tail, and its outcome in each, with an interval."""
    if (integrator := drawn_for(answers, measure)) is None:
        found = answers.by_scenario(measure, design)
        return answers.environment, np.column_stack([found[n] for n in ("mean", "lower", "upper")])
    rows = integrator.shown(measure, codes := answers.codes([design]))
    outcomes = answers.surrogates.made(measure.output, measure.sign, rows)
    mean, *ends = measure.sign * outcomes.intervals(codes, answers.level).double().cpu().numpy()
    return rows.named.environment, np.column_stack([mean, *np.sort(ends, axis=0)])
