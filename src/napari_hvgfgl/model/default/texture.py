"""The part of the factors that is as fine as the pixels, such as grain and lone cells.

It is what the anatomy leaves, shrunk pixel by pixel by empirical Bayes. The prior is the
nonparametric maximum likelihood estimate: sparse for lone cells, normal for grain, and a point at
0 where there is only noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.data.geometry import Floats

INTERVALS = 64  # between the prior's support points: several to a noise deviation
EM_ROUNDS = 128  # more would sharpen the prior into spikes, and gain nothing
SUPPORT_QUANTILE = 0.999  # the few residuals beyond it are clearly no noise
LEAST_SUPPORT = 4.0  # noise deviations to either side
ROTATION_ROUNDS = 30
LARGEST_SQUARE = 100.0  # in noise variances, so that one spike does not steer the rotation


@dataclass(frozen=True, eq=False)
class TexturePrior:
    support: Tensor  # (factor, point), evenly spaced, in noise deviations
    log_probability: Tensor  # (factor, point)

    def posterior(self, signal_share: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance (ion, factor, point), given a residual at each support point.

        Each ion's factors are taken to keep `signal_share` (ion, factor, 1) of their precision.
        """
        support = self.support
        half_squares = (support[:, :, None] - support[:, None]).square() / 2
        log_posterior = self.log_probability[:, None] - signal_share[..., None] * half_squares
        posterior = log_posterior.clamp_min_(-70).softmax(-1)  # denormal numbers would be slow
        mean, mean_square = (posterior @ torch.stack([support, support**2], 2)).unbind(-1)
        return mean, (mean_square - mean**2).clamp_min(0)


def fit_texture_prior(residuals: Floats) -> tuple[Floats, Floats]:
    """The fields of the `TexturePrior` for `residuals` (factor, pixel) with noise of variance 1."""
    reach = np.quantile(np.abs(residuals), SUPPORT_QUANTILE, 1).clip(LEAST_SUPPORT)
    support = np.linspace(-reach, reach, INTERVALS + 1, axis=1)
    nearest = np.rint((residuals / reach[:, None] + 1) * (INTERVALS / 2))
    nearest = nearest.clip(0, INTERVALS).astype(np.int64)
    counts = np.array([np.bincount(row, minlength=INTERVALS + 1) for row in nearest])
    histogram = counts[..., None] / residuals.shape[1]
    likelihood = np.exp(-np.square(support[..., None] - support[:, None]) / 2)
    prior = np.ones_like(histogram)
    for _ in range(EM_ROUNDS):
        prior = prior * (likelihood @ (histogram / (likelihood @ prior))) + 1e-30
    return support.astype(np.float32), np.log(prior[..., 0]).astype(np.float32)


def quartimax_rotation(residuals: Floats) -> Floats:
    """(factor, factor): makes each factor's texture as sparse as can be, so one kind of cell."""
    rotation: Floats = np.linalg.eigh(residuals @ residuals.T)[1].T
    for _ in range(ROTATION_ROUNDS):
        rotated = rotation @ residuals
        gradient = rotated * (rotated * rotated).clip(max=LARGEST_SQUARE) @ residuals.T
        left, _, right = np.linalg.svd(gradient)
        rotation = left @ right
    return rotation
