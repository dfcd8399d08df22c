"""Quasi-random designs, in scenarios spread by weight. Every strategy starts with these."""

import torch
from torch import Tensor

from riskbo._runtime import seeded_generator
from riskbo.study._strategies.state import State

_GOLDEN = (5**0.5 - 1) / 2


def propose(state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    surrogates, domain = state.surrogates, state.domain
    settings, encoder = surrogates.settings, surrogates.encoder
    # One sequence serves the whole study, so its points spread however they are asked for.
    sequence = seeded_generator(settings.seed)
    shift = float(torch.rand((), generator=sequence, dtype=torch.float64, device="cpu"))
    designs = domain.designs(domain.sample(q + 64, sequence, skip=state.number), exact=True)
    points = settings.environment.points.detach().to(designs)
    weights = settings.environment.weights.to(designs.device, torch.float64)
    if state.allowed is not None:
        weights = weights * state.allowed
        weights = weights if weights.any() else state.allowed.double()
    live = [
        r for r in surrogates.history.records if r.status != "dropped" and settings.can_model(r)
    ]
    taken, tolerance = torch.cat([surrogates.inputs(live), state.chosen]), domain.tolerance()

    def untried(design: Tensor) -> Tensor:
        near = taken[((encoder.split(taken)[0] - design).abs() <= tolerance).all(-1)]
        return weights * ~encoder.repeats(design, near.unsqueeze(0), points, tolerance)[0]

    rows = []
    for place in range(q):
        options = (designs[other : other + 1] for other in [place, *range(q, len(designs))])
        design, masses = next(
            ((option, masses) for option in options if (masses := untried(option)).any()),
            (designs[place : place + 1], weights),  # the space is used up
        )
        share = 1 - (shift + (state.number + place) * _GOLDEN) % 1
        masses = masses.cumsum(0)
        rows.append((masses < share * masses[-1]).sum(0, keepdim=True))
        taken = torch.cat([taken, encoder.join(design, points[rows[-1]])])
    return encoder.split(taken[-q:])[0], torch.cat(rows)
