"""Corrections for pixels in which a molecule was not detected, where a normal fits worst."""

from __future__ import annotations

from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.kernels.grid import Grid

TORN = 3.0  # noise deviations between a pixel's neighbours, from which it lies on a border
HIDDEN = 2.5  # noise deviations under the limit, from which hardly any value is detected
HIDDEN_DOUBT, MOST_HIDDEN_DOUBT = 0.25, 0.5  # for each unit of log rate under the mean, and in all


def between_neighbours(
    domain: Domain, data: Readout, offset: Tensor, mu: Tensor, spread: Tensor
) -> tuple[Tensor, Tensor]:
    """Give an undetected pixel on a border its neighbours' median, and the variance of that.

    Its posterior has a peak at each neighbour's rate, and the sweeps settle on any one of them.
    """
    lowest, second, third, highest = domain.grid.ranked_neighbours(mu)
    torn = (highest - lowest > TORN * spread) & (data.x == 0)
    median, limit = (second + third) / 2, data.noise.limit.log() + spread - offset
    median = median.minimum(limit).where((lowest < limit) & (domain.used > 0), median)
    return median.where(torn, mu), (second - third).square_().mul_(torn) / 12


def without_unseen_peaks(grid: Grid, x: Tensor, mu: Tensor) -> Tensor:
    """Borrowing must not light up a lone pixel in which the molecule was not even detected."""
    highest = grid.highest_neighbour(mu.exp())
    return mu.minimum(highest.log()).where((x == 0) & (highest > 0), mu)


def hidden_variance(domain: Domain, data: Readout, scale: Tensor, mu: Tensor) -> Tensor:
    """Where zeros alone have pushed a rate down, they cannot say how much lower it is."""
    noise, usual_scale = data.noise, domain.grid.blur(scale[None], 8)
    under_limit = (noise.limit.log() - usual_scale - mu) / noise.relative_variance(
        noise.limit
    ).sqrt()
    hidden = under_limit.sub_(HIDDEN).mul_(2).sigmoid_().mul_(data.x == 0)
    depth = domain.mean(mu.exp()).log() - mu
    return depth.mul_(HIDDEN_DOUBT).clamp_(0, MOST_HIDDEN_DOUBT).mul_(hidden).square_()
