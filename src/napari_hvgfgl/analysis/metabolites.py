"""A row for each molecule: how well it was seen, and how much its picture differs from TIC's.

Each window counts tissue pixels only. Scikit-image's version takes no mask, and the blank around
the tissue, being the same in both images, would raise its score.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter

from napari_hvgfgl.data.geometry import Flags, Floats
from napari_hvgfgl.data.ions import with_putative
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.runtime.progress import Progress, Steps, finish

if TYPE_CHECKING:
    import pandas as pd

# The columns that the widget shows, each with its heading and its tooltip.
HEADINGS = {
    "detected": ("Seen", "The share of the tissue's pixels in which it was detected."),
    "noise": ("Noise", "How much one measurement scatters, as a share of its value."),
    "typical_width": ("Width", "The credible width of a typical pixel, where the mean rate is 1."),
    "tic_misleads": (
        "TIC off",
        "The share of the tissue in which the TIC image is credibly off by a fifth or more, "
        "speckle apart. Sort by it to see the ions that TIC distorts most.",
    ),
}

MISLEADING, WELL_SEEN = 1.2, 0.9  # a fold, and a share of a window's pixels
WIDTH_SAMPLE = 20_000  # pixels times mixture components: fixes a median width to about 1%

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)  # those of the paper's third table
WINDOW_SD, WINDOW_RADIUS = 1.5, 5  # pixels: the standard window of SSIM
MEAN_FLOOR, SPREAD_FLOOR = 0.01, 0.03  # its standard K1 and K2, as shares of the range
RANGE_QUANTILE = 0.995  # with the maximum, one hot pixel would make any two images look alike


def metabolite_table(result: Result, level: float = 0.9) -> pd.DataFrame:
    """A row for each molecule: how well it was seen, and how far its TIC image differs.

    Parameters
    ----------
    result : Result
    level : float
        Of the credible intervals.

    Returns
    -------
    pandas.DataFrame
        In the result's order. The manual describes the columns.

    Examples
    --------
    >>> hv.metabolite_table(result)["molecule"][0]
    'glutamate'
    """
    return finish(metabolite_table_steps(result, level))


def metabolite_table_steps(result: Result, level: float = 0.9) -> Steps[pd.DataFrame]:
    import pandas as pd

    _, components, pixels = result.posterior.log_sd.shape
    sample = np.random.default_rng(0).permutation(pixels)[: WIDTH_SAMPLE // components]
    widths, scores, misled = [], [], []
    tissue = _window_sums(np.ones(pixels), result.mask)
    for row in range(len(result.names)):
        yield Progress("Comparing with TIC", row / len(result.names))
        low, high = result.posterior.interval(row, level, sample)
        widths.append(float(np.median(high - low)))
        scores.append(_similarity_of(result, row))
        misled.append(_misled(result, row, tissue))
    checks = result.diagnostics
    table = pd.DataFrame(
        {
            "molecule": result.names,
            "mz": np.nan if result.mz is None else result.mz,
            "detected": checks.detected,
            "noise": checks.noise,
            "typical_width": np.array(widths, np.float32),
            "ssim": np.array(scores, np.float32),
            "smoothing": checks.smoothing,
            "shared_anatomy": checks.shared_anatomy,
            "too_little_data": checks.too_little_data,
            "tic_misleads": np.array(misled, np.float32),
        }
    )
    return with_putative(table, result.ions)


def _misled(result: Result, row: int, tissue: NDArray[np.float64]) -> float:
    """In windows in which the ion is well detected, so that noise and zeros do not count."""
    if not result.diagnostics.detected[row]:
        return np.nan
    own = (
        result.measurements.tic(row),
        result.posterior.median[row],
        result.posterior.deviation(row),
    )
    tic, median, doubt, seen = (
        _window_sums(one, result.mask) / tissue for one in (*own, own[0] > 0)
    )
    error = np.hypot(doubt, result.diagnostics.noise[row] / (2 * np.sqrt(np.pi) * WINDOW_SD))
    gap = np.abs(np.log(tic.clip(1e-9) / median))
    return float(
        np.mean((gap > np.maximum(np.log(MISLEADING), 1.645 * error)) & (seen > WELL_SEEN))
    )


def similarity(result: Result) -> NDArray[np.float64]:
    """(molecule,): 1 where TIC and the median are one picture, and NaN if never detected."""
    return finish(similarity_steps(result))


def similarity_steps(result: Result) -> Steps[NDArray[np.float64]]:
    scores = np.empty(len(result.names))
    for row in range(len(scores)):
        yield Progress("Comparing with TIC", row / len(scores))
        scores[row] = _similarity_of(result, row)
    return scores


def similarity_quantiles(scores: ArrayLike) -> dict[float, float]:
    """The score at each of `QUANTILES`, over the molecules that have one."""
    known = np.asarray(scores, float)
    known = known[np.isfinite(known)]
    return {q: float(np.quantile(known, q)) if len(known) else np.nan for q in QUANTILES}


def _similarity_of(result: Result, row: int) -> float:
    return _ssim(result.measurements.tic(row), result.posterior.median[row], result.mask)


def _ssim(first: Floats, second: Floats, mask: Flags) -> float:
    """Of two images of mean 1, given as their tissue pixels."""
    a, b = first.astype(np.float64), second.astype(np.float64)
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return np.nan
    tissue = _window_sums(np.ones_like(a), mask)
    mean_a, mean_b, squares, product = (
        _window_sums(pixels, mask) / tissue for pixels in (a, b, a * a + b * b, a * b)
    )
    span = max(1.0, *np.quantile([a, b], RANGE_QUANTILE, axis=1))
    c1, c2 = (MEAN_FLOOR * span) ** 2, (SPREAD_FLOOR * span) ** 2
    squared_means, product_of_means = mean_a**2 + mean_b**2, mean_a * mean_b
    brightness = (2 * product_of_means + c1) / (squared_means + c1)
    structure = (2 * (product - product_of_means) + c2) / (squares - squared_means + c2)
    return float(np.mean(brightness * structure))


def _window_sums(pixels: NDArray[Any], mask: Flags) -> NDArray[np.float64]:
    image = np.zeros(mask.shape)
    image[mask] = pixels
    blurred = gaussian_filter(image, WINDOW_SD, mode="constant", radius=WINDOW_RADIUS)
    sums: NDArray[np.float64] = blurred[mask]
    return sums
