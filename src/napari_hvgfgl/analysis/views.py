"""The views of a result, as images with their colours, so that the viewer and the figures agree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_hvgfgl.analysis.ratio import Ratio
from napari_hvgfgl.analysis.readout import percent
from napari_hvgfgl.data.posterior import Floats
from napari_hvgfgl.data.result import Display, Result

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

RATE_COLORMAP = "viridis"
WIDTH_COLORMAP = "inferno"
SCALE_COLORMAP = "cividis"
DIVERGING_COLORMAP = "coolwarm"
BRIGHTEST_SHOWN = 0.995  # a few pixels are always extreme, and would leave the rest dark
HEADROOM = 2.0  # over the median's top: TIC is all spikes for a faint ion, and would leave it dark
FOLD_TICKS = ((-2, "1/4"), (-1, "1/2"), (0, "1"), (1, "2"), (2, "4"))

# Okabe and Ito's colours, for any colour vision. Those that stand out on viridis come first.
REGION_COLOURS = (
    *("#d55e00", "#56b4e9", "#cc79a7", "#e69f00"),
    *("#000000", "#0072b2", "#f0e442", "#009e73"),
)
# Evenly spaced colours of the maps that napari offers and matplotlib lacks.
VIEWER_RAMPS = {
    "green": ("black", "#00ff00"),
    "bop blue": ("black", "#20adf8"),
    "bop orange": ("black", "#f8ad20"),
    "bop purple": ("black", "#942094"),
    "I Blue": ("white", "#0033cc"),
    "I Bordeaux": ("white", "#cc0033"),
    "I Forest": ("white", "#009900"),
    "I Orange": ("white", "#ff7500"),
    "I Purple": ("white", "#7500ff"),
    "fire": ("white", "yellow", "red"),
    "ice": ("blue", "white"),
    "HiLo": ("blue", *(str(shade / 255) for shade in range(1, 255)), "red"),
}


@dataclass(frozen=True, eq=False)
class Map:
    """An image and how to show it."""

    title: str
    image: Floats  # (y, x), NaN where there is nothing to show
    limits: tuple[float, float]
    colormap: str
    meaning: str  # a sentence for a tooltip or a caption
    unit: str = ""  # a few words for the colour bar
    ticks: tuple[tuple[float, str], ...] = ()  # labels for the colour bar, where numbers won't do
    stepped: bool = False  # the image holds only the values of its ticks


def colour_limits(*images: Floats) -> tuple[float, float]:
    """From 0 to the value that the brightest half percent of the images' pixels exceed."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    if not values.any():
        return 0.0, 1.0
    return 0.0, float(np.quantile(values, BRIGHTEST_SHOWN) or values.max())


def panels(result: Result, molecule: str, level: float = 0.9) -> tuple[Map, Map, Map]:
    """A molecule's TIC image and median, on one colour scale, and its credible width."""
    one = result.select(molecule)
    meaning = "The credible interval's high end minus its low end: brighter is less certain."
    return *_rate_maps(one), _width_map(one.width(level)[0], level, meaning, "relative rate")


def scale_map(result: Result) -> Map:
    """The gain that the fit took out of every ion."""
    meaning = "How strongly each pixel reads all ions alike, through matrix, focus and suppression."
    limits = colour_limits(result.scale)
    return Map("Pixel scale", result.scale, limits, SCALE_COLORMAP, meaning, "gain")


def tic_error_map(result: Result, molecule: str) -> Map:
    """log2(TIC / median), on the same scale for every molecule."""
    one = result.select(molecule)
    image = np.log2(np.where(one.tic[0] > 0, one.tic[0], np.nan) / one.median[0])
    meaning = (
        "Red where TIC shows more than the fit, blue where less, in doublings; "
        "blank where the ion was not detected."
    )
    unit = "fold; blank where not detected"
    return Map("TIC over median", image, (-2.0, 2.0), DIVERGING_COLORMAP, meaning, unit, FOLD_TICKS)


def credible_map(result: Result, molecule: str, level: float = 0.9) -> Map:
    """1 where the whole interval lies above the molecule's mean, -1 where below, else 0."""
    [low], [high] = result.select(molecule).interval(level)
    image = np.where(np.isnan(low), low, (low > 1).astype(np.float32) - (high < 1))
    meaning = (
        f"Red where the whole {percent(level)} interval lies above the tissue's mean, blue where "
        "below. Each pixel is judged alone, so a few are coloured by chance."
    )
    ticks = ((-1, "below"), (0, "undecided"), (1, "above"))
    title, unit = "Above or below the mean", f"each pixel's {percent(level)} interval"
    return Map(title, image, (-1.0, 1.0), DIVERGING_COLORMAP, meaning, unit, ticks, stepped=True)


def ratio_maps(ratio: Ratio) -> tuple[Map, Map]:
    """A ratio's median, and its credible width."""
    meaning = f"The denoised intensity of {ratio.numerator} over that of {ratio.denominator}."
    of_width = "The width of the ratio's interval, in which the pixel scale's error cancels."
    unit = "intensity ratio"
    return (
        Map("Ratio", ratio.median, colour_limits(ratio.median), RATE_COLORMAP, meaning, unit),
        _width_map(ratio.high - ratio.low, ratio.level, of_width, unit),
    )


def thumbnails(
    result: Result, molecule: str, size: int = 96
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The TIC image and the median as (y, x, RGBA), in true proportion, `size` pixels long."""
    from PIL import Image

    extent = np.multiply(result.mask.shape, result.pixel_size_um or 1.0)
    height, width = (max(1, round(side)) for side in size * extent / extent.max())

    def shrink(shown: Map) -> NDArray[np.uint8]:
        low, high = shown.limits
        colours = find_colormap(shown.colormap)((shown.image - low) / (high - low), bytes=True)
        return np.array(Image.fromarray(colours).resize((width, height), Image.Resampling.BOX))

    tic, median = _rate_maps(result.select(molecule))
    return shrink(tic), shrink(median)


def _rate_maps(one: Result) -> tuple[Map, Map]:
    chosen = one.display.get(one.names[0], Display())
    [tic], [median] = one.tic, one.median
    limits = chosen.limits
    if limits is None or not -np.inf < limits[0] < limits[1] < np.inf:
        limits = 0.0, min(colour_limits(tic, median)[1], HEADROOM * colour_limits(median)[1])
    colormap = chosen.colormap or RATE_COLORMAP
    of_tic = f"The measured intensity over {one.tic_basis}, scaled to a mean of 1."
    of_median = "The fitted relative rate, whose mean over the tissue is 1."
    return (
        Map("TIC", tic, limits, colormap, of_tic, "relative intensity (mean = 1)"),
        Map("Posterior median", median, limits, colormap, of_median, "relative rate (mean = 1)"),
    )


def _width_map(width: Floats, level: float, meaning: str, unit: str) -> Map:
    title = f"{percent(level)} credible width"
    return Map(
        title, width, colour_limits(width), WIDTH_COLORMAP, meaning, f"high − low, in {unit}"
    )


def find_colormap(name: str) -> Colormap:
    """The colour map of this name. As in napari, a colour's name means black up to that colour.

    Any other name gives grey, so that a result from another computer can still be drawn.
    """
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap, is_color_like

    if name in colormaps:
        return colormaps[name]
    top = name if is_color_like(name) and name != "nan" else "white"
    return LinearSegmentedColormap.from_list(name, VIEWER_RAMPS.get(name, ("black", top)))
