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

CONVERGED = 8  # iterations, for a system that is solved only once


def solve(grid: Grid, w: Tensor, k: Tensor, b: Tensor, iterations: int) -> Tensor:
    """`w` (positive) and `b` are images, and `k` is on the edges."""
    if is_fused(b):
        return loops.solve(grid, w, k, b, iterations)
    system = _System(grid, w, k)
    x, residual, direction = torch.zeros_like(b), b, torch.zeros_like(b)
    before = torch.ones_like(b[:, :1])
    for _ in range(iterations):
        guess = system.cycle(residual)
        agreement = (residual * guess).sum(1, keepdim=True)
        direction = guess + agreement / (before + TINY) * direction
        response = system.times(direction)
        length = agreement / ((direction * response).sum(1, keepdim=True) + TINY)
        x, residual, before = x + length * direction, residual - length * response, agreement
    return x


class _System:
    def __init__(self, grid: Grid, w: Tensor, k: Tensor) -> None:
        self.grid, self.w, self.k = grid, w, k
        self.relax = 1 / (w + grid.around(k, 1) / DAMPING)
        self.coarse = None
        if grid.size > 1:
            total = grid.coarsening.total
            leaving = torch.stack([total(k[:, 0], (1, 3)), total(k[:, 1], (2, 3))], 1)
            self.coarse = _System(grid.coarsening.grid, total(w), leaving * COARSE_STIFFNESS)

    def times(self, x: Tensor) -> Tensor:
        return self.w * x + self.grid.laplacian(self.k, x)

    def cycle(self, b: Tensor) -> Tensor:
        x = self.relax * b
        if self.coarse is not None:
            merge = self.grid.coarsening
            x = x + self.coarse.cycle(merge.total(b - self.times(x)))[:, merge.parent]
            x = x + self.relax * (b - self.times(x))
        return x
