"""The widget's actions that take time: opening, fitting and writing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, TypeVar

from napari.layers import Image
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.io.destination import destination
from napari_hvgfgl.io.reading import input_files
from napari_hvgfgl.io.targets import Target
from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.canvas import user_layers
from napari_hvgfgl.plugin.canvas.canvas import Canvas
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.jobs import Job, Runner
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import Dataset, Source
from napari_hvgfgl.plugin.state.state import Fit, Likeness, State, Watch
from napari_hvgfgl.runtime.compiling import compile_ahead
from napari_hvgfgl.runtime.optional import load_torch
from napari_hvgfgl.runtime.progress import Progress, Steps
from napari_hvgfgl.runtime.writing import check_destination, expanded

T = TypeVar("T")
FITTING, SAVING, STUDYING = "Fitting", "Saving", "Fitting the study"
NOT_TO_INTERRUPT = {
    STUDYING: "A study is still running. Wait for it, or press Cancel.",
    FITTING: "A fit is still running. Wait for it, or press Cancel.",
    SAVING: "A file is still being saved. Wait for it, or press Cancel.",
}


class Control(QObject):
    """What the parts share: the session, the canvas and the runners."""

    refused = Signal()  # a job was not started

    def __init__(self, canvas: Canvas, widget: QWidget) -> None:
        super().__init__(widget)
        self.canvas, self.session, self.widget = canvas, canvas.session, widget
        self.runner = Runner(self)
        self.background = Runner(self)  # for work that the user did not ask for, and never awaits
        self.forecasting = Runner(self)
        self.finding_matrix = Runner(self)
        self._beside_fit = Runner(self)  # reads other data, which may yet prove unreadable
        self._preparing = Runner(self)
        self._watches: list[Watch] = []
        self._links: list[tuple[Any, Callable[..., object]]] = []
        self._stop = Event()
        self._offered: Dataset | None = None
        self.runner.progressed.connect(self._on_progress)
        self.runner.job_changed.connect(self._on_job)
        for runner in (self.runner, self.background, self.finding_matrix, self._beside_fit):
            runner.failed.connect(self.session.complain)
        canvas.on_offered = self.offer

    @property
    def state(self) -> State:
        return self.session.state

    def watch(self, select: Callable[[State], object], react: Callable[[State], object]) -> None:
        """As `Session.watch`, until the widget closes."""
        self._watches.append(self.session.watch(select, react))

    def watch_reading(self, react: Callable[[State], object]) -> None:
        """For a control that asks for a new reading: if none comes of it, it must turn back."""

        def when_idle() -> None:
            if self.runner.job is None:
                react(self.state)

        self.watch(lambda state: state.section, react)
        self.runner.job_changed.connect(when_idle)
        self.refused.connect(lambda: react(self.state))

    def listen(self, event: Any, react: Callable[..., object]) -> None:
        """Connect to one of napari's events, until the widget closes."""
        event.connect(react)
        self._links.append((event, react))

    def let_go(self) -> None:
        """Stop all work and all listening. Touches no widget, for they may be gone already."""
        while self._watches:
            self.session.unwatch(self._watches.pop())
        while self._links:
            event, react = self._links.pop()
            event.disconnect(react)
        unasked = self.background, self.forecasting, self.finding_matrix, self._preparing
        for runner in (self.runner, self._beside_fit, *unasked):
            runner.abandon()
        if self.canvas.on_offered == self.offer:
            self.canvas.on_offered = None

    def run(self, doing: str, steps: Steps[T], done: Callable[[T], object]) -> None:
        """Run a job in place of the present one, unless that is fitting or writing a file."""
        if self.runner.job is not None and self.runner.job.doing in NOT_TO_INTERRUPT:
            self.session.complain(NOT_TO_INTERRUPT[self.runner.job.doing])
            self.refused.emit()
            return
        self.session.say("")
        self.runner.start(Job(doing, steps, done))

    def open(self, path: str | Path) -> None:
        self._open(tasks.open_file(Source(expanded(path).absolute())))

    def open_layer(self, layer: Image) -> None:
        self._open(user_layers.open_stack(layer))

    def _open(self, reading: Steps[Dataset]) -> None:
        """A running fit ends only once the other data have been read."""
        self._beside_fit.cancel()
        if self._is_doing(FITTING):
            self.session.say("Reading the other data. The fit ends when they open.")
            self._beside_fit.start(Job("Reading", reading, self.offer))
        else:
            self.run("Reading", reading, self.offer)

    def prepare(self) -> None:
        """Do now, while the user chooses a file, what the first fit would wait for."""
        compile_ahead()
        self._preparing.start(Job("Loading", tasks.in_one_step("Loading", load_torch), id))

    def find_look_alikes(self, subject: str, like: object) -> None:
        def done(table: Any) -> None:
            found = dict(zip(table["molecule"], table["correlation"], strict=True))
            self.session.update(likeness=Likeness(subject, {**found, subject: 1.0}))

        self.run("Ranking", tasks.calling("Ranking", "colocalised", self.state.result, like), done)

    def take_what_is_there(self) -> None:
        """Pick up a file that was opened before the widget was."""
        if (section := self.canvas.waiting()) is not None:
            self.offer(section)

    def reread(self, targets: tuple[Target, ...] | None = None, **options: Any) -> None:
        """Read the open file again, with other targets or some other `ReadOptions`."""
        assert self.state.section is not None
        before = self.state.section.source
        source = replace(
            before,
            targets=before.targets if targets is None else targets,
            options=replace(before.options, **options),
        )
        self.run("Reading", tasks.open_file(source), self.offer)

    def offer(self, section: Dataset) -> None:
        """Show a section, unless that would discard work which the user wants to keep."""
        if section is self._offered:
            return
        if not self.state.would_lose_work(section):
            self._take(section)
            return
        self._offered = section
        dialogs.ask_about_unsaved(self.widget, partial(self._answered, section))

    def _answered(self, section: Dataset, answer: dialogs.Answer) -> None:
        self._offered = None
        if answer is dialogs.Answer.DISCARD:
            self._take(section)
            return
        self.canvas.turn_down(section)
        if answer is dialogs.Answer.SAVE:
            self.save_result(then=partial(self._take, section))

    def _take(self, section: Dataset) -> None:
        self._cancel_fit()
        self.session.change(changes.opened, section)

    def _cancel_fit(self) -> None:
        if self._is_doing(FITTING):
            self.runner.cancel()

    def fit(self) -> None:
        self.canvas.tissue_paint.accept()
        state = self.state
        if state.section is None or state.section.images is None:
            self.session.complain("Open a data file first.")
        elif not state.to_fit:
            self.session.complain("No metabolite is ticked. Tick the ones to fit.")
        else:
            first = state.molecule if state.molecule in state.to_fit else state.to_fit[0]
            view = View.THREE_PANELS if state.view is View.MEASURED else state.view
            self.session.update(molecule=first, view=view, browsing=False, tool=None)
            self._cancel_fit()
            self._stop = Event()
            self.run(FITTING, tasks.fit(self.state, self._stop), self._on_fitted)

    def stop(self) -> None:
        """End the fit, and keep what it has so far."""
        self._stop.set()

    def _on_progress(self, progress: Progress) -> None:
        if progress.preview is not None:
            self.session.update(preview=progress.preview())

    def _on_fitted(self, fit: Fit) -> None:
        self.session.change(changes.fitted, fit)
        self.canvas.show_again()

    def _on_job(self) -> None:
        self.session.update(preview=None, is_fitting=self._is_doing(FITTING))

    def _is_doing(self, doing: str) -> bool:
        return self.runner.job is not None and self.runner.job.doing == doing

    def write(
        self,
        path: Path,
        steps: Steps[Any],
        then: Callable[[], object] | None = None,
        advice: str = "",
    ) -> None:
        """Run a job that writes `path`, unless that is the user's data."""

        def done(_: object) -> None:
            if then is not None:
                then()
            self.session.say(f"Saved {path.name}. {advice}".strip())

        with self.session.reporting():
            check_destination(path, self._inputs())
            # A result guards its own .h5ad: it may bear the data's name, and replaces no data.
            if self.state.shown is not None and path.suffix.lower() != ".h5ad":
                destination(self.state.shown, path)
            self.run(SAVING, steps, done)

    def save_result(self, then: Callable[[], object] | None = None) -> None:
        state = replace(self.state, preview=None)
        path = dialogs.choose_destination(self.widget, state, "result", {".h5ad": "Result"})
        if path is None or state.result is None:
            return

        def saved() -> None:
            self.session.update(saved=state.work)
            if then is not None:
                then()

        if then is not None:  # the user is leaving for other data
            self._cancel_fit()
        self.write(path, tasks.saving(state.result.save, path), saved)

    def _inputs(self) -> list[Path]:
        section = self.state.section
        stain = [self.state.stain.path] if self.state.stain else []
        if section is None or section.source.path is None or section.images is None:
            return stain
        return [*input_files(section.source.path), *stain]
