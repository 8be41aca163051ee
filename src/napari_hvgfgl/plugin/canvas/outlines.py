"""What is drawn over one panel: the tissue's outline, the regions and the profile's line."""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Labels, Shapes
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtCore import QTimer

from napari_hvgfgl.analysis.views import REGION_COLOURS, View
from napari_hvgfgl.plugin.canvas.geometry import carry, is_flat, placement
from napari_hvgfgl.plugin.canvas.layers import OwnLayers
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import PAINTED, Role
from napari_hvgfgl.plugin.state.state import Session, State, Tool

if TYPE_CHECKING:
    from napari.components import ViewerModel

MARKS = (Role.TISSUE, Role.REGIONS, Role.SKETCH)
OUTLINE_COLOUR = "#ff5fd2"  # in none of the usual colour maps
TOOLS = {
    Tool.BRUSH: (Role.TISSUE, "paint"),
    Tool.ERASER: (Role.TISSUE, "erase"),
    Tool.REGION: (Role.SKETCH, "add_polygon_lasso"),
    Tool.LINE: (Role.SKETCH, "add_line"),
}


class Outlines:
    def __init__(self, viewer: ViewerModel, session: Session, layers: OwnLayers) -> None:
        self._viewer, self._session, self._layers = viewer, session, layers
        self._drawn: dict[Role, object] = {}
        self._tool: Tool | None = None

    @staticmethod
    def watched(state: State) -> object:
        return state.tissue, state.regions, state.line, state.tool, state.shown_view

    def hide_unwanted(self, state: State) -> None:
        """Before the grid is laid out, where each would take a cell of its own."""
        self._layers.show_only((), among=set(MARKS) - set(_wanted(state)))

    def show(self, state: State) -> None:
        wanted = _wanted(state) if is_flat(self._viewer) else []
        selection = self._viewer.layers.selection
        active = selection.active
        if Role.TISSUE in wanted:
            self._redraw(Role.TISSUE, state.tissue, self._draw_tissue)
        if Role.REGIONS in wanted:
            self._redraw(Role.REGIONS, state.regions, self._draw_regions)
        if Role.SKETCH in wanted:
            self._redraw(Role.SKETCH, state.line, self._draw_line)
        self._layers.show_only(wanted, among=MARKS)
        if active is not None:  # napari selects each new layer, and would show its controls
            selection.active = active
        self._take_up(state.tool if wanted else None)

    def accept_painting(self) -> None:
        """Take the tissue from its layer, if the user has painted on that."""
        layer, state = self._layers.get(Role.TISSUE), self._session.state
        if layer is None or state.section is None or state.tissue is None:
            return
        if self._drawn.get(Role.TISSUE) is not state.tissue:
            return
        painted = np.asarray(layer.data) > 0
        if not np.array_equal(painted & state.section.content.mask, state.tissue.mask):
            self._session.change(changes.with_mask, painted, PAINTED)

    def _redraw(self, role: Role, subject: object, draw: Callable[[State], None]) -> None:
        if self._layers.get(role) is None or self._drawn.get(role) != subject:
            self._drawn[role] = subject
            draw(self._session.state)

    def _draw_tissue(self, state: State) -> None:
        assert state.tissue is not None
        is_new = self._layers.get(Role.TISSUE) is None
        if not is_new and np.array_equal(self._layers.get(Role.TISSUE).data > 0, state.tissue.mask):
            return  # keeps napari's undo history
        layer = self._outline(Role.TISSUE, state.tissue.mask.astype(np.uint8), [OUTLINE_COLOUR])
        if is_new:
            layer.brush_size = max(1, max(state.tissue.mask.shape) // 25)
            # napari announces a stroke before it has made it, and an undo only as a redraw.
            for event in (layer.events.paint, layer.events.set_data):
                event.connect(lambda: QTimer.singleShot(0, self.accept_painting))

    def _draw_regions(self, state: State) -> None:
        labels = np.zeros(state.regions[0].mask.shape, np.uint16)
        for number, region in enumerate(state.regions, 1):
            labels[region.mask] = number
        self._outline(Role.REGIONS, labels, region_colours(len(state.regions))).editable = False

    def _outline(self, role: Role, labels: np.typing.NDArray[Any], colours: list[str]) -> Labels:
        layer = self._layers.get(role)
        if layer is None:
            where = placement(self._session.state.pixel_size_um, ndim=2)
            layer = Labels(labels, name=role.value, opacity=1, **where)
            layer.contour = max(1, max(labels.shape) // 300)
            self._layers.own(role, layer)
        else:
            layer.data = labels
        # Not a DirectLabelColormap, for which napari would stall the window to compile code.
        layer.colormap = CyclicLabelColormap(colors=["transparent", *colours])
        return layer

    def _draw_line(self, state: State) -> None:
        assert state.section is not None
        layer = self._layers.get(Role.SKETCH)
        if layer is None:
            layer = Shapes(
                name=Role.SKETCH.value,
                ndim=2,
                edge_color=OUTLINE_COLOUR,
                face_color="#ffffff30",
                edge_width=max(state.section.content.mask.shape) / 200,
                **placement(state.pixel_size_um, ndim=2),
            )
            layer.events.data.connect(self._on_sketched)
            self._layers.own(Role.SKETCH, layer)
        with layer.events.data.blocker(self._on_sketched):
            layer.data = []
            if state.line:
                layer.add_paths([carry(state.line, self._layers.anchor(), layer)])

    def _on_sketched(self, event: Any) -> None:
        if event.action in ("added", "changed"):
            QTimer.singleShot(0, self._accept_sketch)  # once napari's tool is done with the shape

    def _accept_sketch(self) -> None:
        from napari_hvgfgl.io.masks import regions_from_shapes

        layer, anchor = self._layers.get(Role.SKETCH), self._layers.anchor()
        state = self._session.state
        if layer is None or anchor is None or not layer.nshapes or state.shown is None:
            return
        kind, points = layer.shape_type[-1], carry(layer.data[-1], layer, anchor)
        self._drawn.pop(Role.SKETCH, None)
        if kind not in ("line", "path"):
            with self._session.reporting():
                for mask in regions_from_shapes([(kind, points)], state.shown.mask.shape).values():
                    self._session.change(changes.with_drawn_region, mask)
        elif np.ptp(points, axis=0).max() >= 1:
            self._session.update(line=tuple((float(y), float(x)) for y, x in points))
        self.show(self._session.state)

    def _take_up(self, tool: Tool | None) -> None:
        before, self._tool = self._tool, tool
        if (
            before
            and before is not tool
            and (layer := self._layers.get(TOOLS[before][0])) is not None
        ):
            layer.mode = "pan_zoom"
        if tool is not None and (layer := self._layers.get(TOOLS[tool][0])) is not None:
            self._viewer.layers.selection.active = layer
            layer.mode = TOOLS[tool][1]


def region_colours(count: int) -> list[str]:
    return [colour for colour, _ in zip(cycle(REGION_COLOURS), range(count), strict=False)]


def _wanted(state: State) -> list[Role]:
    if state.section is None or state.shown_view.side_by_side:
        return []
    wanted = {
        Role.TISSUE: state.shown_view is View.MEASURED and state.section.images is not None,
        Role.REGIONS: bool(state.regions),
        Role.SKETCH: bool(state.line) or state.tool in (Tool.REGION, Tool.LINE),
    }
    return [role for role in MARKS if wanted[role]]
