"""The ways in: the commands that open a window, and the samples in the File menu."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import napari
from napari.components import ViewerModel
from napari.utils.notifications import show_error
from qtpy.QtCore import QEventLoop, QSize, Qt, QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog

from napari_hvgfgl.plugin.canvas import layers
from napari_hvgfgl.plugin.canvas.canvas import Canvas
from napari_hvgfgl.plugin.controls.builders import plain_label
from napari_hvgfgl.plugin.jobs import Job, Runner
from napari_hvgfgl.plugin.widget import HvgfglWidget
from napari_hvgfgl.runtime.progress import Progress, Steps

if TYPE_CHECKING:
    from napari_hvgfgl.plugin.canvas.layers import LayerData
    from napari_hvgfgl.plugin.state.dataset import Dataset

PLUGIN, WIDGET = "napari-hvgfgl", "HV-GFGL"
WINDOW_SIZE = 1366, 768
T = TypeVar("T")
PATIENCE_MS = 600  # a job that ends sooner needs no dialog


def demo() -> None:
    """Open the simulated kidney, and fit it."""
    viewer, widget = open_window()
    viewer.open_sample(PLUGIN, "simulated-kidney")
    widget.control.fit()
    napari.run()


def view(path: str | os.PathLike[str] | None) -> None:
    """Open data or a saved result."""
    _, widget = open_window()
    if path is not None:
        widget.control.open(Path(path))
    napari.run()


def widget_to_follow() -> None:
    """Open the widget once napari has added the layer, unless a widget has taken that by then."""

    def follow() -> None:
        viewer = napari.current_viewer()
        if viewer is not None and any(map(layers.carried_by, viewer.layers)):
            viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)

    if napari.current_viewer() is not None:
        QTimer.singleShot(0, follow)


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


def simulated_kidney() -> list[LayerData]:
    from napari_hvgfgl.plugin.canvas.layers import layer_data

    return [layer_data(_simulated("kidney"))]


def labelled_kidney() -> list[LayerData]:
    from napari_hvgfgl.plugin.canvas.layers import layer_data

    return [layer_data(_simulated("labelled"))]


def paper_simulation() -> list[LayerData]:
    from napari_hvgfgl.plugin.canvas.layers import layer_data
    from napari_hvgfgl.plugin.state.dataset import Role

    section = _simulated("paper")
    truth, options, kind = layer_data(section, Role.TRUTH)
    return [layer_data(section), (truth, {**options, "visible": False}, kind)]


def _simulated(name: str) -> Dataset:
    from napari_hvgfgl import simulate
    from napari_hvgfgl.plugin.state.dataset import Source
    from napari_hvgfgl.plugin.tasks import section_of

    simulation = getattr(simulate, name)()
    widget_to_follow()
    return replace(section_of(simulation.images, Source(sample=name)), truth=simulation.truth)


def wait_for(viewer: ViewerModel, doing: str, steps: Steps[T]) -> T | None:
    """The job's outcome, or None if it failed or was cancelled. The window stays alive."""
    dialog = QProgressDialog(QApplication.activeWindow())
    dialog.setWindowTitle("HV-GFGL")
    dialog.setLabel(plain_label(doing))
    dialog.setAutoReset(False)
    dialog.setMinimumDuration(PATIENCE_MS)
    QTimer.singleShot(PATIENCE_MS, dialog.show)
    runner, loop = Runner(dialog), QEventLoop()
    outcomes: list[T] = []

    def show(progress: Progress) -> None:
        dialog.setLabelText(progress.stage)
        dialog.setValue(round(100 * progress.fraction))

    canvas = Canvas.find(viewer)
    runner.failed.connect(canvas.session.complain if canvas and canvas.on_offered else show_error)
    runner.progressed.connect(show)
    dialog.canceled.connect(runner.cancel)
    runner.start(Job(doing, steps, outcomes.append))
    runner.job_changed.connect(loop.quit, Qt.ConnectionType.QueuedConnection)
    loop.exec()
    dialog.hide()
    dialog.deleteLater()
    return outcomes[0] if outcomes else None
