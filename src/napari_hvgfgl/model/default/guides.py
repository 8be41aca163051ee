"""The best-detected molecules, fitted together with the pixel scale that they reveal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from scipy.special import pdtrc
from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.lasso import Rates, springs, sweep, sweeps
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.default.noise import NoiseFit, TypicalNoise
from napari_hvgfgl.model.default.preparing import Values, find_spikes, prepare
from napari_hvgfgl.model.default.start import with_held_pixels
from napari_hvgfgl.model.default.vote import vote_on_pieces
from napari_hvgfgl.model.kernels.solver import solve
from napari_hvgfgl.progress import Progress, Steps
from napari_hvgfgl.runtime.work import Work

Outcome = TypeVar("Outcome")

STAGE = "Fitting the pixel scale"
SLACK = 0.3  # in noise deviations: firm enough to tell a border from a ripple
ANATOMY_SLACK = 0.8  # looser, to let thin structures through
ROUNDS = (8, 30)  # the fewest and the most
SETTLED = 0.01  # the scale's root mean square change in a round
SHIFT_ITERATIONS = 8
SHIFT_RIDGE = 1e-7  # of the springs: a piece of tissue keeps its mean
LANDMARK_CHANCE = 1e-5  # so many guides spiking in one pixel, and three at least, is a real speck


@dataclass(frozen=True)
class Chunk:
    """Changed in place: tensors that came and went in every round would riddle the heap."""

    data: Readout
    spread: Tensor
    rates: Rates


class Guides:
    def __init__(self, domain: Domain, work: Work, scale: Tensor) -> None:
        self.domain, self.work, self.scale = domain, work, scale
        self.chunks: list[Chunk] = []
        self._store: list[Tensor] = []  # (guide, cell): the chunks' values, means and variances
        self.landmarks = torch.zeros_like(scale, dtype=torch.bool)
        self.converged = False

    def each(self, job: Callable[[Chunk], Outcome]) -> Iterator[Outcome]:
        return self.work.map(job, self.chunks)

    def take_in(self, values: list[Values], typical: TypicalNoise) -> Steps[None]:
        """Empties `values`, to keep one copy of them."""
        domain = self.domain

        def spikes(some: Values) -> Tensor:
            noise = NoiseFit.start(typical, some.level, some.limit).noise
            return find_spikes(domain, Readout(some.x, domain.used, noise), self.scale)[0].sum(0)

        def start(given: tuple[Values, tuple[Tensor, ...]]) -> Chunk:
            some, (x, mu, var) = given
            ready = prepare(domain, some, typical, self.scale, self.landmarks)
            rates = with_held_pixels(domain, ready.data, self.scale, ready.rough)
            rates = rates.with_slack(SLACK * ready.spread)
            data = Readout(x.copy_(ready.data.x), domain.used, ready.data.noise)
            return Chunk(
                data, ready.spread, Rates(mu.copy_(rates.mu), var.copy_(rates.var), rates.slack)
            )

        together = torch.zeros_like(self.scale)
        for found in self.work.map(spikes, values):
            together += found
            yield Progress(STAGE, 0)
        sizes = [len(some.x) for some in values]
        rarer = pdtrc(np.arange(sum(sizes)), float(domain.mean(together)))
        by_chance = np.count_nonzero(rarer > LANDMARK_CHANCE)
        self.landmarks = together > max(2, int(by_chance))
        self._store = [self.scale.new_empty(sum(sizes), domain.grid.size) for _ in range(3)]
        homes = list(zip(*(whole.split_with_sizes(sizes) for whole in self._store), strict=True))
        for chunk in self.work.map(start, ((values.pop(0), home) for home in homes)):
            self.chunks.append(chunk)
            yield Progress(STAGE, len(self.chunks) / len(homes))

    def fit_scale(self) -> Steps[None]:
        for turn in range(ROUNDS[1]):
            sums = [self.scale.new_zeros(()) for _ in range(4)]
            for parts in self.each(self._sweep):
                sums = [total + part for total, part in zip(sums, parts, strict=True)]
                yield Progress(STAGE, min(turn / ROUNDS[0], 1))
            k, strain, unexplained, w = sums
            # The likelihood cannot see the scale and all rates move against each other, so sweeps
            # crawl that way. Jump to where the prior likes it best.
            shift = common_shift(self.domain, k, strain)
            change = (unexplained / (w + 1)).clamp(-1, 1) - shift
            self.move(shift, change)
            self.converged = bool(self.domain.mean(change**2) < SETTLED**2)
            if self.converged and turn + 1 >= ROUNDS[0]:
                return

    def tie_pieces(self, weights: Tensor) -> Tensor:
        """Put pieces that share no edge on one scale. Returns that step's errors (draw, cell)."""
        domain, sizes = self.domain, self.domain.piece_sizes
        if len(sizes) == 1:
            return self.scale.new_zeros(len(weights), len(self.scale))

        def summarise(chunk: Chunk) -> tuple[Tensor, Tensor, Tensor]:
            seen = domain.piece_means(chunk.data.x.sign())
            return domain.piece_means(chunk.rates.mu), seen, chunk.spread

        means, seen, spread = map(torch.cat, zip(*self.each(summarise), strict=True))
        variance = spread**2 / (seen * seen.new_tensor(sizes) + 1e-3)
        main = slice(sizes.argmax(), sizes.argmax() + 1)
        steps, variance = means - means[:, main], variance + variance[:, main]
        offsets = vote_on_pieces(steps, variance, spread, weights)
        centre = offsets.quantile(0.5, 0, keepdim=True)
        shift = domain.over_pieces(centre)[0]
        self.move(-shift, shift)
        return domain.over_pieces(offsets - centre)

    def sway(self, signs: Tensor) -> Steps[Tensor]:
        """How the scale (draw, cell) would move if each guide counted double or not at all."""
        grid = self.domain.grid

        def strain(chunk: Chunk) -> tuple[Tensor, Tensor]:
            k, _, pull = springs(grid, chunk.rates)
            return k.sum(0), pull

        k, strains, at = self.scale.new_zeros(()), signs.new_zeros(len(signs), grid.size), 0
        for own_k, own in self.each(strain):
            k = k + own_k
            strains.addmm_(signs[:, at : (at := at + len(own))], own)
            yield Progress(STAGE, 0)
        shifts = []
        for shift in self.work.map(lambda one: common_shift(self.domain, k, one), strains):
            shifts.append(shift)
            yield Progress(STAGE, len(shifts) / len(signs))
        return torch.stack(shifts)

    def standardised(self) -> Steps[tuple[Tensor, Tensor, Tensor]]:
        """Turns the guides into fitted and unsmoothed log rates, in units of the third outcome."""
        domain = self.domain

        def standardise(chunk: Chunk) -> Tensor:
            rates = chunk.rates.with_slack(ANATOMY_SLACK * chunk.spread)
            rates = sweeps(domain.grid, chunk.data, self.scale, rates, [2])
            done = sweep(domain.grid, chunk.data, self.scale, rates)
            deviation = domain.mean(done.w).rsqrt()
            smooth = chunk.rates.mu.copy_((done.rates.mu - domain.mean(done.rates.mu)) / deviation)
            chunk.data.x.copy_(smooth + done.unexplained * deviation)
            return deviation

        deviations = []
        for deviation in self.each(standardise):
            deviations.append(deviation)
            yield Progress("Finding the shared anatomy", len(deviations) / len(self.chunks))
        raw, smooth, _ = self._store
        self.chunks, self._store = [], []
        return smooth, raw, torch.cat(deviations)

    def move(self, rates_by: Tensor, scale_by: Tensor) -> None:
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


def common_shift(domain: Domain, k: Tensor, strain: Tensor) -> Tensor:
    """The shift (cell,) of all log rates that relaxes the `strain` on the summed springs."""
    ridge = SHIFT_RIDGE * domain.grid.around(k[None], 1) + 1e-9
    shift = solve(domain.grid, ridge, k[None], -strain[None], SHIFT_ITERATIONS)[0]
    return shift - domain.mean(shift)
