"""Regresses each ion's log rate on the shared images, under the real likelihood.

The coefficients have a Laplace prior whose rate each ion learns, and the ion may share nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from napari_hvgfgl.model.default.graph import TissueGraph
from napari_hvgfgl.model.default.likelihood import Likelihood
from napari_hvgfgl.model.kernels.stacks import combination_variance, combine, gram

FIRST_PRIOR_SD = 0.1  # of a coefficient, where learning the prior begins: a typical one
PRIOR_ROUNDS = 5  # of reweighting, by which the Laplace prior has about settled
PRIOR_LOG_ODDS = -8.0  # that an ion shares anything: borrowed anatomy must be clearly called for
RELATIVE_RIDGE = 1e-5  # keeps the information matrix invertible in float32


@dataclass(frozen=True)
class Regression:
    fitted: Tensor  # (ion, node): the intercept plus the combination of the images
    coefficients: Tensor  # (ion, image)
    covariance: Tensor  # (ion, image, image)
    image_means: Tensor  # (ion, image), weighted by where the ion is best known
    prior_precision: Tensor  # (ion, image)
    inclusion_probability: Tensor  # (ion, 1): that the ion shares anything

    def variance(self, images: Tensor) -> Tensor:
        """(ion, node): of `fitted`, from the coefficients' covariance."""
        # The quadratic form in the centred images, expanded so that they need not be stored.
        linear = combine(self.image_means, self.covariance)
        variance = combination_variance(self.covariance, images) - 2 * combine(linear, images)
        return variance.add_(combine(linear, self.image_means[..., None])).clamp_min_(0)


def regress(
    graph: TissueGraph,
    likelihood: Likelihood,
    offset: Tensor,
    start: Tensor,
    images: Tensor,
    prior_precision: Tensor | None = None,
    shrink: bool = True,
    steps: int = 1,
) -> Regression:
    """Iteratively reweighted least squares, from the log rates `start` (ion, node).

    `images` is (ion or 1, image, node). Without `shrink`, the prior is a standard normal one.
    """
    if prior_precision is None:
        precision = FIRST_PRIOR_SD**-2 if shrink else 1
        prior_precision = start.new_full((len(start), images.shape[1]), precision)
    for _ in range(steps):
        gradient, weight = likelihood.derivatives(start + offset)
        weighted_response = gradient.addcmul_(weight, start)
        found = _weighted_regression(
            graph, weighted_response, weight, images, prior_precision, shrink
        )
        start, prior_precision = found.fitted, found.prior_precision
    return found


def _weighted_regression(
    graph: TissueGraph,
    weighted_response: Tensor,
    weight: Tensor,
    images: Tensor,
    prior_precision: Tensor,
    shrink: bool,
) -> Regression:
    """One step, on the working response times its weight (ion, node), which is overwritten."""
    total_weight = weight.sum(1, keepdim=True) + 1e-3
    image_means = combine(weight, images.mT) / total_weight
    mean_response = weighted_response.sum(1, keepdim=True) / total_weight

    # The normal equations, with the intercept taken out.
    information = gram(weight, images)
    ridge = RELATIVE_RIDGE * information.diagonal(0, 1, 2).diag_embed()
    information += ridge - total_weight[..., None] * image_means[..., None] * image_means[:, None]
    score = combine(weighted_response, images.mT) - total_weight * image_means * mean_response

    def fitted(coefficients: Tensor) -> Tensor:
        at_means = combine(coefficients, image_means[..., None])
        return combine(coefficients, images) + mean_response - at_means

    # An own pattern leaves whole blocks unexplained, so the pixels tell less than they seem to.
    first = torch.linalg.solve_ex(information + prior_precision.diag_embed(), score).result
    weighted_residuals = weighted_response.addcmul_(weight, fitted(first), value=-1)
    block_squares = graph.block_sums(weighted_residuals).square().sum(1, keepdim=True)
    overdispersion = (block_squares / total_weight).clamp_min(1)
    information, score = information / overdispersion[..., None], score / overdispersion

    for _ in range(PRIOR_ROUNDS if shrink else 1):
        covariance = torch.linalg.inv_ex(information + prior_precision.diag_embed()).inverse
        coefficients = combine(score, covariance)
        if shrink:  # the Laplace prior, as a normal one whose variance follows the coefficient
            size = (coefficients**2 + covariance.diagonal(0, 1, 2)).sqrt()
            prior_precision = 1 / (size * size.mean(1, keepdim=True))

    log_likelihood_ratio = (coefficients * score).sum(1, keepdim=True) / 2
    inclusion = (log_likelihood_ratio + PRIOR_LOG_ODDS).sigmoid()
    if shrink:  # the moments of the mixture of this fit and of sharing nothing
        covariance += (inclusion * (1 - inclusion) * coefficients)[..., None] * coefficients[
            :, None
        ]
        coefficients = inclusion * coefficients
    return Regression(
        fitted(coefficients), coefficients, covariance, image_means, prior_precision, inclusion
    )
