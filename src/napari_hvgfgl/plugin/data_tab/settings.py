"""The hyperparameters of the chosen method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSpinBox,
    LineEdit,
    PushButton,
    SpinBox,
)

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.options import Option
from napari_hvgfgl.data.settings import (
    OPTIONS,
    Settings,
)
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls.builders import SPACING, tooltip
from napari_hvgfgl.plugin.state.state import State

SELDOM_CHANGED = ("seed", "device")  # so they come last
# Those that hold names are set in the list of metabolites, and the normalisation has its own row.
FIELDS = {
    name: option
    for name, option in sorted(OPTIONS.items(), key=lambda one: one[0] in SELDOM_CHANGED)
    if option.default != () and name != "normalisation"
}
LEVEL = "How likely the true abundance is to lie inside the interval. Needs no new fit."
LARGEST_WHOLE = 2**31 - 1  # that Qt's spin box holds


class SettingsForm(Container):  # type: ignore[type-arg]
    def __init__(self, control: Control) -> None:
        self._control = control
        self._fields: dict[str, Any] = {name: _field(option) for name, option in FIELDS.items()}
        level = FloatSpinBox(label="Credible level", min=1, max=99.9, step=5)
        level.native.setSuffix(" %")
        level.native.setDecimals(1)
        self._fields["level"] = level
        reset = PushButton(
            text="Back to the defaults", tooltip="Marks on ions and the normalisation are kept."
        )
        reset.changed.connect(self._reset)
        for name, field in self._fields.items():
            field.name, field.tooltip = (
                name,
                tooltip(FIELDS[name].help if name in FIELDS else LEVEL),
            )
            if isinstance(field, LineEdit):
                field.native.setPlaceholderText("automatic")
                field.native.editingFinished.connect(partial(self._on_edited, name))
            else:
                field.changed.connect(partial(self._on_edited, name))
            if isinstance(field, SpinBox | FloatSpinBox):
                field.native.setKeyboardTracking(False)
        super().__init__(widgets=[*self._fields.values(), reset])
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        control.watch(lambda state: (state.settings, state.level), self._show)

    def _show(self, state: State) -> None:
        for name, field in self._fields.items():
            value: Any = 100 * state.level if name == "level" else getattr(state.settings, name)
            with field.changed.blocked():
                if isinstance(field, LineEdit):
                    value = "" if value is None else f"{value:g}"
                elif isinstance(field, ComboBox):
                    field.choices = _choices(FIELDS[name], value)
                field.value = min(value, field.max) if isinstance(field, SpinBox) else value
            field.visible = name == "level" or FIELDS[name].applies_to(state.settings.method)

    def _on_edited(self, name: str, *_: object) -> None:
        session, value = self._control.session, self._fields[name].value
        if name == "level":
            session.update(level=round(value / 100, 3))
            return
        session.change(with_setting, name, value)
        self._show(session.state)  # back to the last good value, if this one was refused

    def _reset(self) -> None:
        now = self._control.state.settings
        defaults = Settings(
            reference=now.reference,
            exclude=now.exclude,
            detection_limits=now.detection_limits,
            normalisation=now.normalisation,
        )
        self._control.session.update(settings=defaults, level=State.level)


def _field(option: Option) -> Any:
    label, (low, high) = option.label, option.limits
    if option.choices:
        return ComboBox(label=label, choices=_choices(option, option.default))
    if option.default is None:
        return LineEdit(label=label)
    if isinstance(option.default, bool):
        return CheckBox(text=label)
    if isinstance(option.default, int):
        return SpinBox(label=label, min=int(low), max=int(min(high, LARGEST_WHOLE)))
    box = FloatSpinBox(label=label, min=low, max=high, step=option.default / 10 or 0.1)
    box.native.setDecimals(6)
    return box


def _choices(option: Option, chosen: Any) -> list[tuple[str, Any]]:
    """Each with its label. A settings file may have chosen one that is not usually offered."""
    labels = dict(zip(option.choices, option.in_words, strict=False))
    return [(labels.get(one, str(one)), one) for one in dict.fromkeys([*option.choices, chosen])]


def with_setting(state: State, name: str, value: Any) -> State:
    if OPTIONS[name].default is None:
        value = _optional_number(name, value)
    return replace(state, settings=replace(state.settings, **{name: value}))


def _optional_number(name: str, text: str) -> float | None:
    if text.strip().casefold() in ("", "auto", "automatic"):
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError as error:
        raise InputError(f"The {name} cannot be {text!r}. Type a number, or nothing.") from error
