"""Runs each compiled loop once, with those that a fit needs first left until last."""

import numpy as np
import torch

from napari_hvgfgl.model.default.lasso import LogRates, prior_terms
from napari_hvgfgl.model.default.likelihood import Likelihood
from napari_hvgfgl.model.default.noise import Noise
from napari_hvgfgl.model.kernels.lattice import Lattice
from napari_hvgfgl.model.kernels.solver import solve
from napari_hvgfgl.model.kernels.stacks import combination_variance, gram


def warm_up() -> None:
    y, x = np.nonzero(np.ones((4, 4)))
    lattice = Lattice(y, x, torch.device("cpu"))
    ones = torch.ones(2, lattice.size)
    likelihood = Likelihood(ones, ones[0], Noise(*torch.full((5, 2, 1), 0.5)))
    likelihood.derivatives(ones)
    edge_precision = prior_terms(lattice, LogRates.starting_at(ones, ones[:, :1].clone()))[0]
    likelihood.log_likelihood(ones)
    combination_variance(gram(ones, ones[None]), ones[None])
    solve(lattice, ones, edge_precision, ones, 1)
