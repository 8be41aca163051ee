"""Where a molecule's sweeps begin. The prior has many peaks, so the start matters."""

from __future__ import annotations

from dataclasses import replace

from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.lasso import Rates
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.kernels.grid import Grid

PLAIN_SURPRISE = 16.0  # variances from its surroundings at which a value is its own best start
SURELY_PICKED = 5.0  # log odds
SMEARED = 3.0  # a blur this far above what could go unseen has leaked in from a brighter area
START_COUNTS = 0.5  # of pull towards the molecule's mean, so that empty areas start finite


class Start:
    """A blur of the values, except where a value plainly differs from it."""

    def __init__(self, grid: Grid, data: Readout) -> None:
        self.grid, self.data = grid, replace(data, x=data.x * data.used)
        x, noise = self.data.x, data.noise
        seen, unseen = x.sign(), (noise.limit - noise.shot).clamp_min(0) / 2
        # Where peaks do get missed, a zero among values far above the limit is most likely one of
        # them, unless five by five zeros make it an absence.
        self.absent = _blank_squares(grid, seen)
        around = grid.blur(x, 2).add_(1e-3 * noise.limit).div_(grid.blur(seen, 2).add_(1e-3))
        belief = (noise.limit / around).pow_(3).add_(seen).add_(self.absent)
        self.belief = belief.add_(noise.pick_odds > SURELY_PICKED).clamp_max_(1).mul_(data.used)
        pull = START_COUNTS * noise.shot + 1e-4 * noise.limit
        self.blurred = grid.blur(x.maximum(unseen).mul_(self.belief), 2).add_(pull / 8)
        self.pull, self.highest_unseen = pull / 8, unseen + pull

    def rates(self, offset: Tensor, slack: Tensor) -> Rates:
        grid, gain = self.grid, offset.exp().view(-1, self.grid.size)
        exposure = grid.blur(gain * self.belief, 2)
        mean = self.blurred.sum(1, keepdim=True) / exposure.sum(1, keepdim=True)
        rate = self.blurred / exposure.add_(self.pull / mean)
        ceiling = self.highest_unseen / grid.widen(gain)
        rate = ceiling.where(self.absent * rate > SMEARED * ceiling, rate)
        mu = _plain_values_or(rate, self.data, gain).log_()
        return Rates(mu, (slack**2 / 6).expand_as(mu), slack)


def with_held_pixels(domain: Domain, data: Readout, offset: Tensor, rates: Rates) -> Rates:
    """A held-out pixel may have been put on the wrong side of a border, and would stay there."""
    held = domain.held
    rate, gain = (one.index_select(-1, held).exp_() for one in (rates.mu, offset))
    mu = _plain_values_or(rate, data.at(held), gain).log_()
    return replace(rates, mu=rates.mu.index_copy(1, held, mu))


def _blank_squares(grid: Grid, seen: Tensor) -> Tensor:
    """1 in every whole square of five by five zeros, else 0."""
    outline = grid.around(grid.linked[None], 1) < 4
    centres = 1 - grid.widen(grid.widen(seen).maximum(outline))
    return grid.widen(grid.widen(centres))


def _plain_values_or(rate: Tensor, data: Readout, gain: Tensor) -> Tensor:
    # A faint ion is seen only in its luckiest pixels, so a value must clear the limit too.
    m = (rate * gain).clamp_min_(data.x.clamp_max(data.noise.limit))
    plain = data.surprise(m).mul_(data.x.sign()) > PLAIN_SURPRISE
    return (data.x / gain).where(plain, rate)
