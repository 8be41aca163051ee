"""Fold changes between regions of one section."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.ions import with_putative
from napari_hvgfgl.data.posterior import MAX_REACH, checked_level
from napari_hvgfgl.data.result import Result

if TYPE_CHECKING:
    import pandas as pd

LEAST_CHANGE = 1.1  # the whole interval must lie beyond this fold, up or down
CONTRAST_DOUBT = 0.01  # of a log fold change: skewed noise weighs differently in dim regions
CAVEAT = (
    "This compares regions of one section. It is no evidence about a population of animals: "
    "that takes sections from several. Segments were found from the ions, so they are bound to "
    "differ in them: intervals between segments are no test."
)
COLUMNS = ("molecule", "mz", "region", "baseline", "fold_change", "low", "high", "tic_fold_change")


def compare_regions(
    result: Result,
    regions: Mapping[str, ArrayLike] | None = None,
    *,
    baseline: str | None = None,
    level: float = 0.9,
) -> pd.DataFrame:
    """Each molecule's mean rate in each region, over its mean rate in the baseline region.

    Parameters
    ----------
    result : Result
    regions : dict of str to array (y, x), optional
        By default `result.regions`. Only their tissue counts.
    baseline : str, optional
        By default the first region.
    level : float
        Of the credible intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each molecule and region. `changed` says that all of the interval from `low` to
        `high` lies more than 10% from no change.

    Examples
    --------
    >>> table = hv.compare_regions(result, baseline="cortex")
    >>> "taurine" in set(table[table["changed"]]["molecule"])
    True
    """
    import pandas as pd
    from scipy.special import ndtri

    from napari_hvgfgl.model.default.region_means import Regions

    z = ndtri((1 + checked_level(level)) / 2)
    pixels = _pixels(result, result.regions if regions is None else regions, baseline)
    (baseline, *others), areas = pixels, list(pixels.values())
    measured, rows = Regions(result, areas), []
    for row, molecule in enumerate(result.names):
        change, reach, tic = np.full((3, len(others)), np.nan)
        if result.diagnostics.detected[row] > 0:
            means = measured.means(row)
            change = means.log_mean[1:] - means.log_mean[0]
            of_scale = np.square(means.scale_errors[1:] - means.scale_errors[0]).mean(1)
            own = means.variance[1:] + means.variance[0] + (CONTRAST_DOUBT * change) ** 2
            reach = (z * np.sqrt(own + of_scale)).clip(max=MAX_REACH)
            shares = result.measurements.tic(row)
            totals = np.array([shares[area].mean(dtype=np.float64) for area in areas])
            tic = totals[1:] / (totals[0] or np.nan)
            # Two regions with no detection in either cannot be told apart.
            change[(totals[1:] == 0) & (totals[0] == 0)] = np.nan
        mz = np.nan if result.mz is None else result.mz[row]
        folds = np.exp([change, change - reach, change + reach]).T
        rows += [
            (molecule, mz, region, baseline, *fold, its_tic)
            for region, fold, its_tic in zip(others, folds, tic, strict=True)
        ]
    table = pd.DataFrame(rows, columns=COLUMNS)
    changed = (table.low > LEAST_CHANGE) | (table.high < 1 / LEAST_CHANGE)
    return with_putative(table.assign(changed=changed, level=float(level)), result.ions)


def _pixels(
    result: Result, regions: Mapping[str, ArrayLike], baseline: str | None
) -> dict[str, NDArray[np.int64]]:
    """Each region's places along the pixel axis, the baseline's first."""
    if not isinstance(regions, Mapping) or len(regions) < 2:
        raise InputError("A comparison needs two regions or more. Draw or load them, by name.")
    baseline = next(iter(regions)) if baseline is None else baseline
    if baseline not in regions:
        names = ", ".join(map(repr, regions))
        raise InputError(f"There is no region named {baseline!r}. Choose one of {names}.")
    pixels = {}
    for name in dict.fromkeys([baseline, *regions]):
        mask = np.asarray(regions[name])
        if mask.shape != result.mask.shape or mask.dtype.kind not in "biuf":
            raise InputError(
                f"The region {name!r} must be a mask of the shape {result.mask.shape}, but holds "
                f"{mask.dtype} in the shape {mask.shape}."
            )
        pixels[name] = np.flatnonzero(mask[result.mask] > 0)
        if not len(pixels[name]):
            raise InputError(f"The region {name!r} holds no tissue. Move it, or remove it.")
    return pixels
