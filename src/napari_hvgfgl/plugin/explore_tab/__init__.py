"""After the fit: the views, and the table of metabolites with their diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QWidget

from napari_hvgfgl.analysis.metabolites import HEADINGS, metabolite_table_steps
from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls.builders import (
    button,
    choice,
    column,
    group,
    plain_label,
    row,
    set_choices,
    tool_button,
)
from napari_hvgfgl.plugin.controls.ion_list import Column, MoleculeTable, name_column, share
from napari_hvgfgl.plugin.explore_tab.colours import Colours
from napari_hvgfgl.plugin.explore_tab.gallery import Gallery
from napari_hvgfgl.plugin.explore_tab.readout import Readout
from napari_hvgfgl.plugin.jobs import Job
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import OWN_LAYERS, Role, roles_of
from napari_hvgfgl.plugin.state.state import State, Tool

if TYPE_CHECKING:
    import pandas as pd

FORMS = {
    "detected": share,
    "noise": share,
    "typical_width": "{:.2f}".format,
    "ssim": "{:.2f}".format,
}
VIEWS = {view.value.label: view for view in View}


class ExploreTab(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.view = choice(
            "One panel is for drawing, and for laying over your image.", self._on_view
        )
        self.denominator = choice(
            "The ion to divide by. The pixel scale cancels in a ratio.",
            lambda name: control.session.update(others=(name,)),
        )
        self._ratio_row = group(row("over", self.denominator))
        self.colours, self.readout = Colours(control), Readout(control)
        self._colour_row = group(row("Colours", self.colours))
        self.meaning = plain_label(wraps=True)
        self.table = MoleculeTable(partial(control.session.change, changes.chosen))
        self.gallery = Gallery(control, self.table)
        self.diagnosis = plain_label(wraps=True)
        column(
            row("Show", self.view, tool_button(control, "Profile", Tool.LINE)),
            self._ratio_row,
            self._colour_row,
            self.meaning,
            self.readout,
            row(self.table.search, button("Gallery", "Thumbnails of all.", self.gallery.show)),
            self.table,
            self.diagnosis,
            on=self,
        )
        control.watch(lambda s: (s.shown, s.shown_view, s.others, s.level), self._show_view)
        control.watch(lambda state: (state.fit, state.level), self._tabulate)
        control.watch(lambda state: (state.shown, state.molecule), self._show_molecule)

    def _on_view(self, label: str) -> None:
        self._control.session.change(changes.viewed, VIEWS[label])
        self._control.canvas.show_again()

    def _show_view(self, state: State) -> None:
        if state.section is None or state.shown is None:
            return
        view, simulated = state.shown_view, state.section.truth is not None
        offered = [one.value.label for one in View if one is not View.TRUTH or simulated]
        set_choices(self.view, offered, view.value.label)
        set_choices(self.denominator, state.shown.names, next(iter(state.others), None))
        self._ratio_row.setVisible(view.value.ions[1] > 1)
        self._colour_row.setVisible(Role.MEDIAN in roles_of(view) or Role.TIC in roles_of(view))
        # The plain views need no words, and a ratio's words would name a molecule that changes.
        explained = view not in OWN_LAYERS and view.value.ions[1] < 2
        picture = self._control.canvas.panels.picture(roles_of(view)[0]) if explained else None
        basis = f"TIC divides by {state.shown.tic_basis}." if Role.TIC in roles_of(view) else ""
        self.meaning.setText(picture.meaning if picture else basis)
        self.meaning.setVisible(bool(self.meaning.text()))

    def _tabulate(self, state: State) -> None:
        """What the fit knows comes at once; width and SSIM take a moment, and follow."""
        self._control.background.cancel()
        if state.fit is None:
            self._fill((), {})
            return
        result = state.fit.result
        self._fill(
            result.names,
            {"detected": result.diagnostics.detected, "noise": result.diagnostics.noise},
        )
        steps = metabolite_table_steps(result, state.level)
        job = Job("Comparing with TIC", steps, partial(self._fill, result.names))
        self._control.background.start(job)

    def _fill(self, names: tuple[str, ...], facts: Mapping[str, Any] | pd.DataFrame) -> None:
        columns = [name_column("Step through them with the up and down keys.")]
        for key, form in FORMS.items():
            by_name = dict(zip(names, facts[key], strict=True)) if key in facts else {}
            columns.append(Column(*HEADINGS[key], by_name.get, form))
        self.table.fill(names, columns)

    def _show_molecule(self, state: State) -> None:
        self.table.point_at(state.molecule)
        if state.shown is not None and state.molecule is not None and state.is_fitted:
            self.diagnosis.setText(diagnosis(state.shown, state.molecule))
        else:
            self.diagnosis.setText("This ion was not fitted. Tick it under Data, and press Fit.")


def diagnosis(result: Result, molecule: str) -> str:
    """What the table has no room for."""
    checks, index = result.diagnostics, result.names.index(molecule)
    if not checks.detected[index]:
        return "Never detected on the tissue, so it has no picture."
    words = []
    if checks.too_little_data[index]:
        words.append("⚠ Too little data: do not trust this picture's detail.")
    if checks.smoothing[index] > 0:
        borrowed = checks.shared_anatomy[index]
        words.append(f"Smoothing {checks.smoothing[index]:.2g}; shared anatomy {borrowed:.0%}.")
    return " ".join(words)
