"""What the widget asks or shows in a window of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QDialog, QFileDialog, QLabel, QMessageBox, QScrollArea, QWidget

from napari_hvgfgl.plugin.controls.builders import column
from napari_hvgfgl.plugin.state.state import State
from napari_hvgfgl.runtime.writing import safe_file_names

Button = QMessageBox.StandardButton
NARROWEST, WIDEST = 640, 900  # screen pixels for a figure; any narrower, it could not be read


class Answer(Enum):
    SAVE = auto()
    DISCARD = auto()
    CANCEL = auto()


def ask_about_unsaved(parent: QWidget, answered: Callable[[Answer], object]) -> None:
    """Returns at once, so that a script which opens a file is not held up."""
    box = _question(parent, "The result is not saved. Save it before opening other data?")
    box.setStandardButtons(Button.Save | Button.Discard | Button.Cancel)
    box.setDefaultButton(Button.Save)
    answers = {Button.Save: Answer.SAVE, Button.Discard: Answer.DISCARD}
    box.finished.connect(
        lambda: answered(answers.get(box.standardButton(box.clickedButton()), Answer.CANCEL))
    )
    box.finished.connect(box.deleteLater)
    box.open()


def show_picture(parent: QWidget, title: str, png: bytes) -> None:
    """A figure exactly as it would be saved, in a window of its own. A tall one scrolls."""
    picture, label, area, window = QPixmap(), QLabel(), QScrollArea(), QDialog(parent)
    picture.loadFromData(png)
    density, smooth = parent.devicePixelRatioF(), Qt.TransformationMode.SmoothTransformation
    tallest = round(0.9 * parent.screen().availableGeometry().height())
    width = min(max((tallest - 8) * picture.width() // picture.height(), NARROWEST), WIDEST)
    picture = picture.scaledToWidth(round(width * density), smooth)
    picture.setDevicePixelRatio(density)
    label.setPixmap(picture)
    area.setWidget(label)
    column(area, on=window)
    window.setWindowTitle(title)
    window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    window.resize(width + 24, min(label.height() + 8, tallest))
    window.show()


def choose_file(parent: QWidget, state: State, title: str, suffixes: Iterable[str]) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, _folder(state), _filter(title, suffixes))
    return Path(name) if name else None


def choose_files(parent: QWidget, state: State, title: str, suffixes: Iterable[str]) -> list[Path]:
    names, _ = QFileDialog.getOpenFileNames(parent, title, _folder(state), _filter(title, suffixes))
    return [Path(name) for name in names]


def choose_folder(parent: QWidget, state: State, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, _folder(state))
    return Path(name) if name else None


def choose_destination(
    parent: QWidget, state: State, subject: str, kinds: Mapping[str, str]
) -> Path | None:
    """`kinds` names each suffix on offer. `subject` goes into the suggested file name."""
    section = Path(state.section.title).stem if state.section else ""
    [stem] = safe_file_names([f"{section} {subject}"])
    filters = {f"{label} (*{suffix})": suffix for suffix, label in kinds.items()}
    # With no suffix in the suggestion, the kind that the user picks decides.
    start = str(Path(_folder(state), stem))
    name, picked = QFileDialog.getSaveFileName(parent, "Save", start, ";;".join(filters))
    if not name or name.lower().endswith(tuple(suffix.lower() for suffix in kinds)):
        return Path(name) if name else None
    path = Path(name + filters.get(picked, next(iter(kinds))))
    return path if may_replace(parent, path) else None


def may_replace(parent: QWidget, path: Path) -> bool:
    """For a name that the file dialog has not seen, and so has not asked about."""
    if not path.exists():
        return True
    box = _question(parent, f"{path.name} already exists. Replace it?")
    box.setStandardButtons(Button.Yes | Button.No)
    box.setDefaultButton(Button.No)
    return bool(box.exec() == Button.Yes)


def _question(parent: QWidget, text: str) -> QMessageBox:
    box = QMessageBox(parent)
    box.setWindowTitle("HV-GFGL")
    box.setIcon(QMessageBox.Icon.Question)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    return box


def _folder(state: State) -> str:
    path = state.section.source.path if state.section else None
    return str(path.parent if path else Path.cwd())


def _filter(title: str, suffixes: Iterable[str]) -> str:
    return f"{title} ({' '.join(f'*{suffix}' for suffix in suffixes)});;All files (*)"
