"""Each ion's mean in regions of one section, and the fold changes between them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags
from napari_hvgfgl.data.ions import with_putative
from napari_hvgfgl.data.posterior import MAX_REACH, checked_level
from napari_hvgfgl.data.regions import ION_THRESHOLD, SEGMENT, region_kinds
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.runtime.progress import Progress, Steps, finish

if TYPE_CHECKING:
    import pandas as pd

    from napari_hvgfgl.model.default.region_means import RegionMeans

Doubles = NDArray[np.float64]

LEAST_CHANGE = 1.1  # the whole interval must lie beyond this fold, up or down
CONTRAST_DOUBT = 0.01  # of a log fold change: skewed noise weighs differently in dim regions
FEWEST_DETECTIONS = 30  # as for a whole picture
ONE_SECTION = (
    "This compares regions of one section. It is no evidence about a population of animals: "
    "that takes sections from several."
)
FROM_IONS = (
    "Regions that were found from the ions are bound to differ in them: their intervals are no "
    "test."
)
OVERLAP = (
    "Some regions overlap. The pixels that they share count in both, which brings their fold "
    "change nearer to 1 and makes its interval wider than it need be."
)
CAVEAT = f"{ONE_SECTION} {FROM_IONS}"
COLUMNS = ("molecule", "mz", "region", "baseline", "fold_change", "low", "high", "tic_fold_change")


def region_means(
    result: Result, regions: Mapping[str, ArrayLike] | None = None, *, level: float = 0.9
) -> pd.DataFrame:
    """Each molecule's mean relative abundance in each region, where the tissue's mean is 1.

    Parameters
    ----------
    result : Result
    regions : dict of str to array (y, x), optional
        By default `result.regions`. One is enough. Only their tissue counts.
    level : float
        Of the credible intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each molecule and region. The ratio of two regions' `mean` is the fold change
        that `compare_regions` gives. The manual describes the columns.

    Examples
    --------
    >>> from napari_hvgfgl.analysis.regions import region_means
    >>> means = region_means(result).set_index(["molecule", "region"])["mean"]
    >>> bool(means["taurine", "papilla"] > means["taurine", "cortex"])
    True
    """
    return finish(region_means_steps(result, regions, level=level))


def region_means_steps(
    result: Result, regions: Mapping[str, ArrayLike] | None = None, *, level: float = 0.9
) -> Steps[pd.DataFrame]:
    import pandas as pd
    from scipy.special import ndtri

    from napari_hvgfgl.model.default.region_means import Regions

    z = ndtri((1 + checked_level(level)) / 2)
    regions = result.regions if regions is None else regions
    if not isinstance(regions, Mapping) or not regions:
        raise InputError("Means need a region. Draw or load one or more, by name.")
    areas = [_tissue_in(result, name, mask) for name, mask in regions.items()]
    sizes, tissue = np.array([len(area) for area in areas]), np.arange(result.mask.sum())
    measured, shape = Regions(result, [*areas, tissue]), (len(result.names), len(areas))
    log_mean, sd, tic = np.full((3, *shape), np.nan)
    detections = np.zeros(shape, int)
    for row in map(int, np.flatnonzero(result.diagnostics.detected > 0)):
        yield Progress("Averaging the regions", row / len(result.names))
        means = measured.means(row)
        log_mean[row], sd[row] = _over_tissue(means, sizes / len(tissue))
        tic[row], detections[row] = _tic_means(result, row, areas), means.detections[:-1]
    reach = (z * sd).clip(max=MAX_REACH)
    table = pd.DataFrame(
        {
            "molecule": [name for name in result.names for _ in areas],
            "mz": np.nan if result.mz is None else result.mz.repeat(len(areas)),
            "region": list(regions) * len(result.names),
            "pixels": np.tile(sizes, len(result.names)),
            "mean": np.exp(log_mean).ravel(),
            "low": np.exp(log_mean - reach).ravel(),
            "high": np.exp(log_mean + reach).ravel(),
            "tic_mean": tic.ravel(),
            "detected": (detections / sizes).ravel(),
            "too_little_data": (
                result.diagnostics.too_little_data[:, None] | too_few_detections(detections, sizes)
            ).ravel(),
            "level": float(level),
        }
    )
    return with_putative(table, result.ions)


def _over_tissue(means: RegionMeans, area_shares: Doubles) -> tuple[Doubles, Doubles]:
    """The log of each region's mean over that of the last, the tissue, and its deviation."""
    log_mean = means.log_mean[:-1] - means.log_mean[-1]
    # A region's error is also the tissue's, as far as the region holds the tissue's signal.
    share, own = (area_shares * np.exp(log_mean)).clip(max=1), means.variance[:-1]
    of_rest = (means.variance[-1] - share**2 * own).clip(0)
    of_scale = np.square(means.scale_errors[:-1] - means.scale_errors[-1]).mean(1)
    variance = (1 - share) ** 2 * own + of_rest + of_scale + (CONTRAST_DOUBT * log_mean) ** 2
    return log_mean, np.sqrt(variance)


def too_few_detections(detections: NDArray[np.int64], pixels: NDArray[np.int64]) -> Flags:
    """Where a region's mean rests on the detection curve more than on measured values."""
    return (detections < FEWEST_DETECTIONS) & (detections < pixels / 2)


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
            totals = _tic_means(result, row, areas)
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


def caveat(result: Result, regions: Iterable[str] | None = None) -> str:
    """What a reader must know of a comparison of these regions, by default all of the result's.

    Of a name that the result does not hold, only the name itself can tell anything.
    """
    chosen = result.regions if regions is None else regions
    names = [chosen] if isinstance(chosen, str) else list(dict.fromkeys(chosen))
    kinds = region_kinds(map(str, names), result.region_kinds).values()
    masks = [result.regions[name][result.mask] for name in names if name in result.regions]
    from_ions = any(kind in (SEGMENT, ION_THRESHOLD) for kind in kinds)
    overlap = bool((np.sum(masks, axis=0) > 1).any())
    return " ".join([ONE_SECTION, *[FROM_IONS] * from_ions, *[OVERLAP] * overlap])


def _tic_means(result: Result, row: int, areas: Iterable[NDArray[np.int64]]) -> Doubles:
    shares = result.measurements.tic(row)
    return np.array([shares[area].mean(dtype=np.float64) for area in areas])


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
    return {name: _tissue_in(result, name, regions[name]) for name in [baseline, *regions]}


def _tissue_in(result: Result, name: str, region: ArrayLike) -> NDArray[np.int64]:
    mask = np.asarray(region)
    if mask.shape != result.mask.shape or mask.dtype.kind not in "biuf":
        raise InputError(
            f"The region {name!r} must be a mask of the shape {result.mask.shape}, but holds "
            f"{mask.dtype} in the shape {mask.shape}."
        )
    pixels = np.flatnonzero(mask[result.mask] > 0)
    if not len(pixels):
        raise InputError(f"The region {name!r} holds no tissue. Move it, or remove it.")
    return pixels
