"""A strip under the canvas for one plot at a time: the spectrum, the ELBO or a profile."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls.builders import column, group
from napari_hvgfgl.plugin.controls.plots import canvas_of, wear_theme
from napari_hvgfgl.plugin.state.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HEIGHT = 220


class PlotDock(QObject):
    dismissed = Signal(object)  # the owner of a plot that the user closed, or replaced by another

    def __init__(self, control: Control) -> None:
        super().__init__(control.widget)
        self._control = control
        self._viewer: Any = control.canvas.viewer
        self._dock: QDockWidget | None = None
        self._canvas: Any = None
        self._owner: object = None
        self._is_aside = False  # hidden by us, while the study has the canvas
        control.listen(self._viewer.events.theme, self._wear_theme)
        control.watch(lambda state: state.shows_study, self._follow_section)

    def show(self, owner: object, title: str, figure: Figure) -> None:
        """Replace the plot on show, with the same owner in the same strip."""
        canvas = canvas_of(figure)
        canvas.setMinimumHeight(HEIGHT // 2)
        if self._dock is not None and self.is_showing(owner):
            self._dock.widget().layout().replaceWidget(self._canvas, canvas)
            self._canvas.deleteLater()
        else:
            self.close()
            if self._owner is not owner:
                self.dismissed.emit(self._owner)
            self._open(title, group(column(canvas)))
        self._canvas, self._owner = canvas, owner
        self._wear_theme()
        self._follow_section(self._control.state)

    def is_showing(self, owner: object) -> bool:
        # napari's own close button takes the contents out of the dock.
        if self._dock is None or self._owner is not owner:
            return False
        return self._dock.widget() is not None and (self._is_aside or not self._dock.isHidden())

    def close(self, owner: object = None) -> None:
        """Whatever is on show, or only the plot of `owner`."""
        if self._dock is not None and owner in (None, self._owner):
            dock, self._dock, self._is_aside = self._dock, None, False
            dock.destroyed.disconnect(self._on_destroyed)
            self._viewer.window.remove_dock_widget(dock)

    def _open(self, title: str, content: QWidget) -> None:
        dock = self._viewer.window.add_dock_widget(content, name=title, area="bottom")
        dock.destroyed.connect(self._on_destroyed)
        self._dock, window = dock, dock.parentWidget()
        if isinstance(window, QMainWindow):  # take room from the canvas, not from the side docks
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.resizeDocks([dock], [HEIGHT], Qt.Orientation.Vertical)

    def _follow_section(self, state: State) -> None:
        """All these plots are of the open section, so they step aside with it."""
        if self._dock is not None and self.is_showing(self._owner):
            self._is_aside = state.shows_study
            self._dock.setVisible(not state.shows_study)

    def _on_destroyed(self) -> None:
        self._dock = None
        self.dismissed.emit(self._owner)

    def _wear_theme(self) -> None:
        if self._dock is not None and self._dock.widget() is not None:
            wear_theme(self._canvas.figure, self._viewer.theme)


def strip_figure() -> Figure:
    """An empty figure with one pair of axes, to suit the strip."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    figure.add_subplot().spines[["top", "right"]].set_visible(False)
    return figure
