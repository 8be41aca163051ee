"""Matplotlib figures inside the window, in napari's theme."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.theme import get_theme

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCREEN_DPI = 90
BLACK = (0, 0, 0, 1)


def canvas_of(figure: Figure) -> Any:
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

    figure.set_dpi(SCREEN_DPI)
    return FigureCanvasQTAgg(figure)  # type: ignore[no-untyped-call]


def wear_theme(figure: Figure, theme_name: str) -> None:
    """Text, axes and black rings take the theme's ink. Other marks keep their colours."""
    from matplotlib.collections import PathCollection
    from matplotlib.colors import to_rgba
    from matplotlib.lines import Line2D
    from matplotlib.text import Text

    theme = get_theme(theme_name)
    ink, paper = (
        tuple(np.divide(colour.as_rgb_tuple(alpha=False), 255))
        for colour in (theme.text, theme.canvas)
    )
    figure.set_facecolor(paper)
    for axes in figure.axes:
        axes.set_facecolor(paper)
        axes.tick_params(colors=ink)
        axes.spines[:].set_color(ink)
    for artist in figure.findobj():
        if isinstance(artist, Text):
            artist.set_color(ink)
        elif isinstance(artist, Line2D) and to_rgba(artist.get_markeredgecolor()) == BLACK:
            artist.set_markeredgecolor(ink)
        elif isinstance(artist, PathCollection) and np.array_equal(artist.get_edgecolor(), [BLACK]):
            artist.set_edgecolor(ink)
    figure.canvas.draw_idle()
