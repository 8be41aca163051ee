"""The Compare tab: is a metabolite really higher in one region than in another?"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtWidgets import QWidget

from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.compare_tab.regions import RegionsList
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
)
from napari_hvgfgl.plugin.controls.ion_list import Column, MoleculeTable, name_column
from napari_hvgfgl.plugin.export_tab import FIGURE_KINDS, writers
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.state import State

if TYPE_CHECKING:
    import pandas as pd

HINT = "Draw, find or load two or more regions, choose the baseline, then press Compare."
COLUMNS = {
    "fold_change": ("Fold", "The region's mean rate over the baseline's: 2 is twice as much."),
    "low": ("Low", "The low end of the fold change's credible interval."),
    "high": ("High", "The high end. An interval that holds 1 leaves the change undecided."),
    "tic_fold_change": ("TIC", "The fold change that TIC normalisation gives."),
}


class CompareTab(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.comparison: pd.DataFrame | None = None
        self.regions = RegionsList(control)
        self.baseline = choice(
            "Every other region is divided by this one.",
            lambda name: control.session.update(baseline=name),
        )
        self.baseline.setPlaceholderText("choose")
        self.compare = button("Compare", "Fold changes for every metabolite.", self._compare)
        self.region = choice("The region that the table shows.", lambda _: self._fill_table())
        self.table = MoleculeTable(partial(control.session.change, changes.chosen))
        self.note = plain_label(wraps=True)
        plot = button("Plot", "The fold changes beside TIC's, as a plot.", self._plot)
        save = button("Save…", "The table as CSV, or the plot as a figure.", self._save)
        self._outcome = group(column(row(self.region, plot, save), self.table))
        ask = row("Baseline", self.baseline, self.compare)
        layout = column(self.regions, ask, self._outcome, self.note, on=self)
        layout.setStretchFactor(self._outcome, 100)
        layout.addStretch(1)
        control.watch(_question, self._on_question)
        control.watch(lambda s: s.molecule, lambda state: self.table.point_at(state.molecule))
        control.runner.job_changed.connect(self._enable)

    def _on_question(self, state: State) -> None:
        """An answer to an earlier question is never left on show."""
        self.comparison = None
        self._outcome.hide()
        self.note.setText(HINT)
        set_choices(self.baseline, (one.name for one in state.regions), state.baseline_name)
        self._enable()

    def _enable(self) -> None:
        idle, state = self._control.runner.job is None, self._control.state
        self.compare.setEnabled(idle and len(state.regions) > 1 and state.baseline_name is not None)
        self._outcome.setEnabled(idle)

    def _compare(self) -> None:
        self._control.session.change(changes.with_tool, None)
        state = self._control.state
        done = partial(self._on_compared, _question(state))
        self._control.run("Comparing regions", tasks.compare(state), done)

    def _on_compared(self, question: object, comparison: pd.DataFrame) -> None:
        from napari_hvgfgl.analysis.regions import CAVEAT

        if question != _question(self._control.state):
            return
        self.comparison = comparison
        pairs = [_pair(*names) for names in comparison[["region", "baseline"]].to_numpy()]
        set_choices(self.region, dict.fromkeys(pairs), pairs[0])
        self._fill_table()
        self.note.setText(CAVEAT)
        self._outcome.show()
        self.table.scrollToTop()

    def _fill_table(self) -> None:
        from napari_hvgfgl.analysis.regions import LEAST_CHANGE

        assert self.comparison is not None
        region = self.comparison["region"].unique()[self.region.currentIndex()]
        rows = self.comparison[self.comparison["region"] == region].set_index("molecule")
        clear = np.maximum(rows["low"], 1 / rows["high"])  # changed ions first, the clearest on top
        changed, ions = rows["changed"].to_dict(), self._control.state.ions
        arrows = {
            name: ("▲" if fold > 1 else "▼") if changed[name] else ""
            for name, fold in rows["fold_change"].items()
        }
        columns = [name_column("Click one to see it.", ions)]
        for key, (heading, meaning) in COLUMNS.items():
            columns.append(
                Column(heading, meaning, rows[key].to_dict().get, "{:.2f}".format, "00.00")
            )
        meaning = f"▲ higher, ▼ lower: the whole interval lies beyond {LEAST_CHANGE:g}-fold."
        columns.insert(1, Column("±", meaning, arrows.get, str, "▲"))
        self.table.fill(
            list(clear.sort_values(ascending=False, kind="stable").index), columns, ions
        )

    def _plot(self) -> None:
        draw = partial(writers.comparison_png, self._control.state, self.comparison)
        show = partial(dialogs.show_picture, self, "Fold changes")
        self._control.run("Drawing", tasks.in_one_step("Drawing", draw), show)

    def _save(self) -> None:
        from napari_hvgfgl.exports.saving import export_comparison

        state, kinds = self._control.state, {".csv": "Table", **FIGURE_KINDS}
        if path := dialogs.choose_destination(self, state, "comparison", kinds):
            steps = tasks.saving(export_comparison, state.result, self.comparison, path)
            self._control.write(path, steps)


def _question(state: State) -> object:
    return state.fit, state.regions, state.baseline_name, state.level


def _pair(region: str, baseline: str) -> str:
    return f"{region} over {baseline}"
