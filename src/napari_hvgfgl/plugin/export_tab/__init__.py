"""Figures, reports, data and scripts to take away."""

from __future__ import annotations

from functools import partial

from qtpy.QtGui import QImage
from qtpy.QtWidgets import QApplication, QWidget

from napari_hvgfgl.io import settings_file
from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import SPACING, button, column, plain_label, row
from napari_hvgfgl.plugin.export_tab import study, writers
from napari_hvgfgl.plugin.state.state import State

FIGURE_KINDS = {".png": "PNG image", ".pdf": "PDF", ".svg": "SVG drawing"}
IMAGE_KINDS = {".ome.tif": "OME-TIFF", ".csv": "Table of pixels", ".imzML": "imzML of the medians"}
FOR_A_STUDY = "The settings and targets, to fit many files alike with the command hvgfgl fit."


class ExportTab(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self._chosen = plain_label()
        self._profile = button("Profile…", "Its plot, or its numbers.", self._save_profile)
        layout = column(
            "What is on screen",
            row(
                button("Copy figure", "To the clipboard, at print resolution.", self._copy_figure),
                button("Save figure…", "As PNG, PDF or SVG.", self._save_figure),
                self._profile,
            ),
            self._chosen,
            row(
                button("PDF report…", "Warnings, settings, pictures and methods.", self._report),
                button("Figures…", "A PNG figure for each, in a new folder.", self._figures),
            ),
            row(
                button("Images…", "As OME-TIFF, CSV or imzML, for other software.", self._images),
                button("Table…", "The table of metabolites, as CSV.", self._table),
            ),
            "This work",
            row(
                button("Save result…", "With regions, colours and settings.", control.save_result),
                button("Save for a study…", FOR_A_STUDY, self._save_study),
            ),
            row(
                button("Copy methods", "A paragraph for your paper.", self._copy_methods),
                button("Copy as Python", "A script that repeats this work.", self._copy_script),
            ),
            on=self,
        )
        for heading in (5, 2):
            layout.insertSpacing(heading, 3 * SPACING)
        layout.addStretch()
        control.watch(lambda s: (s.fit, s.ticked, s.line, s.is_fitted), self._show)
        control.runner.job_changed.connect(self._enable)

    def _enable(self) -> None:
        self.setEnabled(self._control.runner.job is None)

    def _show(self, state: State) -> None:
        self._profile.setVisible(bool(state.line) and state.is_fitted)
        count = len(writers.chosen_names(state))
        self._chosen.setText(f"The ticked metabolites that were fitted ({count:,})")

    def _copy_figure(self) -> None:
        def copy(png: bytes) -> None:
            QApplication.clipboard().setImage(QImage.fromData(png))
            self._control.session.say("The figure is on the clipboard.")

        steps = tasks.in_one_step("Drawing", partial(writers.figure_png, self._control.state))
        self._control.run("Drawing", steps, copy)

    def _save_figure(self) -> None:
        state = self._control.state
        if path := dialogs.choose_destination(self, state, state.molecule or "", FIGURE_KINDS):
            self._control.write(path, tasks.saving(writers.save_figure, state, path))

    def _save_profile(self) -> None:
        state, kinds = self._control.state, {**FIGURE_KINDS, ".csv": "Table"}
        if path := dialogs.choose_destination(self, state, f"{state.molecule} profile", kinds):
            self._control.write(path, tasks.saving(writers.save_profile, state, path))

    def _report(self) -> None:
        self._export("report", {".pdf": "PDF report"})

    def _images(self) -> None:
        self._export("images", IMAGE_KINDS)

    def _export(self, subject: str, kinds: dict[str, str]) -> None:
        state = self._control.state
        if path := dialogs.choose_destination(self, state, subject, kinds):
            self._control.write(path, writers.export(state, path))

    def _table(self) -> None:
        state = self._control.state
        if path := dialogs.choose_destination(self, state, "metabolites", {".csv": "Table"}):
            self._control.write(path, writers.save_table(state, path))

    def _figures(self) -> None:
        state = self._control.state
        if parent := dialogs.choose_folder(self, state, "Where to put the folder of figures"):
            folder = writers.new_folder(parent, "figures")
            self._control.write(folder, writers.save_figures(state, folder))

    def _save_study(self) -> None:
        state, kinds = self._control.state, {settings_file.SUFFIX: "Settings"}
        if state.section is None or state.section.images is None:
            self._control.session.complain(
                "A saved result does not record how its file was read. "
                "Open its data to save a study."
            )
            return
        path = dialogs.choose_destination(self, state, "study", kinds)
        if path is None:
            return
        if not study.targets(state) or dialogs.may_replace(self, study.target_list_path(path)):
            advice = study.advice(state, path)
            self._control.write(path, tasks.saving(study.save, state, path), advice=advice)

    def _copy_methods(self) -> None:
        QApplication.clipboard().setText(writers.methods(self._control.state))
        self._control.session.say("The methods paragraph is on the clipboard.")

    def _copy_script(self) -> None:
        QApplication.clipboard().setText(writers.script(self._control.state))
        self._control.session.say("The script is on the clipboard.")
