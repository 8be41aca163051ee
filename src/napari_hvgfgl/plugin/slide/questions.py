"""Questions and remarks that hold nothing up."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox, QWidget


def ask(parent: QWidget, text: str, answers: Mapping[str, Callable[[], object]]) -> None:
    """With a button for each answer. Return and Escape both cancel."""
    box = _box(parent, text, QMessageBox.Icon.Question)
    for words in answers:
        box.addButton(words, QMessageBox.ButtonRole.AcceptRole).setObjectName(words)
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))

    def answered() -> None:
        clicked = box.clickedButton()
        if clicked is not None and clicked.objectName() in answers:
            answers[clicked.objectName()]()

    box.finished.connect(answered)
    box.open()


def tell(parent: QWidget, text: str) -> None:
    _box(parent, text, QMessageBox.Icon.Information).open()


def _box(parent: QWidget, text: str, icon: QMessageBox.Icon) -> QMessageBox:
    box = QMessageBox(parent)
    box.setWindowTitle("HV-GFGL")
    box.setIcon(icon)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    box.finished.connect(box.deleteLater)
    return box
