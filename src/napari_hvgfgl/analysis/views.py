"""The views of a result, as images with their colours, so that the viewer and the figures agree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_hvgfgl.analysis.ratio import ion_ratio
from napari_hvgfgl.analysis.readout import percent
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.data.ions import find_rows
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


@dataclass(frozen=True, eq=False)
class Choice:
    """What a view is asked to show."""

    molecule: str
    level: float = 0.9
    others: tuple[str, ...] = ()  # further ions, for the views that take some
    truth: Floats | None = None  # (y, x), for a simulation


@dataclass(frozen=True)
class Drawing:
    """All that the canvas, the figures, the script and the report need to know of a view."""

    key: str  # in Python
    label: str  # in the widget
    draw: Callable[[Result, Choice], Sequence[Map]]
    panels: int = 1
    ions: tuple[int, int] = (1, 1)  # the fewest and the most that it shows
    joined_by: str = ", "
    on_scale: bool = True  # whether doubts about the pixel scale touch it
    reported: bool = False  # in the report: once, or with each ion


class View(Enum):
    """To add a view, add an entry."""

    THREE_PANELS = Drawing("panels", "Three panels", lambda r, c: panels(r, c), 3, reported=True)
    MEDIAN = Drawing("median", "One panel: posterior median", lambda r, c: panels(r, c)[1:2])
    TIC = Drawing("tic", "One panel: TIC", lambda r, c: panels(r, c)[:1])
    WIDTH = Drawing("width", "One panel: credible width", lambda r, c: panels(r, c)[2:])
    MEASURED = Drawing("measured", "One panel: as measured", lambda r, c: _measured(r, c))
    TIC_ERROR = Drawing("tic-error", "Where TIC misleads", lambda r, c: _tic_error(r, c))
    CREDIBLE = Drawing("credible", "Credibly above or below the mean", lambda r, c: _credible(r, c))
    SCALE = Drawing(
        "scale", "The fitted pixel scale", lambda r, c: _scale(r), ions=(0, 0), reported=True
    )
    RATIO = Drawing(
        "ratio", "Ratio to another ion", lambda r, c: _ratio(r, c), 2, (2, 2), " over ", False
    )
    TRUTH = Drawing("truth", "Beside the simulation's truth", lambda r, c: _truth(r, c), 3)

    @classmethod
    def named(cls, key: str) -> View:
        views = {view.value.key: view for view in cls if view is not cls.TRUTH}
        if not isinstance(key, str) or key not in views:
            raise InputError(f"There is no view {key!r}. Use one of {', '.join(views)}.")
        return views[key]

    def ions(self, choice: Choice) -> tuple[str, ...]:
        """Those that it shows."""
        return tuple(dict.fromkeys([choice.molecule, *choice.others]))[: self.value.ions[1]]

    def maps(self, result: Result, choice: Choice) -> Sequence[Map]:
        find_rows(result.names, [choice.molecule, *self.ions(choice)])
        fewest, most = self.value.ions
        if len(self.ions(choice)) < fewest:
            wanted = fewest if fewest == most else f"{fewest} to {most}"
            raise InputError(f"This view needs {wanted} different ions. Choose another.")
        return self.value.draw(result, choice)

    @property
    def side_by_side(self) -> bool:
        return self.value.panels > 1


def colour_limits(*images: Floats) -> tuple[float, float]:
    """From 0 to the value that the brightest half percent of the images' pixels exceed."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    if not values.any():
        return 0.0, 1.0
    return 0.0, float(np.quantile(values, BRIGHTEST_SHOWN) or values.max())


def panels(result: Result, choice: Choice) -> tuple[Map, Map, Map]:
    """A molecule's TIC image and median, on one colour scale, and its credible width."""
    one, level = result.select(choice.molecule), choice.level
    meaning = "The credible interval's high end minus its low end: brighter is less certain."
    return *_rate_maps(one), _width_map(one.width(level)[0], level, meaning, "relative rate")


def _scale(result: Result) -> list[Map]:
    """The gain that the fit took out of every ion."""
    meaning = "How strongly each pixel reads all ions alike, through matrix, focus and suppression."
    limits = colour_limits(result.scale)
    return [Map("Pixel scale", result.scale, limits, SCALE_COLORMAP, meaning, "gain")]


def _tic_error(result: Result, choice: Choice) -> list[Map]:
    """log2(TIC / median), on the same scale for every molecule."""
    one = result.select(choice.molecule)
    image = np.log2(np.where(one.tic[0] > 0, one.tic[0], np.nan) / one.median[0])
    meaning = (
        "Red where TIC shows more than the fit, blue where less, in doublings; "
        "blank where the ion was not detected."
    )
    unit = "fold; blank where not detected"
    return [Map("TIC over median", image, (-2, 2), DIVERGING_COLORMAP, meaning, unit, FOLD_TICKS)]


def _credible(result: Result, choice: Choice) -> list[Map]:
    """1 where the whole interval lies above the molecule's mean, -1 where below, else 0."""
    level = choice.level
    [low], [high] = result.select(choice.molecule).interval(level)
    image = np.where(np.isnan(low), low, (low > 1).astype(np.float32) - (high < 1))
    meaning = (
        f"Red where the whole {percent(level)} interval lies above the tissue's mean, blue where "
        "below. Each pixel is judged alone, so a few are coloured by chance."
    )
    ticks = ((-1, "below"), (0, "undecided"), (1, "above"))
    title, unit = "Above or below the mean", f"each pixel's {percent(level)} interval"
    return [Map(title, image, (-1, 1), DIVERGING_COLORMAP, meaning, unit, ticks, stepped=True)]


def measured_map(image: Floats) -> Map:
    meaning = "The intensity as it was read, where 0 means not detected."
    return Map("Measured", image, colour_limits(image), RATE_COLORMAP, meaning, "intensity")


def _measured(result: Result, choice: Choice) -> list[Map]:
    return [measured_map(result.select(choice.molecule).measured[0])]


def truth_map(like: Map, truth: Floats) -> Map:
    meaning = "The rate from which the data were simulated."
    return replace(like, title="Truth (simulated)", image=truth, meaning=meaning)


def _truth(result: Result, choice: Choice) -> list[Map]:
    assert choice.truth is not None
    tic, median = _rate_maps(result.select(choice.molecule))
    return [tic, median, truth_map(median, choice.truth)]


def _ratio(result: Result, choice: Choice) -> tuple[Map, Map]:
    numerator, denominator = View.RATIO.ions(choice)
    ratio = ion_ratio(result, numerator, denominator, choice.level)
    meaning = f"The denoised intensity of {ratio.numerator} over that of {ratio.denominator}."
    of_width = "The width of the ratio's interval, in which the pixel scale's error cancels."
    unit = "intensity ratio"
    return (
        Map("Ratio", ratio.median, colour_limits(ratio.median), RATE_COLORMAP, meaning, unit),
        _width_map(ratio.high - ratio.low, ratio.level, of_width, unit, "Ratio's "),
    )


def thumbnails(
    result: Result, molecule: str, size: int = 96
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The TIC image and the median as (y, x, RGBA), in true proportion, `size` pixels long."""
    from PIL import Image

    extent = result.geometry.extent()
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


def _width_map(width: Floats, level: float, meaning: str, unit: str, whose: str = "") -> Map:
    title = f"{whose}{percent(level)} credible width"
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
