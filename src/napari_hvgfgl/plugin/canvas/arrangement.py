"""Where the panels and their labels go, in screen pixels, so that the pictures are largest."""

from __future__ import annotations

import math
from dataclasses import dataclass

GAP = 8  # between panels, which shows when they are zoomed
EDGE = 4
CAPTION = 28  # the height that napari gives it
LINE = 17  # of text: a title, or one ion of an overlay's key
BAR_BELOW, BAR_BESIDE = 30, 50
SHORTEST_BAR = 150  # beside a picture, with room for its words


@dataclass(frozen=True)
class Arrangement:
    rows: int = 1
    columns: int = 1
    beside: bool = False  # the colour bars, which otherwise lie below
    key_lines: int = 0  # in place of a colour bar

    @classmethod
    def best(cls, panels: int, key_lines: int, canvas: Pair, picture: Pair) -> Arrangement:
        """Pairs are (height, width)."""
        options = [
            cls(math.ceil(panels / columns), columns, beside, key_lines)
            for columns in range(panels, 0, -1)
            for beside in (False, True)
        ]
        return max(
            (one for one in options if not one.beside or one._suits(canvas, picture)),
            key=lambda one: (one.zoom(canvas, picture), -one.rows * one.columns),
        )

    @property
    def is_stack(self) -> bool:
        """The caption then shares a line with the first title."""
        return self.rows > 1 and self.columns == 1

    @property
    def margins(self) -> tuple[int, int, int, int]:
        """In each cell: top, left, bottom and right."""
        below = LINE * self.key_lines + EDGE if self.key_lines else BAR_BELOW
        top = CAPTION if self.is_stack else CAPTION + LINE
        return top, EDGE, 0 if self.beside else below, BAR_BESIDE if self.beside else EDGE

    def zoom(self, canvas: Pair, picture: Pair) -> float:
        height, width = cell_size(canvas, self.rows, self.columns)
        top, left, bottom, right = self.margins
        room = max(height - top - bottom, height / 3), max(width - left - right, width / 3)
        return min(room[0] / picture[0], room[1] / picture[1])

    def _suits(self, canvas: Pair, picture: Pair) -> bool:
        return not self.key_lines and self.zoom(canvas, picture) * picture[0] >= SHORTEST_BAR


Pair = tuple[float, float]


def cell_size(canvas: Pair, rows: int, columns: int) -> Pair:
    return (canvas[0] + GAP) / rows - GAP, (canvas[1] + GAP) / columns - GAP
