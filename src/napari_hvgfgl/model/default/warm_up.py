"""Runs each compiled loop once, with those that a fit needs first left until last."""

import numpy as np
import torch

from napari_hvgfgl.model.default.lasso import Rates, springs
from napari_hvgfgl.model.default.likelihood import Noise, Readout
from napari_hvgfgl.model.kernels.grid import Grid
from napari_hvgfgl.model.kernels.mixing import gram, mix_variance
from napari_hvgfgl.model.kernels.solver import solve


def warm_up() -> None:
    y, x = np.nonzero(np.ones((4, 4)))
    grid = Grid(y, x, torch.device("cpu"))
    one = torch.ones(2, grid.size)
    data = Readout(one, one[0], Noise(*torch.full((5, 2, 1), 0.5)))
    data.gradient_and_curvature(one)
    k = springs(grid, Rates.start(one, one[:, :1].clone()))[0]
    data.log_likelihood(one)
    mix_variance(gram(one, one[None]), one[None])
    solve(grid, one, k, one, 1)
