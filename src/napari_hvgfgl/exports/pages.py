"""A4 pages of a PDF, filled from the top down."""

import gc
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from napari_hvgfgl.exports.pdf_file import StreamedPdfPages
from napari_hvgfgl.plotting.sheet import (
    CAUTION,
    FAINT,
    LINE,
    SMALL,
    Sheet,
    house_style,
    image_resolutions,
    shortened,
    wrapped,
)

# In inches.
A4 = (8.27, 11.69)
LEFT, TOP, BOTTOM = 0.7, 0.65, 10.95
WIDTH = A4[0] - 2 * LEFT
BODY = 9.0  # points
DPI = 300  # images that are finer than this are averaged down, to keep the file small


class Row(Protocol):
    """A figure that runs across the page."""

    @property
    def height(self) -> float: ...

    def draw(self, sheet: Sheet, left: float, top: float) -> object: ...


class Pages:
    """Use it inside `house_style`. Only the current page is held as a figure."""

    def __init__(self, path: Path, title: str, creator: str, caution: str) -> None:
        self._file = path.open("wb")
        self._pdf: Any = StreamedPdfPages(self._file, metadata={"Title": title, "Creator": creator})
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

    def row(self, row: Row) -> None:
        sheet, top = self.place(row.height + 0.08)
        row.draw(sheet, LEFT, top + 0.08)

    def bullets(self, heading: str, sentences: Sequence[str]) -> None:
        self.heading(heading)
        for sentence in sentences or ["None."]:
            self.paragraph(sentence, "•", 0.18)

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
        gc.collect()  # a figure is full of cycles, which would keep its images for many pages

    def finish(self) -> None:
        with house_style():
            self.end_page()
            self._pdf.close()

    def close(self) -> None:
        """Let go of the file, finished or not."""
        self._file.close()
