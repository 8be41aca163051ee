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
from napari_hvgfgl.data.settings import (
    DEFAULT_METHOD,
    DEFAULT_ONLY,
    METHODS,
    NEIGHBOURS,
    PUBLISHED_ONLY,
    STARTS,
    Settings,
)
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls.builders import SPACING, tooltip
from napari_hvgfgl.plugin.state.state import State

OPTIONAL_NUMBERS = ("smoothing", "tau")  # typed, and left empty for automatic
DEVICES = ("auto", "cpu", "cuda", "cuda:1", "mps")
TIPS = {
    "method": "hv-gfgl is made for real tissue, and takes seconds. The paper's three methods fit "
    "its model, which takes intensities for counts, and take minutes.",
    "smoothing": "Leave it empty to choose for each metabolite from the data. Or type a strength: "
    "1 is typical, 3 is smoother, 0.3 keeps more detail and more noise.",
    "shared_anatomy": "Lets a faint ion borrow borders from bright ones, where that predicts its "
    "own measurements better.",
    "steps": "The most steps to take. The fit ends sooner once the ELBO levels off.",
    "step_size": "Larger steps are quicker and more jittery.",
    "draws": "Random draws in each step. More are steadier and slower.",
    "tau": "The paper's global shrinkage. Leave it empty to take each ion's variance, as it does.",
    "neighbours": "How many pixels around each one it is compared with.",
    "start": "warm begins at the default method's answer. paper begins as the paper says, and "
    "needs thousands of steps.",
    "level": "How likely the true rate is to lie inside the interval. Needs no new fit.",
    "device": "Where to compute. auto takes a graphics card if there is one.",
    "seed": "The same seed, data and device give the same result.",
}


class SettingsForm(Container):  # type: ignore[type-arg]
    def __init__(self, control: Control) -> None:
        self._control = control
        self._fields: dict[str, Any] = {
            "method": ComboBox(label="Method", choices=METHODS),
            "smoothing": LineEdit(label="Smoothing"),
            "shared_anatomy": CheckBox(text="Share anatomy between ions"),
            "steps": SpinBox(label="Steps", min=1, max=10**7, step=1000),
            "step_size": FloatSpinBox(label="Step size", min=1e-6, max=1, step=0.001),
            "draws": SpinBox(label="Draws", min=1, max=100),
            "tau": LineEdit(label="Tau"),
            "neighbours": ComboBox(label="Neighbours", choices=NEIGHBOURS),
            "start": ComboBox(label="Start", choices=STARTS),
            "level": FloatSpinBox(label="Credible level", min=1, max=99.9, step=5),
            "device": ComboBox(label="Device", choices=DEVICES),
            "seed": SpinBox(label="Seed", min=0, max=2**31 - 1),
        }
        reset = PushButton(text="Back to the defaults", tooltip="Marks on ions are kept.")
        reset.changed.connect(self._reset)
        for name, field in self._fields.items():
            field.name, field.tooltip = name, tooltip(TIPS[name])
        super().__init__(widgets=[*self._fields.values(), reset])
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self._fields["step_size"].native.setDecimals(6)
        self._fields["level"].native.setSuffix(" %")
        self._fields["level"].native.setDecimals(1)
        for name, field in self._fields.items():
            if name in OPTIONAL_NUMBERS:
                field.native.setPlaceholderText("automatic")
                field.native.editingFinished.connect(partial(self._on_edited, name))
            else:
                field.changed.connect(partial(self._on_edited, name))
            if isinstance(field, SpinBox | FloatSpinBox):
                field.native.setKeyboardTracking(False)
        control.watch(lambda state: (state.settings, state.level), self._show)

    def _show(self, state: State) -> None:
        hidden = PUBLISHED_ONLY if state.settings.method == DEFAULT_METHOD else DEFAULT_ONLY
        for name, field in self._fields.items():
            value: Any = 100 * state.level if name == "level" else getattr(state.settings, name)
            with field.changed.blocked():
                if name in OPTIONAL_NUMBERS:
                    value = "" if value is None else f"{value:g}"
                elif name == "device":
                    field.choices = list(dict.fromkeys([*DEVICES, value]))
                field.value = min(value, field.max) if name == "seed" else value
            field.visible = name not in hidden

    def _on_edited(self, name: str, *_: object) -> None:
        session, value = self._control.session, self._fields[name].value
        if name == "level":
            session.update(level=round(value / 100, 3))
            return
        session.change(_with_setting, name, value)
        self._show(session.state)  # back to the last good value, if this one was refused

    def _reset(self) -> None:
        now = self._control.state.settings
        defaults = Settings(
            reference=now.reference, exclude=now.exclude, detection_limits=now.detection_limits
        )
        self._control.session.update(settings=defaults, level=State.level)


def _with_setting(state: State, name: str, value: Any) -> State:
    if name in OPTIONAL_NUMBERS:
        value = _optional_number(name, value)
    return replace(state, settings=replace(state.settings, **{name: value}))


def _optional_number(name: str, text: str) -> float | None:
    if text.strip().casefold() in ("", "auto", "automatic"):
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError as error:
        raise InputError(f"The {name} cannot be {text!r}. Type a number, or nothing.") from error
