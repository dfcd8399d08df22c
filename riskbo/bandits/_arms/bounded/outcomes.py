"""Every outcome of each arm, and what they say about its risk."""

import torch
from torch import Tensor

from riskbo.bandits._arms.bounded.sequences import cvar_bounds, var_bounds
from riskbo.bandits._arms.families import Bounded
from riskbo.risk import RiskMeasure, is_quantile, parts_of, tail_mass


class Outcomes:
    """Adding is cheap. An arm is sorted and judged only when asked for, and if it has changed."""

    def __init__(self, arms: int, family: Bounded, risk: RiskMeasure, delta: float) -> None:
        self._family, self._risk, self._delta = family, risk, delta / arms
        self._calls: list[tuple[Tensor, Tensor]] = []
        self._ordered: dict[int, Tensor] = {}
        self._estimates: dict[int, Tensor] = {}
        self._arms = arms

    def add(self, arms: Tensor, outcomes: Tensor) -> None:
        # An outcome at a limit may pass it by the rounding of its own dtype.
        self._calls.append((arms, outcomes.clamp(self._family.low, self._family.high)))

    def estimates(self, device: torch.device) -> Tensor:
        """3 x K: each arm's risk, NaN if undrawn, and bounds that hold for all arms at once."""
        if self._calls:
            self._absorb()
        undrawn = torch.tensor(
            [torch.nan, self._family.low, self._family.high], dtype=torch.float64, device=device
        )
        return torch.stack([self._estimates.get(arm, undrawn) for arm in range(self._arms)], -1)

    def _absorb(self) -> None:
        arms, outcomes = map(torch.cat, zip(*self._calls, strict=True))
        drawn, counts = arms.unique(return_counts=True)
        groups = outcomes[arms.argsort()].split(counts.tolist())
        ordered = {
            arm: torch.cat([self._ordered.get(arm, new[:0]), new]).sort().values
            for arm, new in zip(drawn.tolist(), groups, strict=True)
        }
        estimates = {arm: self._judge(values) for arm, values in ordered.items()}
        # Stored last, so that an interrupt above leaves no outcome to be counted twice.
        self._calls = []
        self._ordered |= ordered
        self._estimates |= estimates

    def _judge(self, ordered: Tensor) -> Tensor:
        parts = parts_of(self._risk)
        delta = self._delta / len(parts)  # so that the bounds of all parts hold at once
        bounds = ordered.new_zeros(2)
        for weight, part in parts:
            bounds_of = var_bounds if is_quantile(part) else cvar_bounds  # the mean is a CVaR
            bounds += weight * bounds_of(ordered, self._family, tail_mass(part), delta)
        return torch.cat([self._risk(ordered)[None], bounds])
