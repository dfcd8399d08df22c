"""Several objectives: each trial is the most hopeful design under a weighting of its own.

Under "auto", every third trial goes to the design that looks best without optimism, as the
frontier would otherwise be drawn through designs that nothing has checked.
"""

from typing import Any, cast

import torch
from torch import Tensor

from riskbo._posterior import ParetoPosterior, Span, risks_of
from riskbo.acquisition import ParetoRiskUCB, add_trade_off
from riskbo.study._strategies.state import State

_FOR_SPAN = 96  # designs, besides those tried


def propose(state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    surrogates, settings, domain = state.surrogates, state.surrogates.settings, state.domain
    criteria = settings.criteria.values()
    parts = [surrogates.posterior(c.output, c.sign, c.risk) for c in criteria]
    tried = domain.nearest(surrogates.tried[-2 * _FOR_SPAN :])
    designs = domain.designs(torch.cat([tried, domain.sample(_FOR_SPAN, generator)]), exact=True)
    margins = [constraint.margin(designs, 0.0) for constraint in state.constraints]
    span = Span.of(risks_of(parts, designs, 0.0), margins)
    first = state.number - len(state.pending)
    acquisition = ParetoRiskUCB(
        cast(Any, ParetoPosterior.joining(parts, span, settings.seed, first)),
        surrogates.conditions.environment,
        [criterion.risk for criterion in criteria],
        **settings.strategy_options,
        seed=settings.seed,
        pending_trials=state.pending,
    )
    designer = state.designer(acquisition, q, generator)
    for number in range(state.number, state.number + q):
        add_trade_off(designer, 0.0 if state.informative and number % 3 == 2 else designer.width)
    return designer.finish()
