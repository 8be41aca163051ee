"""The live plot of a published method's objective."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.plot_dock import PlotDock, strip_figure
from napari_hvgfgl.plugin.state.activity import Activity, Kind
from napari_hvgfgl.plugin.state.state import State
from napari_hvgfgl.runtime.progress import Progress

REDRAW_SECONDS = 1.0
EARLY_SHARE = 0.05  # the first steps lie so far below that they would flatten the rest


class ElboPlot(QObject):
    def __init__(self, control: Control, plots: PlotDock) -> None:
        super().__init__(control.widget)
        self._control, self._plots = control, plots
        self.values: list[float] = []
        self._line: Any = None
        self._due = 0.0
        self._fit_before: object = None
        control.runner.progressed.connect(self._on_progress)
        control.watch(lambda state: state.is_fitting and state.activity, self._on_fitting)
        control.watch(lambda state: state.section, lambda _: plots.close(self))

    def _on_fitting(self, state: State) -> None:
        if state.is_fitting:
            self.values, self._fit_before = [], state.fit
        if state.fit is self._fit_before:  # it has just started, or ended with no result
            self._plots.close(self)
        self._draw()

    def _on_progress(self, activity: Activity, progress: Progress) -> None:
        if progress.elbo is None or activity.kind is not Kind.FIT:
            return
        if not self.values:
            figure = strip_figure()
            figure.axes[0].set(
                xlabel="step   (the pictures settle some time after this levels off)", ylabel="ELBO"
            )
            [self._line] = figure.axes[0].plot([], [], linewidth=1)
            self._plots.show(self, "ELBO", figure)
        self.values.append(progress.elbo)
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + REDRAW_SECONDS
            self._draw()

    def _draw(self) -> None:
        if len(self.values) < 2 or not self._plots.is_showing(self):
            return
        later = np.array(self.values[int(EARLY_SHARE * len(self.values)) :])
        later = later[np.isfinite(later)]
        self._line.set_data(np.arange(1, len(self.values) + 1), self.values)
        self._line.axes.set_xlim(0, len(self.values))
        if len(later) and (margin := 0.1 * np.ptp(later)):
            self._line.axes.set_ylim(later.min() - margin, later.max() + margin)
        self._line.figure.canvas.draw_idle()
