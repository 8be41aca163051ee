"""Starting values for an ion's own pattern.

The prior lets go of a large difference and the likelihood of a far value, so the posterior has
many modes, and the start decides which of them is found.
"""

from __future__ import annotations

from dataclasses import replace

import torch
from torch import Tensor

from napari_hvgfgl.model.default.graph import TissueGraph
from napari_hvgfgl.model.default.intensities import Intensities
from napari_hvgfgl.model.default.lasso import LogRates, gradient_steps, lambda_for
from napari_hvgfgl.model.default.likelihood import Likelihood
from napari_hvgfgl.model.default.noise_estimation import NoiseEstimate

PILOT_SMOOTHING = 0.3  # light, so that the pilot fit keeps every border that the values show
# In log-likelihood. Noise alone hardly ever favours a pixel's own value, or the median, by so much.
EVIDENCE_FOR_LONE_PIXEL = 8.0
EVIDENCE_FOR_MEDIAN = 4.0


def pilot_fit(
    graph: TissueGraph,
    intensities: Intensities,
    noise: NoiseEstimate,
    log_scale: Tensor,
    passes: int = 1,
) -> tuple[NoiseEstimate, LogRates]:
    """A lightly smoothed fit to the training pixels, and the noise that the held-out ones show."""
    training = Likelihood(intensities.x, graph.training, noise.noise)
    lambda_ = lambda_for(graph, training, PILOT_SMOOTHING)
    rates = LogRates.starting_at(_blur_or_median(graph, training, log_scale), lambda_)
    held_out_values = graph.at_held_out(intensities.x)
    for _ in range(passes):
        rates = gradient_steps(graph.lattice, training, log_scale, rates, (1, 1))
        noise = noise.updated(held_out_values, graph.at_held_out(rates.mean + log_scale))
        training = replace(training, noise=noise.noise)
    return noise, rates


def start_for_all_pixels(
    graph: TissueGraph, likelihood: Likelihood, offset: Tensor, rates: LogRates
) -> LogRates:
    """From a fit to the training pixels, a start that treats training and held-out ones alike.

    Each begins at its neighbourhood's median, unless its own value is clearly the higher mode.
    """
    lattice, lambda_ = graph.lattice, rates.lambda_
    median = lattice.median(rates.mean)
    own_value = likelihood.imputed().log_() - offset
    # With `nu` integrated out, the prior density of an edge is 1 / (lambda + |difference|).
    prior_odds_against = torch.ones_like(median)
    for neighbour in lattice.neighbours(median):
        to_own_value = (own_value - neighbour).abs_().add_(lambda_)
        prior_odds_against *= to_own_value / (median - neighbour).abs_().add_(lambda_)
    evidence = likelihood.log_likelihood(own_value + offset)
    evidence -= likelihood.log_likelihood(median + offset)
    evidence -= prior_odds_against.log_().clamp_min_(0)
    return replace(rates, mean=own_value.where(evidence > EVIDENCE_FOR_LONE_PIXEL, median))


def _blur_or_median(graph: TissueGraph, likelihood: Likelihood, log_scale: Tensor) -> Tensor:
    """Log rates: a blur of the values, or their median where that fits better, as on a border."""
    lattice, values = graph.lattice, likelihood.imputed()
    weight = likelihood.observed + 1e-4  # so that a gap starts finite
    blurred = (lattice.blur(values * weight) / lattice.blur(log_scale.exp()[None] * weight)).log_()
    median = lattice.median((values.log_() - log_scale).where(graph.observed > 0, blurred))
    evidence = likelihood.log_likelihood(median + log_scale)
    evidence -= likelihood.log_likelihood(blurred + log_scale)
    return median.where(evidence > EVIDENCE_FOR_MEDIAN, blurred)
