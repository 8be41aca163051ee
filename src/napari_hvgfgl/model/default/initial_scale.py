"""A first pixel scale: each edge's robust mean log ratio over the guides, integrated."""

from __future__ import annotations

import torch
from torch import Tensor

from napari_hvgfgl.model.default.graph import TissueGraph
from napari_hvgfgl.model.default.intensities import Intensities
from napari_hvgfgl.model.kernels.solver import ITERATIONS_TO_CONVERGE, solve
from napari_hvgfgl.runtime.progress import Pausing
from napari_hvgfgl.runtime.work import Work

# The Cauchy scales, in noise deviations: a wide one finds the bulk, a narrow one its centre.
CAUCHY_SCALES = (8, 4, 2, 2)
MISSING = 1e30  # a log ratio whose square overflows, so that its weight is 0
ONE_SD_QUANTILE = 2 / 3  # of a normal variable's absolute values
# The weight of each pixel's mean log value, beside an edge's. It ties what edges cannot.
NODE_WEIGHT = 1e-5
# The edges' weights differ vastly, and no later step repeats this solve.
SOLVER_ITERATIONS = 5 * ITERATIONS_TO_CONVERGE


def initial_log_scale(graph: TissueGraph, work: Work, guides: list[Intensities]) -> Pausing[Tensor]:
    """(node,), with mean 0."""
    lattice, logs = graph.lattice, torch.cat([chunk.x.T for chunk in guides], 1).contiguous()
    logs.log_().nan_to_num_(neginf=torch.nan)  # (node, guide)
    noise_sd = _log_ratio_sd(graph, logs)

    def estimate(nodes: slice) -> tuple[Tensor, Tensor, Tensor]:
        here, far = logs[nodes], lattice.far_end[:, nodes]
        log_ratios = logs.index_select(0, far.flatten()).view(*far.shape, -1).sub_(here)
        return *_cauchy_location(log_ratios, noise_sd), here.nanmean(1).nan_to_num_(0)

    found = yield from work.each(estimate, work.chunks(lattice.size, 2 * logs.shape[1]))
    log_ratio, weight, mean = (torch.cat(parts, -1)[None] for parts in zip(*found, strict=True))

    # Weighted least squares, for the change from the mean log value.
    weight = weight * lattice.has_edge
    weight = weight / weight.mean().clamp_min(1e-30)
    node_weight = NODE_WEIGHT * (graph.observed[None] + 1e-3)
    edge_weight = weight + NODE_WEIGHT * lattice.has_edge
    gradient = lattice.difference_transposed(weight * (log_ratio - lattice.difference(mean)))
    change = solve(lattice, node_weight, edge_weight, gradient, SOLVER_ITERATIONS)
    return graph.centred(mean + change)[0]


def _log_ratio_sd(graph: TissueGraph, logs: Tensor) -> Tensor:
    """(guide,): how each one's log ratio along an edge scatters about the guides' median."""
    near, far = graph.sampled_edges[:, ::3]  # a rough deviation will do
    log_ratios = logs[far] - logs[near]
    log_ratios = torch.cat([log_ratios, torch.full_like(logs[:1], torch.nan)])  # if no edges
    deviations = (log_ratios - _median(log_ratios)).abs()
    sd = deviations.nanquantile(ONE_SD_QUANTILE, 0).nan_to_num(1)
    # A guide that is itself the median would seem to have no noise.
    return sd.clamp_min(sd.median() / 2).clamp_min(1e-4)


def _cauchy_location(log_ratios: Tensor, noise_sd: Tensor) -> tuple[Tensor, Tensor]:
    """Over the last axis, on which NaN is missing: the location, and the sum of the weights."""
    location = _median(log_ratios)
    log_ratios = log_ratios.nan_to_num_(MISSING)
    for scale in CAUCHY_SCALES:
        weight = (log_ratios - location).square_().add_((scale * noise_sd) ** 2).reciprocal_()
        total = weight.sum(-1, keepdim=True)
        location = weight.mul_(log_ratios).sum(-1, keepdim=True) / total.clamp_min(1e-30)
    return location[..., 0], total[..., 0]


def _median(values: Tensor) -> Tensor:
    """Over the last axis, which is kept. It is 0 where all are missing."""
    return values.nanmedian(-1, keepdim=True).values.nan_to_num(0)
