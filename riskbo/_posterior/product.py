"""The tuned path: `JointGP`'s posterior, without the covariances that nobody reads."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import embedding, embedding_bag, pad

from riskbo._posterior.normal import HeldOut, NormalPosterior
from riskbo._posterior.scenario import Encoder, Tail, deviation
from riskbo._posterior.units import Units
from riskbo._runtime import chunk_rows, in_chunks
from riskbo.models import Factor, ProductForm, inverse_factor, matern

_SEGMENT_COST = 12  # a segment sum's multiplication costs about this many of a matrix product's
KERNEL_COST = 100  # and one value of the kernel this many
_TRIANGULAR_FROM = 256  # trials; with fewer, one full product is quicker than four thin ones
_MOST_TABULATED = 128  # scenarios; with more, summing by group beats a matrix product
_FOR_ROUGH_SD = 6  # scenarios
_SMALL_JOB = 2e7  # multiplications; a smaller saving is lost in the overhead of pruning


class KernelRows(NamedTuple):
    """The `b x n` values, and the steps on the way that their gradient reuses."""

    values: Tensor
    distance: Tensor
    scaled: Tensor
    amplitude: Tensor  # b x 1
    designs: Tensor


class KernelToTrials:
    """The kernel `factor` from any designs to the n `points`, whose side is worked out once."""

    def __init__(self, factor: Factor, points: Tensor) -> None:
        self.factor, self.points = factor, points
        self._scaled, self._amplitudes = factor.metric.scaled(points), factor.amplitude(points).mT

    def distance(self, X: Tensor) -> Tensor:
        metric = self.factor.metric
        return metric.between(X, self.points, metric.scaled(X), self._scaled)

    def rows(self, X: Tensor) -> KernelRows:
        factor = self.factor
        scaled, amplitude = factor.metric.scaled(X), factor.amplitude(X)
        distance = factor.metric.between(X, self.points, scaled, self._scaled)
        values = factor.at_distance(distance)
        if factor.tilt is not None:
            values = values * (amplitude * self._amplitudes)
        return KernelRows(values, distance, scaled, amplitude, X)

    def slope(self, rows: KernelRows, weights: Tensor) -> Tensor:
        """The gradient of each row's values, summed by `weights`, if its amplitude stood still."""
        pulls = self.factor.pull(rows.distance).mul_(weights).mul_(self._amplitudes)
        towards = torch.addcmul(pulls @ self._scaled, pulls.sum(-1, True), rows.scaled, value=-1)
        return (towards.mul_(rows.amplitude) * self.factor.metric.inverse_lengths)[
            ..., : self.points.shape[-1]
        ]


class KnownSlope(torch.autograd.Function):
    """Hands autograd a gradient worked out by hand: `slope` maps the upstream one to X's."""

    @staticmethod
    def forward(
        context: Any, X: Tensor, value: Tensor, slope: Callable[[Tensor], Tensor]
    ) -> Tensor:
        context.X, context.slope = X, slope
        return value.clone()

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        if not torch.is_grad_enabled():
            return context.slope(upstream), None, None
        # Under `create_graph`, a slope with no path to what it depends on passes for a constant.
        with torch.no_grad():
            slope = context.slope(upstream)
        return KnownSlope.apply(context.X.sum() + upstream.sum(), slope, _refuse), None, None


def _refuse(_: Tensor) -> Tensor:
    raise NotImplementedError(
        "This gradient is worked out by hand, and cannot be differentiated again. For second "
        "derivatives, take finite differences of the gradient from torch.autograd.grad."
    )


