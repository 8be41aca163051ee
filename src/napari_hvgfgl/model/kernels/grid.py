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

from napari_hvgfgl.model.kernels import fused_grid
from napari_hvgfgl.model.kernels.elementwise import array, is_fused, sorted_four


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
        sides = np.stack([ahead, behind])
        self._sides = self.tensor(np.where(sides != cells, sides, self.size))
        self._neighbours = self.tensor(sides.reshape(4, -1))
        self.runs = _runs(ahead[1], y)

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(values, device=self.device)

    def across(self, image: Tensor, sign: float = -1.0) -> Tensor:
        """Each edge's far value plus `sign` times its near one: by default, the step."""
        if is_fused(image):
            edges = image.new_empty(len(image), 2, self.size)
            fused_grid.across(
                array(image), np.float32(sign), array(self.linked), self.runs, edges.numpy()
            )
            return edges
        return (image[:, self.ahead] + sign * image[:, None]) * self.linked

    def around(self, edges: Tensor, sign: float = -1.0) -> Tensor:
        """The transpose of `across`. With a `sign` of 1, the sum over each cell's edges."""
        if is_fused(edges):
            image = edges.new_empty(len(edges), self.size)
            fused_grid.around(array(edges), np.float32(sign), self.runs, image.numpy())
            return image
        return pad(edges.flatten(1), (0, 1))[:, self._arriving].sum(1) + sign * edges.sum(1)

    def laplacian(self, k: Tensor, image: Tensor) -> Tensor:
        return self.around(self.across(image).mul_(k))

    def blur(self, image: Tensor, passes: int) -> Tensor:
        """Average each cell with its neighbours; a pass adds 0.4 to the kernel's variance."""
        if is_fused(image):
            image = image.clone(memory_format=torch.contiguous_format)
            fused_grid.blur(passes, array(self.linked), self.runs, image.numpy())
            return image
        for _ in range(passes):
            image = torch.add(image, self.around(self.across(image)), alpha=-float(fused_grid.BLUR))
        return image

    def ranked_neighbours(self, image: Tensor) -> tuple[Tensor, ...]:
        """The four neighbours' values, the lowest first; a cell's own where it lacks one."""
        if not is_fused(image):
            return sorted_four(*(image.index_select(1, side) for side in self._neighbours))
        ranks = image.new_empty(4, *image.shape)
        fused_grid.ranked_neighbours(
            array(image), array(self._neighbours).view(np.uint64), ranks.numpy()
        )
        return ranks.unbind()

    def highest_neighbour(self, image: Tensor) -> Tensor:
        """The largest of each cell's eight neighbours, for an image that is nowhere negative."""
        if is_fused(image):
            highest = image.new_empty(image.shape)
            fused_grid.highest_neighbour(
                array(image), array(self.linked), self.runs, highest.numpy()
            )
            return highest

        def either_side(values: Tensor, axis: int) -> Tensor:
            padded = pad(values, (0, 1))
            return torch.maximum(*(padded.index_select(1, side) for side in self._sides[:, axis]))

        beside = either_side(image, 0)
        return beside.maximum(either_side(beside.maximum(image), 1))

    def widen(self, image: Tensor) -> Tensor:
        """The same, with the cell itself among them."""
        return self.highest_neighbour(image).maximum(image)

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

    def total(self, image: Tensor, corners: tuple[int, ...] = (0, 1, 2, 3)) -> Tensor:
        """The sum over each coarse cell's children, which are numbered in reading order."""
        padded = pad(image, (0, 1))
        return torch.stack([padded[:, self.children[corner]] for corner in corners]).sum(0)


def _runs(below: NDArray[np.int64], y: NDArray[np.int64]) -> NDArray[np.uint64]:
    """(run, 3): the first cell, the cell below it, and how many follow both side by side."""
    cells = np.flatnonzero(below != np.arange(len(below)))
    starts = np.ones(len(cells), bool)
    starts[1:] = (np.diff(cells) != 1) | (np.diff(below[cells]) != 1) | (np.diff(y[cells]) != 0)
    first = np.flatnonzero(starts)
    lengths = np.diff(first, append=len(cells))
    return np.stack([cells[first], below[cells[first]], lengths], 1).astype(np.uint64)
