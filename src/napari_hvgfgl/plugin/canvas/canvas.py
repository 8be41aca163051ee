"""One viewer's session, and the canvas that shows it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_hvgfgl.plugin.canvas import layers
from napari_hvgfgl.plugin.canvas.annotations import Annotations
from napari_hvgfgl.plugin.canvas.layers import OwnLayers
from napari_hvgfgl.plugin.canvas.napari_versions import camera_of, caption_of, grid_of
from napari_hvgfgl.plugin.canvas.panels import Panels
from napari_hvgfgl.plugin.canvas.tissue_paint import MODES, TissuePaint
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import Dataset
from napari_hvgfgl.plugin.state.state import Session, State

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

_canvases: WeakValueDictionary[int, Canvas] = WeakValueDictionary()


class Canvas:
    """Lives as long as its viewer, not the widget. So closing the widget loses nothing, and the
    caption and colours stay true to the slider meanwhile.
    """

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer, self.session, self.layers = viewer, Session(), OwnLayers(viewer)
        self.panels = Panels(viewer, self.session, self.layers)
        self.tissue_paint = TissuePaint(viewer, self.session, self.layers)
        self.on_offered: Callable[[Dataset], object] | None = None
        self._section: Dataset | None = None
        self.annotations: Annotations | None = None
        self.session.watch(lambda state: (Panels.watched(state), state.tissue), self._show)
        self.session.watch(
            lambda s: (s.regions, s.outlines, s.line, s.landmarks), lambda _: self._repaint()
        )
        self.panels.repaint = self._repaint
        for events in (
            camera_of(viewer).events,
            grid_of(viewer).events,
            viewer.events.theme,
            viewer.layers.events.moved,
        ):
            events.connect(self._repaint)
        # napari holds a function strongly, unlike a method: this is what keeps the canvas alive.
        viewer.layers.events.inserted.connect(lambda event: self._on_inserted(event.value))
        viewer.layers.events.removed.connect(self._on_removed)
        for event in (viewer.dims.events.ndisplay, viewer.dims.events.order):
            event.connect(self._on_axes_changed, position="last")

    @classmethod
    def of(cls, viewer: ViewerModel) -> Canvas:
        canvas = _canvases[id(viewer)] = cls.find(viewer) or cls(viewer)
        return canvas

    @staticmethod
    def find(viewer: ViewerModel) -> Canvas | None:
        return _canvases.get(id(viewer))

    def attach(self, window: QWidget) -> None:
        """Lay the annotations over the window's canvas."""
        screens = [one for one in window.findChildren(QWidget) if one.inherits("QOpenGLWidget")]
        if screens and self.annotations is None:
            self.annotations = Annotations(self, screens[0])
            self.annotations.destroyed.connect(lambda: setattr(self, "annotations", None))

    def _repaint(self, event: object = None) -> None:
        if self.annotations is not None:
            self.annotations.update()

    def waiting(self) -> Dataset | None:
        """The newest section that was opened through napari and that nobody has taken."""
        handed = [one for layer in self.layers.others() if (one := layers.carried_by(layer))]
        return handed[-1].section if handed else None

    def turn_down(self, section: Dataset) -> None:
        for layer in self.layers.others():
            if (handed := layers.carried_by(layer)) and handed.section is section:
                self.viewer.layers.remove(layer)
        self.show_again()

    def anchor(self) -> Any:
        """One of our images, put back if the user has deleted them all."""
        if self.layers.anchor() is None:
            self.show_again()
        return self.layers.anchor()

    def show_again(self) -> None:
        """Put back what the user has hidden, moved or deleted."""
        self.panels.lay_out_again()
        self._show(self.session.state)

    def _show(self, state: State) -> None:
        if state.section is None:
            return
        if state.section is not self._section:
            self._change_section(state.section)
        if state.tool not in MODES:  # first, or its layer would take a cell of the grid
            self.tissue_paint.show(state)
        self.panels.show(state)
        self.tissue_paint.show(state)

    def _change_section(self, section: Dataset) -> None:
        old, self._section = self._section, section
        if old is not None and not old.is_reread_as(section):
            grid_of(self.viewer).enabled = False
            self.layers.remove(self.layers.roles())
        for layer in self.layers.others():
            self._take_if_ours(layer)

    def _take_if_ours(self, layer: Layer) -> bool:
        handed = layers.carried_by(layer)
        if handed is None or handed.section is not self._section:
            return False
        del layer.metadata[layers.KEY]
        self.layers.own(handed.role, layer)
        return True

    def _on_inserted(self, layer: Layer) -> None:
        if self.layers.role_of(layer) is not None:
            return
        if self._take_if_ours(layer):
            self.show_again()
        elif (handed := layers.carried_by(layer)) is not None and self.on_offered is not None:
            self.on_offered(handed.section)
        elif layer.visible and self.layers.anchor() is not None:
            QTimer.singleShot(0, lambda: self._make_room(layer))

    def _make_room(self, layer: Layer) -> None:
        """In the grid a new layer would land beside the panels, and it is meant to lie on one."""
        state = self.session.state
        if layer in self.viewer.layers and self.layers.anchor() and state.shown_view.side_by_side:
            self.session.change(changes.viewed, changes.one_panel(state))
            self.viewer.layers.selection.active = layer
            self.session.say("Showing one panel, so that your layer lies with the section.")

    def _on_axes_changed(self) -> None:
        if self.layers.anchor() is not None and not self.panels.is_drawing:
            self._show(self.session.state)

    def _on_removed(self, event: Any) -> None:
        if self._section is not None and self.layers.anchor() is None:
            caption_of(self.viewer).visible = grid_of(self.viewer).enabled = False
            self.layers.restore_others()
            self.panels.lay_out_again()
