"""The Data tab: what is open, its tissue, its metabolites and the settings."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QFrame, QMenu, QScrollArea, QWidget

from napari_hvgfgl.io.reading import formats
from napari_hvgfgl.plugin import tasks
from napari_hvgfgl.plugin.canvas import user_layers
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls import dialogs
from napari_hvgfgl.plugin.controls.builders import (
    add_action,
    button,
    choice,
    column,
    folded,
    group,
    menu_button,
    plain_label,
    row,
    set_choices,
    set_quietly,
    switch,
    tooltip,
)
from napari_hvgfgl.plugin.data_tab.metabolites import MetaboliteList
from napari_hvgfgl.plugin.data_tab.normalisation import NormalisationRow
from napari_hvgfgl.plugin.data_tab.settings import SettingsForm
from napari_hvgfgl.plugin.data_tab.targets import TargetsRow
from napari_hvgfgl.plugin.data_tab.tissue import TissueRow
from napari_hvgfgl.plugin.export_tab import writers
from napari_hvgfgl.plugin.plot_dock import PlotDock
from napari_hvgfgl.plugin.state.state import State

WELCOME = (
    "See where metabolites really are in a tissue, with error bars, and without the false patterns "
    "of TIC normalisation.\n\n"
    "Open a file or drop one here, then press Fit. It takes imzML, tables from SCiLS, METASPACE, "
    "Cardinal or Waters, TIFF stacks, .mcd, AnnData, and saved results."
)
STUDY = "Compare groups of animals, from a table with the columns file and group."
SAMPLES = {
    "A simulated kidney": "simulated-kidney",
    "A simulated 13C-labelled kidney": "labelled-kidney",
}


class DataTab(QScrollArea):
    """Scrolls when its folds are open, so that it never makes the window taller."""

    def __init__(self, control: Control, plots: PlotDock) -> None:
        super().__init__()
        self.source, self.tissue = DataRow(control), TissueRow(control)
        self.metabolites, self.options = MetaboliteList(control), DataOptions(control)
        self.targets, self.settings = TargetsRow(control, plots), SettingsForm(control)
        self.normalisation = NormalisationRow(control)
        self.targets_fold = folded("Targets and tracers", self.targets)
        self.options_fold = folded("Pixel size and reading", self.options)
        self.settings_fold = folded("Model settings", self.settings.native)
        folds = self.targets_fold, self.options_fold, self.settings_fold
        details = column(self.tissue, self.metabolites, self.normalisation, *folds)
        details.setStretchFactor(self.metabolites, 1)
        self._details = group(details)
        layout = column(self.source, self._details)
        layout.setStretchFactor(self._details, 1000)
        layout.addStretch(1)
        self.setWidget(group(layout))
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        control.watch(lambda state: state.section, self._show)

    def _show(self, state: State) -> None:
        section = state.section
        images = section.images if section and section.source.path else None
        self._details.setVisible(section is not None)
        self.targets_fold.setVisible(images is not None and images.mz is not None)
        if images is not None and images.spectrum is not None:
            self.targets_fold.expand(animate=False)


class DataRow(QWidget):
    study_wanted = Signal()

    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.summary = plain_label(wraps=True)
        self.part = choice(
            "This file holds several acquisitions, planes or sheets.",
            lambda part: control.reread(part=part),
        )
        self._part_row = group(row("Part", self.part))
        kinds = "imzML, a table, a TIFF stack, mass cytometry, AnnData, or a saved result."
        self.more = menu_button(
            "From", "Open a folder, a layer, a sample or a study.", self._fill_menu
        )
        buttons = row("Data", button("Open…", kinds, self._open_file), self.more)
        buttons.setStretch(1, 1)
        self._offers = group(
            row(
                button(
                    "Try the sample",
                    "A simulated kidney.",
                    partial(self._open_sample, "simulated-kidney"),
                ),
                button("Study…", STUDY, self.study_wanted.emit),
                button(
                    "Manual",
                    "The tutorial, and the pages it leads to.",
                    partial(dialogs.show_manual, self),
                ),
            )
        )
        column(buttons, self.summary, self._offers, self._part_row, on=self)
        control.watch_reading(self._show)

    def _show(self, state: State) -> None:
        section = state.section
        self._part_row.setVisible(section is not None and bool(section.parts))
        self._offers.setVisible(section is None)
        if section is None:
            self.summary.setText(WELCOME)
            return
        set_choices(self.part, section.parts, section.source.part)
        size = f"{section.content.mask.sum():,} pixels, {len(section.rows):,} ions"
        saved = "\nA saved result. To fit again, open its data." if section.images is None else ""
        self.summary.setText(f"{section.title}: {size}{saved}")

    def _fill_menu(self, menu: QMenu) -> None:
        control = self._control
        add_action(menu, "A folder of TIFFs…", self._open_folder)
        for layer in filter(user_layers.is_stack, control.canvas.layers.others()):
            tip = "Its first axis is taken as the ions."
            add_action(menu, f"The layer {layer.name}", partial(control.open_layer, layer), tip)
        for text, key in SAMPLES.items():
            add_action(menu, text, partial(self._open_sample, key))
        add_action(menu, "A study's sample sheet…", self.study_wanted.emit, STUDY)
        add_action(menu, "The manual", partial(dialogs.show_manual, self))

    def _open_sample(self, key: str) -> None:
        self._control.canvas.viewer.open_sample("napari-hvgfgl", key)

    def _open_file(self) -> None:
        suffixes = (*formats(), ".imzML")  # the dialog minds case on Linux
        if path := dialogs.choose_file(self, self._control.state, "Data or results", suffixes):
            self._control.open(path)

    def _open_folder(self) -> None:
        if path := dialogs.choose_folder(self, self._control.state, "A folder of TIFFs"):
            self._control.open(path)


class DataOptions(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.width_um, self.height_um = _micrometres("wide"), _micrometres("high")
        self.width_um.valueChanged.connect(self._on_width)
        self.height_um.valueChanged.connect(self._on_height)
        self.minimum = QCheckBox("Each ion's lowest value means not detected")
        self.minimum.setToolTip(
            tooltip("Some tables fill in undetected values with the column's minimum, not with 0.")
        )
        self.minimum.clicked.connect(lambda on: control.reread(minimum_is_undetected=on))
        tip = "Correct a mass error that would move peaks out of their windows."
        self.recalibrate = switch(
            "Recalibrate masses", tip, lambda on: control.reread(recalibrate=on)
        )
        self._map = button("Mass error", "Show the error as a map.", self._show_mass_error)
        self._masses = group(row(self.recalibrate, self._map))
        column(
            row("Pixel", self.width_um, "by", self.height_um), self.minimum, self._masses, on=self
        )
        control.watch(lambda state: state.pixel_size_um, self._show_size)
        control.watch_reading(self._show_minimum)

    def _show_size(self, state: State) -> None:
        sizes = state.pixel_size_um or (0, 0)
        for box, size in zip((self.height_um, self.width_um), sizes, strict=True):
            set_quietly(box, size)

    def _show_minimum(self, state: State) -> None:
        if (section := state.section) is not None:
            is_table = section.images is not None and section.images.spectrum is None
            self.minimum.setVisible(is_table and section.source.path is not None)
            self.minimum.setChecked(section.source.minimum_is_undetected)
            self._masses.setVisible(section.images is not None and not is_table)
            self.recalibrate.setChecked(section.source.recalibrate)

    def _show_mass_error(self) -> None:
        section = self._control.state.section
        assert section is not None and section.images is not None
        draw = partial(writers.mass_error_png, section.images)
        show = partial(dialogs.show_picture, self, "Mass error")
        self._control.run("Drawing", tasks.in_one_step("Drawing", draw), show)

    def _on_width(self, width: float) -> None:
        """Square pixels stay square, so one number is usually enough."""
        height, before = self._control.state.pixel_size_um or (0, 0)
        self._set(width if height == before else height, width)

    def _on_height(self, height: float) -> None:
        _, width = self._control.state.pixel_size_um or (height, height)
        self._set(height, width)

    def _set(self, height: float, width: float) -> None:
        self._control.session.update(pixel_size_um=(height, width) if height and width else None)


def _micrometres(direction: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setRange(0, 10_000)
    box.setSuffix(" µm")
    box.setSpecialValueText("unknown")
    box.setKeyboardTracking(False)
    box.setToolTip(tooltip(f"How {direction} a pixel is. At 0, the scale bar counts pixels."))
    return box
