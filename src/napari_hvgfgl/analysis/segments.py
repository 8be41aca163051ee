"""Finds a section's regions from its medians, and the ions that mark each.

The pixels are cut into too many clusters, which are then merged. Clusters along a slope lie well
apart in their means, so what keeps two neighbours apart is the step at their border, in space.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2, vq

from napari_hvgfgl.analysis.patterns import principal_patterns, sample_of
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags, Floats
from napari_hvgfgl.data.result import Result

PATTERNS = 12
CLUSTERS, ROUNDS = 40, 25  # of k-means
MOST_SEGMENTS = 30
MOST_FOUND = 12  # when no count is given
BORDER_PIXELS = 2  # between the two ends of a step, since a border is a little blurred
LEAST_STEP = 1.0  # in deviations of one measurement
SHARPEST_SHARE = 0.3  # of the section's typical border: under that, a step is part of a slope
SMALLEST = 0.004  # of the tissue, for a region that was not asked for
MARKERS = 5
LEAST_MARKING = 1.2  # fold
NO_TEST = (
    "Regions that were found from the ions are bound to differ in those ions, so intervals "
    "between them describe the difference and do not test it."
)


def segment(result: Result, count: int | None = None) -> dict[str, Flags]:
    """Cut the tissue into regions of like composition.

    Parameters
    ----------
    result : Result
    count : int, optional
        How many. By default as many as the data support, which may be one.

    Returns
    -------
    dict of str to array (y, x)
        The largest first. They tile the mask, and suit `replace(result, regions=...)`.

    Examples
    --------
    >>> list(hv.segment(result, 2))
    ['segment 1', 'segment 2']
    """
    most = min(MOST_SEGMENTS, int(result.mask.sum()))
    if count is not None and not (isinstance(count, Integral) and 1 <= count <= most):
        raise InputError(f"There cannot be {count!r} segments. Ask for 1 to {most}, or for None.")
    patterns = principal_patterns(result, PATTERNS)
    labels = _clustered(patterns)
    clusters = _Clusters.of(patterns, labels, result.mask)
    if count is not None and count > len(clusters.sizes):
        raise InputError(f"The pictures are too even to be cut into {count}. Ask for fewer.")
    while len(clusters.sizes) > (count or 1) and (count or not clusters.are_distinct()):
        clusters = clusters.merged()
    image = np.full(result.mask.shape, -1)
    image[result.mask] = _settled(patterns, clusters.means)
    order = np.argsort(-np.bincount(image[result.mask]), kind="stable")
    return {f"segment {number}": image == label for number, label in enumerate(order, 1)}


def _clustered(patterns: Floats) -> NDArray[np.intp]:
    sample = patterns[sample_of(len(patterns))].astype(float)
    count = min(CLUSTERS, len(np.unique(sample.round(3), axis=0)))
    with warnings.catch_warnings(action="ignore"):  # about clusters that come out empty
        centres = kmeans2(sample, count, ROUNDS, minit="++", seed=0)[0]
    return np.asarray(np.unique(vq(patterns, np.float32(centres))[0], return_inverse=True)[1])


def _settled(patterns: Floats, means: NDArray[np.float64]) -> NDArray[np.intp]:
    """Each pixel's segment, once the borders have left those of the first clusters."""
    with warnings.catch_warnings(action="ignore"):
        moved = kmeans2(patterns[sample_of(len(patterns))].astype(float), means, ROUNDS)[0]
    labels, as_merged = (vq(patterns, np.float32(centres))[0] for centres in (moved, means))
    return np.asarray(labels if len(np.unique(labels)) == len(means) else as_merged)


