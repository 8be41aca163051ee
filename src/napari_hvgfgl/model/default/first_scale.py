"""A first pixel scale: the log ratio that most molecules agree on between neighbours, summed up."""

from __future__ import annotations

import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.kernels.solver import solve
from napari_hvgfgl.progress import Progress, Steps
from napari_hvgfgl.runtime.work import Work

SAMPLE = 2048  # edges that give each molecule's scatter
WIDTHS = (8, 4, 2, 2)  # in scatters: a wide window finds the crowd, a narrow one its centre
ANCHOR = 1e-5  # of an edge's trust, for the median fold change, which ties what edges cannot
ITERATIONS = 40  # edges differ vastly in trust, and no later sweep repeats this solve


def first_scale(domain: Domain, work: Work, x: Tensor) -> Steps[Tensor]:
    """(cell,), with mean 0, from values `x` (molecule, cell) that are about 1."""
    grid = domain.grid
    near, far = torch.arange(grid.size, device=x.device).repeat(2), grid.ahead.flatten()

    def logs(cells: Tensor) -> Tensor:
        values = x[:, cells].T.contiguous()
        return values.log().where(values > 0, torch.nan)

    sample = (near != far).nonzero()[:, 0]
    sample = sample[:: max(1, len(sample) // SAMPLE) | 1]
    steps = logs(far[sample]) - logs(near[sample])
    steps = torch.cat([steps, torch.full_like(x[:, :1].T, torch.nan)])
    scatter = (steps - _median(steps)).abs().nanquantile(0.7, 0).nan_to_num(1)
    scatter = scatter.clamp_min(scatter.median() / 2).clamp_min(1e-4)

    def agree(cells: slice) -> tuple[Tensor, Tensor, Tensor]:
        here = logs(near[: grid.size][cells])
        steps = torch.stack([logs(ends[cells]) for ends in grid.ahead]) - here
        seen, centre = steps.isfinite(), _median(steps)
        steps.nan_to_num_(0)
        for width in WIDTHS:
            weight = seen / (steps - centre).square_().add_((width * scatter) ** 2)
            trust = weight.sum(-1, keepdim=True)
            centre = (weight * steps).sum(-1, keepdim=True) / trust.clamp_min(1e-30)
        return centre[..., 0], trust[..., 0], _median(here)[..., 0]

    blocks, found = work.chunks(grid.size, 2 * len(x)), []
    for block in work.map(agree, blocks):
        found.append(block)
        yield Progress("Finding the pixel scale", len(found) / len(blocks))
    ratio, trust, fold = (torch.cat(parts, -1)[None] for parts in zip(*found, strict=True))

    # An edge that no molecule spans follows the median fold change.
    trust = trust * grid.linked
    trust = trust / trust.mean().clamp_min(1e-30)
    anchor = ANCHOR * (domain.used[None] + 1e-3)
    miss = trust * (ratio - grid.across(fold))
    k = trust + ANCHOR * grid.linked
    scale = (fold + solve(grid, anchor, k, grid.around(miss), ITERATIONS))[0]
    return scale - domain.mean(scale)


def _median(values: Tensor) -> Tensor:
    """Of those on the last axis that are not NaN; 0 if there are none."""
    return values.nanmedian(-1, keepdim=True).values.nan_to_num(0)
