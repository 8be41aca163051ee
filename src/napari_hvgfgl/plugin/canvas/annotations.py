"""A clear sheet over napari's canvas, on which the labels and outlines are painted.

napari's own overlays stick to a cell's corners, far from the picture, and its outlines are as thick
as a pixel. The sheet also takes the mouse while the user draws.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, QPointF, QRectF, Qt, QTimer
from qtpy.QtGui import QColor, QPainter, QPainterPath, QPen, QPolygonF, QTransform
from qtpy.QtWidgets import QWidget

from napari_hvgfgl.analysis.region_colours import region_colour
from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.data.geometry import border_lines
from napari_hvgfgl.plugin.canvas.arrangement import GAP, LINE, cell_size
from napari_hvgfgl.plugin.canvas.geometry import is_flat, world_units
from napari_hvgfgl.plugin.canvas.legends import Align, Legends
from napari_hvgfgl.plugin.canvas.napari_versions import camera_of, cell_of
from napari_hvgfgl.plugin.canvas.panels import STACKS
from napari_hvgfgl.plugin.canvas.stain import frame_of, stain_to_section
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import Role, Tissue
from napari_hvgfgl.plugin.state.state import Region, State, Tool

if TYPE_CHECKING:
    from napari_hvgfgl.plugin.canvas.canvas import Canvas

OUTLINE_COLOUR = "#ff5fd2"  # in none of the usual colour maps
FINEST_OUTLINE = 700  # pixels across: a slide's is traced more coarsely
SKETCHING = (Tool.REGION, Tool.LINE, Tool.POINTS)


@dataclass(frozen=True)
class Panel:
    role: Role
    cell: QRectF
    to_screen: QTransform  # from the section's (x, y)


class Annotations(QWidget):
    def __init__(self, canvas: Canvas, screen: QWidget) -> None:
        super().__init__(screen)
        self._canvas, self._viewer = canvas, canvas.viewer
        self._traced: WeakKeyDictionary[Region | Tissue, QPainterPath] = WeakKeyDictionary()
        self._sketch: list[QPointF] = []
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.setGeometry(screen.rect())
        screen.installEventFilter(self)
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self._on_resized)
        self._on_resized()
        self.show()

    def _on_resized(self) -> None:
        self._canvas.panels.on_resized((self.height(), self.width()))

    def panels(self) -> list[Panel]:
        viewer, found = self._viewer, []
        if not is_flat(viewer):
            return []
        camera, swapped = camera_of(viewer), viewer.dims.displayed[0] > viewer.dims.displayed[1]
        signs = [1 if way in ("down", "right") else -1 for way in camera.orientation2d]
        for role in STACKS:
            if (layer := self._canvas.layers.get(role)) is None or not layer.visible:
                continue
            (row, column), shape = cell_of(viewer, layer)
            height, width = cell_size((self.height(), self.width()), *shape)
            cell = QRectF(column * (width + GAP), row * (height + GAP), width, height)
            world = np.array(
                [layer.data_to_world((0, *at))[-2:] for at in ((0, 0), (0, 1), (1, 0))]
            )
            world = (world[:, ::-1] if swapped else world) * world_units(viewer, layer)
            origin, *ends = ((world - camera.center[-2:]) * camera.zoom * signs)[:, ::-1]
            origin_at = origin + (cell.center().x(), cell.center().y())
            found.append(
                Panel(role, cell, QTransform(*(np.array(ends) - origin).ravel(), *origin_at))
            )
        return found

    def paintEvent(self, event: QEvent) -> None:
        state, panels = self._canvas.session.state, self.panels()
        if state.section is None or not panels:
            return
        painter, theme = QPainter(self), get_theme(self._viewer.theme)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        colours = (QColor(*one.as_rgb_tuple(alpha=False)) for one in (theme.text, theme.canvas))
        legends, arrangement = Legends(painter, *colours), self._canvas.panels.arrangement
        if state.shown_view.value.blended:
            key, panels = [self._canvas.layers.get(one.role) for one in panels], panels[:1]
        for panel in panels:
            painter.setClipping(False)
            if len(panels) > 1:  # in the gap, which would not show beside bare glass
                painter.setPen(QColor(128, 128, 128, 90))
                painter.drawRect(panel.cell.adjusted(-GAP / 2, -GAP / 2, GAP / 2, GAP / 2))
            painter.setClipRect(panel.cell)
            self._outlines(painter, panel, state)
            top, left, bottom, right = arrangement.margins
            room = panel.cell.adjusted(left, top, -right, -bottom)
            picture = panel.to_screen.mapRect(QRectF(*frame_of(state, with_stain=False))) & room
            picture = room if picture.isEmpty() else picture
            layer, shown = (
                self._canvas.layers.get(panel.role),
                self._canvas.panels.picture(panel.role),
            )
            row = QRectF(
                picture.left(), picture.top() - LINE, panel.cell.right() - picture.left(), LINE
            )
            title = (
                "Posterior medians"
                if state.shown_view.value.blended
                else re.sub(r" \[\d+\]$", "", layer.name)
            )
            taken = legends.text(row, title, Align.AlignLeft, 13)
            if state.shown_view.value.blended:
                legends.key(picture, panel.cell, key)
            elif shown is not None:
                legends.colour_bar(picture, panel.cell, layer, shown, arrangement.beside)
            if panel is panels[-1 if arrangement.is_stack else 0]:
                row = QRectF(row.left() + taken, row.top(), max(picture.width(), 200) - taken, LINE)
                zoom = np.hypot(panel.to_screen.m11(), panel.to_screen.m12())
                size = state.pixel_size_um
                legends.scale_bar(row, zoom / (size[1] if size else 1), size is not None)
            self._landmarks(painter, legends, panel, state)
        painter.end()

    def _outlines(self, painter: QPainter, panel: Panel, state: State) -> None:
        def draw(path: QPainterPath, colour: str) -> None:
            painter.strokePath(panel.to_screen.map(path), QPen(QColor(colour), 1.3))

        if state.shown_view is View.MEASURED and state.tissue is not None:
            draw(self._outline(state.tissue), OUTLINE_COLOUR)
        for region, colour in zip(
            state.regions * state.outlines, map(region_colour, count()), strict=False
        ):
            draw(self._outline(region), colour)
        line = QPainterPath()
        line.addPolygon(QPolygonF(self._sketch or [QPointF(x, y) for y, x in state.line]))
        draw(line, OUTLINE_COLOUR)

    def _outline(self, area: Region | Tissue) -> QPainterPath:
        if area not in self._traced:
            step, path = 1 + max(area.mask.shape) // FINEST_OUTLINE, QPainterPath()
            # Regions that touch each keep a line of their own.
            lines = border_lines(area.mask[::step, ::step], 0.15 * isinstance(area, Region))
            for start, end in (step * lines[..., ::-1]).tolist():
                path.moveTo(*start)
                path.lineTo(*end)
            self._traced[area] = path
        return self._traced[area]

    def _landmarks(self, painter: QPainter, legends: Legends, panel: Panel, state: State) -> None:
        for number, point in enumerate(state.landmarks if state.tool is Tool.POINTS else ()):
            y, x = (stain_to_section(state) @ (*point, 1))[:2] if number % 2 else point
            at, colour = panel.to_screen.map(QPointF(x, y)), QColor(OUTLINE_COLOUR)
            painter.setPen(QPen(colour, 2))
            painter.drawEllipse(at, 4, 4)
            room = QRectF(at.x() + 7, at.y() - LINE, 30, LINE)
            legends.text(room, str(number // 2 + 1), Align.AlignLeft, 13, colour)

    def eventFilter(self, screen: QObject, event: Any) -> bool:
        kind, tool = event.type(), self._canvas.session.state.tool
        if kind == QEvent.Type.Resize:
            self.setGeometry(screen.rect())
            self._settling.start(0)  # once napari has had its turn
        starts = (
            kind == QEvent.Type.MouseButtonPress and event.button() == Qt.MouseButton.LeftButton
        )
        goes_on = self._sketch and kind in (QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease)
        if tool not in SKETCHING or not (starts or goes_on) or not (panels := self.panels()):
            return False
        at = event.position() if hasattr(event, "position") else event.localPos()
        earlier = [] if starts else self._sketch if tool is Tool.REGION else self._sketch[:1]
        self._sketch = [*earlier, panels[0].to_screen.inverted()[0].map(at)]
        if kind == QEvent.Type.MouseButtonRelease:
            points, self._sketch = [(one.y(), one.x()) for one in self._sketch], []
            self._canvas.session.change(sketched, points)
        self.update()
        return True


def sketched(state: State, points: list[tuple[float, float]]) -> State:
    from napari_hvgfgl.io.masks import regions_from_shapes

    assert state.shown is not None
    if state.tool is Tool.POINTS:
        y, x = points[-1]
        left, _, width, _ = frame_of(state, with_stain=False)
        if x <= left + width:
            return changes.with_landmark(state, (y, x), in_stain=False)
        y, x, _ = np.linalg.solve(stain_to_section(state), (y, x, 1))
        return changes.with_landmark(state, (y, x), in_stain=True)
    if np.ptp(points, axis=0).max() < 1:
        return state
    if state.tool is Tool.LINE:
        return replace(state, line=tuple(points))
    masks = regions_from_shapes([("polygon", np.array(points))], state.shown.mask.shape).values()
    return changes.with_drawn_region(state, next(iter(masks), np.zeros_like(state.shown.mask)))
