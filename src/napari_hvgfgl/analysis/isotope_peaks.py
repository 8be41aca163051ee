"""Which peaks are the natural isotopes of others, by mass, by height and by their pictures."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from napari_hvgfgl.chemistry.formulas import CARBON_STEP
from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.spectra.sampling import members

BLOCKS = 300  # that a picture is averaged into
LEAST_SIDE = 3  # pixels of a block
CARBON_13 = 0.0108  # for each 12C
MASS_A_CARBON = 20.0  # in a typical metabolite or lipid
STEP_ODDS = 4.0  # that a peak one carbon step above another is its isotope
HEIGHT_SPREAD = 1.6  # between the log heights of unrelated peaks
ALIKE = 0.06  # how far under 1 the correlation of an isotope's picture falls
SURE = 10.0  # odds
UNLIKE_ODDS = 0.01  # the least: another ion may lie on top of the isotope


class Looks:
    """The measured pictures in blocks, without what the pixel scale makes them all share."""

    def __init__(self, data: IonImages | Result) -> None:
        y, x = np.nonzero(data.mask)
        side = max(LEAST_SIDE, round((len(y) / BLOCKS) ** 0.5))
        block = np.unique(y // side * data.mask.shape[1] + x // side, return_inverse=True)[1]
        half, count = 2 * block + (y + x) % 2, 2 * block.max() + 2
        self._data, sizes = data, np.bincount(half, minlength=count).reshape(-1, 2)
        full = sizes.min(1) >= sizes.max() / 3
        sums = np.array(
            [np.bincount(half, self.pixels(row), count) for row in range(len(data.names))]
        )
        means = sums.reshape(len(sums), -1, 2)[:, full] / sizes[full].clip(1)
        roots = np.sqrt(means / (means.mean((1, 2), keepdims=True) + 1e-30)).transpose(2, 0, 1)
        if full.sum() > 3:
            scale = np.median(roots.mean(0), 0)
            shared = np.linalg.qr(np.c_[np.ones_like(scale), scale])[0]
            roots = roots - roots @ shared @ shared.T
        # (half, ion, block). Two halves have the same pattern, and noise of their own.
        self._halves = roots / (np.linalg.norm(roots, axis=2, keepdims=True) + 1e-9)
        self._sound = (self._halves[0] * self._halves[1]).sum(1).clip(0.01) * (full.sum() > 8)

    def pixels(self, row: int) -> Floats:
        data = self._data
        found: Floats = (
            data.measurements.values[row]
            if isinstance(data, Result)
            else data.values[row][data.mask]
        )
        return found

    def odds(self, one: NDArray[Any], other: NDArray[Any], apart: float = ALIKE) -> NDArray[Any]:
        """That two ions have one picture. Near 1 where either has no clear pattern."""
        first, second = self._halves
        crossed = np.einsum("ib,ib->i", first[one], second[other]) + np.einsum(
            "ib,ib->i", second[one], first[other]
        )
        sound = np.sqrt(self._sound[one] * self._sound[other]) + 1e-9
        spread = apart + 0.15 * (1 - sound) / sound
        short = (1 - crossed / 2 / sound).clip(0, 2)
        odds = 2 / spread * np.exp(-short / spread) / -np.expm1(-2 / spread)
        return np.asarray(odds + UNLIKE_ODDS)

    def height(self, heavy: int, light: int) -> float:
        """Of one over the other, where the lighter is brightest and the heavier least censored."""
        above, under = self.pixels(heavy), self.pixels(light)
        count = max(1, min(int(np.count_nonzero(one)) for one in (above, under)) // 2)
        top = np.argpartition(under, -count)[-count:]
        return float((above[top].sum() + 1e-30) / (under[top].sum() + 1e-20))


def carbon_odds(ratio: Any, spread: float) -> Any:
    """For an isotope whose height is `ratio` times what is expected."""
    return 0.02 + HEIGHT_SPREAD / spread * np.exp(-((np.log(ratio) / spread) ** 2) / 2)


def isotope_links(mz: NDArray[np.float64], looks: Looks, ppm: float) -> pd.DataFrame:
    """By each peak that lies one step above a `parent`: its `odds` of being that one's isotope.

    `carbons` is how many its height implies, and `usual` how many its mass does.
    """
    order = np.argsort(mz)
    windows = (mz[order, None] - CARBON_STEP) + np.outer(mz[order], ppm * np.r_[-1e-6, 1e-6])
    heavy, light = (order[one] for one in members(mz[order], windows))
    rows, depth = [], np.zeros(len(mz), int)
    for child, parent, alike in zip(heavy, light, looks.odds(heavy, light), strict=True):
        carbons = looks.height(child, parent) * (depth[parent] + 1) / CARBON_13
        usual = mz[parent] / MASS_A_CARBON
        odds = STEP_ODDS * alike * carbon_odds(carbons / usual, 0.45)
        depth[child] = depth[parent] + 1 if odds > SURE else 0
        rows.append((child, parent, odds, carbons, usual))
    table = pd.DataFrame(rows, columns=["child", "parent", "odds", "carbons", "usual"], dtype=float)
    table = table.astype({"child": int, "parent": int}).sort_values("odds", ascending=False)
    return table.drop_duplicates("child").set_index("child")
