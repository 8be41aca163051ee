"""Figures of images, at the size and resolution that a journal prints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure

from napari_hvgfgl.analysis import views as drawn
from napari_hvgfgl.analysis.ratio import ion_ratio
from napari_hvgfgl.analysis.views import Map
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.plotting.panels import PanelRow, about, caution, faintness
from napari_hvgfgl.plotting.sheet import PAGE_WIDTH, Sheet, house_style, image_resolutions
from napari_hvgfgl.runtime.writing import PathLike, replacing

FIGURE_FORMATS = ("png", "pdf", "svg")
VIEWS = ("panels", "tic-error", "credible", "scale")
PRINT_DPI, HIGHEST_DPI = 300, 1200  # a PNG goes above the first only to keep every pixel
MARGIN = 0.06  # inches
COLUMN_WIDTH = 3.46  # inches: 88 mm, a journal's single column
TALLEST_IMAGE = 3.2  # inches


def molecule_figure(
    result: Result, molecule: str, level: float = 0.9, *, view: str = "panels"
) -> Figure:
    """A molecule's TIC image, median and credible width, in the colours of `result.display`.

    Another `view` gives one map: "tic-error" (TIC over the median), "credible" (where the rate
    is credibly above or below its mean), or "scale" (the pixel scale, the same for all ions).
    """
    result = result.select([molecule])
    shown: Sequence[Map]
    match view:
        case "panels":
            shown = drawn.panels(result, molecule, level)
        case "tic-error":
            shown = [drawn.tic_error_map(result, molecule)]
        case "credible":
            shown = [drawn.credible_map(result, molecule, level)]
        case "scale":
            return _figure(result, [drawn.scale_map(result)], "All ions", "", caution(result))
        case _:
            raise InputError(f"There is no view {view!r}. Use one of {', '.join(VIEWS)}.")
    return maps_figure(result, shown, molecule)


def ratio_figure(result: Result, numerator: str, denominator: str, level: float = 0.9) -> Figure:
    """The ratio of two ions beside its credible width."""
    shown = drawn.ratio_maps(ion_ratio(result, numerator, denominator, level))
    pair = numerator, denominator
    remark = f"Numerator: {about(result, numerator)}. Denominator: {about(result, denominator)}."
    doubts = f"{faintness(result, *pair)} {caution(result, of_scale=False)}"
    return _figure(result, shown, " over ".join(pair), remark, doubts)


def maps_figure(result: Result, maps: Sequence[Map], molecule: str) -> Figure:
    """Any maps of one molecule, side by side."""
    doubts = f"{faintness(result, molecule)} {caution(result)}"
    return _figure(result, maps, molecule, about(result, molecule), doubts)


def _figure(result: Result, maps: Sequence[Map], title: str, remark: str, doubts: str) -> Figure:
    width = (COLUMN_WIDTH if len(maps) == 1 else PAGE_WIDTH) - 2 * MARGIN
    with house_style():
        row = PanelRow(result, maps, title, width, TALLEST_IMAGE, remark, doubts)
        sheet = Sheet(width + 2 * MARGIN, row.height + MARGIN)
        row.draw(sheet, MARGIN, MARGIN)
    return sheet.figure


def figure_bytes(figure: Figure, kind: str = "png") -> bytes:
    """The figure as the contents of a PNG, PDF or SVG file."""
    content = BytesIO()
    with house_style():
        figure.savefig(content, format=kind, dpi=_resolution(figure))
    return content.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure as `.png`, `.pdf` or `.svg`. In the last two its text stays editable."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FIGURE_FORMATS:
        raise InputError(f"Cannot write {path}: a figure's name must end in .png, .pdf or .svg.")
    with replacing(path) as temporary:
        temporary.write_bytes(figure_bytes(figure, kind))


def _resolution(figure: Figure) -> int:
    """Enough for two dots to each of the section's pixels, so that none is dropped."""
    needed = 2 * max((dpi for _, dpi in image_resolutions(figure)), default=0)
    return min(HIGHEST_DPI, PRINT_DPI * max(1, math.ceil(needed / PRINT_DPI)))
