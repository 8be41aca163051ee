"""Images side by side, each with its colour bar, under a heading and its cautions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation

from napari_hvgfgl.analysis.readout import share_in_words
from napari_hvgfgl.analysis.views import Map, find_colormap
from napari_hvgfgl.data.ions import find_rows, mz_name
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import DEFAULT_METHOD
from napari_hvgfgl.plotting.sheet import (
    CAUTION,
    FAINT,
    HEADING,
    INK,
    LINE,
    SMALL,
    TEXT,
    Sheet,
    shortened,
    wrapped,
)

# In inches.
GAP = 0.2
TITLE = 0.23  # above an image
SCALE_BAR = 0.2  # below it, so that it covers no tissue
COLOUR_BAR, COLOUR_LABELS = 0.08, 0.36
LONGEST_TITLE = 3  # lines
NEARLY_WHITE = 0.9
CLEAR = (1.0, 1.0, 1.0, 0.0)  # not clear black, which PDF viewers blend into a dark fringe


@dataclass(frozen=True)
class PanelRow:
    """Knows its height before it is drawn, so that a figure or a page can be made to fit."""

    result: Result
    maps: Sequence[Map]
    title: str
    width: float
    tallest: float  # of an image
    remark: str = ""
    caution: str = ""

    @property
    def height(self) -> float:
        text = len(self._title_lines) * HEADING + len(self._remark_lines + self._cautions) * SMALL
        return text * LINE + TITLE + self._image_size[1] + SCALE_BAR + COLOUR_BAR + COLOUR_LABELS

    def draw(self, sheet: Sheet, left: float, top: float) -> None:
        top = sheet.lines(left, top, self._title_lines, HEADING, weight="bold")
        top = sheet.lines(left, top, self._remark_lines, SMALL, color=FAINT)
        top = sheet.lines(left, top, self._cautions, SMALL, color=CAUTION) + TITLE
        width, height = self._image_size
        bar_width = min(0.85 * self._cell, 2.2)
        for number, shown in enumerate(self.maps):
            middle = left + number * (self._cell + GAP) + self._cell / 2
            sheet.text(middle, top - TEXT * LINE - 0.02, shown.title, ha="center")
            axes = sheet.axes(middle - width / 2, top, width, height)
            image = show_image(axes, self.result, shown.image)
            image.set(
                cmap=find_colormap(shown.colormap).with_extremes(bad=CLEAR), clim=shown.limits
            )
            if _may_vanish(image):
                _outline(axes, self.result)
            if number == 0:
                scale_bar(axes, self.result)
            below = top + height + SCALE_BAR
            _colour_bar(
                sheet.axes(middle - bar_width / 2, below, bar_width, COLOUR_BAR), image, shown
            )

    @property
    def _cell(self) -> float:
        return (self.width + GAP) / len(self.maps) - GAP

    @property
    def _image_size(self) -> tuple[float, float]:
        return image_size(self.result, self._cell, self.tallest)

    @property
    def _title_lines(self) -> list[str]:
        title = shortened(self.title, (LONGEST_TITLE - 0.5) * self.width, HEADING, "bold")
        return wrapped(title, self.width, HEADING, "bold")

    @property
    def _remark_lines(self) -> list[str]:
        return wrapped(self.remark, self.width, SMALL)

    @property
    def _cautions(self) -> list[str]:
        return wrapped(self.caution, self.width, SMALL)


def image_size(result: Result, widest: float, tallest: float) -> tuple[float, float]:
    """The largest width and height that keep the tissue's true proportions."""
    height, width = result.geometry.extent(cropped=True)
    zoom = min(widest / width, tallest / height)
    return zoom * width, zoom * height


def show_image(axes: Axes, result: Result, image: np.typing.NDArray[Any]) -> AxesImage:
    """As in the viewer: the first row on top, and no pixel blended with another."""
    height, width = result.geometry.extent(cropped=True)
    axes.set_axis_off()
    # Not "none", which leaves the enlarging to PDF and SVG viewers, and some of them blur.
    return axes.imshow(
        image[result.geometry.box], interpolation="nearest", extent=(0, width, height, 0)
    )


