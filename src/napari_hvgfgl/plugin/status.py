"""Under the tabs: notices, and the Fit button with its progress."""

from __future__ import annotations

import html
import time
from typing import Any

from qtpy.QtCore import QSize, QTimer
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QTextBrowser, QWidget

from napari_hvgfgl.plugin.control import FITTING, Control
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import button, column, plain_label, row
from napari_hvgfgl.plugin.state.state import State
from napari_hvgfgl.runtime.progress import Progress, duration

ERROR_COLOUR, WARNING_COLOUR = "#e5484d", "#c77d00"  # both can be read on either theme
MOST_LINES = 6

TICK_MS = 250
SETTLING_SECONDS = 1.0  # an estimate from less than this would jump about
OUTDATED = "The pictures are from earlier choices. Press Fit to update them."


class Notices(QTextBrowser):
    """As tall as its text, up to a limit, and gone when there is nothing to say."""

    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self._folded: list[str] = []  # the warnings that the user has put away
        self.setOpenLinks(False)
        self.anchorClicked.connect(self._on_link)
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
        self.verticalScrollBar().setValue(0)  # Qt scrolls past the first line when it first shows

    def _warning_lines(self, warnings: list[str]) -> list[str]:
        """Their number always shows, and any new one unfolds them."""
        if not warnings:
            return []
        is_folded, style = warnings == self._folded, f"color: {WARNING_COLOUR}"
        count = f"{len(warnings)} warning{'s' if len(warnings) > 1 else ''}"
        link = f'<a href="fold" style="{style}">{"show" if is_folded else "hide"}</a>'
        whole = f'<a href="whole" style="{style}">read in full</a>'
        heading = f'<b style="{style}">⚠ {count}</b> &nbsp;{link} &nbsp;{whole}'
        return [heading, *(f"• {html.escape(text)}" for text in warnings if not is_folded)]

    def _on_link(self, link: Any) -> None:
        warnings = _warnings(self._control.state)
        if link.toString() == "whole":
            dialogs.show_text(self, "Warnings", [*warnings, *_every_faint_ion(self._control.state)])
            return
        self._folded = [] if warnings == self._folded else warnings
        self._show(self._control.state)


def _every_faint_ion(state: State) -> list[str]:
    """A warning names only the first few."""
    if state.fit is None or not (faint := state.fit.result.diagnostics.too_little_data).any():
        return []
    return [f"All with too little data: {', '.join(state.fit.result.ions['name'][faint])}."]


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
        self.bar, self._stepping = QProgressBar(), False
        # Showing progress repaints the window, so it is not done at each of a fit's many steps.
        self._latest: Progress | None = None
        self._ticker = QTimer(self)
        self._ticker.timeout.connect(self._show_progress)
        self.status = plain_label(wraps=True)
        buttons = row(self.fit, self.bar, self.stop, self.cancel)
        buttons.setStretch(0, 1)
        buttons.setStretch(1, 3)
        column(self.status, buttons, on=self)
        control.runner.job_changed.connect(self._on_job)
        control.runner.progressed.connect(self._on_progress)
        control.watch(lambda state: (state.section, state.is_outdated, state.forecast), self._show)

    def _on_job(self) -> None:
        job, self._start = self._control.runner.job, None
        self._latest, self._stepping = None, False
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
            self.status.setText(f"{OUTDATED * state.is_outdated} {state.forecast}".strip())
        self.status.setVisible(bool(self.status.text()))

    def _on_progress(self, progress: Progress) -> None:
        job = self._control.runner.job
        is_news = self._latest is None or progress.stage != self._latest.stage
        self._latest = progress
        if progress.elbo is not None and not self._stepping:  # the warm start has another pace
            self._stepping, self._start, is_news = True, None, True
            self.stop.setVisible(job is not None and job.doing == FITTING)
        if is_news:
            self._show_status(progress)

    def _show_progress(self) -> None:
        if self._latest is not None:
            self.bar.setValue(round(100 * self._latest.fraction))
            self._show_status(self._latest)

    def _show_status(self, progress: Progress) -> None:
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


def _device(name: str) -> str:
    return "the CPU" if name == "cpu" else f"the GPU ({name})"
