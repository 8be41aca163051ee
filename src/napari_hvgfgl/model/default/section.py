"""Fits what all ions of a section share: the pixel scale, their typical noise and shared images."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.model.default import scale_errors
from napari_hvgfgl.model.default.graph import TissueGraph
from napari_hvgfgl.model.default.guides import GuideFit
from napari_hvgfgl.model.default.initial_scale import initial_log_scale
from napari_hvgfgl.model.default.intensities import load_intensities
from napari_hvgfgl.model.default.noise_estimation import NoiseEstimate
from napari_hvgfgl.model.default.pixel_unit import estimate_log_pixel_unit
from napari_hvgfgl.model.default.robust_scale import coefficients_of_scale
from napari_hvgfgl.model.default.shared_images import FactorModel, fit_factor_model
from napari_hvgfgl.model.default.typical_noise import estimate_typical_noise
from napari_hvgfgl.model.summary import DataSummary
from napari_hvgfgl.runtime.progress import Pausing
from napari_hvgfgl.runtime.work import Work

MOST_GUIDES = 64  # more would sharpen the scale little, and cost as much as fitting them
AMBIGUOUS_SD = 0.075  # of the log scale between bootstrap draws: more than an ordinary interval


@dataclass(frozen=True, eq=False)
class SectionFit:
    """Given this, each ion is a problem of its own."""

    graph: TissueGraph
    log_pixel_unit: Floats  # (pixel,)
    guide_noise: NoiseEstimate
    log_scale: Tensor  # (node,): what the ions are fitted with; it lacks `log_pixel_unit`
    scale_correction: Tensor  # (node,): moved from every ion's log rate to the scale, after its fit
    scale_errors: Floats  # (draw, pixel)
    factors: FactorModel
    converged: bool
    ambiguous: bool
    pieces_apart: bool


def fit_section(summary: DataSummary, work: Work, seed: int) -> Pausing[SectionFit]:
    rows = summary.usable[:MOST_GUIDES]
    log_pixel_unit = yield from estimate_log_pixel_unit(summary)
    graph = _graph_of(summary, rows, work)
    intensities = yield from work.each(
        lambda chunk: load_intensities(summary, graph, log_pixel_unit, rows[chunk]),
        work.chunks(len(rows), graph.lattice.size),
    )

    # A first scale, and the noise that it leaves.
    x = torch.cat([chunk.x for chunk in intensities])
    unit = torch.cat([chunk.unit for chunk in intensities])
    log_scale = yield from initial_log_scale(graph, work, x)
    typical_noise = estimate_typical_noise(graph, work, x, unit, log_scale)
    vanishing_sd = scale_errors.sd_where_guides_vanish(graph, x)
    del x

    # The joint fit of the scale and the guides, and how far it depends on each guide.
    guides = GuideFit(graph, work, log_scale)
    guide_noise = yield from guides.start(intensities, typical_noise)
    converged = yield from guides.fit_scale()
    resampling = scale_errors.draw_resampling(graph, len(rows), seed)
    errors = guides.tie_pieces(resampling.weights) + resampling.signs[:, -1:] * vanishing_sd
    errors += yield from guides.influence(resampling.signs)

    # The images that the guides share.
    log_rates, noise_sd = yield from guides.unsmoothed_log_rates()
    factors = yield from fit_factor_model(graph, work, log_rates, noise_sd, rows)

    # What the level guides still show at those images' borders belongs to the scale.
    at_borders, border_errors = yield from _scale_at_borders(
        guides, factors, noise_sd, resampling.weights
    )
    errors += border_errors
    return SectionFit(
        graph=graph,
        log_pixel_unit=log_pixel_unit,
        guide_noise=guide_noise,
        log_scale=guides.log_scale + at_borders,
        scale_correction=torch.zeros_like(at_borders),
        scale_errors=graph.to_pixels(scale_errors.bounded(graph, errors)),
        factors=factors,
        converged=converged,
        ambiguous=bool(graph.mean(border_errors**2).mean() > AMBIGUOUS_SD**2),
        pieces_apart=graph.pieces_apart,
    )


def _graph_of(summary: DataSummary, guides: list[int], work: Work) -> TissueGraph:
    """A pixel without any guide has no scale, so it is treated as a gap."""
    has_guide = np.zeros(len(summary.total), bool)
    for row in guides:
        has_guide |= summary.censored([row])[0] > 0
    return TissueGraph(summary.mask, has_guide, work.device)


def _scale_at_borders(
    guides: GuideFit, factors: FactorModel, noise_sd: Tensor, weights: Tensor
) -> Pausing[tuple[Tensor, Tensor]]:
    """The change to the log scale (node,), and its errors (draw, node)."""
    graph, images = guides.graph, factors.principal_components()
    if not len(images):
        nothing = torch.zeros_like(guides.log_scale)
        return nothing, nothing[None]
    coefficients, covariance = yield from guides.coefficients(images)
    draws = coefficients_of_scale(graph, images, coefficients, covariance, noise_sd, weights)
    images = images - graph.over_pieces(graph.piece_means(images))  # the pieces are tied already
    median = draws.quantile(0.5, 0)
    return median @ images, (draws - median) @ images
