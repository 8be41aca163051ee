"""The pixel scale, fitted together with the best-detected ions, the guides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain, Values
from napari_hvgfgl.model.default.ion import rough_fit, slack_for, with_own_values
from napari_hvgfgl.model.default.lasso import Rates, springs, sweep
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.default.noise import NoiseFit, TypicalNoise
from napari_hvgfgl.model.default.shared import regress
from napari_hvgfgl.model.default.vote import vote_on_pieces
from napari_hvgfgl.model.kernels.solver import CONVERGED, solve
from napari_hvgfgl.runtime.progress import Progress, Steps
from napari_hvgfgl.runtime.work import Work

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

STAGE = "Fitting the pixel scale"
WIDTHS = (8, 4, 2, 2)  # in scatters: a wide window finds the crowd, a narrow one its centre
ANCHOR = 1e-5  # of an edge's trust, for the median fold change, which ties what edges cannot
ROUNDS = (8, 30)  # the fewest and the most
SETTLED = 0.01  # the scale's root mean square change in a round
STEADY = 1.0  # the prior precision of a step in the log scale: felt only where guides are few
PASSES = 3  # of sweeps and noise in turn; the other ions start from the guides' noise
WILDEST = 8.0  # noise deviations, beyond which a residual tells the other ions no more


def first_scale(domain: Domain, work: Work, x: Tensor) -> Steps[Tensor]:
    """The log ratios that most guides `x` (guide, cell) agree on between neighbours, summed up."""
    grid = domain.grid

    def logs(cells: Tensor | slice) -> Tensor:
        values = x[:, cells].T.contiguous()
        return values.log().where(values > 0, torch.nan)

    def median(values: Tensor) -> Tensor:
        return values.nanmedian(-1, keepdim=True).values.nan_to_num(0)

    steps = logs(domain.edges[1]) - logs(domain.edges[0])
    steps = torch.cat([steps, torch.full_like(x[:, :1].T, torch.nan)])  # there may be no edge
    scatter = (steps - median(steps)).abs().nanquantile(2 / 3, 0).nan_to_num(1)
    scatter = scatter.clamp_min(scatter.median() / 2).clamp_min(1e-4)

    def agree(cells: slice) -> tuple[Tensor, Tensor, Tensor]:
        here = logs(cells)
        steps = torch.stack([logs(ends[cells]) for ends in grid.ahead]) - here
        seen, centre = steps.isfinite(), median(steps)
        steps.nan_to_num_(0)
        for width in WIDTHS:
            weight = seen / (steps - centre).square_().add_((width * scatter) ** 2)
            trust = weight.sum(-1, keepdim=True)
            centre = (weight * steps).sum(-1, keepdim=True) / trust.clamp_min(1e-30)
        return centre[..., 0], trust[..., 0], median(here)[..., 0]

    found = yield from _each(work, agree, work.chunks(grid.size, 2 * len(x)))
    ratio, trust, fold = (torch.cat(parts, -1)[None] for parts in zip(*found, strict=True))
    trust = trust * grid.linked
    trust = trust / trust.mean().clamp_min(1e-30)
    anchor, miss = ANCHOR * (domain.used[None] + 1e-3), trust * (ratio - grid.across(fold))
    # Edges differ vastly in trust, and no later sweep repeats this solve.
    change = solve(grid, anchor, trust + ANCHOR * grid.linked, grid.around(miss), 5 * CONVERGED)
    return (fold + change - domain.mean(fold + change))[0]


@dataclass(frozen=True)
class Chunk:
    """Changed in place: tensors that came and went in every round would riddle the heap."""

    fit: NoiseFit
    data: Readout
    rates: Rates


class Guides:
    def __init__(self, domain: Domain, work: Work, scale: Tensor) -> None:
        self.domain, self.work, self.scale = domain, work, scale
        self.chunks: list[Chunk] = []
        self.converged = False

    def take_in(self, values: list[Values], typical: TypicalNoise) -> Steps[TypicalNoise]:
        """Fit each guide roughly. Returns `typical` with their noise."""
        domain, sizes = self.domain, [len(some.x) for some in values]
        means, self._spare = (self.scale.new_empty(sum(sizes), len(self.scale)) for _ in range(2))

        def start(given: tuple[Values, Tensor, Tensor]) -> Chunk:
            some, mu, var = given
            fit, rates = rough_fit(domain, some, typical, self.scale, PASSES)
            data = Readout(some.x, domain.used, fit.noise)
            rates = rates.with_slack(slack_for(domain, data, 1))
            rates = with_own_values(domain, data, self.scale, rates)
            return Chunk(fit, data, Rates(mu.copy_(rates.mu), var.copy_(rates.var), rates.slack))

        homes = (whole.split_with_sizes(sizes) for whole in (means, self._spare))
        self.chunks = yield from _each(self.work, start, list(zip(values, *homes, strict=True)))
        return replace(typical, guides=NoiseFit.joined([chunk.fit for chunk in self.chunks]))

    def fit_scale(self) -> Steps[None]:
        grid = self.domain.grid
        for turn in range(ROUNDS[1]):
            sums = [self.scale.new_zeros(()) for _ in range(4)]
            for parts in self.work.map(self._sweep, self.chunks):
                sums = [total + part for total, part in zip(sums, parts, strict=True)]
                yield Progress(STAGE, min(turn / ROUNDS[0], 1))
            k, strain, unexplained, w = sums
            # The likelihood cannot see the scale and all rates move against each other, so sweeps
            # crawl that way. Jump to where the prior likes it best.
            prior = STEADY * grid.around(grid.across(self.scale[None]))[0]
            shift = self._common_shift(k, (strain - prior)[None])[0]
            change = ((unexplained - prior) / (w + 4 * STEADY)).clamp(-1, 1) - shift
            self._move(shift, change)
            self.converged = bool(self.domain.mean(change**2) < SETTLED**2)
            if self.converged and turn + 1 >= ROUNDS[0]:
                return

    def tie_pieces(self, weights: Tensor) -> Tensor:
        """Put pieces that share no edge on one scale. Returns that step's errors (draw, cell)."""
        domain, sizes = self.domain, self.domain.piece_sizes
        if len(sizes) == 1:
            return self.scale.new_zeros(len(weights), len(self.scale))
        means = torch.cat([domain.piece_means(chunk.rates.mu) for chunk in self.chunks])
        seen = torch.cat([domain.piece_means(chunk.data.x.sign()) for chunk in self.chunks])
        noise = torch.cat([chunk.data.noise.relative_variance(1.0) for chunk in self.chunks])
        variance = noise / (seen * seen.new_tensor(sizes) + 1e-3)
        main = slice(sizes.argmax(), sizes.argmax() + 1)
        steps, variance = means - means[:, main], variance + variance[:, main]
        offsets = vote_on_pieces(steps, variance, noise.sqrt(), weights)
        centre = offsets.quantile(0.5, 0, keepdim=True)
        shift = domain.over_pieces(centre)[0]
        self._move(-shift, shift)
        return domain.over_pieces(offsets - centre)

    def sway(self, signs: Tensor) -> Steps[Tensor]:
        """How the scale (draw, cell) would move if each guide counted double or not at all."""
        grid = self.domain.grid
        k, strains, at = self.scale.new_zeros(()), signs.new_zeros(len(signs), grid.size), 0
        for own_k, _, own in self.work.map(lambda chunk: springs(grid, chunk.rates), self.chunks):
            k = k + own_k.sum(0)
            strains.addmm_(signs[:, at : (at := at + len(own))], own)
            yield Progress(STAGE, 0)
        chunks = self.work.chunks(len(strains), grid.size)
        shifts = yield from _each(self.work, lambda at: self._common_shift(k, strains[at]), chunks)
        return torch.cat(shifts)

    def unsmoothed(self) -> Steps[tuple[Tensor, Tensor]]:
        """Centred log rates (guide, cell) with their noise left in, and its deviation.

        They take the place of the variances, so no sweep may follow.
        """
        domain = self.domain

        def unsmooth(chunk: Chunk) -> Tensor:
            eta = chunk.rates.mu + self.scale
            deviation = domain.mean(chunk.data.gradient_and_curvature(eta)[1] + 1e-6).rsqrt()
            residuals = chunk.data.residuals(eta).clamp_(-WILDEST, WILDEST)
            residuals -= domain.scan_lines.gains(residuals, domain.used.expand_as(eta))[0]
            rates = chunk.rates.mu + deviation * residuals
            chunk.rates.var.copy_((rates - domain.mean(rates)) * domain.used)
            return deviation

        deviations = yield from _each(self.work, unsmooth, self.chunks)
        return self._spare, torch.cat(deviations)

    def shares(self, images: Tensor) -> Steps[tuple[Tensor, Tensor]]:
        """Each guide's shares (guide, image) of `images`, not shrunk, and their covariance."""

        def fit(chunk: Chunk) -> tuple[Tensor, Tensor]:
            given = self.domain, chunk.data, self.scale, chunk.rates.mu, images[None]
            found = regress(*given, shrink=False, steps=2)
            return found.mean, found.covariance

        means, covariances = zip(*(yield from _each(self.work, fit, self.chunks)), strict=True)
        return torch.cat(means), torch.cat(covariances)

    def _move(self, rates_by: Tensor, scale_by: Tensor) -> None:
        self.scale = self.scale + scale_by
        for chunk in self.chunks:
            chunk.rates.mu.add_(rates_by)

    def _sweep(self, chunk: Chunk) -> list[Tensor]:
        grid = self.domain.grid
        done = sweep(grid, chunk.data, self.scale, chunk.rates)
        chunk.rates.mu.copy_(done.rates.mu)
        chunk.rates.var.copy_(done.rates.var)
        strain = grid.around(grid.across(done.rates.mu).mul_(done.k).sum(0, keepdim=True))[0]
        return [done.k.sum(0), strain, done.unexplained.sum(0), done.w.sum(0)]

    def _common_shift(self, k: Tensor, strain: Tensor) -> Tensor:
        """The shift of all log rates that relaxes each `strain` (row, cell) on the springs."""
        grid = self.domain.grid
        ridge = 1e-7 * grid.around(k[None], 1) + 1e-7  # a piece of tissue keeps its mean
        shift = solve(grid, ridge, (k + STEADY * grid.linked)[None], -strain, CONVERGED)
        return shift - self.domain.mean(shift)


def _each(work: Work, job: Callable[[Item], Outcome], items: list[Item]) -> Steps[list[Outcome]]:
    found: list[Outcome] = []
    for outcome in work.map(job, items):
        found.append(outcome)
        yield Progress(STAGE, len(found) / len(items))
    return found
