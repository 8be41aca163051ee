"""A lattice's nodes laid out as a rectangular image, for sums over windows of pixels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from napari_hvgfgl.model.kernels.elementwise import take
from napari_hvgfgl.model.kernels.lattice import Lattice


class Raster:
    """For triangular windows whose half-widths are 2, 4 and so on, up to `widest`.

    A raster image is flat, `(..., place)`, so that a shift in any direction is a slice. Empty
    columns keep its rows apart. Empty rows and columns that no window spans are left out.
    """

    def __init__(self, lattice: Lattice, widest: int) -> None:
        self.widest = widest
        rows, columns = _squeezed(lattice.y, widest), _squeezed(lattice.x, widest)
        self.stride = int(columns.max()) + widest
        places = rows * self.stride + columns
        self.size = int(places.max()) + 1
        nodes = np.zeros(self.size, np.int64)
        nodes[places] = np.arange(lattice.size)
        is_node = np.zeros(self.size, np.float32)
        is_node[places] = 1
        self._places, self._nodes, self._is_node = map(lattice.tensor, (places, nodes, is_node))

    def from_nodes(self, images: Tensor) -> Tensor:
        """(..., node) to (..., place), with 0 where there is no node."""
        return take(images, self._nodes).mul_(self._is_node)

    def to_nodes(self, images: Tensor) -> Tensor:
        """The reverse of `from_nodes`."""
        return take(images, self._places)

    def highest_neighbour(self, images: Tensor) -> Tensor:
        """(..., place): the largest of the eight values around each place."""
        stride, size = self.stride, self.size
        padded = pad(images, (stride + 1, stride + 1))
        of_sides = padded[..., :-2].maximum(padded[..., 2:])
        of_three = of_sides.maximum(padded[..., 1:-1])
        above, below = of_three[..., :size], of_three[..., 2 * stride :]
        return above.maximum(below).maximum(of_sides[..., stride : stride + size])

    def window_sums(self, images: Tensor) -> Iterator[Tensor]:
        """For each half-width, the weighted sums (..., place). The centre's weight is 1.

        A triangle is two boxes convolved, and a box is two of half its width side by side.
        """
        diagonal = self.stride + 1
        sums, box = pad(images, [(self.widest - 1) * diagonal] * 2), 1
        while box < self.widest:
            for shift in (box, box * self.stride) * 2:
                sums = sums[..., shift:] + sums[..., :-shift]
            box *= 2
            margin = (self.widest - box) * diagonal
            yield sums[..., margin : margin + self.size] / box**2


def _squeezed(positions: NDArray[np.int64], longest_step: int) -> NDArray[np.int64]:
    """The positions from 0 on, with any longer step between occupied ones shortened."""
    occupied, index = np.unique(positions, return_inverse=True)
    steps = np.diff(occupied, prepend=occupied[0]).clip(max=longest_step)
    return np.cumsum(steps)[index]
