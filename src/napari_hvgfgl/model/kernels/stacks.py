"""Sums over a stack of `images` (ion or 1, image, node), for a chunk of ions."""

from __future__ import annotations

from typing import Any

import numpy as np
from torch import Tensor

from napari_hvgfgl.model.kernels.elementwise import ONE, TWO, ZERO, array, fused, is_fused

BLOCK = 512  # nodes of every image that stay in the cache together


def combine(coefficients: Tensor, images: Tensor) -> Tensor:
    """(ion, node), for `coefficients` (ion, image)."""
    return coefficients @ images[0] if len(images) == 1 else (coefficients[:, None] @ images)[:, 0]


def gram(w: Tensor, images: Tensor) -> Tensor:
    """(ion, image, image): the images' products, summed with weights `w` (ion, node)."""
    if not is_fused(w):
        return (images * w[:, None]) @ images.mT
    sums = w.new_zeros(len(w), images.shape[1], images.shape[1])
    _gram(array(w), array(images), sums.numpy())
    return sums


def combination_variance(covariance: Tensor, images: Tensor) -> Tensor:
    """(ion, node), if the coefficients have this `covariance` (ion, image, image)."""
    if not is_fused(images):
        return (covariance @ images).mul_(images).sum(1)
    variance = images.new_zeros(len(covariance), images.shape[2])
    _combination_variance(array(covariance), array(images), variance.numpy())
    return variance


@fused
def _gram(w: Any, images: Any, sums: Any) -> None:
    for row, start, a in np.ndindex(len(w), -(-w.shape[1] // BLOCK), images.shape[1]):
        at, own = slice(start * BLOCK, (start + 1) * BLOCK), images[row % len(images)]
        weighted = own[a, at] * w[row, at]
        for b in range(a + 1):
            other, total = own[b, at], ZERO
            for i in range(len(other)):
                total += weighted[i] * other[i]
            sums[row, a, b] = sums[row, b, a] = sums[row, a, b] + total


@fused
def _combination_variance(covariance: Any, images: Any, out: Any) -> None:
    for row, start, a in np.ndindex(len(out), -(-out.shape[1] // BLOCK), images.shape[1]):
        at, own = slice(start * BLOCK, (start + 1) * BLOCK), images[row % len(images)]
        for b in range(a + 1):
            one, other, total = own[a, at], own[b, at], out[row, at]
            factor = covariance[row, a, b] * (ONE if a == b else TWO)
            for i in range(len(other)):
                total[i] += factor * one[i] * other[i]
