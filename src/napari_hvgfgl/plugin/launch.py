"""The commands that open a window, and the hand-over from napari's menus to the widget."""

from __future__ import annotations

import inspect
import os
from pathlib import Path

import napari
import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QEventLoop, QSize, QTimer

from napari_hvgfgl.plugin import reading
from napari_hvgfgl.plugin.canvas.canvas import Canvas
from napari_hvgfgl.plugin.canvas.geometry import placement
from napari_hvgfgl.plugin.canvas.lazy_stack import LayerData, layer_data
from napari_hvgfgl.plugin.state.activity import Kind
from napari_hvgfgl.plugin.state.dataset import Source
from napari_hvgfgl.plugin.widget import HvgfglWidget
from napari_hvgfgl.runtime.progress import finish

PLUGIN, WIDGET = "napari-hvgfgl", "HV-GFGL"
WINDOW_SIZE = 1366, 768


def demo() -> None:
    """Open the simulated kidney, and fit it."""
    viewer, widget = open_window()
    open_and_wait(viewer, Source(sample="kidney"))
    widget.control.fit()
    napari.run()


def view(path: str | os.PathLike[str] | None) -> None:
    """Open data or a saved result."""
    _, widget = open_window()
    if path is not None:
        widget.control.open(Path(path))
    napari.run()


def open_window() -> tuple[napari.Viewer, HvgfglWidget]:
    viewer = napari.Viewer(title="HV-GFGL")
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)
    widget.wide.setChecked(True)
    window = widget.window()  # napari's first is far too small for three panels
    room = window.screen().availableGeometry()
    size = window.size().expandedTo(QSize(*WINDOW_SIZE)).boundedTo(room.size())
    window.resize(size)
    window.move(room.center() - window.rect().center())
    return viewer, widget


def calling_viewer() -> napari.Viewer | None:
    """The viewer that is opening something, if it has a window.

    napari does not tell a reader, and with two windows the current one may be the other.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if isinstance(caller := frame.f_locals.get("self"), ViewerModel):
            return caller if isinstance(caller, napari.Viewer) else None
        frame = frame.f_back
    return None


def open_and_wait(viewer: napari.Viewer, source: Source) -> None:
    """Open in the widget, and wait with the window alive: a script's next line needs the data."""
    canvas = Canvas.of(viewer)
    if canvas.control is None:
        viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)
    assert canvas.control is not None
    runner, loop = canvas.control.runner, QEventLoop()
    canvas.control.open(source)
    runner.changed.connect(loop.quit)
    while Kind.READ in runner.jobs:
        loop.exec()


def plain_layers(source: Source) -> list[LayerData]:
    """For a caller without a window."""
    return [layer_data(finish(reading.open_source(source)))]


def simulated_kidney() -> list[LayerData]:
    return _sample("kidney")


def labelled_kidney() -> list[LayerData]:
    return _sample("labelled")


def paper_simulation() -> list[LayerData]:
    return _sample("paper")


def _sample(name: str) -> list[LayerData]:
    """napari insists on a layer from a sample, so it gets an empty one for a moment."""
    if (viewer := calling_viewer()) is None:
        return plain_layers(Source(sample=name))
    open_and_wait(viewer, Source(sample=name))
    canvas, empty = Canvas.of(viewer), np.zeros((1, 1))

    def tidy() -> None:
        for layer in [one for one in viewer.layers if one.data is empty]:
            viewer.layers.remove(layer)
            canvas.show_again()

    QTimer.singleShot(0, tidy)
    where = placement(canvas.session.state.pixel_size_um, ndim=2)
    return [(empty, {"name": "Opening the sample", "visible": False, **where}, "image")]
