"""Functions drawn from the posterior, evaluated on designs x scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from riskbo._posterior.product import KnownSlope, ProductPosterior
from riskbo._posterior.scenario import PathUse, normal_draws
from riskbo._runtime import in_chunks, seeded_generator
from riskbo.models import Factor

FREQUENCIES = 512  # each brings a cosine and a sine: BoTorch's 1,024 features
_OWN_SLOTS = 3  # eighths of them


@dataclass(frozen=True)
class _Waves:
    """One factor's random frequencies, for p paths. Those of its other parts are 0."""

    factor: Factor
    frequencies: Tensor  # p x d x M
    code_phases: list[Tensor]  # for each categorical column, those of its k codes: p x k x M
    codes: list[Tensor]  # and the codes, rising
    weights: Tensor  # M: the variance that each carries

    def phases(self, X: Tensor) -> Tensor:
        """`p x b x d` to `p x b x M`."""
        metric = self.factor.metric
        phases = metric.scaled(X).to(self.frequencies.dtype) @ self.frequencies
        for dim, codes, table in zip(metric.cat_dims, self.codes, self.code_phases, strict=True):
            place = torch.searchsorted(codes, X.select(-1, dim).detach().round().contiguous())
            place = place.clamp_max(len(codes) - 1).unsqueeze(-1)
            phases += table.gather(1, place.expand(-1, -1, FREQUENCIES))
        return phases

    def slope(self, by_phase: Tensor) -> Tensor:
        """From a gradient in the `p x b x M` phases to that in X and its descriptors."""
        metric = self.factor.metric
        return (by_phase @ self.frequencies.mT) * (metric.inverse_lengths * metric.numeric)


