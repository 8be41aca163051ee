"""The PDF report of a section."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.backends.backend_pdf import PdfPages

from napari_hvgfgl._version import __version__
from napari_hvgfgl.analysis.metabolites import metabolite_table
from napari_hvgfgl.analysis.regions import compare_regions
from napari_hvgfgl.analysis.views import Choice, View
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import OPTIONS, Settings
from napari_hvgfgl.exports.methods import methods_text
from napari_hvgfgl.plotting import fold_changes
from napari_hvgfgl.plotting.panels import PanelRow, about, caution, faintness
from napari_hvgfgl.plotting.sheet import (
    CAUTION,
    FAINT,
    LINE,
    SMALL,
    Sheet,
    house_style,
    image_resolutions,
    printable,
    shortened,
    wrapped,
)
from napari_hvgfgl.runtime.progress import Progress, Steps

if TYPE_CHECKING:
    import pandas as pd

TALLEST_IMAGE = 2.2  # inches: three molecules fit a page, whatever the section's shape
METHODS = 3.0  # inches: the paragraph stays on one page, to be copied in one go
LABELS = 2.3  # inches, for the names of facts and settings
ROWS_A_PAGE = 64  # of fold changes

# In inches.
A4 = (8.27, 11.69)
LEFT, TOP, BOTTOM = 0.7, 0.65, 10.95
WIDTH = A4[0] - 2 * LEFT
BODY = 9.0  # points
DPI = 300  # images that are finer than this are averaged down, to keep the file small


def write_report(result: Result, path: Path, level: float, baseline: str | None) -> Steps[None]:
    """Warnings, settings and methods, then the regions if there are two, then each molecule."""
    yield Progress("Writing the report", 0.0)
    comparison = None
    if len(result.regions) > 1:
        comparison = compare_regions(result, baseline=baseline, level=level)
    title = printable(result.source or "Section")
    with closing(Pages(path, title, f"napari-hvgfgl {__version__}", caution(result))) as pages:
        with house_style():
            _front(pages, result, title, level)
            if comparison is not None:
                _regions(pages, result, comparison)
        for region, molecules in _comparison_parts(comparison):
            yield Progress("Writing the report", 0.0)
            with house_style():
                _fold_changes(pages, result, comparison, region, molecules)
        for number, name in enumerate(result.names):
            yield Progress("Writing the report", number / len(result.names))
            with house_style():
                _molecule(pages, result.select(name), level, first=number == 0)
        pages.finish()


def _front(pages: Pages, result: Result, title: str, level: float) -> None:
    pages.heading(title, size=16)
    rows, columns = result.mask.shape
    size = result.pixel_size_um
    facts = {
        "Tissue": f"{result.mask.sum():,} pixels, on a grid of {columns:,} × {rows:,}",
        "Pixel size": f"{size[1]:g} × {size[0]:g} µm" if size else "not known",
        "Molecules shown": f"{len(result.names):,}",
    }
    for label, fact in facts.items():
        pages.paragraph(fact, label, LABELS)
    pages.heading("Warnings")
    for warning in result.warnings:
        pages.paragraph(warning, "•", 0.18)
    if not result.warnings:
        pages.paragraph("None.")
    pages.heading("Settings")
    for label, value in _settings(result.settings):
        pages.paragraph(value, label, LABELS)
    pages.heading("Methods", followed_by=METHODS)
    for paragraph in methods_text(result, level).rsplit("\n\n", 1):
        pages.paragraph(paragraph)
    for view in View:
        if view.value.reported and not view.value.ions[1]:
            shown = view.maps(result, Choice(result.names[0], level))
            title, meaning = view.value.label, shown[0].meaning
            _place(pages, PanelRow(result, shown, title, WIDTH, TALLEST_IMAGE, meaning))


def _settings(settings: Settings) -> Iterator[tuple[str, str]]:
    """Those that the method used."""
    for name, option in OPTIONS.items():
        if settings.method not in option.methods:
            continue
        value = getattr(settings, name)
        if name == "detection_limits":
            value = tuple(f"{molecule} = {limit:g}" for molecule, limit in value)
        if isinstance(value, tuple):
            value = ", ".join(value) or "none"
        elif isinstance(value, bool):
            value = "yes" if value else "no"
        yield option.label, "automatic" if value is None else str(value)


def _comparison_parts(comparison: pd.DataFrame | None) -> Iterator[tuple[str, list[str]]]:
    """Each region's molecules, by falling fold change, in even parts that fit a page."""
    if comparison is None:
        return
    for region, rows in comparison.groupby("region", sort=False):
        molecules = fold_changes.clearest(rows)
        size = math.ceil(len(molecules) / math.ceil(len(molecules) / ROWS_A_PAGE))
        for start in range(0, len(molecules), size):
            yield region, molecules[start : start + size]


