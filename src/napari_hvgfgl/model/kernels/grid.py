"""The graph of neighbouring pixels, stored without the empty part of the bounding box.

An image is `(molecule, cell)`, with cells in reading order. Values on edges are
`(molecule, 2, cell)`: the edge to the cell's right, then the one below it, and 0 where it has none.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from napari_hvgfgl.model.kernels import loops
from napari_hvgfgl.model.kernels.elementwise import array, is_fused


class Grid:
    """Cells at whole-number positions `y`, `x`, in reading order, each linked to four others."""

    def __init__(self, y: NDArray[np.int64], x: NDArray[np.int64], device: torch.device) -> None:
        self.y, self.x, self.size, self.device = y, x, len(y), device
        cells, stride = np.arange(self.size), x.max() + 2
        keys = y * stride + x

        def neighbour(offset: int) -> NDArray[np.int64]:
            found = np.searchsorted(keys, keys + offset).clip(max=self.size - 1)
            return np.where(keys[found] == keys + offset, found, cells)

        ahead = np.stack([neighbour(1), neighbour(stride)])
        behind = np.stack([neighbour(-1), neighbour(-stride)])
        self.ahead = self.tensor(ahead)  # (2, cell): an edge's far end, or the cell itself
        self.linked = self.tensor(np.float32(ahead != cells))  # (2, cell)
        # The edges that end in a cell, among the flattened edges with a 0 appended.
        arriving = np.where(behind != cells, behind + [[0], [self.size]], 2 * self.size)
        self._arriving = self.tensor(arriving)
        self.beside = self.tensor(np.vstack([ahead, behind, cells]))  # (side, cell), then itself
        self.centre = self.tensor(np.eye(5, 1, -4, np.float32))
        self._sides = self.tensor(
            np.vstack([cells, cells + self.size, arriving, 0 * cells + 2 * self.size])
        )
        self.runs = _runs(ahead[1], y)

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(values, device=self.device)

    def across(self, image: Tensor, sign: float = -1.0) -> Tensor:
        """Each edge's far value plus `sign` times its near one: by default, the step."""
        if is_fused(image):
            edges = image.new_empty(len(image), 2, self.size)
            loops.across(
                array(image), np.float32(sign), array(self.linked), self.runs, edges.numpy()
            )
            return edges
        return (image[:, self.ahead] + sign * image[:, None]) * self.linked

    def around(self, edges: Tensor, sign: float = -1.0) -> Tensor:
        """The transpose of `across`. With a `sign` of 1, the sum over each cell's edges."""
        if is_fused(edges):
            image = edges.new_empty(len(edges), self.size)
            loops.around(array(edges), np.float32(sign), self.runs, image.numpy())
            return image
        return pad(edges.flatten(1), (0, 1))[:, self._arriving].sum(1) + sign * edges.sum(1)

    def sides(self, edges: Tensor) -> Tensor:
        """(image, side, cell): the edges to the cells that lie `beside` each."""
        return pad(edges.flatten(1), (0, 1))[:, self._sides]

    def laplacian(self, k: Tensor, image: Tensor) -> Tensor:
        return self.around(self.across(image).mul_(k))

    def blur(self, image: Tensor) -> Tensor:
        """Two rounds of averaging each cell with its four neighbours."""
        for _ in range(2):
            image = torch.add(image, self.around(self.across(image)), alpha=-1 / 5)
        return image

    def neighbours(self, image: Tensor) -> list[Tensor]:
        """The values on each cell's four sides; its own where it lacks one."""
        return [image.index_select(1, side) for side in self.beside[:4]]

    def median(self, image: Tensor) -> Tensor:
        """Of each cell and its four neighbours. It keeps borders and lines, but no lone cell."""
        a, b, c, d = self.neighbours(image)
        one, other = a.minimum(b).maximum(c.minimum(d)), a.maximum(b).minimum(c.maximum(d))
        return image.clamp(one.minimum(other), one.maximum(other))

    @cached_property
    def coarsening(self) -> Coarsening:
        return Coarsening(self)


class Coarsening:
    """A grid's cells merged two by two into a coarser grid."""

    def __init__(self, fine: Grid) -> None:
        stride = fine.x.max() // 2 + 1
        keys, parent = np.unique(fine.y // 2 * stride + fine.x // 2, return_inverse=True)
        children = np.full((4, len(keys)), fine.size)
        children[fine.y % 2 * 2 + fine.x % 2, parent] = np.arange(fine.size)
        self.grid = Grid(keys // stride, keys % stride, fine.device)
        self.parent = fine.tensor(parent)
        self.children = fine.tensor(children)  # (4, coarse cell); a missing one is past the end
        self._inside = fine.tensor(children % fine.size)
        self._exists = fine.tensor(np.float32(children < fine.size))
        self._leaving = fine.tensor(np.stack([children[[1, 3]], children[[2, 3]] + fine.size + 1]))

    def total(self, image: Tensor) -> Tensor:
        """The sum over each coarse cell's children, which are numbered in reading order."""
        return (image[:, self._inside] * self._exists).sum(1)

    def leaving(self, edges: Tensor) -> Tensor:
        """The sums of the edges that run from each coarse cell to the next."""
        return pad(edges, (0, 1)).flatten(1)[:, self._leaving].sum(2)


def _runs(below: NDArray[np.int64], y: NDArray[np.int64]) -> NDArray[np.uint64]:
    """(run, 3): the first cell, the cell below it, and how many follow both side by side."""
    cells = np.flatnonzero(below != np.arange(len(below)))
    starts = np.ones(len(cells), bool)
    starts[1:] = (np.diff(cells) != 1) | (np.diff(below[cells]) != 1) | (np.diff(y[cells]) != 0)
    first = np.flatnonzero(starts)
    lengths = np.diff(first, append=len(cells))
    return np.stack([cells[first], below[cells[first]], lengths], 1).astype(np.uint64)
