"""Images side by side, each with its colour bar, under a heading and its cautions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from napari_hvgfgl.analysis.maps import Map, find_colormap
from napari_hvgfgl.analysis.readout import share_in_words
from napari_hvgfgl.analysis.region_colours import region_colour
from napari_hvgfgl.analysis.stain import stain_on_section
from napari_hvgfgl.analysis.views import Choice, View
from napari_hvgfgl.data.geometry import Flags, border_lines
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.ions import find_rows, mz_name
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import DEFAULT_METHOD, FITTED, normalisation_in_words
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
STAIN_PIXELS = 1500
NEARLY_WHITE = 0.9
CLEAR = (1.0, 1.0, 1.0, 0.0)  # not clear black, which PDF viewers blend into a dark fringe


@dataclass(frozen=True)
class PanelRow:
    """Knows its height before it is drawn, so that a figure or a page can be made to fit."""

    result: Result | IonImages
    maps: Sequence[Map]
    title: str
    width: float
    tallest: float  # of an image
    remark: str = ""
    caution: str = ""
    blended: bool = False  # the maps lie on top of each other, with a key in place of colour bars
    outlines: Mapping[str, Flags] = field(default_factory=dict)

    @property
    def height(self) -> float:
        text = len(self._title_lines) * HEADING + len(self._remark_lines + self._cautions) * SMALL
        text += len(self._key) * SMALL
        bar = 0.05 if self.blended else COLOUR_BAR + COLOUR_LABELS
        return text * LINE + TITLE + self._image_size[1] + SCALE_BAR + bar

    def draw(self, sheet: Sheet, left: float, top: float) -> None:
        top = sheet.lines(left, top, self._title_lines, HEADING, weight="bold")
        top = sheet.lines(left, top, self._remark_lines, SMALL, color=FAINT)
        top = sheet.lines(left, top, self._cautions, SMALL, color=CAUTION) + TITLE
        width, height = self._image_size
        bar_width, below = min(0.85 * self._cell, 2.2), top + height + SCALE_BAR
        for number, shown in enumerate(self.maps[:1] if self.blended else self.maps):
            middle = left + number * (self._cell + GAP) + self._cell / 2
            title = "Posterior medians" if self.blended else shown.title
            sheet.text(middle, top - TEXT * LINE - 0.02, title, ha="center")
            axes = sheet.axes(middle - width / 2, top, width, height)
            if self.blended:
                show_image(axes, self.result, _blend(self.maps))
            else:
                bar = sheet.axes(middle - bar_width / 2, below, bar_width, COLOUR_BAR)
                _colour_bar(bar, self._show(axes, shown), shown)
            for area, colour in zip(
                self.outlines.values(), map(region_colour, count()), strict=False
            ):
                _outline(axes, self.result, area & self.result.mask, colour, 0.7)
            if number == 0:
                scale_bar(axes, self.result)
        below = (
            top
            + self._image_size[1]
            + SCALE_BAR
            + (0 if self.blended else COLOUR_BAR + COLOUR_LABELS)
        )
        for number, (mark, colour, words) in enumerate(self._key):
            sheet.text(left, below + number * SMALL * LINE, mark, SMALL, color=colour)
            sheet.text(left + 0.14, below + number * SMALL * LINE, words, SMALL)

    def _show(self, axes: Axes, shown: Map) -> AxesImage:
        if shown.opacity is not None:
            assert isinstance(self.result, Result)
            stain = stain_on_section(self.result, STAIN_PIXELS)
            height, width = self.result.geometry.extent(cropped=True)
            axes.imshow(stain, extent=(0, width, height, 0))
        image = show_image(axes, self.result, shown.image)
        colours = find_colormap(shown.colormap).with_extremes(bad=CLEAR)
        image.set(cmap=colours, clim=shown.limits, alpha=shown.opacity)
        if _may_vanish(image):
            _outline(axes, self.result, self.result.mask, FAINT, 0.3)
        return image

    @property
    def _key(self) -> list[tuple[str, str, str]]:
        def short(words: str) -> str:
            return shortened(words, self.width - 1.2, SMALL)

        ions = [
            ("■", one.colormap, f"{short(one.title)}: {one.limits[0]:.2g} to {one.limits[1]:.2g}")
            for one in self.maps
        ]
        regions = zip(self.outlines, map(region_colour, count()), strict=False)
        return ions * self.blended + [("□", colour, short(name)) for name, colour in regions]

    @property
    def _cell(self) -> float:
        return (self.width + GAP) / (1 if self.blended else len(self.maps)) - GAP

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


def image_size(result: Result | IonImages, widest: float, tallest: float) -> tuple[float, float]:
    """The largest width and height that keep the tissue's true proportions."""
    height, width = result.geometry.extent(cropped=True)
    zoom = min(widest / width, tallest / height)
    return zoom * width, zoom * height


def show_image(axes: Axes, result: Result | IonImages, image: np.typing.NDArray[Any]) -> AxesImage:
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


def _blend(maps: Sequence[Map]) -> NDArray[np.float64]:
    colours = sum(
        find_colormap(one.colormap)(
            np.nan_to_num((one.image - one.limits[0]) / np.ptp(one.limits))
        )[..., :3]
        for one in maps
    )
    tissue = np.asarray(np.isfinite([one.image for one in maps]).any(0))[..., None]
    return np.where(tissue, np.dstack([np.clip(colours, 0, 1), tissue]), CLEAR)


def _outline(
    axes: Axes, result: Result | IonImages, area: Flags, colour: str, width: float
) -> None:
    corner = [side.start - 0.5 for side in result.geometry.box]
    lines = (border_lines(area) - corner) * (result.pixel_size_um or 1.0)
    drawn = LineCollection(
        list(lines[..., ::-1]),
        colors=colour,
        linewidths=width,
        capstyle="projecting",
        clip_on=False,
    )
    axes.add_collection(drawn, autolim=False)


def scale_bar(axes: Axes, result: Result | IonImages) -> None:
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
    doubts = (View.MEDIAN.doubt(result, Choice(molecule)) for molecule in molecules)
    return next(filter(None, doubts), "")


def normalisation_note(result: Result) -> str:
    """A sentence that names the normalisation, or nothing if it is the usual, fitted one."""
    if result.settings.normalisation == FITTED:
        return ""
    return f"Normalisation: {normalisation_in_words(result.settings)}."


def caution(result: Result, *, of_scale: bool = True) -> str:
    """What a reader must know of the whole fit. Doubts `of_scale` do not touch a ratio."""
    checks, method = result.diagnostics, result.settings.method
    doubts = {
        f"The method {method} takes intensities for counts.": method != DEFAULT_METHOD
        and not checks.converted_to_counts,
        f"The method {method} ran on intensities converted to counts.": checks.converted_to_counts,
        "The fit had not converged.": not checks.converged,
        "The pixel scale is uncertain: see the fit's warnings.": of_scale
        and checks.scale_ambiguous,
        "Separate pieces of tissue may not be comparable.": of_scale and checks.pieces_apart,
    }
    sentences = [sentence for sentence, applies in doubts.items() if applies]
    return " ".join([normalisation_note(result), *sentences]).strip()
