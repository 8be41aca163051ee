"""The Compare tab: is a metabolite really higher in one region than in another?"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from napari.layers import Labels, Shapes
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QMenu, QWidget

from napari_hvgfgl.io.masks import MASK_EXTENSIONS, read_regions, write_regions
from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.canvas import user_layers
from napari_hvgfgl.plugin.canvas.outlines import region_colours
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import (
    add_action,
    button,
    choice,
    column,
    group,
    menu_button,
    plain_label,
    row,
    set_choices,
    tool_button,
    tooltip,
)
from napari_hvgfgl.plugin.controls.ion_list import Column, MoleculeTable, name_column
from napari_hvgfgl.plugin.export_tab import FIGURE_KINDS, writers
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.state import State, Tool

if TYPE_CHECKING:
    import pandas as pd

HINT = "Draw or load two or more regions, then press Compare."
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
        idle = self._control.runner.job is None
        self.compare.setEnabled(idle and len(self._control.state.regions) > 1)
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

    def _fill_table(self) -> None:
        from napari_hvgfgl.analysis.regions import LEAST_CHANGE

        assert self.comparison is not None
        region = self.comparison["region"].unique()[self.region.currentIndex()]
        rows = self.comparison[self.comparison["region"] == region].set_index("molecule")
        changed = rows["changed"].to_dict()
        arrows = {
            name: ("▲" if fold > 1 else "▼") if changed[name] else ""
            for name, fold in rows["fold_change"].items()
        }
        columns = [name_column("Click one to see it.")]
        for key, (heading, meaning) in COLUMNS.items():
            columns.append(
                Column(heading, meaning, rows[key].to_dict().get, "{:.2f}".format, "00.00")
            )
        meaning = f"▲ higher, ▼ lower: the whole interval lies beyond {LEAST_CHANGE:g}-fold."
        columns.insert(1, Column("±", meaning, arrows.get, str, "▲"))
        self.table.fill(list(rows.index), columns)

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


class RegionsList(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.list = QListWidget()
        self.list.setFixedHeight(3 * self.fontMetrics().lineSpacing() + 16)
        self.list.itemChanged.connect(self._on_renamed)
        self.draw = tool_button(control, "Draw", Tool.REGION)
        self.more = menu_button("More", "Regions from a layer or a file.", self._fill_menu)
        self.remove = button("Remove", "Remove the selected region.", self._remove)
        column(row("Regions", self.draw, self.more, self.remove), self.list, on=self)
        control.watch(lambda state: state.regions, self._show)

    def _show(self, state: State) -> None:
        self.list.clear()
        for region, colour in zip(state.regions, region_colours(len(state.regions)), strict=True):
            item = QListWidgetItem(region.name)
            item.setData(Qt.ItemDataRole.DecorationRole, QColor(colour))
            item.setToolTip(tooltip(f"{region.mask.sum():,} pixels. Double-click to rename."))
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            self.list.addItem(item)
        self.list.setCurrentRow(len(state.regions) - 1)
        self.list.setVisible(bool(state.regions))
        self.remove.setEnabled(bool(state.regions))

    def _on_renamed(self, item: QListWidgetItem) -> None:
        old = self._control.state.regions[self.list.row(item)].name
        # Later, because the list is rebuilt, and Qt is still editing this item.
        QTimer.singleShot(0, partial(self._rename, old, item.text()))

    def _rename(self, old: str, new: str) -> None:
        self._control.session.change(changes.with_region_renamed, old, new)
        self._show(self._control.state)

    def _remove(self) -> None:
        regions = enumerate(self._control.state.regions)
        kept = tuple(region for index, region in regions if index != self.list.currentRow())
        self._control.session.update(regions=kept)

    def _fill_menu(self, menu: QMenu) -> None:
        for layer in filter(user_layers.is_marking, self._control.canvas.layers.others()):
            tip = "A region for each label or shape."
            add_action(menu, f"From the layer {layer.name}", partial(self._take, layer), tip)
        add_action(menu, "From files…", self._load, "Label images, or shapes saved by napari.")
        if self._control.state.regions:
            add_action(menu, "Save the regions…", self._save, "As a TIFF with a page for each.")

    def _take(self, layer: Labels | Shapes) -> None:
        with self._control.session.reporting():
            masks = user_layers.regions_in(layer, self._control.canvas.anchor())
            self._control.session.change(changes.with_regions, masks)

    def _load(self) -> None:
        session, section = self._control.session, self._control.state.section
        paths = dialogs.choose_files(self, session.state, "Regions", MASK_EXTENSIONS)
        if paths and section is not None:
            with session.reporting():
                masks = read_regions(paths, section.content.mask.shape)
                session.change(changes.with_regions, masks)

    def _save(self) -> None:
        state = self._control.state
        masks = {region.name: region.mask for region in state.regions}
        if path := dialogs.choose_destination(self, state, "regions", {".tif": "TIFF"}):
            self._control.write(path, tasks.saving(write_regions, masks, path))
