"""Panels in rows of equal cells, which know their height before they are drawn."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from napari_hvgfgl.plotting.crop import Crop
from napari_hvgfgl.plotting.sheet import (
    CAUTION,
    INK,
    LINE,
    Sheet,
    text_width,
    wrapped,
    wrapped_name,
)

ABOVE_IMAGE, BETWEEN_ROWS = 0.025, 0.08  # inches


@dataclass(frozen=True)
class Style:
    title: float  # points
    small: float
    gap: float  # inches between cells
    centred: bool  # or else titles and images keep to the left of their cells


@dataclass(frozen=True)
class Cell:
    """The room for one panel."""

    width: float
    tallest: float  # of an image
    style: Style
    scale_bar: bool = False
    leaves_room: bool = False  # for a scale bar, so that a row's colour bars line up


class Panel(Protocol):
    @property
    def title(self) -> str: ...

    @property
    def crop(self) -> Crop | None:
        """None for a plot."""

    @property
    def has_legend(self) -> bool:
        """Whether a colour bar or a key stands under it."""

    def narrowest(self, style: Style) -> float: ...

    def height(self, cell: Cell) -> float: ...

    def draw(self, sheet: Sheet, left: float, top: float, cell: Cell, height: float) -> None:
        """`height` is that of its row."""


@dataclass(frozen=True)
class Group:
    """Panels that stand side by side under one letter and heading."""

    panels: Sequence[Panel]
    heading: str = ""
    remark: str = ""
    caution: str = ""
    letter: str = ""


@dataclass(frozen=True)
class _Line:
    words: str
    size: float
    indent: float = 0.0
    weight: str = "normal"
    colour: str = INK


@dataclass(frozen=True)
class Rows:
    """A group begins a new row unless it fits the last, and wraps if it is wider than a row."""

    groups: Sequence[Group]
    across: int
    width: float
    tallest: float  # of an image
    style: Style
    least_header: float = 0.0  # of the first row, to line it up with its neighbour's

    @cached_property
    def cell(self) -> Cell:
        width = (self.width + self.style.gap) / self.across - self.style.gap
        return Cell(width, self.tallest, self.style)

    @cached_property
    def rows(self) -> list[Row]:
        filled: list[list[Group]] = []
        free = 0
        for group in self.groups:
            for part in _parts(group, self.across):
                if len(part.panels) > free:
                    filled.append([])
                    free = self.across
                filled[-1].append(part)
                free -= len(part.panels)
        scaled: set[Crop | None] = {None}
        return [
            Row(groups, self._cells(groups, scaled), 0 if number else self.least_header)
            for number, groups in enumerate(filled)
        ]

    @cached_property
    def height(self) -> float:
        return sum(row.height + BETWEEN_ROWS for row in self.rows) - BETWEEN_ROWS

    def draw(self, sheet: Sheet, left: float, top: float) -> None:
        for row in self.rows:
            row.draw(sheet, left, top)
            top += row.height + BETWEEN_ROWS

    def _cells(self, groups: list[Group], scaled: set[Crop | None]) -> list[Cell]:
        """The first image of each crop gets the scale bar, and its crop is added to `scaled`."""
        firsts, leaves_room = [], False
        for panel in (panel for group in groups for panel in group.panels):
            firsts.append(panel.crop not in scaled)
            leaves_room |= firsts[-1] and panel.has_legend
            scaled.add(panel.crop)
        return [replace(self.cell, scale_bar=first, leaves_room=leaves_room) for first in firsts]


class Row:
    def __init__(self, groups: list[Group], cells: list[Cell], least_header: float) -> None:
        self.panels = [panel for group in groups for panel in group.panels]
        self.cells, self._groups = cells, groups
        width, self._style = cells[0].width, cells[0].style
        self._step = width + self._style.gap
        self._headings = [
            _heading(group, len(group.panels) * self._step - self._style.gap, self._style)
            for group in groups
        ]
        self._titles = [wrapped(panel.title, width, self._style.title) for panel in self.panels]
        titles = iter(self._titles)
        texts = [
            sum(line.size for line in heading)
            + max(len(next(titles)) for _ in group.panels) * self._style.title
            for group, heading in zip(groups, self._headings, strict=True)
        ]
        self.header = max(least_header, max(texts) * LINE + ABOVE_IMAGE)
        self.heights = [panel.height(cell) for panel, cell in zip(self.panels, cells, strict=True)]
        self.height = self.header + max(self.heights)

    def draw(self, sheet: Sheet, left: float, top: float) -> None:
        style, start = self._style, left
        for group, heading in zip(self._groups, self._headings, strict=True):
            if group.letter:
                sheet.text(start, top - 1 / 72, group.letter, _letter_size(style), weight="bold")
            down = top
            for line in heading:
                look = {"weight": line.weight, "color": line.colour}
                down = sheet.lines(start + line.indent, down, [line.words], line.size, **look)
            start += len(group.panels) * self._step
        top += self.header
        for panel, cell, title in zip(self.panels, self.cells, self._titles, strict=True):
            above = top - ABOVE_IMAGE - len(title) * style.title * LINE
            anchor, side = (left + cell.width / 2, "center") if style.centred else (left, "left")
            sheet.lines(anchor, above, title, style.title, ha=side)
            panel.draw(sheet, left, top, cell, max(self.heights))
            left += self._step


def _parts(group: Group, across: int) -> Iterator[Group]:
    yield replace(group, panels=group.panels[:across])
    for start in range(across, len(group.panels), across):
        yield Group(group.panels[start : start + across])


def _letter_size(style: Style) -> float:
    return style.title + 2


def _heading(group: Group, width: float, style: Style) -> list[_Line]:
    """The first line leaves room for the letter."""
    size = style.title + 1
    indent = text_width(f"{group.letter} ", _letter_size(style), "bold") if group.letter else 0
    names = wrapped_name(group.heading, width - indent, size, "bold") or [""] * bool(group.letter)
    return [
        *(_Line(words, size, indent, "bold") for words in names),
        *(_Line(words, style.small) for words in wrapped_name(group.remark, width, style.small)),
        *(
            _Line(words, style.small, colour=CAUTION)
            for words in wrapped(group.caution, width, style.small)
        ),
    ]
