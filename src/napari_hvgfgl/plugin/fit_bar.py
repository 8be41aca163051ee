"""At the foot of the widget: Fit, keeping a fit, and the progress of whatever is running."""

from __future__ import annotations

import time
from functools import partial

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QMenu, QProgressBar, QWidget

from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls.builders import (
    add_action,
    button,
    column,
    menu_button,
    plain_label,
    row,
)
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.activity import Activity
from napari_hvgfgl.plugin.state.state import State
from napari_hvgfgl.runtime.progress import Progress, duration

TICK_MS = 250
SETTLING_SECONDS = 1.0  # an estimate from less than this would jump about
OUTDATED = "The pictures are from earlier choices. Press Fit to update them."
KEEP = "Keep this fit while you make another, to see what a setting does."


class FitBar(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self._start: tuple[float, float] | None = None  # the time and fraction of the first step
        self.fit = button("Fit", "Fit the ticked metabolites.", control.fit)
        self.fit.setStyleSheet("font-weight: bold")
        self.stop = button("Stop", "End the fit now, and keep it as unconverged.", control.stop)
        self.cancel = button("Cancel", "End the work, and discard it.", control.cancel)
        self.keep = button(
            "Keep to compare", KEEP, partial(control.session.change, changes.with_fit_kept)
        )
        self.kept = menu_button("Kept fit", "The fit that you compare with.", self._fill_menu)
        self._offers_fit = True
        self.bar, self._stepping = QProgressBar(), False
        # Showing progress repaints the window, so it is not done at each of a fit's many steps.
        self._latest: Progress | None = None
        self._ticker = QTimer(self)
        self._ticker.timeout.connect(self._show_progress)
        self.status = plain_label(wraps=True)
        buttons = row(self.fit, self.bar, self.keep, self.kept, self.stop, self.cancel)
        buttons.setStretch(0, 1)
        buttons.setStretch(1, 3)
        column(self.status, buttons, on=self)
        control.runner.progressed.connect(self._on_progress)
        control.watch(lambda state: state.activity, self._on_activity)
        control.watch(lambda s: (s.section, s.is_outdated, s.forecast, s.fit, s.kept), self._show)

    def offer_fit(self, is_offered: bool) -> None:
        """Some tabs have a main button of their own."""
        self._offers_fit = is_offered
        self._show(self._control.state)

    def _on_activity(self, state: State) -> None:
        self._start, self._latest, self._stepping = None, None, False
        if state.activity is None:
            self._ticker.stop()
        else:
            self.bar.reset()
            self._ticker.start(TICK_MS)
            self.status.setText(f"{state.activity.doing}…")
        self._show(state)

    def _show(self, state: State) -> None:
        busy = state.activity is not None
        self.fit.setEnabled(state.section is not None and not busy)
        self.fit.setVisible(self._offers_fit)
        may_keep = self._offers_fit and state.fit is not None and not busy
        self.keep.setVisible(may_keep and state.kept is None)
        self.kept.setVisible(may_keep and state.kept is not None)
        self.bar.setVisible(busy)
        self.cancel.setVisible(busy)
        self.stop.setVisible(state.is_fitting and self._stepping)
        if not busy:
            advice = f"{OUTDATED * state.is_outdated} {state.forecast}".strip()
            self.status.setText(advice * self._offers_fit)
        self.status.setVisible(bool(self.status.text()))

    def _fill_menu(self, menu: QMenu) -> None:
        change = self._control.session.change
        if self._control.state.earlier_fit is not None:
            add_action(
                menu, "Show the two side by side", partial(change, changes.viewed, View.TWO_FITS)
            )
            add_action(
                menu,
                "Go back to the kept fit",
                partial(change, changes.with_fits_swapped),
                "It is then the one that is compared and exported, and the other is kept.",
            )
            add_action(menu, "Keep the current fit instead", partial(change, changes.with_fit_kept))
        add_action(menu, "Stop keeping it", partial(change, changes.without_kept_fit))

    def _on_progress(self, activity: Activity, progress: Progress) -> None:
        if activity is not self._control.state.activity:
            return
        is_news = self._latest is None or progress.stage != self._latest.stage
        self._latest = progress
        if progress.elbo is not None and not self._stepping:  # the warm start has another pace
            self._stepping, self._start, is_news = True, None, True
            self._show(self._control.state)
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