class ProductPosterior(NormalPosterior):
    """For a kernel k(x, x') k(w, w'), n trials and the u distinct scenarios among them.

    `group` gives each trial's scenario among the u, and `scenario_kernel` is `m x u`. The large
    products run in the form's precision, and results come back in that of its inputs.

    Only the tail carries gradient, so it is found first, and then differentiated alone, by hand.
    """

    @torch.no_grad()
    def __init__(self, form: ProductForm, points: Tensor, sign: float, units: Units) -> None:
        self.form, self.sign, self.units = form, sign, units
        self.design, self.scenario, self.designs = form.design, form.scenario, form.designs
        self.points, self.design_size = points.to(form.designs), form.designs.shape[1]
        self.encoder = Encoder(points.shape[1])
        self.scenarios, self.group = form.scenarios.unique(dim=0, return_inverse=True)
        self.scenario_kernel = self._to_points(self.scenarios)
        self.noise = float(form.noise.mean() if form.warp is None else form.noise.median())
        self.alpha = (sign * form.alpha).to(self.scenario_kernel)
        self.whitener = form.whitener.to(self.scenario_kernel)
        self._index_trials()

    def _index_trials(self) -> None:
        """What every evaluation needs of the trials, beyond the solved system."""
        self.to_designs = KernelToTrials(self.design, self.designs)
        self.sizes = len(self.group), len(self.scenarios), len(self.points)  # n, u and m
        groups, self._by_group = self.group.sort(stable=True)
        rows = torch.arange(len(self.scenarios), device=groups.device)
        self._group_starts = torch.searchsorted(groups, rows)
        self._members = (self.group.unsqueeze(-1) == rows).to(self.alpha)  # n x u
        is_small = self.sizes[2] <= _MOST_TABULATED
        self._table = self._per_trial(self.scenario_kernel) if is_small else None  # m x n

    def design_kernel(self, X: Tensor) -> Tensor:
        """k(x, x') to each trial's design: `(..., d) -> (..., n)`."""
        return self.to_designs.rows(X).values

    def spread(self, per_trial: Tensor) -> Tensor:
        """Sum over trials, each times its scenario's kernel: `(..., n) -> (..., m)`."""
        if self._table is not None:
            return per_trial @ self._table.mT
        # A product, since `index_add` sums in another order each time on a GPU.
        return per_trial @ self._members @ self.scenario_kernel.T

    def gathered(self, per_scenario: Tensor) -> Tensor:
        """The transpose of `spread`: `(..., m) -> (..., n)`."""
        if self._table is not None:
            return per_scenario @ self._table
        return self._per_trial(per_scenario @ self.scenario_kernel)

    def prior_mean(self, X: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`."""
        return self.form.prior_mean(X) * self.sign

    def with_prior_slope(self, slope: Tensor, X: Tensor, shares: Tensor) -> Tensor:
        """Add the prior mean's slope to `slope`, once for each of the `(..., k)` `shares`."""
        if (quadratic := self.form.quadratic) is None:
            return slope
        return slope.addcmul(shares.sum(-1, True), quadratic.slope(X), value=self.sign)

    def mean_from(self, found: KernelRows) -> Tensor:
        update = self.spread(found.values * self.alpha)
        return update.to(self.points.dtype) + self.prior_mean(found.designs)

    def prior_variance(self, found: KernelRows) -> Tensor:
        return found.amplitude.square() * (self.design.total * self.scenario.total)

    def variance_from(self, found: KernelRows, rows: Tensor | None = None) -> Tensor:
        """The variance in all scenarios, or in each design's own `b x k` rows of them."""
        kernel = found.values
        n, u, m = self.sizes
        k = m if rows is None else rows.shape[1]
        grouped = self._grouped_cost(k) < k * n * n
        explain = self._explained_by_groups if grouped else self._explained
        size = (n + k) * u if grouped else n * k
        parts = [kernel] if rows is None else [kernel, rows]
        explained = in_chunks(explain, *parts, numbers_per_row=size)
        return (self.prior_variance(found) - explained).to(self.points.dtype)

    def covariance_within(self, X: Tensor, rows: Tensor) -> Tensor:
        return self.covariance_from(self.to_designs.rows(X), rows)

    def covariance_from(self, found: KernelRows, rows: Tensor) -> Tensor:
        kernel, m = found.values.unsqueeze(-2), len(self.points)
        to_trials = kernel * self._scenarios_to_trials(rows)
        explained = self.spread(self._whitened(self._whitened(to_trials), back=True) * kernel)
        if rows.numel() > m:
            among = self.scenario(self.points, self.points)[rows]
        else:
            among = self.scenario(self.points[rows], self.points)
        scales = (found.amplitude.square() * self.design.total).unsqueeze(-1)
        return (scales * among - explained).to(self.points.dtype)

    def bound_slope(
        self, found: KernelRows, rows: Tensor, shares: Tensor, bounds: Tensor, width: float
    ) -> Tensor:
        """The gradient in X of share x bound (mean + width sd), summed over `b x k` `rows`."""

        def by_trial(kernel: Tensor, rows: Tensor, shares: Tensor, prior: Tensor) -> Tensor:
            per_trial = self._scenarios_to_trials(rows)
            pulls = self.alpha
            if width:
                whitened = self._whitened(kernel.unsqueeze(-2) * per_trial)
                variance = (prior - squared_length(whitened)).unsqueeze(-1)
                rates = variance.clamp_min(1e-20).rsqrt().mul_(variance > 0)
                pulls = pulls.sub(self._whitened(whitened.mul_(rates), back=True), alpha=width)
            return (per_trial * pulls).mul_(shares.unsqueeze(-1)).sum(-2)

        kernel, size = found.values, rows.shape[1] * self.sizes[0]
        prior = self.prior_variance(found)
        weights = in_chunks(by_trial, kernel, rows, shares.to(kernel), prior, numbers_per_row=size)
        slope = self.with_prior_slope(self.to_designs.slope(found, weights), found.designs, shares)
        if self.design.tilt is None:
            return slope
        # The sd, and the mean less the prior's, are both in proportion to the design's amplitude.
        varying = bounds - self.prior_mean(found.designs)
        return slope.addcmul((shares * varying).sum(-1, True), self.design.tilt)

    def mean(self, X: Tensor) -> Tensor:
        return self.mean_from(self.to_designs.rows(X))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        found = self.to_designs.rows(X)
        return self.mean_from(found), self.variance_from(found)

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        designs, scenarios = self.encoder.split(trials)
        solved = self._whitened(self._whitened(self._to_trials(trials)), back=True)
        prior = self.design(designs, X.unsqueeze(-2)) * self.scenario(scenarios, self.points)
        explained = self.spread(solved * self.design_kernel(X).unsqueeze(-2))
        return (prior - explained).to(self.points.dtype)

    def trial_covariance(self, X: Tensor, rows: Tensor) -> Tensor:
        whitened = self._whitened(self.design_kernel(X) * self._scenarios_to_trials(rows))
        prior = self.design(X, X) * self.scenario(self.points[rows], self.points[rows])
        return prior - whitened @ whitened.T

    @torch.no_grad()
    def given(self, trials: Tensor) -> Self:
        k, (n, u, m) = len(trials), self.sizes
        designs, scenarios = self.encoder.split(trials)
        # Trials in a scenario that has a group join it, or a large batch would undo the grouping.
        distinct, groups = torch.cat([self.scenarios, scenarios]).unique(dim=0, return_inverse=True)
        columns = torch.cat([self.scenario_kernel, self._to_points(scenarios)], 1)
        outcomes = self._but(
            designs=torch.cat([self.designs, designs]),
            scenarios=distinct,
            group=torch.cat([groups[self.group], groups[u:]]),
            scenario_kernel=columns.new_empty(m, len(distinct)).index_copy_(1, groups, columns),
            alpha=pad(self.alpha, (0, k)),
        )
        outcomes._index_trials()
        to_old, to_new = outcomes._to_trials(trials).split([n, k], dim=1)
        whitened = self._whitened(to_old)
        remainder = to_new - whitened @ whitened.T
        remainder.diagonal().add_(self.noise)
        corner = inverse_factor(remainder).T
        outcomes.whitener = pad(self.whitener, (0, k, 0, k))
        outcomes.whitener[:n, n:] = -self._whitened(corner.T @ whitened, back=True).T
        outcomes.whitener[n:, n:] = corner
        return outcomes

    def separation(self, X: Tensor, others: Tensor | None = None) -> Tensor:
        return self.design.metric.distance(X, X if others is None else others)

    def held_out(self, design: Tensor) -> HeldOut:
        form = self.form
        mean, variance = form.held_out()
        nearness = matern(self.design.metric.distance(design, form.designs))[0]
        return HeldOut(self.sign * form.targets, self.sign * mean, variance.sqrt(), nearness)

    def _numbers(self) -> float:
        return max(self.sizes)

    def cost(self, scenarios: int | None = None) -> float:
        n, _, m = self.sizes
        return min(self._grouped_cost(scenarios or m), (scenarios or m) * n * n)

    def _tail_bounds(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        if rough and width and 2 * self._floor_cost() <= self.cost():
            mean = self.mean_from(found := self.to_designs.rows(X))
            return mean + width * deviation(self.variance_floor(found, mean))
        if not (X.requires_grad and torch.is_grad_enabled()) or self._is_wide(tail):
            return self.bounds(X, width)
        with torch.no_grad():
            bounds = self._bounds_from(found := self.to_designs.rows(X), width)

        def slope(upstream: Tensor) -> Tensor:
            rows = upstream.abs().topk(tail.counting).indices
            shares, lowest = upstream.gather(-1, rows), bounds.gather(-1, rows)
            return self.bound_slope(found, rows, shares, lowest, width)

        return KnownSlope.apply(X, bounds, slope)

    def rough_quantiles(self, tail: Tail, X: Tensor, widths: Tensor) -> Tensor:
        found, m = self.to_designs.rows(X), len(self.points)
        rows = torch.arange(0, m, max(m // _FOR_ROUGH_SD, 1), device=X.device).expand(len(X), -1)
        sd = deviation(self.variance_from(found, rows).mean(-1, keepdim=True))
        return self.mean_from(found).addcmul(widths.view(-1, 1, 1), sd)

    def risk_bound(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        if rough or self._is_wide(tail):
            return super().risk_bound(tail, X, width, rough=rough)
        units, with_slope = self.units, X.requires_grad and torch.is_grad_enabled()
        with torch.no_grad():
            found = self.to_designs.rows(X)
            lowest, rows, shares = tail.lowest(self._bounds_from(found, width, tail))
            linear = units.unwarped(lowest)
            risk = (linear * shares).sum(-1, keepdim=True)
            value = units.warped(risk)
            if not with_slope:
                return value.squeeze(-1)
            if tail.counting < tail.size:
                shares, places = shares.expand_as(lowest).topk(tail.counting)
                lowest, rows = lowest.gather(-1, places), rows.gather(-1, places)
            rates = units.steepness(torch.cat([lowest, value], -1))
            shares = rates[..., :-1] * shares / rates[..., -1:]
            slope = self.bound_slope(found, rows, shares, lowest, width)
        return KnownSlope.apply(X, value.squeeze(-1), lambda up: up.unsqueeze(-1) * slope)

    def variance_floor(self, found: KernelRows, mean: Tensor) -> Tensor:
        """A close lower bound on the variance, for a few scenarios' work.

        It is the part that a design's outcomes in a few anchor scenarios would explain.
        """
        places = torch.linspace(0.1, 0.95, self._anchors(), dtype=mean.dtype, device=mean.device)
        ranks = (places.square() * len(self.points)).long()  # densest among the low means
        rows = mean.argsort(-1).index_select(-1, ranks)
        covariance = self.covariance_from(found, rows)
        among = covariance.take_along_dim(rows.unsqueeze(-2), -1)
        among.diagonal(dim1=-2, dim2=-1).add_(
            self.prior_variance(found) * torch.finfo(self.alpha.dtype).eps ** 0.5
        )
        factor, failed = torch.linalg.cholesky_ex(among)
        floor = torch.linalg.solve_triangular(factor, covariance, upper=False).square().sum(-2)
        return floor.where(failed.unsqueeze(-1) == 0, 0.0)

    def _floor_cost(self) -> float:
        n, u, m = self.sizes
        return self._anchors() * (2 * n * n + m * (u + KERNEL_COST))

    def _anchors(self) -> int:
        return min(max(self.sizes[2] // 32, 3), 32)

    def _is_wide(self, tail: Tail) -> bool:
        """A wide tail is cheaper under autograd, which keeps the savings of grouping."""
        return tail.counting * self.sizes[0] ** 2 > self.cost()

    def _bounds_from(self, found: KernelRows, width: float, tail: Tail | None = None) -> Tensor:
        """Mean + `width` sd; given the `tail`, exact only where it could be in that."""
        mean = self.mean_from(found)
        if not width:
            return mean
        if tail and width > 0 and mean.is_cpu:  # pruning branches on values, which stalls a GPU
            saving = self.cost() - 2 * (self._floor_cost() + self.cost(tail.size))
            if mean.shape[0] * saving > _SMALL_JOB:
                return self._pruned_upper_bounds(tail, found, mean, width)
        return mean.add_(deviation(self.variance_from(found)), alpha=width)

    def _pruned_upper_bounds(
        self, tail: Tail, found: KernelRows, mean: Tensor, width: float
    ) -> Tensor:
        """Upper bounds, with infinity for scenarios whose floor puts them past the tail."""
        floors = mean + width * deviation(self.variance_floor(found, mean))
        bounds, order = torch.full_like(mean, torch.inf), floors.argsort(-1)

        def visit(rows: Tensor) -> None:
            sd = deviation(self.variance_from(found, rows))
            bounds.scatter_(-1, rows, mean.gather(-1, rows) + width * sd)

        visit(order[:, : tail.size])
        # Visiting more scenarios can only lower the tail's edge, so a second pass is the last.
        doubtful = int((floors < tail.edge(bounds)).sum(-1).max())
        if doubtful > tail.size:
            visit(order[:, tail.size : doubtful])
        return bounds

    def _grouped_cost(self, k: int) -> float:
        n, u, _ = self.sizes
        return _SEGMENT_COST * n * n + (n * u * u + k * u * u if self._by_gram(k) else k * n * u)

    def _by_gram(self, k: int) -> bool:
        # The Gram matrix squares the rounding error, which single precision cannot afford.
        n, u, _ = self.sizes
        return self.alpha.dtype == torch.float64 and u * (n + k) < k * n

    def _whitened(self, rows: Tensor, *, back: bool = False) -> Tensor:
        """`rows @ whitener`, or its transpose, skipping most of the triangle's zeros."""
        n, matrix = self.sizes[0], self.whitener.T if back else self.whitener
        if n < _TRIANGULAR_FROM:
            return rows @ matrix
        flat, parts = rows.reshape(-1, n), []
        for start, stop in itertools.pairwise(n * quarter // 4 for quarter in range(5)):
            filled = slice(start, n) if back else slice(stop)
            parts.append(flat[:, filled] @ matrix[filled, start:stop])
        return torch.cat(parts, -1).view(rows.shape)

    def _per_trial(self, by_group: Tensor) -> Tensor:
        return by_group.gather(-1, self.group.expand(*by_group.shape[:-1], -1))

    def _scenarios_to_trials(self, rows: Tensor) -> Tensor:
        """k(w, w') from the scenarios `rows` to each trial's: `(...) -> (..., n)`."""
        if self._table is not None:
            return embedding(rows, self._table)
        return self._per_trial(self.scenario_kernel[rows])

    def _explained(self, kernel: Tensor, rows: Tensor | None = None) -> Tensor:
        def block(per_trial: Tensor) -> Tensor:
            return squared_length(self._whitened(kernel.unsqueeze(-2) * per_trial))

        if rows is None and self._table is not None:
            return block(self._table)
        by_group = self.scenario_kernel if rows is None else self.scenario_kernel[rows]
        parts = by_group.split(max(1024, chunk_rows(kernel.numel(), kernel.device)), dim=-2)
        return torch.cat([block(self._per_trial(part)) for part in parts], -1)

    def _explained_by_groups(self, kernel: Tensor, rows: Tensor | None = None) -> Tensor:
        """Sum the whitener's rows within each group first: n² for a design, not for a scenario."""
        b, (n, u, _) = kernel.shape[0], self.sizes
        order, device = self._by_group, kernel.device
        offsets = torch.arange(0, n * b, n, device=device).unsqueeze(-1) + self._group_starts
        sums = embedding_bag(
            order.expand(b, n).flatten(),
            self.whitener,
            offsets.flatten(),
            mode="sum",
            per_sample_weights=kernel.index_select(1, order).flatten(),
        ).view(b, u, n)
        scenario_kernel = self.scenario_kernel if rows is None else self.scenario_kernel[rows]
        if self._by_gram(scenario_kernel.shape[-2]):
            return ((scenario_kernel @ (sums @ sums.mT)) * scenario_kernel).sum(-1)
        return squared_length(scenario_kernel @ sums)

    def _to_points(self, scenarios: Tensor) -> Tensor:
        return in_chunks(
            lambda points: self.scenario(points, scenarios),
            self.points,
            numbers_per_row=len(scenarios),
        )

    def _to_trials(self, trials: Tensor) -> Tensor:
        """The prior covariance with the trials so far: `(..., d + d_w) -> (..., n)`."""
        designs, scenarios = self.encoder.split(trials)
        by_group = self.scenario(scenarios, self.scenarios)
        return self.design_kernel(designs) * self._per_trial(by_group)


def squared_length(rows: Tensor) -> Tensor:
    """Sum each row's squares, without the temporary that squaring every entry would make."""
    length = torch.linalg.vector_norm(rows, dim=-1)
    return length * length
