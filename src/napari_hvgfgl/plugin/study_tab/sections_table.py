"""A row for each section of the sheet, with its tick and its quality."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QObject, Qt, Signal
from qtpy.QtGui import QColor, QFont

from napari_hvgfgl.plugin.controls.builders import WARNING_COLOUR, tooltip
from napari_hvgfgl.plugin.controls.ion_list import DOUBT, TOP, Data
from napari_hvgfgl.plugin.state.study import Workspace
from napari_hvgfgl.study.sheet import Sample

TICK, NAME = 0, 1  # the first columns
SORTED_BY = Data.UserRole


def _thousands(value: float) -> str:
    """Three digits at most, as in 12.3k."""
    for factor, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= 0.9995 * factor:
            return f"{value / factor:.3g}{letter}"
    return f"{value:.3g}"


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    meaning: str
    form: Callable[[Any], str] = str


COLUMNS = (
    Column("ticked", "", "Untick a section to leave it out. Its result is kept.", lambda _: ""),
    Column("name", "Section", "Click a name to open that section, to inspect it or draw on it."),
    Column("group", "Group", "As in the sheet."),
    Column("pixels", "Pixels", "The pixels of tissue that were fitted.", _thousands),
    Column("signal", "Signal", "The total ion count of a typical pixel.", _thousands),
    Column("ions_detected", "Ions", "How many of the common ions it shows.", "{:.0f}".format),
    Column("mass_error_ppm", "ppm", "Its mass error.", "{:+.1f}".format),
    Column("doubts", DOUBT, "Outliers and warnings. Click a mark to read about it."),
)


@dataclass(frozen=True)
class SectionRow:
    sample: Sample
    values: Mapping[str, Any]  # by the columns' keys; the quality is missing until it is fitted

    def value(self, key: str) -> Any:
        value = self.values.get(key)
        return None if pd.isna(value) else value

    @property
    def in_words(self) -> str:
        labels = ", ".join(f"{kind} {label}" for kind, label in self.sample.labels.items())
        sentences = [f"{self.values['name']}: {labels}."]
        if reason := self.value("outlier_reason"):
            sentences.append(f"It is an outlier: {reason}.")
        sentences.append(self.values.get("warnings", "It has no result yet."))
        return " ".join(filter(None, sentences))


def rows_of(workspace: Workspace) -> list[SectionRow]:
    sheet, findings = workspace.reading.sheet, workspace.findings
    rows = []
    for sample in sheet.samples if sheet else ():
        quality = (findings and findings.quality_of(sample)) or {}
        doubts = "outlier" if quality.get("outlier") else DOUBT if quality.get("warnings") else None
        values = {
            "name": sample.piece or sample.file.stem,
            **quality,
            "group": sample.group,
            "ticked": workspace.choices.includes(sample),
            "doubts": doubts,
        }
        rows.append(SectionRow(sample, values))
    return rows


class SectionsModel(QAbstractTableModel):
    ticked = Signal(object, bool)  # a Sample

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.rows: list[SectionRow] = []

    def fill(self, rows: list[SectionRow]) -> None:
        """While the sections are the same, the table keeps its place and its selection."""
        if not rows or len(rows) != len(self.rows):
            self.beginResetModel()
            self.rows = rows
            self.endResetModel()
        else:
            self.rows = rows
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(COLUMNS) - 1))

    def rowCount(self, parent: QModelIndex = TOP) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: QModelIndex = TOP) -> int:
        return 0 if parent.isValid() else len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == Data.DisplayRole:
            return COLUMNS[section].heading
        return tooltip(COLUMNS[section].meaning) if role == Data.ToolTipRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        row, column = self.rows[index.row()], COLUMNS[index.column()]
        value = row.value(column.key)
        if role == Data.DisplayRole:
            return "" if value is None else column.form(value)
        if role == SORTED_BY:
            return value if value is None or isinstance(value, str) else float(value)
        if role == Data.ToolTipRole:
            return tooltip(row.in_words)
        if role == Data.CheckStateRole and index.column() == TICK:
            return Qt.CheckState.Checked if value else Qt.CheckState.Unchecked
        if role == Data.ForegroundRole:
            return _colour(row, column)
        if role == Data.FontRole and index.column() == NAME and row.value("result"):
            font = QFont()
            font.setUnderline(True)  # as a link is
            return font
        if role == Data.TextAlignmentRole and not isinstance(value, str):
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def setData(self, index: QModelIndex, value: Any, role: int = 2) -> bool:
        if role == Data.CheckStateRole:
            is_ticked = Qt.CheckState(value) == Qt.CheckState.Checked
            self.ticked.emit(self.rows[index.row()].sample, is_ticked)
        return bool(role == Data.CheckStateRole)

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsUserCheckable if index.column() == TICK else flags


def _colour(row: SectionRow, column: Column) -> QColor | None:
    if not row.values["ticked"]:
        return QColor("gray")
    return QColor(WARNING_COLOUR) if row.value("outlier") or column.key == "doubts" else None
