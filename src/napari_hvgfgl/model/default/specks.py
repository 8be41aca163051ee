"""Takes out the specks that the sweeps are stuck with, although the model itself rejects them.

The prior lets go of a large step, so a pixel that once stood out feels no pull back. Only a jump
to its neighbours' rate shows whether its value was worth four steps.
"""

from __future__ import annotations

from dataclasses import replace

import torch
from torch import Tensor

from napari_hvgfgl.model.default.lasso import Rates
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.kernels.grid import Grid

MARGIN = 1.0  # in log posterior: leaves alone what the sweeps can settle


def without_specks(grid: Grid, data: Readout, offset: Tensor, rates: Rates) -> Rates:
    neighbours = grid.ranked_neighbours(rates.mu)
    median = rates.mu.clamp(neighbours[1], neighbours[2])
    floor = 2 * rates.slack  # a level edge still jitters
    kept, dropped = torch.ones_like(median), torch.ones_like(median)
    for neighbour in neighbours:
        step = (rates.mu - neighbour).abs_()
        # A missing neighbour has the cell's own value, and no say.
        dropped *= (median - neighbour).mul_(step.sign()).abs_().add_(floor)
        kept *= step.add_(floor)
    loss = data.log_likelihood(rates.mu + offset).sub_(data.log_likelihood(median + offset))
    gain = kept.div_(dropped).log_().sub_(loss)
    return replace(rates, mu=median.where(gain > MARGIN, rates.mu))
