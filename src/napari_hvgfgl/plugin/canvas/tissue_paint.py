"""The tissue as a layer to paint on, which shows while the brush or the eraser is in hand."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtCore import QTimer

from napari_hvgfgl.plugin.canvas.annotations import OUTLINE_COLOUR
from napari_hvgfgl.plugin.canvas.geometry import is_flat, placement
from napari_hvgfgl.plugin.canvas.layers import OwnLayers
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import PAINTED, Role, Tissue
from napari_hvgfgl.plugin.state.state import Session, State, Tool

MODES = {Tool.BRUSH: "paint", Tool.ERASER: "erase"}


class TissuePaint:
    def __init__(self, viewer: Any, session: Session, layers: OwnLayers) -> None:
        self._viewer, self._session, self._layers = viewer, session, layers
        self._tissue: Tissue | None = None

    def show(self, state: State) -> None:
        layer = self._layers.get(Role.TISSUE)
        if state.tool not in MODES or state.tissue is None or not is_flat(self._viewer):
            self._layers.remove([Role.TISSUE])
            return
        labels, self._tissue = state.tissue.mask.astype(np.uint8), state.tissue
        if layer is None:
            where = placement(state.pixel_size_um, ndim=2)
            layer = Labels(labels, name=Role.TISSUE.value, opacity=0.25, **where)
            # Not a DirectLabelColormap, for which napari would stall the window to compile code.
            layer.colormap = CyclicLabelColormap(colors=["transparent", OUTLINE_COLOUR])
            layer.brush_size = max(1, max(labels.shape) // 25)
            self._layers.own(Role.TISSUE, layer)
            # napari announces a stroke before it has made it, and an undo only as a redraw.
            for event in (layer.events.paint, layer.events.set_data):
                event.connect(lambda: QTimer.singleShot(0, self.accept))
        elif not np.array_equal(layer.data > 0, labels):  # or napari's undo history would be lost
            layer.data = labels
        self._viewer.layers.selection.active = layer
        layer.mode = MODES[state.tool]

    def accept(self) -> None:
        """Take the tissue from its layer, if the user has painted on that."""
        layer, state = self._layers.get(Role.TISSUE), self._session.state
        if layer is None or state.section is None or state.tissue is None:
            return
        painted = np.asarray(layer.data) > 0
        same = np.array_equal(painted & state.section.content.mask, state.tissue.mask)
        if state.tissue is self._tissue and not same:
            self._session.change(changes.with_mask, painted, PAINTED)
