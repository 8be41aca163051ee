"""A gain for each scan line of each ion, as a drifting source or a spray leaves behind.

A stripe runs through both halves of its line and is unrelated to the next line's, which tells it
from anatomy. The scan's direction is not known, so rows and columns are both tried.
"""

from __future__ import annotations

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.sparse import csr_array
from torch import Tensor

from napari_hvgfgl.data.geometry import Floats

NEARBY = 7  # lines whose median shows what is too broad to be one stripe
EVIDENCE = 3.0  # standard errors by which the halves of the lines must agree


class ScanLines:
    def __init__(self, y: NDArray[np.int64], x: NDArray[np.int64]) -> None:
        self.lines = y - y.min(), x - x.min()  # (cell,) for each direction
        self._halves = []
        for line, along in zip(self.lines, (x, y), strict=True):
            middle = np.bincount(line, along) / np.bincount(line).clip(1)
            half = 2 * line + (along > middle[line])
            entries = np.ones(len(line), np.float32), (half, np.arange(len(line)))
            self._halves.append(csr_array(entries, shape=(2 * line.max() + 2, len(line))))

    def gains(self, g: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """The log gains (ion, cell), and the variance (ion, 1) that they leave in the picture.

        `g` and `w` are the likelihood's gradient and curvature without the gains.
        """
        gains, doubt = torch.zeros_like(g), torch.zeros_like(g[:, :1])
        for line, (pull, weight) in zip(self.lines, self._sums(g, w), strict=True):
            scatter = _scatter(pull, weight)
            if not scatter.any():
                continue
            weight = weight.sum(2)
            mean, trust = pull.sum(2) / weight, scatter / (scatter + 1 / weight)
            broad = median_filter(mean * trust, (1, NEARBY), mode="reflect")
            # The stripes' own share of the broad part. The rest is the ion's pattern.
            chance = np.pi / 2 * scatter / NEARBY
            share = (chance / np.mean(broad**2, 1, keepdims=True).clip(1e-12)).clip(max=1)
            gains += g.new_tensor((mean * trust - (1 - share) * broad)[:, line])
            doubt += g.new_tensor(chance * (1 - share))
        return gains, doubt

    def variance(self, g: Tensor, w: Tensor) -> list[float]:
        """Of one ion's log gains, for each direction."""
        return [float(_scatter(*sums)[0, 0]) for sums in self._sums(g, w)]

    def _sums(self, g: Tensor, w: Tensor) -> list[tuple[Floats, Floats]]:
        """(ion, line, half). On the host, since a GPU adds in an order that differs by run."""
        both = np.ascontiguousarray(torch.cat([g, w]).cpu().numpy().T)
        sums = [(halves @ both).T.reshape(2, len(g), -1, 2) for halves in self._halves]
        return [(pull, weight.clip(0) + 1) for pull, weight in sums]


def _scatter(pull: Floats, weight: Floats) -> Floats:
    """From how far the halves' sums outgrow their differences, in the bend from line to line."""
    full = weight.min(2).mean(0)
    full = np.flatnonzero(full > full.max() / 4)
    if len(full) < NEARBY:
        return np.zeros((len(pull), 1), np.float32)
    bend = np.diff((pull / weight)[:, full], 2, 1) / np.float32(6**0.5)
    together, apart = (
        np.median(np.abs(bend[..., 0] + sign * bend[..., 1]), 1, keepdims=True) / 2 / 0.6745
        for sign in (1, -1)
    )
    real = together > apart * np.exp(EVIDENCE * 2 / len(full) ** 0.5)
    scatter: Floats = np.where(real, together**2 - apart**2, 0)
    return scatter
