"""The pixel scale's error, as a few draws of it (draw, node), which keep its correlations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import hadamard
from torch import Tensor

from napari_hvgfgl.model.default.graph import TissueGraph

DRAWS = 16  # a power of two; each costs a solve, and four bytes a pixel in the result
# Where a pixel holds under this share of the usual number of guides, most may have changed.
FEW_GUIDES_SHARE = 0.45
PRIOR_SD = 1.0  # of the log scale's error, which bounds it where nothing else does


class Resampling(NamedTuple):
    """Two ways to perturb the guides' weights, each (draw, guide)."""

    weights: Tensor  # the Bayesian bootstrap's
    signs: Tensor  # 1 or -1, orthogonal between guides as far as the draws allow


def draw_resampling(graph: TissueGraph, guides: int, seed: int) -> Resampling:
    rng = np.random.default_rng(seed)
    strata = np.tile((np.arange(DRAWS)[:, None] + 0.5) / DRAWS, guides)
    weights = -np.log(rng.permuted(strata, axis=0))
    signs = hadamard(DRAWS)[:, np.arange(guides) % DRAWS] * rng.choice([-1, 1], guides)
    on_device = graph.lattice.tensor
    return Resampling(on_device(weights.astype(np.float32)), on_device(signs.astype(np.float32)))


def sd_where_guides_vanish(graph: TissueGraph, x: Tensor) -> Tensor:
    """(1, node): where most guides `x` are not detected, the rest may all have changed."""
    detections = x.count_nonzero(0).float()
    blurred = graph.lattice.blur(torch.stack([detections, graph.observed]))
    detected = blurred[:1] / blurred[1].clamp_min(1e-6)
    return (1 - detected / (FEW_GUIDES_SHARE * graph.mean(detected))).clamp_min(0)


def bounded(graph: TissueGraph, errors: Tensor) -> Tensor:
    """The summed `errors` under their prior, and centred, since the scale's mean is arbitrary."""
    return graph.centred(errors * (1 + errors.square().mean(0) / PRIOR_SD**2).rsqrt())
