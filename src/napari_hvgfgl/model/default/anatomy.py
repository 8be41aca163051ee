"""Shared anatomy: the few images that most molecules' patterns are mixed from.

A faint molecule may borrow its borders from them. They are the guides' principal images,
denoised together, so that a border which one of them shows is kept in all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.lasso import marginal_variance, soften, stiffness
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.kernels.solver import solve

MOST_IMAGES = 12
LEAST_POWER = 0.35  # in noise variances; smoothed noise alone stays under it
SLACK = 0.2  # in noise deviations
SWEEPS = 5
RIDGE = 30.0  # the prior precision of a molecule's share in an image of variance 1
REGRESSION_ROUNDS = 2
SHARE_VARIANCE, NOISE_VARIANCE = 3.0, 0.5  # calibrated on simulations: see docs/method.md


@dataclass(frozen=True)
class Anatomy:
    """A constant and then the principal images (image, cell), each of variance about 1."""

    images: Tensor
    noise: Tensor  # (image,): each one's error variance is its noise times `variance`
    variance: Tensor  # (cell,)


def find_anatomy(
    domain: Domain, smooth: Tensor, raw: Tensor, gram: Tensor, keep: Tensor
) -> Anatomy:
    """From the guides that `keep` (guide,) marks with 1.

    `smooth` and `raw` (guide, cell) are their fitted and their unsmoothed log rates, centred and
    in noise deviations. `gram` is the covariance of `smooth`.
    """
    power, vectors = torch.linalg.eigh((gram * keep * keep[:, None]).cpu().double())
    chosen = (power > LEAST_POWER).nonzero()[-MOST_IMAGES:, 0]
    power, loadings = (a.float().to(gram.device) for a in (power[chosen], vectors[:, chosen].T))
    one = torch.ones_like(smooth[:1])
    if not len(chosen):
        return Anatomy(one, one.new_zeros(1), 0 * one[0])
    images, variance = _denoise(domain, loadings @ smooth, loadings @ raw)
    images = (images - domain.mean(images)) / power[:, None].sqrt()
    return Anatomy(torch.cat([one, images]), torch.cat([0 * power[:1], 1 / power]), variance)


def _denoise(domain: Domain, start: Tensor, raw: Tensor) -> tuple[Tensor, Tensor]:
    """The gamma lasso for images with noise 1, whose edges share their `nu`."""
    grid, w = domain.grid, domain.used[None] + 1e-5
    images, var, slack = start, torch.full_like(w, 0.1), w.new_full((1, 1), SLACK)
    for _ in range(SWEEPS):
        square = sum((grid.across(image[None]) ** 2 for image in images), w.new_zeros(()))
        # Between the sum of squares, which noise would fill, and the mean, which hides a border.
        k = stiffness(square / len(images) ** 0.5 + grid.across(var, 1), slack) * grid.linked
        var = 1 / (w + grid.around(k, 1))
        for image, target in zip(images[:, None], raw, strict=True):
            image += solve(grid, w, k, w * (target - image) - grid.laplacian(k, image), 2)
    for image in images[:, None]:
        image[:] = soften(grid, image, k, var)
    return images, marginal_variance(grid, w, k)[0]


@dataclass(frozen=True)
class Regression:
    """Each molecule's log rate as a mix of its anatomy's images."""

    anatomies: Sequence[Anatomy]
    shares: list[Tensor]  # for each molecule (image,)
    precisions: list[Tensor]  # (image, image)

    @cached_property
    def images(self) -> Tensor:
        pairs = zip(self.anatomies, self.shares, strict=True)
        return torch.stack([share @ anatomy.images for anatomy, share in pairs])

    def variance(self) -> Tensor:
        """From the noise left in the anatomy, and from the doubt about the shares."""
        rows = []
        for anatomy, share, precision in zip(
            self.anatomies, self.shares, self.precisions, strict=True
        ):
            images = anatomy.images
            of_shares = (torch.linalg.inv_ex(precision).inverse @ images).mul_(images).sum(0)
            of_noise = (share**2 @ anatomy.noise) * anatomy.variance
            rows.append(SHARE_VARIANCE * of_shares + NOISE_VARIANCE * of_noise)
        return torch.stack(rows)


def regress(anatomies: Sequence[Anatomy], data: Readout, scale: Tensor, mu: Tensor) -> Regression:
    """Ridge regression under the likelihood, beginning from the log rates `mu`."""
    for _ in range(REGRESSION_ROUNDS):
        g, w = data.gradient_and_curvature(mu + scale)
        shares, precisions = [], []
        for anatomy, weight, target in zip(anatomies, w, g.addcmul_(w, mu), strict=True):
            images = anatomy.images
            precision = (images * weight) @ images.T
            precision += (RIDGE * anatomy.noise.sign() + 1e-6 * precision.trace() + 1e-3).diag()
            precisions.append(precision)
            shares.append(torch.linalg.solve_ex(precision, images @ target).result)
        found = Regression(anatomies, shares, precisions)
        mu = found.images
    return found