def _may_vanish(image: AxesImage) -> bool:
    """Whether tissue could pass for the paper: all of it is blank, or its colours reach white."""
    lightest = image.get_cmap()(np.linspace(0, 1, 65))[:, :3].min(1).max()
    return bool(lightest > NEARLY_WHITE or not np.ma.count(np.ma.asarray(image.get_array())))


def _outline(axes: Axes, result: Result) -> None:
    tissue = np.pad(result.mask[result.geometry.box], 1)
    y, x = (
        (np.arange(cells) - 0.5) * length / (cells - 2)
        for cells, length in zip(tissue.shape, result.geometry.extent(cropped=True), strict=True)
    )
    axes.set_autoscale_on(False)
    axes.contour(x, y, tissue, [0.5], colors=FAINT, linewidths=0.3).set_clip_on(False)


def scale_bar(axes: Axes, result: Result) -> None:
    """A round length of up to a third of the image's width, under its left corner."""
    third = axes.get_xlim()[1] / 3
    if result.pixel_size_um is None:
        third = max(third, 1)
    decade = 10.0 ** math.floor(math.log10(third))
    length = decade * max(step for step in (1, 2, 5) if step == 1 or step * decade <= third)
    if result.pixel_size_um is None:
        label = "1 pixel" if length == 1 else f"{length:g} pixels"
    else:
        label = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
    # In the image's own coordinates, so that it stays true when a window resizes the figure.
    figure = axes.get_figure()
    assert figure is not None
    below = axes.get_xaxis_transform() + ScaledTranslation(0, -0.09, figure.dpi_scale_trans)
    line = Line2D([0, length], [0, 0], linewidth=2, color=INK, solid_capstyle="butt")
    line.set(transform=below, clip_on=False)
    axes.add_artist(line)
    beside = below + ScaledTranslation(0.04, 0, figure.dpi_scale_trans)
    axes.text(length, 0, label, transform=beside, size=SMALL, va="center_baseline")


def _colour_bar(axes: Axes, image: AxesImage, shown: Map) -> None:
    """A pointed end says that some pixels lie beyond it."""
    values = shown.image[np.isfinite(shown.image)]
    if not values.size:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "nothing to show", ha="center", va="center", color=FAINT)
        return
    places = [place for place, _ in shown.ticks]
    options: dict[str, Any]
    if shown.stepped:
        options = {"values": places, "boundaries": [*np.subtract(places, 0.5), places[-1] + 0.5]}
    else:
        under, over = values.min() < shown.limits[0], values.max() > shown.limits[1]
        options = {"extend": ("neither", "min", "max", "both")[int(under) + 2 * int(over)]}
    bar = Colorbar(axes, image, orientation="horizontal", **options)
    if shown.ticks:
        bar.set_ticks(places, labels=[label for _, label in shown.ticks])
    else:
        bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
        bar.formatter = StrMethodFormatter("{x:g}")
    bar.set_label(shown.unit, size=SMALL, labelpad=2)
    axes.tick_params(length=0 if shown.stepped else 2, pad=2)


def about(result: Result, molecule: str) -> str:
    """Its m/z, unless the name says it, and how widely it was detected."""
    [row] = find_rows(result.names, molecule)
    seen = f"detected in {share_in_words(result.diagnostics.detected[row])} of the pixels"
    if result.mz is None or not math.isfinite(mz := result.mz[row]) or molecule == mz_name(mz):
        return seen
    return f"{mz_name(mz)}, {seen}"


def faintness(result: Result, *molecules: str) -> str:
    """A caution if the picture of any of these molecules cannot be trusted, or else nothing."""
    faint = result.diagnostics.too_little_data[find_rows(result.names, molecules)].any()
    return "Too little data to trust this picture." if faint else ""


def caution(result: Result, *, of_scale: bool = True) -> str:
    """The doubts about the whole fit. Those `of_scale` do not touch a ratio of two ions."""
    checks, method = result.diagnostics, result.settings.method
    doubts = {
        f"The method {method} takes intensities for counts.": method != DEFAULT_METHOD,
        "The fit had not converged.": not checks.converged,
        "The pixel scale is uncertain: see the fit's warnings.": of_scale
        and checks.scale_ambiguous,
        "Separate pieces of tissue may not be comparable.": of_scale and checks.pieces_apart,
    }
    return " ".join(sentence for sentence, applies in doubts.items() if applies)
