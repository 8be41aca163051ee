"""Shows the state's pictures: image layers, grid, slider, colour bars and caption."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_hvgfgl.analysis.views import Map
from napari_hvgfgl.data.result import Display
from napari_hvgfgl.plugin.canvas import captions
from napari_hvgfgl.plugin.canvas.geometry import is_flat, placement
from napari_hvgfgl.plugin.canvas.layers import LazyStack, OwnLayers
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import MAPS, PANELS, Pictures, Role, roles_of
from napari_hvgfgl.plugin.state.state import Session, State

if TYPE_CHECKING:
    from napari.components import ViewerModel

STACKS = (Role.MEASURED, *PANELS, Role.TRUTH, *MAPS)
ON_ONE_SCALE = (Role.TIC, Role.MEDIAN, Role.TRUTH)
NOT_FLAT = "Metabolite images are flat. They return in the 2D view of y and x."

BREATH_SECONDS = 0.04
MOST_POSTPONEMENTS = 3  # or a window that is never idle would never get its colour bars


class Panels:
    def __init__(self, viewer: ViewerModel, session: Session, layers: OwnLayers) -> None:
        self._viewer, self._session, self._layers = viewer, session, layers
        self._pictures: Pictures | None = None
        # The title and colour map that we last gave each layer. The user may have given others.
        self._given: WeakKeyDictionary[Image, tuple[str, str]] = WeakKeyDictionary()
        self._labelled: WeakSet[Image] = WeakSet()
        self._centre: tuple[float, ...] | None = None
        self._content = self._layout = self._frame = object()
        self.is_drawing = False
        self._idle_work = IdleWork(self._do_idle_work)
        viewer.dims.events.point.connect(self._follow_slider)
        viewer.dims.events.current_step.connect(self._follow_slider)
        # First, before napari asks for a volume, which would draw every metabolite.
        for event in (viewer.dims.events.ndisplay, viewer.dims.events.order):
            event.connect(self._hide_unless_flat, position="first")
        viewer.canvas.events.size.connect(self._on_resized)

    @staticmethod
    def watched(state: State) -> object:
        return _content(state), state.molecule, state.tool, state.is_fitting

    def show(self, state: State) -> None:
        """Bring the canvas up to date, doing no more than what has changed calls for."""
        if state.section is None or self.is_drawing:
            return
        view, flat = state.shown_view, is_flat(self._viewer)
        with self._own_changes():
            missing = [role for role in roles_of(view) if not self._is_ready(role)]
            if self._content != _content(state) or missing:
                self._content, self._pictures = _content(state), state.pictures
                self._fill(state)
            if self._layout != (state.section, view, flat) or (missing and flat):
                self._layout = state.section, view, flat
                self._lay_out(state, flat)
            if flat:
                self._step_to(state)
                self._paint()
            captions.caption(self._viewer, state, None if flat else NOT_FLAT)
            frame = state.section.content.mask.shape, state.pixel_size_um, len(roles_of(view)), flat
            if self._frame != frame and flat:
                self.fit_to_canvas()
            self._frame = frame

    def _do_idle_work(self) -> None:
        """Label one layer on show, or add a hidden one that the running fit will need.

        Each takes napari a good part of a second, so all at once would stall the window.
        """
        state, selection = self._session.state, self._viewer.layers.selection
        ready = [self._layers.get(role) for role in STACKS if self._is_ready(role)]
        unlabelled = [layer for layer in ready if layer.visible and layer not in self._labelled]
        if state.is_fitting and state.shown is None:
            unlabelled = []  # about to be hidden, and slow to draw while the model is imported
        missing = [role for role in PANELS if state.is_fitting and not self._is_ready(role)]
        if self.is_drawing or not ready or not (unlabelled or missing):
            return
        with self._own_changes():
            if unlabelled:
                captions.label(unlabelled[0])
                self._labelled.add(unlabelled[0])
            else:
                active = selection.active
                self._make_ready(missing[0], state)
                self._layers.put_in_order()
                selection.active = active

    def picture(self, role: Role) -> Map | None:
        """Of the molecule on screen."""
        molecule = self._session.state.molecule
        return self._pictures.draw(role, molecule) if self._pictures and molecule else None

    def lay_out_again(self) -> None:
        """Undo whatever the user did to the arrangement, at the next `show`."""
        self._layout = object()

    def fit_to_canvas(self) -> None:
        if (layer := self._layers.anchor()) is not None:
            captions.frame(self._viewer, layer)
            self._centre = self._viewer.scene.camera.center

    def _fill(self, state: State) -> None:
        assert self._pictures is not None
        self._layers.remove([role for role in STACKS if not _worth_keeping(role, state)])
        for role in STACKS:
            if (layer := self._layers.get(role)) is not None:
                before, layer.data = layer.data.shape, LazyStack(self._pictures, role)
                if layer.data.shape != before:
                    # Otherwise a hidden layer keeps its old extent, and the slider its old length.
                    layer.scale = layer.scale
        self._layers.place(state.pixel_size_um)
        for role in STACKS:
            if role in roles_of(state.shown_view) or self._layers.get(role) is not None:
                self._make_ready(role, state)

    def _make_ready(self, role: Role, state: State) -> None:
        assert self._pictures is not None
        if self._layers.get(role) is None:
            layer = Image(
                LazyStack(self._pictures, role),
                name=role.value,
                rgb=False,
                contrast_limits=(0, 1),
                visible=False,
                **placement(state.pixel_size_um, ndim=3),
            )
            self._layers.own(role, layer)
        if not self._is_ready(role):
            self._equip(role, self._layers.get(role))

    def _is_ready(self, role: Role) -> bool:
        layer = self._layers.get(role)
        return layer is not None and layer in self._given

    def _equip(self, role: Role, layer: Image) -> None:
        self._given[layer] = "", ""
        layer.projection_mode = "none"  # a thick slice would average different metabolites
        layer.events.visible.connect(self._on_visible)
        if role in ON_ONE_SCALE:
            layer.events.contrast_limits.connect(partial(self._remember_colours, "limits"))
            layer.events.colormap.connect(partial(self._remember_colours, "colormap"))

    def _lay_out(self, state: State, flat: bool) -> None:
        view, grid = state.shown_view, self._viewer.canvas.grid
        side_by_side = view.side_by_side and flat
        if side_by_side:
            self._layers.hide_others()
        else:
            grid.enabled = False
        self._layers.put_in_order()
        for role in roles_of(view):
            captions.place_colour_bar(self._layers.get(role), side_by_side)
        self._layers.show_only(roles_of(view) if flat else (), among=STACKS)
        if side_by_side:
            grid.stride, grid.shape, grid.enabled = 1, (1, -1), True
        else:
            self._layers.restore_others()
        lead = Role.MEDIAN if Role.MEDIAN in roles_of(view) else roles_of(view)[0]
        self._viewer.layers.selection.active = self._layers.get(lead)

    def _step_to(self, state: State) -> None:
        assert self._pictures is not None
        dims, names = self._viewer.dims, self._pictures.names
        if state.shown_view.side_by_side:  # a longer hidden layer of the user's would stretch it
            dims.set_range(dims.ndim - 3, (0, len(names) - 1, 1))
        if state.molecule in names:
            dims.set_point(dims.ndim - 3, names.index(state.molecule))

    def _paint(self) -> None:
        """Give each visible layer its picture's title and colours."""
        for role in STACKS:
            layer = self._layers.get(role)
            if not self._is_ready(role) or not layer.visible:
                continue
            if (picture := self.picture(role)) is None:
                continue
            title, colormap = self._given[layer]
            if title != picture.title:
                layer.name = picture.title
            if colormap != picture.colormap:
                captions.set_colormap(layer, picture.colormap)
            captions.set_limits(layer, picture.limits)
            self._given[layer] = picture.title, picture.colormap

    def _follow_slider(self) -> None:
        if self.is_drawing or self._pictures is None or self._layers.anchor() is None:
            return
        if not is_flat(self._viewer):
            return
        names, row = self._pictures.names, round(self._viewer.dims.point[-3])
        if not 0 <= row < len(names):
            self.show(self._session.state)
        elif names[row] != self._session.state.molecule:
            self._session.change(changes.slid_to, names[row])

    def _remember_colours(self, field: str, event: Any) -> None:
        """Colours set with napari's own controls count as set by hand."""
        state, layer = self._session.state, event.source
        if self.is_drawing or not state.is_fitted or state.molecule is None:
            return
        low, high = layer.contrast_limits
        before = state.display.get(state.molecule, Display())
        if field == "limits":
            chosen = replace(before, limits=(float(low), float(high)))
        else:
            chosen = replace(before, colormap=layer.colormap.name)
        self._session.change(changes.with_colours, chosen)

    def _hide_unless_flat(self) -> None:
        if not self.is_drawing and not is_flat(self._viewer):
            with self._own_changes():
                self._layers.show_only((), among=list(Role))

    def _on_visible(self) -> None:
        if not self.is_drawing:
            with self._own_changes():
                self._paint()

    def _on_resized(self) -> None:
        """Keep the panels filling the canvas, unless the user has moved in on something."""
        centre = self._viewer.scene.camera.center
        if self._centre is not None and is_flat(self._viewer) and np.allclose(centre, self._centre):
            self.fit_to_canvas()

    @contextmanager
    def _own_changes(self) -> Iterator[None]:
        self.is_drawing = True
        try:
            yield
        finally:
            self.is_drawing = False
            self._idle_work.soon()


