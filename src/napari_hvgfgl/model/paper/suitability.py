"""Whether the data are what the paper's model takes them for: counts, on one piece of tissue."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.settings import DEFAULT_METHOD
from napari_hvgfgl.model.paper.likelihood import Counts

COUNT_LIKE = (0.5, 1.5)  # scatter over that of counts; tiny true counts measure as low as 0.6
MOLECULES, EDGES = 17, 20_000  # enough to fix the scatter to a few percent
FEWEST_TABLES = 20  # with fewer, chance alone would leave the range above
QUANTILE, NORMAL_SCORE = 0.6, 0.8416  # of |z|: low enough that borders between tissues pass by
LARGEST_TOTAL = 1e15  # Adam squares gradients of about this size, in float32
CURE = f"The default method, {DEFAULT_METHOD}, does not depend on the units."


def check_totals(counts: Counts) -> None:
    if counts.filled_totals.max() > LARGEST_TOTAL:
        raise InputError(
            f"The paper's methods take intensities for counts, and a pixel here holds "
            f"{counts.filled_totals.max():.2g}, where they can take {LARGEST_TOTAL:g}. "
            f"Divide the data by a constant. {CURE}"
        )


def scatter_over_counts(counts: Counts, edges: NDArray[np.int64]) -> float:
    """How many times as much as counts the data scatter, or NaN where too little was detected.

    Two molecules in two neighbouring pixels make a 2 x 2 table. Away from borders, and whatever
    the pixels' gains, its chi statistic is a standard normal's size if the values are counts.
    """
    edges = edges[:, :: -(-edges.shape[1] // EDGES)]
    best = np.lexsort((-counts.values.mean(1), -counts.observed.sum(1)))[:MOLECULES]
    ratios = []
    for pair in pairwise(best):
        cells = np.ix_(pair, edges.ravel())
        whole = counts.observed[cells].reshape(4, -1).all(0)
        if whole.sum() >= FEWEST_TABLES:
            a, b, c, d = counts.values[cells].reshape(4, -1)[:, whole].astype(np.float64)
            margins = (a + b) * (c + d) * (a + c) * (b + d)
            chi = np.abs(a * d - b * c) * np.sqrt((a + b + c + d) / margins)
            ratios.append(np.quantile(chi, QUANTILE) / NORMAL_SCORE)
    return float(np.median(ratios)) if ratios else np.nan


def data_warnings(scatter: float, pieces: int) -> list[str]:
    warnings = []
    if not COUNT_LIKE[0] <= scatter <= COUNT_LIKE[1]:
        finding = (
            "Too little was detected to check that these data scatter as counts would."
            if np.isnan(scatter)
            else "These data do not scatter as counts would: neighbouring pixels differ "
            f"{float(f'{scatter:.2g}'):,g} times as much."
        )
        warnings.append(
            f"{finding} The paper's methods assume counts. On other data their pictures and "
            f"intervals depend on the units, and the intervals cannot be trusted. {CURE}"
        )
    if pieces > 1:
        warnings.append(
            f"The tissue is in {pieces:,} pieces that do not touch. The paper's methods tie only "
            "neighbouring pixels, so do not compare rates between pieces."
        )
    return warnings
