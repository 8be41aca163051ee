"""Solves `(W + H'KH) x = b`, the one linear system of the method, for a chunk of images.

Conjugate gradients, preconditioned by a multigrid cycle, take about as many iterations on a slide
as on a section. Their number is fixed beforehand, so a GPU never has to report back.
"""

from __future__ import annotations

import torch
from torch import Tensor

from napari_hvgfgl.model.kernels import loops
from napari_hvgfgl.model.kernels.elementwise import TINY, is_fused
from napari_hvgfgl.model.kernels.grid import Grid
from napari_hvgfgl.model.kernels.loops import COARSE_STIFFNESS, DAMPING

LONE_ON_HOST = 2**17  # cells: a GPU would spend longer launching kernels for one such image
CONVERGED = 8  # iterations, for a system that is solved only once


def solve(grid: Grid, w: Tensor, k: Tensor, b: Tensor, iterations: int) -> Tensor:
    """`w` (positive) and `b` are images, and `k` is on the edges. One system may serve many `b`."""
    if is_fused(b):
        return loops.solve(grid, w, k, b, iterations)
    if len(b) == 1 and grid.size <= LONE_ON_HOST and b.dtype == torch.float32:
        return loops.solve(grid, w.cpu(), k.cpu(), b.cpu(), iterations).to(b.device)
    system = _System(grid, w, k)
    x, residual, direction = torch.zeros_like(b), b, torch.zeros_like(b)
    before = torch.ones_like(b[:, :1])
    for _ in range(iterations):
        guess = system.cycle(residual)
        agreement = (residual * guess).sum(1, keepdim=True)
        direction = guess.addcmul_(agreement / (before + TINY), direction)
        response = system.times(direction)
        length = agreement / ((direction * response).sum(1, keepdim=True) + TINY)
        x, before = x.addcmul_(length, direction), agreement
        residual = residual.addcmul(length, response, value=-1)
    return x


class _System:
    """Written for few kernels, since on the coarse grids a GPU does little but launch them."""

    def __init__(self, grid: Grid, w: Tensor, k: Tensor) -> None:
        self.grid, self.w, self.springs = grid, w, grid.sides(k)
        held_by = self.springs.sum(1)
        self.relax = w.add(held_by, alpha=1 / DAMPING).reciprocal_()
        self.coarse = None
        if grid.size > 1:
            merge = grid.coarsening
            self.coarse = _System(merge.grid, merge.total(w), merge.leaving(k) * COARSE_STIFFNESS)
            # Jacobi's step is relax * (b + stencil . x).
            self.stencil = self.springs.add(held_by[:, None] * grid.centre, alpha=1 / DAMPING - 1)

    def times(self, x: Tensor) -> Tensor:
        """By the steps, which unlike the stencil keep their digits where the springs are stiff."""
        pulls = (x[:, None] - x[:, self.grid.beside]).mul_(self.springs)
        return pulls.sum(1).addcmul_(self.w, x)

    def cycle(self, b: Tensor) -> Tensor:
        x = self.relax * b
        if self.coarse is not None:
            merge = self.grid.coarsening
            x += self.coarse.cycle(merge.total(self._pull(x)))[:, merge.parent]
            x = self._pull(x).add_(b).mul_(self.relax)
        return x

    def _pull(self, x: Tensor) -> Tensor:
        return x[:, self.grid.beside].mul_(self.stencil).sum(1)