def _content(state: State) -> object:
    pictures = state.section, state.shown, state.shown_view, state.level, state.others
    return pictures, state.display, state.pixel_size_um, _needs_panels(state)


def _needs_panels(state: State) -> bool:
    return state.shown is not None or state.is_fitting


def _worth_keeping(role: Role, state: State) -> bool:
    """Some layers stay, hidden, while the view does without them."""
    if role in roles_of(state.shown_view):
        return True
    if role is Role.TRUTH:
        return state.section is not None and state.section.truth is not None
    return role is Role.MEASURED or (role in PANELS and _needs_panels(state))


class IdleWork:
    def __init__(self, do_one: Callable[[], object]) -> None:
        self._do_one, self._started, self._postponed = do_one, 0.0, 0
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._on_due)

    def soon(self) -> None:
        """Call `do_one` once the window has had a moment with nothing to do."""
        if not self._timer.isActive():
            self._started = time.monotonic()
            self._timer.start(round(1000 * BREATH_SECONDS))

    def _on_due(self) -> None:
        was_busy = time.monotonic() - self._started > 2 * BREATH_SECONDS  # drawing, most likely
        if was_busy and self._postponed < MOST_POSTPONEMENTS:
            self._postponed += 1
            self.soon()
        else:
            self._postponed = 0
            self._do_one()
