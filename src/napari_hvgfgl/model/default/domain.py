"""The tissue as the model sees it: its pixels, with empty cells to bridge the gaps between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import label, maximum_filter, minimum_filter
from torch import Tensor

from napari_hvgfgl.data.geometry import Flags, Floats
from napari_hvgfgl.model.default.scan_lines import ScanLines
from napari_hvgfgl.model.kernels.grid import Grid
from napari_hvgfgl.model.survey import Survey

WIDEST_GAP = 8  # pixels: across more, "most molecules stay the same" is no longer a safe bet
CRUMBS = 0.02  # of the tissue may lie off its main piece before that is worth a word
HELD_SHARE = (0.1, 0.4)  # a lattice that holds out less or more has met a striped mask
SAMPLE = 4096  # pixels or edges: enough to pin a handful of numbers
REACH = 4  # pixels between the two ends of a distant pair: wider than a blurred border
VALUE_RANGE = (1e-9, 1e9)  # about a molecule's level, so that float32 holds every square
LIMIT_QUANTILE = 0.01  # where limits are known only as well as the pixels' units


class Domain:
    """A `pixel` axis runs over the mask, and a `cell` axis over the mask and its narrow gaps.

    `informed` (pixel,) marks the pixels whose values count.
    """

    def __init__(self, mask: Flags, informed: Flags, device: torch.device) -> None:
        rows, columns = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
        mask = np.pad(mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], WIDEST_GAP)
        bridged = minimum_filter(maximum_filter(mask, WIDEST_GAP + 1), WIDEST_GAP + 1)
        y, x = np.nonzero(bridged)
        self.grid = Grid(y - WIDEST_GAP, x - WIDEST_GAP, device)
        self.cells = np.flatnonzero(mask[y, x])  # (pixel,): where each pixel lies
        self.piece: NDArray[np.int64] = label(bridged)[0][y, x].astype(np.int64) - 1  # (cell,)

        self.scan_lines = ScanLines(y, x)

        used = self.cells[informed]
        held = used[(y[used] % 2 == 1) & (x[used] % 2 == 1)]  # so each keeps all its neighbours
        if not HELD_SHARE[0] < len(held) / len(used) < HELD_SHARE[1]:
            held = used[1::4]
        self.held = self.grid.tensor(held)  # the cells that judge a fit made without them
        self.used = self.spread(informed[None].astype(np.float32))[0]  # (cell,): 1 or 0
        self.training = self.used.index_fill(0, self.held, 0)
        self.count = len(used)
        edges = (self.grid.across(self.used[None], 1) == 2).flatten().nonzero()[:, 0]
        edges = edges[:: len(edges) // SAMPLE | 1]
        # (end, edge): a sample of the edges between pixels that count
        self.edges = torch.stack([edges % self.grid.size, self.grid.ahead.flatten()[edges]])
        self.piece_sizes = np.bincount(self.piece[used], minlength=self.piece.max() + 1)
        self.apart = bool(1 - self.piece_sizes.max() / self.count > CRUMBS)

    def spread(self, pixels: Floats) -> Tensor:
        """(row, pixel) on the host to (row, cell) on the device, with 0 in the gaps."""
        cells = np.zeros((len(pixels), self.grid.size), np.float32)
        for target, row in zip(cells, pixels, strict=True):
            target[self.cells] = row
        return self.grid.tensor(cells)

    def collect(self, cells: Tensor) -> Floats:
        """The reverse of `spread`."""
        pixels: Floats = cells.cpu().numpy().take(self.cells, -1)
        return pixels

    def at_held(self, images: Tensor) -> Tensor:
        return images.index_select(1, self.held)

    def distant_pairs(self, most: int) -> Tensor:
        """(end, pair): cells that count and lie up to `REACH` apart along a row or a column."""
        near = far = torch.arange(self.grid.size, device=self.grid.device).expand(2, -1)
        for _ in range(REACH):
            far = self.grid.ahead.gather(1, far)
        pairs = torch.stack([near, far]).flatten(1)[:, :: 2 * self.grid.size // most | 1]
        return pairs[:, (self.used[pairs].sum(0) == 2) & (pairs[0] != pairs[1])]

    def block_sums(self, images: Tensor) -> Tensor:
        """(row, block), over blocks of eight by eight cells."""
        grid = self.grid
        for _ in range(3):
            images, grid = grid.coarsening.total(images), grid.coarsening.grid
        return images

    def piece_means(self, images: Tensor) -> Tensor:
        """(row, piece), over the pixels that count."""
        rows = (images * self.used).cpu().numpy()
        means = [np.bincount(self.piece, row) / self.piece_sizes.clip(1) for row in rows]
        return self.grid.tensor(np.array(means, np.float32))

    def over_pieces(self, values: Tensor) -> Tensor:
        """(row, piece) to (row, cell)."""
        return values[:, self.grid.tensor(self.piece)]

    def mean(self, images: Tensor) -> Tensor:
        """Over the pixels that count, with the cell axis kept."""
        return (images * self.used).sum(-1, keepdim=True) / self.count


@dataclass(frozen=True)
class Values:
    """(molecule, cell), each molecule in units of its own `level`, as is its `limit`."""

    x: Tensor
    level: Tensor
    limit: Tensor


def load(survey: Survey, domain: Domain, log_unit: Floats, rows: Sequence[int]) -> Values:
    values, normalised = survey.censored(rows), log_unit.any()
    level, limit = np.empty((2, len(rows), 1), np.float32)
    for at, (image, given) in enumerate(zip(values, survey.limits[list(rows)], strict=True)):
        if normalised:
            image *= np.exp(-log_unit)
        seen = image[image > 0]
        level[at] = np.exp(np.log(seen).mean(dtype=np.float64))
        own = np.quantile(seen, LIMIT_QUANTILE) if normalised else seen.min()
        limit[at] = own if np.isnan(given) else given
    x = domain.spread(values) / domain.grid.tensor(level)
    x = x.clamp(*VALUE_RANGE) * x.sign() * domain.used
    return Values(x, *map(domain.grid.tensor, (level, (limit / level).clip(*VALUE_RANGE))))