class ProductPaths:
    """Random Fourier features of the prior, and Matheron's exact update by the data.

    Each path has its own frequencies, so over many paths the covariance is the kernel's
    exactly. cos(a + b) = cos a cos b - sin a sin b parts the design from the scenario. Each part
    of a factor has a share of the frequencies: a constant's are 0, and those of a scenario's
    own part give it a phase at random.
    """

    @torch.no_grad()
    def __init__(
        self, outcomes: ProductPosterior, seeds: Sequence[int], use: PathUse = "any"
    ) -> None:
        self.outcomes, self.by_hand = outcomes, use != "any"
        self._generators = [seeded_generator(seed) for seed in seeds]
        p, m, like = len(seeds), len(outcomes.points), outcomes.points
        metric, places = outcomes.design.metric, torch.arange(FREQUENCIES, device=like.device)
        design_codes = [
            torch.arange(low, high + 1, dtype=like.dtype, device=like.device)
            for low, high in metric.code_ranges
        ]
        self.waves = self._waves(outcomes.design, design_codes, outcomes.designs, places % 8)
        scenario_codes = [like[:, dim] for dim in outcomes.scenario.metric.cat_dims]
        slots = places // (FREQUENCIES // 8)
        waves = self._waves(outcomes.scenario, scenario_codes, outcomes.scenarios, slots)
        sizes = (self.waves.weights * waves.weights / FREQUENCIES).sqrt()
        # a cos(t) + b sin(t) is one wave, of this height and lag.
        a, b = (self._normal(2, FREQUENCIES) * sizes).split(1, dim=1)
        heights, lags = torch.hypot(a, b), torch.atan2(b, a)

        scenarios, own = torch.cat([like, outcomes.scenarios]), None
        if outcomes.scenario.own:
            distinct, which = scenarios.unique(dim=0, return_inverse=True)
            # A normal of this size is uniform round the circle.
            own = 10 * self._normal(len(distinct), FREQUENCIES // 8 * _OWN_SLOTS)[:, which]

        def scenario_phases(rows: Tensor) -> Tensor:
            phases = waves.phases(scenarios[rows].expand(p, -1, -1))
            if own is not None:
                phases[..., -own.shape[-1] :] = own[:, rows]
            return phases.sub_(lags)

        phases = scenario_phases(torch.arange(m, device=like.device))
        self.scenario_halves = phases.cos().mul_(heights), phases.sin_().mul_(-heights)

        def prior_at(designs: Tensor, group: Tensor) -> Tensor:
            phases = self.waves.phases(designs.expand(p, -1, -1)).add_(scenario_phases(m + group))
            return (heights @ phases.cos_().mT).squeeze(1).T * outcomes.design.amplitude(designs)

        prior = in_chunks(
            prior_at, outcomes.designs, outcomes.group, numbers_per_row=2 * FREQUENCIES * p
        )
        observed = prior.T + self._normal(len(outcomes.group)) * outcomes.form.noise.sqrt().to(
            prior
        )
        self.alpha = (outcomes.alpha - observed @ outcomes.whitener @ outcomes.whitener.T)[:, None]
        if use == "quick":  # the prior's waves in single precision; the update keeps its own
            self.scenario_halves = self.scenario_halves[0].float(), self.scenario_halves[1].float()
            tables = [table.float() for table in self.waves.code_phases]
            frequencies = self.waves.frequencies.float()
            self.waves = replace(self.waves, frequencies=frequencies, code_phases=tables)

    def __call__(self, X: Tensor) -> Tensor:
        outcomes, tilt = self.outcomes, self.outcomes.design.tilt
        with_slope = X.requires_grad and torch.is_grad_enabled()
        # Where all paths are given the same designs, what they share is worked out once.
        shared = X.narrow(0, 0, 1) if X.stride(0) == 0 and not with_slope else X
        with_cos, with_sin = self.scenario_halves
        with torch.set_grad_enabled(with_slope and not self.by_hand):
            found, phases = outcomes.to_designs.rows(shared), self.waves.phases(X)
            cos, sin = phases.cos(), phases.sin() if phases.requires_grad else phases.sin_()
            prior = (cos @ with_cos.mT).baddbmm_(sin, with_sin.mT)
            varying = outcomes.spread(found.values * self.alpha).addcmul_(prior, found.amplitude)
            values = varying.to(X.dtype) + outcomes.prior_mean(shared)

        def slope(upstream: Tensor) -> Tensor:
            pulls, scaled = upstream.to(varying), (upstream * found.amplitude).to(cos)
            by_phase = (scaled @ with_sin).mul_(cos).addcmul_(scaled @ with_cos, sin, value=-1)
            weights = outcomes.gathered(pulls).mul_(self.alpha)
            total = outcomes.to_designs.slope(found, weights)
            total = total + self.waves.slope(by_phase)[..., : X.shape[-1]]
            total = outcomes.with_prior_slope(total, X, upstream)
            return total if tilt is None else total.addcmul((pulls * varying).sum(-1, True), tilt)

        return KnownSlope.apply(X, values, slope) if with_slope and self.by_hand else values

    def _normal(self, *shape: int) -> Tensor:
        draws = [normal_draws(generator, *shape) for generator in self._generators]
        return torch.stack(draws).to(self.outcomes.alpha)

    def _waves(self, factor: Factor, codes: list[Tensor], seen: Tensor, slots: Tensor) -> _Waves:
        """`slots` deals the frequencies into eighths: the Matérn's first, the own part's last."""
        metric = factor.metric
        own, constant = _OWN_SLOTS * bool(factor.own), bool(factor.constant)
        smooth = 8 - own - constant
        variances = [factor.smooth / smooth] * smooth + [factor.constant] * constant
        variances += [factor.own / _OWN_SLOTS] * own
        # Matérn-5/2's spectrum is Student's t with 5 degrees of freedom: one χ² to each factor.
        stretch = self._normal(5, FREQUENCIES).square().mean(1, keepdim=True).rsqrt()
        stretch = stretch * (slots < smooth)
        codes = [
            torch.cat([known, seen[:, dim]]).round().unique()
            for dim, known in zip(metric.cat_dims, codes, strict=True)
        ]
        steps = metric.inverse_lengths.to(stretch) / 2**0.5
        code_phases = [
            self._normal(len(known), FREQUENCIES) * stretch * steps[dim]
            for dim, known in zip(metric.cat_dims, codes, strict=True)
        ]
        frequencies = self._normal(len(steps), FREQUENCIES) * stretch
        weights = 8 * stretch.new_tensor(variances)[slots]
        return _Waves(factor, frequencies, code_phases, codes, weights)
