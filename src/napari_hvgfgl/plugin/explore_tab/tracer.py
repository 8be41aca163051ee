"""How a tracer's labelling is corrected, and its numbers for each region."""

from __future__ import annotations

from functools import partial

from qtpy.QtWidgets import QMenu, QWidget

from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import (
    add_action,
    menu_button,
    number_box,
    row,
    set_quietly,
)
from napari_hvgfgl.plugin.export_tab import FIGURE_KINDS, writers
from napari_hvgfgl.plugin.state.state import State


class TracerRow(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.purity = number_box(
            "The share of the tracer's atoms that are heavy.", self._correct, 1, 3
        )
        set_quietly(self.purity, 0.99)
        self.purity.setMinimum(0.1)
        tip = (
            "An Orbitrap's at m/z 200, in thousands. 0 takes other elements' isotopes as resolved."
        )
        self.resolution = number_box(tip, self._correct, 1e4, 0, "full")
        self.resolution.setSuffix("k")
        self.bars = menu_button("Regions", "The labelling in each region.", self._fill_menu)
        row("Purity", self.purity, "Resolution", self.resolution, self.bars, on=self)
        control.watch(lambda state: (state.shown_view, state.correction), self._show)

    def _show(self, state: State) -> None:
        self.setVisible(state.shown_view in (View.ENRICHMENT, View.FRACTION))
        set_quietly(self.purity, state.correction.get("purity") or 0.99)
        set_quietly(self.resolution, (state.correction.get("resolution") or 0) / 1000)

    def _correct(self, _: float) -> None:
        chosen = {
            "purity": self.purity.value(),
            "resolution": 1000 * self.resolution.value() or None,
        }
        self._control.session.update(correction={**self._control.state.correction, **chosen})

    def _fill_menu(self, menu: QMenu) -> None:
        add_action(menu, "Show the bar charts", self._plot)
        add_action(menu, "Save the table or the charts…", self._save)

    def _plot(self) -> None:
        steps = tasks.in_one_step("Drawing", partial(writers.labelling_png, self._control.state))
        self._control.run("Drawing", steps, partial(dialogs.show_picture, self, "Labelling"))

    def _save(self) -> None:
        state, kinds = self._control.state, {".csv": "Table", **FIGURE_KINDS}
        if path := dialogs.choose_destination(self, state, "labelling", kinds):
            self._control.write(path, tasks.saving(writers.save_labelling, state, path))