def _fold_changes(
    pages: Pages, result: Result, table: pd.DataFrame, region: str, molecules: list[str]
) -> None:
    height = fold_changes.height(len(molecules))
    pages.keep_together(height + 0.4)
    sheet, top = pages.place(height)
    fold_changes.draw(sheet, LEFT, top, WIDTH, table, molecules, [region], result)
    pages.paragraph(fold_changes.footnote(result, molecules), size=SMALL, color=FAINT)


def _regions(pages: Pages, result: Result, table: pd.DataFrame) -> None:
    names = [table["baseline"].iloc[0], *table["region"].unique()]
    height = min(fold_changes.map_height(result, names), BOTTOM - TOP - 0.5)
    pages.heading("Regions", followed_by=height)
    sheet, top = pages.place(height)
    fold_changes.draw_map(sheet, LEFT, top, result, names)


def _molecule(pages: Pages, one: Result, level: float, first: bool) -> None:
    [name] = one.names
    reported = (view for view in View if view.value.reported and view.value.ions == (1, 1))
    rows = [view.maps(one, Choice(name, level)) for view in reported]
    if first:
        pages.end_page()
        pages.heading("Molecules")
        meanings = " ".join(
            f"{panel.title}: {panel.meaning[0].lower()}{panel.meaning[1:]}"
            for shown in rows
            for panel in shown
        )
        guide = f"{meanings} SSIM says how alike the first two are: 1 is the same picture."
        pages.paragraph(guide, size=SMALL, color=FAINT)
    [facts] = metabolite_table(one, level).itertuples()
    remark = about(one, name)
    if math.isfinite(facts.noise):
        remark += f", noise {facts.noise:.0%}"
    if math.isfinite(facts.ssim):
        remark += f", SSIM {facts.ssim:.2f}"
    for shown in rows:
        _place(
            pages, PanelRow(one, shown, name, WIDTH, TALLEST_IMAGE, remark, faintness(one, name))
        )


def _place(pages: Pages, row: PanelRow) -> None:
    sheet, top = pages.place(row.height + 0.08)
    row.draw(sheet, LEFT, top + 0.08)


class Pages:
    """Use it inside `house_style`. Only the current page is held as a figure."""

    def __init__(self, path: Path, title: str, creator: str, caution: str) -> None:
        self._file = path.open("wb")
        self._pdf: Any = PdfPages(self._file, metadata={"Title": title, "Creator": creator})
        self._footer = f"{shortened(title, WIDTH - 2.5, SMALL)}  ·  {creator}"
        self._cautions = wrapped(caution, WIDTH, SMALL)
        self._count, self._top = 0, TOP
        self._sheet: Sheet | None = None

    def place(self, height: float) -> tuple[Sheet, float]:
        """A page with this much room, and where the room starts."""
        self.keep_together(height)
        self._sheet = self._sheet or Sheet(*A4)
        top, self._top = self._top, self._top + height
        return self._sheet, top

    def keep_together(self, height: float) -> None:
        if self._top + height > BOTTOM:
            self.end_page()

    def heading(self, words: str, size: float = 12, followed_by: float = 0.5) -> None:
        self.keep_together(0.45 + followed_by)
        self._top += 0.15 if self._sheet else 0
        self.paragraph(words, size=size, weight="bold")

    def paragraph(
        self, words: str, label: str = "", indent: float = 0, size: float = BODY, **look: Any
    ) -> None:
        """`label` hangs in the indent, as a bullet or a setting's name does."""
        lines = wrapped(words, WIDTH - indent, size, look.get("weight", "normal"))
        for number, line in enumerate(lines):
            sheet, top = self.place(size * LINE)
            if label and number == 0:
                sheet.text(LEFT, top, label, size, color=FAINT)
            sheet.text(LEFT + indent, top, line, size, **look)
        self._top += 0.02 if label else 0.07

    def end_page(self) -> None:
        if self._sheet is not None:
            self._count += 1
            self._sheet.text(LEFT, BOTTOM + 0.3, self._footer, SMALL, color=FAINT)
            self._sheet.text(LEFT + WIDTH, BOTTOM + 0.3, str(self._count), SMALL, ha="right")
            self._sheet.lines(LEFT, BOTTOM, self._cautions, SMALL, color=CAUTION)
            for image, dpi in image_resolutions(self._sheet.figure):
                image.set_interpolation("auto" if dpi > DPI else "none")
            self._pdf.savefig(self._sheet.figure, dpi=DPI)
        self._sheet, self._top = None, TOP

    def finish(self) -> None:
        with house_style():
            self.end_page()
            self._pdf.close()

    def close(self) -> None:
        """Let go of the file, finished or not."""
        self._file.close()
