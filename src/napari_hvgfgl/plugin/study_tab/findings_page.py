"""The Findings page: the volcano plot or the classes, above the table of ions."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSplitter, QStackedWidget, QWidget

from napari_hvgfgl.analysis.naming import NO_POLARITY
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import (
    button,
    choice,
    column,
    group,
    menu_button,
    plain_label,
    row,
    set_choices,
    switch,
)
from napari_hvgfgl.plugin.controls.ion_list import MoleculeTable
from napari_hvgfgl.plugin.state.study import Findings, Workspace
from napari_hvgfgl.plugin.study_tab import saving
from napari_hvgfgl.plugin.study_tab.actions import StudyActions
from napari_hvgfgl.plugin.study_tab.findings_tables import (
    AMBIGUOUS,
    clearest_ion,
    fill_classes,
    fill_ions,
)
from napari_hvgfgl.plugin.study_tab.settings_page import NAMING
from napari_hvgfgl.plugin.study_tab.volcano import Volcano

CLASSES = "Show lipid classes, or your own pathways, each tested as a whole."
NO_CLASSES = (
    "No class could be tested. Press Name ions to find the lipid classes, or give a file of your "
    "own classes under Settings."
)
NO_NAMED_CLASSES = (
    "No class has enough named ions to be tested. You can give a database of compounds, or a file "
    "of your own classes, under Settings."
)


class FindingsPage(QWidget):
    def __init__(self, study: StudyActions) -> None:
        super().__init__()
        self._study = study
        self.comparison = choice(
            "The comparison that the plot and the tables show.",
            lambda title: study.update(comparison=title),
        )
        self.volcano, self.ions = Volcano(study), MoleculeTable(study.show_ion)
        self.classes = MoleculeTable(self._show_class)
        self.no_classes = plain_label(wraps=True)
        self.ambiguous = plain_label(AMBIGUOUS, wraps=True)
        self._above = QStackedWidget()
        self._above.addWidget(self.volcano)
        self._above.addWidget(group(column(self.classes, self.ambiguous, self.no_classes)))
        self.shows_classes = switch("Classes", CLASSES, self._above.setCurrentIndex)
        self._name = button("Name ions", NAMING, self._name_ions)
        self.narrowed = plain_label(wraps=True)
        every = button("All ions", "List every ion again.", partial(study.update, ion_class=None))
        self._narrowed_row = group(row(self.narrowed, every))
        self._narrowed_row.layout().setStretch(0, 1)
        tools = row(
            self.ions.search,
            button("Report", "Open the study's PDF report.", partial(saving.open_report, study)),
            menu_button("Figures", "Save a figure.", partial(saving.fill_menu, study)),
        )
        parts = QSplitter(Qt.Orientation.Vertical)
        parts.addWidget(self._above)
        parts.addWidget(group(column(tools, self._narrowed_row, self.ions)))
        parts.setSizes([210, 290])
        column(row(self.comparison, self.shows_classes, self._name), parts, on=self)
        study.listed = lambda: self.ions.molecules.rows
        study.ion_chosen.connect(self._point_at_ion)
        study.watch(lambda one: (one.findings, one.shown_comparison), self._show_comparison)
        study.watch(lambda s: (s.findings, s.shown_comparison, s.ion_class), self._show_ions)
        study.watch(lambda one: one.molecule, lambda one: self.ions.point_at(one.molecule))
        study.control.watch(lambda s: s.activity, lambda s: self._name.setEnabled(not s.activity))

    def _show_comparison(self, workspace: Workspace) -> None:
        if (findings := workspace.findings) is None:
            return
        set_choices(self.comparison, findings.comparisons, workspace.shown_comparison)
        classes = findings.class_comparisons.get(workspace.shown_comparison or "")
        self.classes.setVisible(classes is not None)
        self.no_classes.setVisible(classes is None)
        if classes is not None:
            fill_classes(self.classes, classes)
        self.ambiguous.setVisible(classes is not None and bool(classes["ambiguous"].any()))
        self._name.setVisible(can_name := _can_be_named(findings))
        self.no_classes.setText(NO_CLASSES if can_name else NO_NAMED_CLASSES)

    def _show_class(self, name: str) -> None:
        self._study.update(ion_class=name)
        if molecule := clearest_ion(_listed_rows(self._study.workspace)):
            self._study.show_ion(molecule)

    def _show_ions(self, workspace: Workspace) -> None:
        self._narrowed_row.setVisible(workspace.ion_class is not None)
        self.classes.point_at(workspace.ion_class)
        if (findings := workspace.findings) is None or workspace.shown_comparison is None:
            return
        rows = _listed_rows(workspace)
        if workspace.ion_class is not None:
            self.narrowed.setText(f"Only the {len(rows):,} ions of {workspace.ion_class}.")
        fill_ions(self.ions, rows, findings.study.ions)

    def _point_at_ion(self, molecule: str) -> None:
        """A click on the plot always finds its row, even one that a search or a class hides."""
        if molecule not in self.ions.molecules.rows:
            self.ions.search.clear()
        if molecule not in self.ions.molecules.rows:
            self._study.update(ion_class=None)
        self.ions.point_at(molecule)

    def _name_ions(self) -> None:
        findings, settings = self._study.workspace.findings, self._study.workspace.choices.settings
        if findings is not None and _lacks_polarity(findings) and settings.polarity is None:
            dialogs.ask_polarity(self, lambda polarity: self._fit_named(polarity=polarity))
        else:
            self._fit_named()

    def _fit_named(self, **others: Any) -> None:
        settings = self._study.workspace.choices.settings
        self._study.choose(settings=replace(settings, annotate=True, **others))
        self._study.fit()


def _listed_rows(workspace: Workspace) -> pd.DataFrame:
    """The ions of the comparison on show, or only those of the chosen class."""
    assert workspace.findings is not None and workspace.shown_comparison is not None
    rows = workspace.findings.comparisons[workspace.shown_comparison]
    if workspace.ion_class is None:
        return rows
    return rows[rows["molecule"].isin(workspace.findings.study.class_members[workspace.ion_class])]


def _can_be_named(findings: Findings) -> bool:
    settings, has_masses = findings.choices.settings, bool(findings.study.ions["mz"].count())
    was_tried = settings.annotate or settings.database
    return has_masses and (not was_tried or _lacks_polarity(findings))


def _lacks_polarity(findings: Findings) -> bool:
    return any(NO_POLARITY in warning for warning in findings.study.warnings)
