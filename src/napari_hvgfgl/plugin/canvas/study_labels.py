"""Paints the labels of a study's sections: the ion, the groups, the names and the colour bar."""

from __future__ import annotations

from qtpy.QtCore import QRectF
from qtpy.QtGui import QTransform

from napari_hvgfgl.analysis.maps import RATE_COLORMAP, Map
from napari_hvgfgl.plugin.canvas.arrangement import EDGE, LINE
from napari_hvgfgl.plugin.canvas.legends import LONGEST_BAR, Align, Cut, Legends
from napari_hvgfgl.plugin.canvas.mosaic import Mosaic
from napari_hvgfgl.plugin.canvas.study_layer import CAPTION_LINES, StudyLayer

UNIT = "posterior median (baseline's mean = 1)"
FAINT = "* too little data to trust the picture"
NARROWEST_NAME = 24  # screen pixels
SCALE_BAR_ROOM = 150


def paint_study(legends: Legends, shown: StudyLayer, to_screen: QTransform, canvas: QRectF) -> None:
    """`to_screen` leads from the mosaic's (x, y) to the canvas."""
    assert shown.pictures is not None and shown.mosaic is not None
    _paint_names(legends, shown.mosaic, to_screen)
    _, left, bottom, right = shown.margins
    for line, words in enumerate(_caption(shown.pictures.caption)):
        room = QRectF(left, EDGE + line * LINE, canvas.width() - 2 * left, LINE)
        legends.text(room, words, Align.AlignLeft, 12 if line else 14)

    foot = canvas.height() - bottom
    above_bar = QRectF(left, foot, min(LONGEST_BAR, canvas.width() / 2), 0)
    picture = Map("", shown.mosaic.image, shown.pictures.limits, RATE_COLORMAP, "", UNIT)
    legends.colour_bar(above_bar, canvas, shown.layer, picture, beside=False)
    size, zoom = shown.pictures.pixel_size_um, abs(to_screen.m11())
    room = QRectF(above_bar.right() + LINE, foot, SCALE_BAR_ROOM, LINE)
    legends.scale_bar(room, zoom / (size or 1), size is not None)
    if any(tile.picture.is_faint for tile in shown.mosaic.tiles):
        room = QRectF(room.left(), foot + LINE - 2, canvas.width() - room.left(), LINE)
        legends.text(room, FAINT, Align.AlignLeft, 10)


def _caption(lines: tuple[str, ...]) -> tuple[str, ...]:
    if len(lines) <= CAPTION_LINES:
        return lines
    shown = lines[: CAPTION_LINES - 1]
    return (*shown, f"The table has {len(lines) - len(shown)} more comparisons.")


def _paint_names(legends: Legends, mosaic: Mosaic, to_screen: QTransform) -> None:
    height, width = mosaic.tile_shape
    for tile in mosaic.tiles:
        place = to_screen.mapRect(QRectF(tile.left - 0.5, tile.top - 0.5, width, height))
        if tile.picture.absence:
            legends.frame(place)
            legends.text(place, tile.picture.absence, Align.AlignHCenter)
        if place.width() >= NARROWEST_NAME:
            room = QRectF(place.left(), place.bottom(), place.width(), LINE)
            name = "* " * tile.picture.is_faint + tile.picture.name
            legends.text(room, name, Align.AlignHCenter, cut=Cut.ElideMiddle)  # the ends differ
    for group, top in mosaic.group_tops.items():
        place = to_screen.mapRect(QRectF(-0.5, top - 0.5, mosaic.image.shape[1], height))
        room = QRectF(place.left(), place.top() - LINE, max(place.width(), LONGEST_BAR), LINE)
        legends.text(room, group, Align.AlignLeft, 14)
