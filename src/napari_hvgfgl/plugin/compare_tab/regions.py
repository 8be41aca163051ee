"""The list of regions: drawn, found, loaded, renamed and merged."""

from __future__ import annotations

from functools import partial
from itertools import count

from napari.layers import Labels, Shapes
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QMenu, QTreeWidget, QTreeWidgetItem, QWidget

from napari_hvgfgl.analysis.region_colours import region_colour
from napari_hvgfgl.analysis.segments import MOST_SEGMENTS, marker_ions
from napari_hvgfgl.io.masks import MASK_EXTENSIONS, read_regions, write_regions
from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.canvas import user_layers
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import (
    add_action,
    button,
    column,
    menu_button,
    number_box,
    row,
    tool_button,
    tooltip,
)
from napari_hvgfgl.plugin.controls.ion_list import name_column
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.state import Region, State, Tool

MOST_ROWS = 5  # in sight


class RegionsList(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.list = QTreeWidget()
        self.list.setHeaderLabels(["Region", "Area", "Highest in it"])
        self.list.setRootIsDecorated(False)
        self.list.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.list.setEditTriggers(QTreeWidget.EditTrigger.NoEditTriggers)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.itemDoubleClicked.connect(lambda item: self.list.editItem(item, 0))
        self.list.itemChanged.connect(self._on_renamed)
        self.draw = tool_button(control, "Draw", Tool.REGION)
        find = button("Find", "Cut the tissue into segments of like composition.", self._segment)
        self.count = number_box("How many segments to find.", id, MOST_SEGMENTS, 0, "auto")
        self.more = menu_button(
            "More", "Merge regions, or take them from a layer or a file.", self._fill_menu
        )
        self.remove = button("Remove", "Remove the selected regions.", self._remove)
        column(row(self.draw, find, self.count, self.more, self.remove), self.list, on=self)
        control.watch(lambda s: (s.regions, s.fit, s.pixel_size_um, s.names), self._show)

    def _show(self, state: State) -> None:
        self.list.clear()
        self.list.setVisible(bool(state.regions))
        self.remove.setEnabled(bool(state.regions))
        if not state.regions or (result := state.result) is None:
            return
        markers, names = marker_ions(result), name_column("", result.ions)
        for region, colour in zip(state.regions, map(region_colour, count()), strict=False):
            highest = ", ".join(
                map(names.text, markers["molecule"][markers["region"] == region.name])
            )
            item = QTreeWidgetItem(
                [region.name, result.geometry.area_in_words(region.mask), highest]
            )
            item.setData(0, Qt.ItemDataRole.DecorationRole, QColor(colour))
            item.setToolTip(0, tooltip("Double-click to rename."))
            item.setToolTip(2, tooltip(highest))
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            self.list.addTopLevelItem(item)
        self.list.setCurrentItem(item)
        self.list.resizeColumnToContents(1)
        rows = min(len(state.regions), MOST_ROWS) * self.list.sizeHintForRow(0)
        self.list.setFixedHeight(rows + self.list.header().sizeHint().height() + 8)

    def _selected(self) -> list[Region]:
        rows = sorted(map(self.list.indexOfTopLevelItem, self.list.selectedItems()))
        return [self._control.state.regions[row] for row in rows]

    def _segment(self) -> None:
        count, result = round(self.count.value()) or None, self._control.state.result
        done = partial(self._control.session.change, changes.with_segments)
        self._control.run(
            "Finding segments", tasks.calling("Finding segments", "segment", result, count), done
        )

    def _on_renamed(self, item: QTreeWidgetItem) -> None:
        old = self._control.state.regions[self.list.indexOfTopLevelItem(item)].name
        # Later, because the list is rebuilt, and Qt is still editing this item.
        QTimer.singleShot(0, partial(self._rename, old, item.text(0)))

    def _rename(self, old: str, new: str) -> None:
        self._control.session.change(changes.with_region_renamed, old, new)
        self._show(self._control.state)

    def _remove(self) -> None:
        gone = self._selected()
        kept = tuple(region for region in self._control.state.regions if region not in gone)
        self._control.session.update(regions=kept)

    def _fill_menu(self, menu: QMenu) -> None:
        control, chosen = self._control, self._selected()
        if chosen:
            merge = partial(
                control.session.change, changes.with_regions_merged, [one.name for one in chosen]
            )
            add_action(menu, "Merge the selected", merge)
            rank = partial(control.find_look_alikes, chosen[0].name, chosen[0].mask)
            add_action(menu, f"Ions that look like {chosen[0].name}", rank)
        if control.state.regions:
            shown = control.state.outlines
            add_action(
                menu,
                f"{'Hide' if shown else 'Show'} the outlines",
                partial(control.session.update, outlines=not shown),
            )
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
