"""Lets the guides vote on the scale's step at whole borders, and between pieces of tissue.

One edge is too noisy to show which molecules stay level, so the lasso settles near the middle of
all of them. Along a whole border, those that stay level agree closely and stand out. The vote is
repeated with the guides weighted at random, and the scatter of its outcomes is its uncertainty.
"""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain

DEBUG = 0
KIN, KIN2, FAMILY = 1.0, 0.01, 0.5
REACH = 4  # pixels between the two ends of a pair: wider than a blurred border
STRONGEST = 0.25  # the share of the pairs that count as crossing a border
PAIRS, VOTING_PAIRS = 32_768, 2048
LEAST_STEP = 0.05  # across a pair, in an image of variance 1
OVERLAP = 1.0  # neighbouring pairs share pixels, so they tell less than their number suggests
# How close two steps must be to agree, in noise deviations: find the crowd, then its centre.
TOLERANCES = (5, 3, 2, 1.3, 0.8, 0.4, 0.2, 0.12, *[0.08] * 5)


def vote_on_borders(
    domain: Domain,
    images: Tensor,
    shares: Tensor,
    covariance: Tensor,
    deviation: Tensor,
    weights: Tensor,
) -> Tensor:
    """For each draw of `weights` (draw, guide), the mix of the `images` that is really scale."""
    grid = domain.grid
    near = torch.arange(grid.size, device=images.device).expand(2, -1)
    far = near
    for _ in range(REACH):
        far = grid.ahead.gather(1, far)
    near, far = (ends.flatten()[:: grid.size // PAIRS | 1] for ends in (near, far))
    borders = (images[:, far] - images[:, near]) * domain.used[near] * domain.used[far]
    chosen = (
        borders.square()
        .sum(0)
        .argsort(descending=True, stable=True)[: int(STRONGEST * len(near)) + 1]
    )
    borders = borders[:, chosen[:: len(chosen) // VOTING_PAIRS + 1]]
    variance = OVERLAP * (covariance @ borders * borders).sum(1)
    steps = shares @ borders

    apart = torch.cdist(steps, steps).square() / steps.shape[1]
    doubt = variance.mean(1)
    alike = (
        apart
        < KIN * (doubt + doubt[:, None]) + KIN2 * (steps - steps.median(0).values).square().mean()
    )
    kinship = FAMILY * (1 - 1 / len(images))
    if DEBUG:
        print(
            alike.sum(1).tolist(),
            doubt.sqrt().numpy().round(3),
            apart.sqrt().sort(1).values[::4, :10].numpy().round(2),
        )
    eldest = (1.0 * alike).argmax(1)
    weights = weights ** (1 - kinship) * (weights[:, eldest] / alike.sum(1)) ** kinship

    def mix(trust: Tensor, pull: Tensor) -> Tensor:
        ridge = 1e-3 * LEAST_STEP**2 * trust.sum(1, keepdim=True)
        gram = borders * trust[:, None] @ borders.T
        return (_inverse(gram, ridge) * (pull @ borders.T)[:, None]).sum(2)

    agreed = _vote(steps, variance, deviation, weights, lambda *a: mix(*a) @ borders)
    return mix(torch.ones_like(agreed), agreed)


def vote_on_pieces(means: Tensor, variance: Tensor, deviation: Tensor, weights: Tensor) -> Tensor:
    """The offsets (draw, piece) that most guides' mean log rates (guide, piece) agree on."""
    return _vote(means, variance, deviation, weights, lambda trust, pull: pull / trust)


def _vote(
    steps: Tensor,
    variance: Tensor,
    deviation: Tensor,
    weights: Tensor,
    settle: Callable[[Tensor, Tensor], Tensor],
) -> Tensor:
    """The Cauchy centre of `steps` (guide, place), as (draw, place), by reweighting."""
    agreed = torch.zeros_like(steps[:1])
    noise = deviation.square().quantile(0.5)
    for tolerance in TOLERANCES:
        trust = (steps - agreed[:, None]).square_().add_(variance + noise * tolerance**2)
        trust = weights[..., None] / trust
        agreed = settle(trust.sum(1), (trust * steps).sum(1))
    return agreed


def _inverse(gram: Tensor, ridge: Tensor | float) -> Tensor:
    ridges = (ridge * torch.ones_like(gram[..., 0])).diag_embed()
    inverse: Tensor = torch.linalg.inv_ex(gram + ridges).inverse
    return inverse
