"""A study's formulas of the outputs, as posteriors."""

import math
from collections.abc import Sequence

from torch import Tensor

from riskbo._posterior import ComposedPosterior, OffsetEncoder, ScenarioPosterior, Soften
from riskbo.environment import layout_of
from riskbo.study._formulas import BoundFormula
from riskbo.study._inference.encoding import CodedConditions, Encoding


def composed(
    formula: BoundFormula,
    sign: float,
    parts: Sequence[ScenarioPosterior],
    encoding: Encoding,
    conditions: CodedConditions,
    tried: Tensor,
    ends: tuple[float, float] = (-math.inf, math.inf),
) -> ComposedPosterior:
    """Make the posterior of `sign` times a formula, which lies within `ends`, from its outputs'."""
    points, encoder = conditions.points, conditions.encoder
    space, cells = encoding.space, layout_of(conditions.named.environment).cells
    if missing := [name for name in formula.columns if name not in cells]:
        raise ValueError(
            f"The formula for {formula.name!r} reads the column {missing[0]!r}, which this "
            "environment lacks; add it."
        )
    columns = {name: formula.column(name, cells[name], points) for name in formula.columns}
    functions = [step.name for step in formula.steps if step.function]

    def signed(X: Tensor, outputs: Sequence[Tensor], soften: Soften | None) -> Tensor:
        nominal = built = X.unsqueeze(-2)
        if isinstance(encoder, OffsetEncoder):
            built = encoder.built(nominal, encoder.offsets(points))
        values = space.read(formula.variables, built) | columns
        values |= {name: encoding.formulas[name](nominal) for name in functions}
        values |= dict(zip(formula.outputs, outputs, strict=True))
        unmoved = None if built is nominal else space.read(formula.variables, nominal)
        # Added to the design, so that a gradient exists even where the formula has none.
        return sign * formula(values, nominal=unmoved, soften=soften) + 0 * nominal[..., 0]

    low, high = (0.0, 1.0) if formula.is_truth else ends
    return ComposedPosterior(
        parts,
        signed,
        tried,
        points,
        encoder,
        limits=(low, high) if sign > 0 else (-high, -low),
        is_truth=formula.is_truth,
        has_slopes=formula.has_gradient,
    )


def flag_posterior(outcomes: ScenarioPosterior, sign: float, tried: Tensor) -> ComposedPosterior:
    """Make the posterior of `sign` times an output that is 0 or 1, by rounding its model."""

    def signed(X: Tensor, outputs: Sequence[Tensor], soften: Soften | None) -> Tensor:
        margins = outputs[0] - 0.5
        return sign * (soften(margins) if soften else (margins > 0).to(margins))

    layout, limits = (outcomes.points, outcomes.encoder), (min(sign, 0.0), max(sign, 0.0))
    return ComposedPosterior([outcomes], signed, tried, *layout, limits=limits, is_truth=True)