@dataclass(frozen=True)
class _Clusters:
    sizes: NDArray[np.float64]
    sums: NDArray[np.float64]  # (cluster, pattern)
    contacts: NDArray[np.float64]  # (cluster, cluster): pairs of nearby pixels
    steps: NDArray[np.float64]  # (cluster, cluster, pattern), summed over those pairs

    @classmethod
    def of(cls, patterns: Floats, labels: NDArray[np.intp], mask: Flags) -> _Clusters:
        count, place = labels.max() + 1, np.full(mask.shape, -1)
        place[mask] = np.arange(len(labels))
        ends = [
            (one[:-BORDER_PIXELS].ravel(), one[BORDER_PIXELS:].ravel()) for one in (place, place.T)
        ]
        near, far = (pairs := np.hstack(ends))[:, (pairs >= 0).all(0)]
        pair = labels[near] * count + labels[far]
        contacts = np.bincount(pair, minlength=count**2).reshape(count, count)
        steps = np.stack(
            [np.bincount(pair, one[far] - one[near], count**2) for one in patterns.T], 1
        )
        steps = steps.reshape(count, count, -1)
        sums = np.stack([np.bincount(labels, one) for one in patterns.T], 1)
        sizes = np.bincount(labels).astype(float)
        return cls(sizes, sums, 1.0 * contacts + contacts.T, steps - steps.swapaxes(0, 1))

    @property
    def means(self) -> NDArray[np.float64]:
        return self.sums / self.sizes[:, None]

    @cached_property
    def gaps(self) -> NDArray[np.float64]:
        """The step between two that touch, and else the distance between their means."""
        apart = self.means - self.means[:, None]
        gaps = np.linalg.norm((self.steps + apart) / (self.contacts[..., None] + 1), axis=2)
        gaps = np.minimum(gaps, np.linalg.norm(apart, axis=2))
        np.fill_diagonal(gaps, np.inf)
        return np.asarray(gaps)

    def are_distinct(self) -> bool:
        if len(self.sizes) > MOST_FOUND or self.sizes.min() < SMALLEST * self.sizes.sum():
            return False
        borders = np.triu(self.contacts + 1, 1)
        typical = np.average(self.gaps[borders > 0], weights=borders[borders > 0])
        return bool(self.gaps.min() > max(LEAST_STEP, SHARPEST_SHARE * typical))

    def merged(self) -> _Clusters:
        """With the two joined that Ward's rule picks, if one of its two distances is the step."""
        apart = np.linalg.norm(self.means - self.means[:, None], axis=2) + 1e-9
        cost = self.gaps * apart / (1 / self.sizes + 1 / self.sizes[:, None])
        kept, gone = sorted(np.unravel_index(cost.argmin(), cost.shape))
        join = np.eye(len(cost))
        join[kept, gone] = 1
        join = np.delete(join, gone, 0)
        steps = np.einsum("ai,ijp,bj->abp", join, self.steps, join, optimize=True)
        contacts = join @ self.contacts @ join.T
        return _Clusters(join @ self.sizes, join @ self.sums, contacts, steps)


def marker_ions(result: Result) -> pd.DataFrame:
    """The ions that are most plainly higher in each region than in the rest of the tissue.

    Parameters
    ----------
    result : Result
        With `regions`.

    Returns
    -------
    pandas.DataFrame
        Up to five rows for each region, the best first: `region`, `molecule`, `mz` and
        `fold_change`. Ions with too little data are left out.

    Examples
    --------
    >>> "taurine" in set(hv.marker_ions(result)["molecule"])
    True
    """
    median, checks, rows = result.posterior.median, result.diagnostics, []
    totals = median.sum(1, dtype=np.float64)
    for region, area in result.regions.items():
        inside = area[result.mask]
        if inside.all() or not inside.any():
            continue
        own = median @ np.float32(inside)
        fold = own / inside.sum() / ((totals - own).clip(1e-9) / (~inside).sum())
        plain = np.log(fold) * np.sqrt(checks.detected) / checks.noise
        marking = np.flatnonzero((fold > LEAST_MARKING) & ~checks.too_little_data)
        for row in marking[np.argsort(-plain[marking], kind="stable")][:MARKERS]:
            rows.append((region, result.names[row], result.ions["mz"][row], float(fold[row])))
    return pd.DataFrame(rows, columns=["region", "molecule", "mz", "fold_change"])
