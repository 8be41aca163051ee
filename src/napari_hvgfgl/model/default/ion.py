"""Fits a chunk of ions, given the pixel scale and the shared images.

    eta = log pixel scale + line gain + coefficients * shared images + own pattern

The log rate, which is the picture, is the last two terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from napari_hvgfgl.model.default.averaging import average_candidates, held_out_scores
from napari_hvgfgl.model.default.graph import TissueGraph
from napari_hvgfgl.model.default.intensities import Intensities
from napari_hvgfgl.model.default.lasso import GradientStep, LogRates, gradient_step
from napari_hvgfgl.model.default.likelihood import Likelihood
from napari_hvgfgl.model.default.noise import Noise
from napari_hvgfgl.model.default.noise_estimation import NoiseEstimate
from napari_hvgfgl.model.default.regression import regress
from napari_hvgfgl.model.default.shared_images import SharedImages
from napari_hvgfgl.model.default.starts import pilot_fit, start_for_all_pixels
from napari_hvgfgl.model.default.variance import (
    Terms,
    variance_given_scale,
    variance_of_shared_images,
    with_precision,
)


@dataclass(frozen=True)
class IonFit:
    log_rate: Tensor  # (ion, node): the posterior mean
    variance: Tensor  # (ion, node), given the pixel scale
    noise: Noise
    smoothing: Tensor  # (ion, 1)
    shared_weight: Tensor  # (ion, 1): 0 if it took nothing from the shared images, up to 1
    last_step: GradientStep


def fit_ions(
    graph: TissueGraph,
    intensities: Intensities,
    guide_noise: NoiseEstimate,
    log_scale: Tensor,
    images: SharedImages,
    smoothing: float | None = None,
) -> IonFit:
    """With the given `smoothing`, or else with the one that held-out pixels favour for each ion."""
    # A pilot fit, from the ion's own values, gives a first estimate of its noise.
    noise, pilot = pilot_fit(graph, intensities, guide_noise.start_for(intensities), log_scale)
    likelihood = Likelihood(intensities.x, graph.observed, noise.noise)

    # Regress on the shared images, and find the line gains in what they leave.
    regression = regress(graph, likelihood, log_scale, pilot.mean, images.mean)
    lines = graph.scan_lines.fit(*likelihood.derivatives(log_scale + regression.fitted))
    offset = log_scale + lines.log_gain

    # What the shared images explain is no noise, so estimate that again, and then the regression.
    prediction, pilot_is_better = _better_prediction(
        graph, likelihood, pilot.mean + log_scale, regression.fitted + offset
    )
    noise = noise.updated(graph.at_held_out(likelihood.x), prediction)
    likelihood = replace(likelihood, noise=noise.noise)
    regression = regress(
        graph,
        likelihood,
        offset,
        regression.fitted,
        images.mean,
        regression.prior_precision,
        steps=2,
    )

    # Choose the own pattern's smoothing on the held-out pixels, and then fit it to all of them.
    average = average_candidates(
        graph, likelihood, offset, pilot, pilot_is_better, regression.fitted, smoothing
    )
    shared = average.regression_weight * regression.fitted
    start = replace(average.rates, mean=average.rates.mean - shared)
    own = _fit_own_pattern(graph, likelihood, offset + shared, start)

    # The shared images are noisy pixel by pixel, and there the ion's own value has a say.
    weight = average.regression_weight
    image_variance = variance_of_shared_images(images, weight * regression.coefficients)
    image_variance = with_precision(image_variance, own.curvature)
    log_rate = own.rates.mean + shared + image_variance * own.gradient_after

    terms = Terms(
        log_rate=log_rate,
        own=own,
        shared_variance=image_variance + weight**2 * regression.variance(images.mean),
        line_variance=lines.variance,
    )
    variance = variance_given_scale(graph, terms, likelihood.noise, log_scale)
    has_images = regression.coefficients.any(1, keepdim=True)
    shared_weight = weight * regression.inclusion_probability * has_images
    return IonFit(log_rate, variance, likelihood.noise, average.smoothing, shared_weight, own)


def _better_prediction(
    graph: TissueGraph, likelihood: Likelihood, pilot_eta: Tensor, regression_eta: Tensor
) -> tuple[Tensor, Tensor]:
    """The two fits' weighted mean (ion, held-out node), and whether the pilot's is the better.

    Where it is not, smoothing the pilot fit further will not catch up either.
    """
    predictions = torch.stack([graph.at_held_out(pilot_eta), graph.at_held_out(regression_eta)])
    scores = held_out_scores(graph, likelihood, predictions)
    return (scores.softmax(0) * predictions).sum(0), scores[0] > scores[1]


def _fit_own_pattern(
    graph: TissueGraph, likelihood: Likelihood, offset: Tensor, of_training: LogRates
) -> GradientStep:
    """The last of two steps on all the pixels, from a fit to the training ones."""
    start = start_for_all_pixels(graph, likelihood, offset, of_training)
    first = gradient_step(graph.lattice, likelihood, offset, start)
    return gradient_step(graph.lattice, likelihood, offset, first.rates)
