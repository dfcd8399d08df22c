"""Functions drawn from the posterior of any model that allows it."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from botorch.exceptions import UnsupportedError
from botorch.models.ensemble import EnsembleModel
from botorch.sampling.pathwise import draw_matheron_paths
from torch import Tensor

from riskbo._posterior.adapters.terms import Term, training_inputs
from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.encoder import Encoder
from riskbo._posterior.paths import FREQUENCIES
from riskbo._posterior.scenario import Paths
from riskbo._posterior.tuned import TunedPosterior
from riskbo._posterior.units import Units
from riskbo._runtime import seeded_generator
from riskbo.models import JointGP, product_form

_Path = Callable[[Tensor], Tensor]  # `r x (d + d_w)` rows to r values


@torch.no_grad()
def term_paths(term: Term, points: Tensor, seeds: Sequence[int]) -> Paths:
    if isinstance(term.model, JointGP):
        return _product_paths(term, points, seeds)
    draw = _member if isinstance(term.model, EnsembleModel) else _matheron_path
    paths, encoder = [draw(term, points.device, seed) for seed in seeds], Encoder(points.shape[1])
    numbers = 2 * FREQUENCIES * term.copies

    def values(X: Tensor) -> Tensor:
        rows = encoder.join(X.unsqueeze(-2), points)
        found = [
            in_chunks(path, own.flatten(0, 1), numbers_per_row=numbers)
            for path, own in zip(paths, rows, strict=True)
        ]
        return torch.stack(found).view(rows.shape[:-1])

    return values


def _member(term: Term, device: torch.device, seed: int) -> _Path:
    share = _share(seed)

    def path(rows: Tensor) -> Tensor:
        posterior = term.model.posterior(rows)
        place = (posterior.weights.cumsum(-1)[:-1] < share).sum(0, keepdim=True)
        return term.weighted(posterior.values.index_select(0, place)[0])

    return path


def _matheron_path(term: Term, device: torch.device, seed: int) -> _Path:
    model = term.model
    # BoTorch draws from the global generators only.
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            torch.cuda.default_generators[device.index].manual_seed(seed)
        try:
            drawn = draw_matheron_paths(model, torch.Size())
        except NotImplementedError as error:
            kernel = type(getattr(model, "covar_module", model)).__name__
            raise UnsupportedError(
                f"BoTorch cannot draw paths of this {kernel}; use RiskUCB, a JointGP, or an RBF "
                "or Matérn kernel."
            ) from error
    members = term.copies // len(term.weights)
    member = int(_share(seed) * members)
    # An ensemble that keeps a copy of its inputs for each member gets a draw for each copy.
    shape = -1, members, len(term.weights)
    return lambda rows: term.weighted(drawn(rows).reshape(*shape, len(rows))[0, member].T)


def _product_paths(term: Term, points: Tensor, seeds: Sequence[int]) -> Paths:
    """BoTorch has none for a product kernel. An input transform is applied to each half alone."""
    model, encoder = term.model, Encoder(points.shape[1])
    inputs: Any = training_inputs(model)
    tried = encoder.split(inputs)[0]

    def halves(designs: Tensor, scenarios: Tensor) -> tuple[Tensor, Tensor]:
        return encoder.split(model.transform_inputs(encoder.join(designs, scenarios)))

    units = Units.of_model(model)
    outcomes = TunedPosterior(product_form(model), halves(tried[0], points)[1], 1.0, units)

    def of(function: Callable[[Tensor], Tensor]) -> Paths:
        return lambda X: term.weights[0] * units.to_outcome(function(halves(X, points[0])[0]))

    some, few = tried[-8:], points[:32]
    expected = term.normal(encoder.join(some.unsqueeze(-2), few))[0]
    if (of(outcomes.mean)(some)[:, : len(few)] - expected).abs().max() > 0.01 * term.units.scale:
        raise UnsupportedError(
            f"Paths cannot be drawn from this {type(model).__name__}: its input transform mixes "
            "the design with the scenario, or it predicts unlike a JointGP. Use RiskUCB."
        )
    return of(outcomes.draw_paths(seeds))


def _share(seed: int) -> float:
    generator = seeded_generator(seed, 1)
    return float(torch.rand((), generator=generator, dtype=torch.float64, device="cpu"))
