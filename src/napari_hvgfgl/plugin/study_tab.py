"""The Study tab: from a sample sheet to a volcano plot, and one ion in every section."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtWidgets import QLineEdit, QWidget

from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.io.settings_file import StudySettings
from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import (
    button,
    choice,
    column,
    group,
    plain_label,
    row,
    set_choices,
    tooltip,
)
from napari_hvgfgl.plugin.data_tab.targets import LIST_SUFFIXES
from napari_hvgfgl.plugin.state.activity import Kind
from napari_hvgfgl.plugin.state.state import State
from napari_hvgfgl.runtime.optional import load_torch
from napari_hvgfgl.runtime.progress import Progress, Steps

if TYPE_CHECKING:
    from napari_hvgfgl.study.record import Study
    from napari_hvgfgl.study.sheet import SampleSheet

REACH_PIXELS = 12  # how near a point a click must be
PLOT_DPI = 90


class StudyTab(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.volcano: Any = None
        self.summary = plain_label(wraps=True)
        self.baseline = choice("Every other group is divided by this one.", id)
        self.region = QLineEdit()
        self.region.setPlaceholderText("whole section")
        self.region.setToolTip(tooltip("The name of a region that every section has."))
        self.fit = button(
            "Fit the study", "With the settings under Data. What is done is kept.", self._fit
        )
        self.group = choice("The group that the plot shows.", lambda _: self._draw())
        self.notes = button("Notes", "What was left out, and the warnings.", self._show_notes)
        self.molecule = choice("Click a point, or choose an ion here.", self.show_molecule)
        self._outcome = group(row(self.group, self.molecule, self.notes))
        self._outcome.hide()
        self._layout = column(
            row(button("Sample sheet…", "Open another.", self.ask_for_sheet), self.fit),
            self.summary,
            row("Baseline", self.baseline, "Region", self.region),
            self._outcome,
            on=self,
        )
        self._layout.addStretch(1)
        control.watch(lambda s: s.activity, lambda s: self.fit.setEnabled(s.activity is None))
        control.watch(lambda state: id(state.sheet), self._show_sheet)
        control.watch(lambda state: id(state.study), self._show_study)

    @property
    def study(self) -> Study | None:
        return self._control.state.study

    def ask_for_sheet(self) -> None:
        from napari_hvgfgl.study.sheet import read_sample_sheet

        if path := dialogs.choose_file(self, self._control.state, "Sample sheets", LIST_SUFFIXES):
            steps = tasks.in_one_step("Reading", partial(read_sample_sheet, path))
            self._control.run("Reading", steps, self._on_sheet)

    def _on_sheet(self, sheet: SampleSheet) -> None:
        self._control.session.update(sheet=sheet, study=None)
        self._say_left_out(sheet.left_out)

    def _show_sheet(self, state: State) -> None:
        if (sheet := state.sheet) is None:
            return
        groups = Counter(sample.labels["group"] for sample in sheet.samples)
        sizes = ", ".join(f"{count} {name}" for name, count in groups.items())
        self.summary.setText(f"{sheet.path.name}: {sizes}.")
        set_choices(self.baseline, groups, next(iter(groups)))

    def _fit(self) -> None:
        state = self._control.state
        assert state.sheet is not None
        start = state.sheet.path.parent
        if (
            folder := dialogs.choose_folder(self, state, "Where to put the results", start)
        ) is None:
            return
        # Marks on ions belong to the section that is open.
        settings = replace(
            self._control.state.settings, reference=(), exclude=(), detection_limits=()
        )
        question = (
            self.baseline.currentText(),
            self.region.text().strip() or None,
            self._control.state.level,
        )
        steps = _run(state.sheet, folder, settings, question)
        self._control.run("Fitting the study", steps, partial(self._on_study, folder), Kind.STUDY)

    def _show_study(self, state: State) -> None:
        if (study := state.study) is not None:
            groups = list(study.comparison["group"].unique())
            set_choices(self.group, groups, groups[0])
            set_choices(self.molecule, study.clearest(len(study.comparison)), None)
            self.group.setVisible(len(groups) > 1)
            self.notes.setText(f"Notes ({len(study.left_out) + len(study.warnings)})")
        self._draw()

    def _on_study(self, folder: Path, study: Study) -> None:
        self._control.session.update(study=study)
        self._control.session.say(
            f"The table and the report are in {folder}. Click a point to see its ion."
        )
        self._say_left_out(study.left_out)

    def _say_left_out(self, sentences: Sequence[str]) -> None:
        if sentences:
            self._control.session.complain(f"Left out: {' '.join(sentences)}")

    def _show_notes(self) -> None:
        assert self.study is not None
        left_out = [f"Left out: {sentence}" for sentence in self.study.left_out]
        dialogs.show_text(self, "The study", [*left_out, *self.study.warnings] or ["None."])

    def _rows(self) -> Any:
        assert self.study is not None
        return self.study.comparison[self.study.comparison["group"] == self.group.currentText()]

    def _draw(self) -> None:
        if self.volcano is not None:
            self.volcano.deleteLater()
        self.volcano = None
        self._outcome.setVisible(self.study is not None)
        if self.study is not None:
            from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

            from napari_hvgfgl.study.figures.sections import volcano_figure

            (figure := volcano_figure(self._rows())).set_dpi(PLOT_DPI)
            self.volcano = FigureCanvasQTAgg(figure)  # type: ignore[no-untyped-call]
            self.volcano.setMinimumSize(100, 150)
            self.volcano.mpl_connect("button_press_event", self._on_click)
            self._layout.insertWidget(self._layout.count() - 1, self.volcano, 100)

    def _on_click(self, event: Any) -> None:
        from napari_hvgfgl.study.figures.sections import volcano_points

        rows = self._rows()
        places = self.volcano.figure.axes[0].transData.transform(volcano_points(rows))
        distances = np.nan_to_num(np.hypot(*(places - (event.x, event.y)).T), nan=np.inf)
        if distances.min() < REACH_PIXELS * self.devicePixelRatioF():
            self.molecule.setCurrentText(rows["molecule"].iloc[distances.argmin()])

    def show_molecule(self, molecule: str) -> None:
        steps = tasks.in_one_step("Drawing", partial(_png, self.study, molecule))
        self._control.run("Drawing", steps, partial(dialogs.show_picture, self, "In every section"))


def _run(
    sheet: SampleSheet, folder: Path, settings: Settings, question: tuple[Any, ...]
) -> Steps[Study]:
    yield Progress("Loading the model", 0.0)
    load_torch()
    tasks.load_plotting()
    from napari_hvgfgl.study.run import Question, run_study_steps

    return (yield from run_study_steps(sheet, folder, StudySettings(settings), Question(*question)))


def _png(study: Any, molecule: str) -> bytes:
    from napari_hvgfgl.plotting.figures import figure_bytes
    from napari_hvgfgl.study.figures.sections import study_figure

    return figure_bytes(study_figure(study, molecule))
