"""What a model is fitted to, and what a vector of its hyperparameters means."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from riskbo.models import _priors as priors
from riskbo.models._bowl import Bowl
from riskbo.models._form import ProductForm
from riskbo.models._kernels import Factor, MixedMatern
from riskbo.models._warp import Warp, WarpTransform


@dataclass(frozen=True)
class Hyperparameters:
    """The constant mean, the logarithms in the order of `Training.priors`, and their warp."""

    mean: float
    logs: tuple[float, ...]
    warp: Warp | None = None


@dataclass(frozen=True)
class Training:
    """n results, and the parts of the model that is to explain them."""

    designs: Tensor
    scenarios: Tensor
    outcomes: Tensor  # in the user's units if there is a warp, and else standardised
    variances: Tensor | None  # of the noise, in the same units, where it is known
    design: MixedMatern
    scenario: MixedMatern | None  # None if scenarios are independent
    better: float = 0.0  # the sign of the warp's good side; 0 for no warp
    effects: bool = False
    precision: torch.dtype = torch.float64

    def __len__(self) -> int:
        return len(self.outcomes)

    def only(self, rows: Tensor) -> Self:
        rows = rows.to(self.outcomes.device)
        return replace(
            self,
            designs=self.designs[rows],
            scenarios=self.scenarios[rows],
            outcomes=self.outcomes[rows],
            variances=None if self.variances is None else self.variances[rows],
        )

    def spread_rows(self, most: int) -> Tensor:
        """Up to `most` rows, evenly spaced."""
        count = min(most, len(self))
        return torch.linspace(0, len(self) - 1, count, device="cpu").round().long()

    @property
    def least_noise(self) -> float:
        return priors.noise_prior(self.precision).low

    @cached_property
    def priors(self) -> dict[str, list[priors.Hyperprior]]:
        kernels = {"design": self.design, "scenario": self.scenario}
        named = {name: [k.hyperprior] * len(k.widths) for name, k in kernels.items() if k}
        named["scale"] = [priors.FEATURES if self.effects else priors.OUTPUTSCALE]
        if self.effects:
            size = self.designs.shape[1]
            named["tilt"] = [priors.tilt_prior(size)] * size
            named["parts"] = [priors.LASTING, priors.SHARED, priors.OWN]
        if self.variances is None:
            named["noise"] = [priors.noise_prior(self.precision)]
        if self.better:
            named["warp"] = [priors.WARP_CENTRE, priors.WARP_WIDTH]
            named["depth"] = [priors.DEPTH]
        return named

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each of `priors` is in the vector."""
        ends = itertools.accumulate(map(len, self.priors.values()), initial=0)
        return dict(
            zip(self.priors, itertools.starmap(slice, itertools.pairwise(ends)), strict=True)
        )

    @cached_property
    def centre(self) -> np.ndarray:
        return np.log([prior.median for group in self.priors.values() for prior in group])

    def bowl(self, depth: float) -> Bowl:
        return Bowl.of(self.design, -self.better * depth)

    def form(self, fitted: Hyperparameters) -> ProductForm:
        """The GP that `fitted` describes. Only a joint model has one."""
        if self.scenario is None:
            raise TypeError("Independent scenarios have no product form.")
        logs = np.array(fitted.logs)
        values = {name: np.exp(logs[place]).tolist() for name, place in self.places.items()}
        lasting, shared, own = values.get("parts", (0.0, 0.0, 0.0))
        like, tilt = self.designs, None
        if self.effects:
            per_unit = (self.design.numeric / self.design.widths)[: like.shape[1]]
            tilt = like.new_tensor(logs[self.places["tilt"]].tolist()) * per_unit
        design = self.design.metric(like.new_tensor(values["design"]), self.precision)
        scenario = self.scenario.metric(like.new_tensor(values["scenario"]), self.precision)

        targets, noise, gain = self.outcomes, self.variances, 1.0
        if fitted.warp is not None:
            targets, noise = WarpTransform(fitted.warp, self.least_noise)(targets, noise)
        if noise is None:
            noise = torch.full_like(targets, values["noise"][0])
            gain = fitted.warp.gain(values["noise"][0]) if fitted.warp else 1.0
        return ProductForm(
            self.designs,
            self.scenarios,
            targets,
            noise,
            fitted.mean,
            Factor(design, 1.0, lasting, 0.0, tilt),
            Factor(scenario, values["scale"][0], shared, own),
            fitted.warp,
            gain,
            self.bowl(logs[self.places["depth"]].item()) if self.better else None,
        )
