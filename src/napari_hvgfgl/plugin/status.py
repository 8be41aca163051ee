"""Under the tabs: notices, the Fit button with its progress, and the live ELBO."""

from __future__ import annotations

import html
import time
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QSize, QTimer
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QTextBrowser, QWidget

from napari_hvgfgl.plugin.control import FITTING, Control
from napari_hvgfgl.plugin.controls.builders import button, column, plain_label, row
from napari_hvgfgl.plugin.plot_dock import PlotDock, strip_figure
from napari_hvgfgl.plugin.state.state import State
from napari_hvgfgl.runtime.progress import Progress

ERROR_COLOUR, WARNING_COLOUR = "#e5484d", "#c77d00"  # both can be read on either theme
MOST_LINES = 6

TICK_MS = 200
SETTLING_SECONDS = 1.0  # an estimate from less than this would jump about
OUTDATED = "The pictures are from earlier choices. Press Fit to update them."

REDRAW_SECONDS = 1.0
EARLY_SHARE = 0.05  # the first steps lie so far below that they would flatten the rest


class Notices(QTextBrowser):
    """As tall as its text, up to a limit, and gone when there is nothing to say."""

    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self._folded: list[str] = []  # the warnings that the user has put away
        self.setOpenLinks(False)
        self.anchorClicked.connect(self._fold)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.document().setDocumentMargin(2)
        self.document().documentLayout().documentSizeChanged.connect(self.updateGeometry)
        control.watch(lambda state: (state.notice, state.tool, _warnings(state)), self._show)

    def sizeHint(self) -> QSize:
        text = min(self.document().size().height(), MOST_LINES * self.fontMetrics().lineSpacing())
        return QSize(100, round(text) + 2 * self.frameWidth() + 4)

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def _show(self, state: State) -> None:
        notice, lines = state.notice, self._warning_lines(_warnings(state))
        if notice.is_error:
            heading = f'<b style="color: {ERROR_COLOUR}">Problem:</b>'
            lines.insert(0, f"{heading} {html.escape(notice.text)}")
        elif text := (state.tool.value if state.tool else notice.text):
            lines.insert(0, html.escape(text))
        self.setHtml("".join(f'<div style="margin-bottom: 2px">{line}</div>' for line in lines))
        self.setVisible(bool(lines))

    def _warning_lines(self, warnings: list[str]) -> list[str]:
        """Their number always shows, and any new one unfolds them."""
        if not warnings:
            return []
        is_folded, style = warnings == self._folded, f"color: {WARNING_COLOUR}"
        count = f"{len(warnings)} warning{'s' if len(warnings) > 1 else ''}"
        link = f'<a href="fold" style="{style}">{"show" if is_folded else "hide"}</a>'
        heading = f'<b style="{style}">⚠ {count}</b> &nbsp;{link}'
        return [heading, *(f"• {html.escape(text)}" for text in warnings if not is_folded)]

    def _fold(self) -> None:
        warnings = _warnings(self._control.state)
        self._folded = [] if warnings == self._folded else warnings
        self._show(self._control.state)


def _warnings(state: State) -> list[str]:
    of_fit = state.fit.result.warnings if state.fit else ()
    of_file = state.section.content.warnings if state.section else ()
    return list(dict.fromkeys([*of_fit, *of_file]))


class FitBar(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self._start: tuple[float, float] | None = None  # the time and fraction of the first step
        self.fit = button("Fit", "Fit the ticked metabolites.", control.fit)
        self.fit.setStyleSheet("font-weight: bold")
        self.stop = button("Stop", "End the fit now, and keep it as unconverged.", control.stop)
        self.cancel = button("Cancel", "End the work, and discard it.", control.runner.cancel)
        self.bar = QProgressBar()
        # Setting the bar repaints the window there and then, so it is not done at every step.
        self._percent, self._ticker = 0, QTimer(self)
        self._ticker.timeout.connect(lambda: self.bar.setValue(self._percent))
        self.status = plain_label(wraps=True)
        buttons = row(self.fit, self.bar, self.stop, self.cancel)
        buttons.setStretch(0, 1)
        buttons.setStretch(1, 3)
        column(self.status, buttons, on=self)
        control.runner.job_changed.connect(self._on_job)
        control.runner.progressed.connect(self._on_progress)
        control.watch(lambda state: (state.section, state.is_outdated), self._show)

    def _on_job(self) -> None:
        job, self._start = self._control.runner.job, None
        self._percent = 0
        if job is None:
            self._ticker.stop()
        else:
            self.bar.reset()
            self._ticker.start(TICK_MS)
        self.status.setText(f"{job.doing}…" if job else "")
        self._show(self._control.state)

    def _show(self, state: State) -> None:
        busy = self._control.runner.job is not None
        has_data = state.section is not None and state.section.images is not None
        self.fit.setEnabled(has_data and not busy)
        self.bar.setVisible(busy)
        self.cancel.setVisible(busy)
        self.stop.setVisible(busy and self.stop.isVisibleTo(self) and self._start is not None)
        if not busy:
            self.status.setText(OUTDATED if state.is_outdated else "")
        self.status.setVisible(bool(self.status.text()))

    def _on_progress(self, progress: Progress) -> None:
        job = self._control.runner.job
        self._percent = round(100 * progress.fraction)
        if job is not None and job.doing == FITTING and progress.elbo is not None:
            self.stop.show()
        where = f" on {_device(progress.device)}" if progress.device else ""
        self.status.setText(f"{progress.stage}{where}{self._time_left(progress.fraction)}")

    def _time_left(self, fraction: float) -> str:
        now = time.monotonic()
        if self._start is None or not self._start[1]:  # loading code says nothing of the pace
            self._start = now, fraction
        seconds, gained = now - self._start[0], fraction - self._start[1]
        if seconds < SETTLING_SECONDS or gained <= 0:
            return ""
        return f", about {duration(seconds * (1 - fraction) / gained)} left"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _device(name: str) -> str:
    return "the CPU" if name == "cpu" else f"the GPU ({name})"


class ElboPlot(QObject):
    def __init__(self, control: Control, plots: PlotDock) -> None:
        super().__init__(control)
        self._control, self._plots = control, plots
        self.values: list[float] = []
        self._line: Any = None
        self._due = 0.0
        control.runner.job_changed.connect(self._on_job)
        control.runner.progressed.connect(self._on_progress)
        control.watch(lambda state: state.section, lambda _: plots.close(self))

    def _on_job(self) -> None:
        job = self._control.runner.job
        if job is None:
            self._draw()
        elif job.doing == FITTING:
            self.values = []
            self._plots.close(self)

    def _on_progress(self, progress: Progress) -> None:
        if progress.elbo is None:
            return
        if not self.values:
            figure = strip_figure()
            figure.axes[0].set(
                xlabel="step   (the fit is done when this levels off)", ylabel="ELBO"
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
