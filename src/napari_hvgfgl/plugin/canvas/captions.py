"""What stands around the pictures: titles, colour bars, the scale bar and the caption."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.data.ions import find_rows, mz_name
from napari_hvgfgl.plugin.canvas.geometry import world_units
from napari_hvgfgl.plugin.state.state import State

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Image

LONGEST_NAME = 60  # characters that fit across a laptop's canvas
# napari's colour bar has only numbers, which these maps must explain.
# Screen pixels that the labels take at a panel's edges: (top, left), then (bottom, right).
EDGES_ALONE, EDGES_SIDE_BY_SIDE = ((34, 10), (56, 84)), ((144, 4), (56, 4))
MOST_EDGE = 0.6  # of a panel: in a very small one, labels overlap the picture instead


def label(layer: Image) -> None:
    layer.name_overlay.position, layer.name_overlay.font_size = "top_left", 10
    layer.colorbar.size, layer.colorbar.font_size = (12, 92), 8
    layer.name_overlay.visible = layer.colorbar.visible = True


def place_colour_bar(layer: Image, side_by_side: bool) -> None:
    """A third of a laptop's canvas has no room for the title and the colour bar in a row."""
    layer.colorbar.position = "top_left" if side_by_side else "top_right"


def frame(viewer: ViewerModel, layer: Image) -> None:
    """Make the layer as large as it can be without lying under a label."""
    camera, cell = viewer.scene.camera, np.array(viewer.canvas.viewbox_size(viewer.layers), float)
    if not cell.all():
        return
    edges = np.array(EDGES_SIDE_BY_SIDE if viewer.canvas.grid.enabled else EDGES_ALONE, float)
    edges *= np.minimum(1, MOST_EDGE * cell / edges.sum(0))
    shown, factor = np.array(viewer.dims.displayed) - viewer.dims.ndim, world_units(viewer, layer)
    ends = layer.extent.world[:, shown] * factor
    size = np.ptp(ends, axis=0) + layer.extent.step[shown] * factor
    zoom = np.min((cell - edges.sum(0)) / size)
    signs = [1 if way in ("down", "right") else -1 for way in camera.orientation2d]
    camera.zoom, camera.center = (
        zoom,
        tuple(ends.mean(0) + signs * (edges[1] - edges[0]) / 2 / zoom),
    )


def set_colormap(layer: Image, name: str) -> None:
    try:
        layer.colormap = name
    except KeyError:  # a result from a computer with other colour maps; figures do the same
        layer.colormap = "gray"


def set_limits(layer: Image, limits: tuple[float, float]) -> None:
    if tuple(layer.contrast_limits) != limits:
        low, high = limits
        layer.contrast_limits = limits
        # Room for napari's slider. Changing it redraws the colour bar, so near enough will do.
        if not 0.1 < (layer.contrast_limits_range[1] - high) / (high - low) < 6:
            layer.contrast_limits_range = min(low, 0), high + 2 * (high - low)


def caption(viewer: ViewerModel, state: State, instead: str | None) -> None:
    text, bar = viewer.canvas.overlays.text, viewer.canvas.overlays.scale_bar
    text.text = instead or "\n".join([_subject(state), *_remarks(viewer, state)])
    text.position, text.font_size, text.visible = "bottom_right", 10, True
    bar.position, bar.visible = "bottom_left", instead is None


def clear(viewer: ViewerModel) -> None:
    viewer.canvas.overlays.text.visible = viewer.canvas.grid.enabled = False


def _subject(state: State) -> str:
    view = state.shown_view
    if len(ions := view.ions(state.choice)) != 1:
        return view.value.joined_by.join(map(_short, ions)) or "all ions"
    holder = state.shown if state.is_fitted else state.section and state.section.content
    if not holder or holder.mz is None or state.molecule not in holder.names:
        return _short(state.molecule)
    mz = mz_name(holder.mz[holder.names.index(state.molecule)])
    return mz if mz == state.molecule else f"{_short(state.molecule)}   {mz}"


def _remarks(viewer: ViewerModel, state: State) -> list[str]:
    remarks = []
    if state.section is not None and state.section.truth is not None:
        remarks.append("simulated data")
    if len(state.shown_view.ions(state.choice)) < state.shown_view.value.ions[0]:
        remarks.append("choose two different ions")
    if state.shown is not None and not state.is_fitted:
        remarks.append("not fitted yet" if state.preview else "not fitted")
    elif state.shown is not None and state.shown_view is not View.MEASURED:
        remarks += _doubts(state)
    if viewer.layers.units is None:  # a layer of the user's disagrees, so napari shows no unit
        remarks.append(f"scale bar in {'µm' if state.pixel_size_um else 'pixels'}")
    return [" · ".join(remarks)] if remarks else []


def _doubts(state: State) -> list[str]:
    """They stand on the canvas, so that a screenshot carries them too."""
    assert state.shown is not None
    checks, names = state.shown.diagnostics, state.shown.names
    rows = find_rows(names, [one for one in state.shown_view.ions(state.choice) if one in names])
    doubts = [] if checks.converged else ["unconverged"]
    if not checks.detected[rows].all():
        doubts.append("never detected")
    elif checks.too_little_data[rows].any():
        doubts.append("too little data")
    return doubts


def _short(name: str | None) -> str:
    line = " ".join((name or "").split())
    return line if len(line) <= LONGEST_NAME else line[: LONGEST_NAME - 3] + "..."
