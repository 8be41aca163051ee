"""Lets the guides vote on the scale's step at whole borders, and between pieces of tissue.

One edge is too noisy to show which molecules stay level, so the lasso settles near the middle of
all of them. Along a whole border, those that stay level agree closely and stand out. The vote is
repeated with the guides weighted at random, and the scatter of its outcomes is its uncertainty.
"""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import SAMPLE, Domain

STRONGEST = 0.25  # the share of the pairs that count as crossing a border
KINSHIP = 0.7  # at 1 a family would vote as one guide, but so would all those that stay level
# How close two steps must be to agree, in noise deviations: find the crowd, then its centre.
TOLERANCES = (5, 3, 2, 1.3, 0.8, 0.4, 0.2, 0.12, *[0.08] * 5)


def vote_on_borders(
    domain: Domain,
    images: Tensor,
    shares: Tensor,
    covariance: Tensor,
    noise: Tensor,
    weights: Tensor,
) -> Tensor:
    """For each draw of `weights` (draw, guide), the mix of the `images` that is really scale."""
    near, far = domain.distant_pairs(16 * SAMPLE)
    borders = images[:, far] - images[:, near]
    order = borders.square().sum(0).argsort(descending=True, stable=True)
    chosen = order[: int(STRONGEST * len(near)) + 1]
    borders = borders[:, chosen[:: 2 * len(chosen) // SAMPLE + 1]]
    steps, variance = shares @ borders, (covariance @ borders * borders).sum(1)

    def mix(trust: Tensor, pull: Tensor) -> Tensor:
        # The ridge keeps out an image that has no border, such as one whole piece of tissue.
        ridge = 1e-5 * trust.sum(1, keepdim=True).expand(-1, len(borders)).diag_embed()
        gram = borders * trust[:, None] @ borders.T + ridge
        found: Tensor = torch.linalg.solve_ex(gram, pull @ borders.T).result
        return found

    weights = _by_family(weights, steps, variance, KINSHIP * (1 - 1 / len(images)))
    agreed = _vote(steps, variance, noise, weights, lambda *sums: mix(*sums) @ borders)
    return mix(torch.ones_like(agreed), agreed)


def _by_family(weights: Tensor, steps: Tensor, variance: Tensor, kinship: float) -> Tensor:
    """Guides with one picture, such as a compound's isotopes, partly share a vote and a draw.

    With a single shared image, many have one picture by chance, and `kinship` is 0.
    """
    doubt, size = variance.mean(1), steps.var(0, correction=0).mean()
    alike = (
        torch.cdist(steps, steps) ** 2 / steps.shape[1] <= 4 * (doubt + doubt[:, None]) + size / 100
    )
    family = weights[:, alike.float().argmax(1)] / alike.sum(1).clamp_min(1)
    return weights ** (1 - kinship) * family**kinship


def vote_on_pieces(means: Tensor, variance: Tensor, noise: Tensor, weights: Tensor) -> Tensor:
    """The offsets (draw, piece) that most guides' mean log rates (guide, piece) agree on."""
    return _vote(means, variance, noise, weights, lambda trust, pull: pull / trust)


def _vote(
    steps: Tensor,
    variance: Tensor,
    noise: Tensor,
    weights: Tensor,
    settle: Callable[[Tensor, Tensor], Tensor],
) -> Tensor:
    """The Cauchy centre of `steps` (guide, place), as (draw, place), by reweighting."""
    agreed = torch.zeros_like(steps[:1])
    noise = noise.square().quantile(0.5)
    for tolerance in TOLERANCES:
        trust = (steps - agreed[:, None]).square_().add_(variance + noise * tolerance**2)
        trust = weights[..., None] / trust
        agreed = settle(trust.sum(1), (trust * steps).sum(1))
    return agreed
