"""The colour limits and colour map of the metabolite on screen."""

from __future__ import annotations

from dataclasses import replace

from qtpy.QtWidgets import QWidget

from napari_hvgfgl.data.result import Display
from napari_hvgfgl.plugin.control import Control
from napari_hvgfgl.plugin.controls.builders import (
    button,
    choice,
    number_box,
    row,
    set_choices,
    set_quietly,
    switch,
)
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import Role, roles_of
from napari_hvgfgl.plugin.state.state import State

KEPT = "It is kept for this metabolite's figures."
COLORMAPS = ("viridis", "inferno", "magma", "plasma", "cividis", "turbo", "gray")


class Colours(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.low, self.high = (
            number_box(
                f"The rate that gets the {end} colour. {KEPT}", lambda _: self._on_limits(), 1e6, 2
            )
            for end in ("darkest", "brightest")
        )
        self.colormap = choice("The colour map of TIC and median.", self._on_colormap)
        self.auto = button(
            "Auto",
            "Back to the usual colours, which clip the brightest half percent of the pixels.",
            lambda: control.session.change(changes.with_colours, Display()),
        )
        row(self.low, self.high, self.colormap, self.auto, on=self)
        control.watch(lambda s: (s.shown, s.molecule, s.display, s.shown_view), self._show)

    def _show(self, state: State) -> None:
        on_show = {Role.TIC, Role.MEDIAN} & set(roles_of(state.shown_view))
        picture = self._control.canvas.panels.picture(Role.MEDIAN) if on_show else None
        self.setEnabled(picture is not None)
        if picture is None:
            return
        for box, limit in zip((self.low, self.high), picture.limits, strict=True):
            set_quietly(box, limit)
        set_choices(self.colormap, dict.fromkeys([*COLORMAPS, picture.colormap]), picture.colormap)
        self.auto.setEnabled(state.molecule in state.display)

    def _on_limits(self) -> None:
        if self.low.value() < self.high.value():
            self._choose(replace(self._chosen(), limits=(self.low.value(), self.high.value())))
        else:
            self._control.session.complain("The lower colour limit must be below the upper one.")
            self._show(self._control.state)

    def _on_colormap(self, name: str) -> None:
        self._choose(replace(self._chosen(), colormap=name))

    def _chosen(self) -> Display:
        return self._control.state.display.get(self._control.state.molecule or "", Display())

    def _choose(self, display: Display) -> None:
        self._control.session.change(changes.with_colours, display)


class WidthColours(QWidget):
    def __init__(self, control: Control) -> None:
        super().__init__()
        self._control = control
        self.low, self.high = (
            number_box(
                f"The width that gets the {end} colour. {KEPT}", lambda _: self._on_limits(), 1e6, 2
            )
            for end in ("darkest", "brightest")
        )
        self.relative = switch(
            "over median",
            "The width grows with the rate. Divided by it, it shows where the fit is unsure.",
            lambda on: control.session.update(relative_width=on),
        )
        row(self.low, self.high, self.relative, on=self)
        control.watch(
            lambda s: (s.shown, s.molecule, s.display, s.shown_view, s.relative_width, s.level),
            self._show,
        )

    def _show(self, state: State) -> None:
        self.relative.setChecked(state.relative_width)
        if Role.WIDTH in state.roles and (
            picture := self._control.canvas.panels.picture(Role.WIDTH)
        ):
            for box, limit in zip((self.low, self.high), picture.limits, strict=True):
                set_quietly(box, limit)

    def _on_limits(self) -> None:
        session, limits = self._control.session, (self.low.value(), self.high.value())
        if limits[0] < limits[1]:
            session.change(changes.with_colours, changes.with_width_limits(session.state, limits))
        else:
            session.complain("The lower colour limit must be below the upper one.")
            self._show(session.state)
