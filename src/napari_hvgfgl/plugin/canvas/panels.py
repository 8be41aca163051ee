"""Shows the state's pictures: image layers, grid, slider and caption."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_hvgfgl.analysis.maps import Map
from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.data.result import Display
from napari_hvgfgl.plugin.canvas.arrangement import GAP, Arrangement
from napari_hvgfgl.plugin.canvas.caption import caption
from napari_hvgfgl.plugin.canvas.geometry import is_flat, placement, world_units
from napari_hvgfgl.plugin.canvas.layers import LazyStack, OwnLayers
from napari_hvgfgl.plugin.canvas.napari_versions import camera_of, caption_of, grid_of, is_current
from napari_hvgfgl.plugin.canvas.stain import StainLayer, frame_of
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import MAPS, PANELS, Pictures, Role
from napari_hvgfgl.plugin.state.state import Session, State, Tool

if TYPE_CHECKING:
    from napari.components import ViewerModel

STACKS = (Role.MEASURED, *PANELS, Role.TRUTH, *MAPS)
ON_ONE_SCALE = (Role.TIC, Role.MEDIAN, Role.TRUTH)
NOT_FLAT = "Metabolite images are flat. They return in the 2D view of y and x."

BREATH_SECONDS = 0.04
MOST_POSTPONEMENTS = 3  # for a window that is never idle


class Panels:
    def __init__(self, viewer: ViewerModel, session: Session, layers: OwnLayers) -> None:
        self._viewer, self._session, self._layers = viewer, session, layers
        self._pictures: Pictures | None = None
        # The title and colour map that we last gave each layer. The user may have given others.
        self._given: WeakKeyDictionary[Image, tuple[str, str]] = WeakKeyDictionary()
        self._stain = StainLayer(layers)
        self.arrangement = Arrangement()
        self.size = 0.0, 0.0  # of the canvas, as height and width, once that is known
        self.repaint: Callable[[], object] = lambda: None
        self._centre: tuple[float, ...] | None = None
        self._content = self._layout = self._frame = object()
        self.is_drawing = False
        self._idle_work = IdleWork(self._do_idle_work)
        viewer.dims.events.point.connect(self._follow_slider)
        viewer.dims.events.current_step.connect(self._follow_slider)
        # First, before napari asks for a volume, which would draw every metabolite.
        for event in (viewer.dims.events.ndisplay, viewer.dims.events.order):
            event.connect(self._hide_unless_flat, position="first")

    @staticmethod
    def watched(state: State) -> object:
        return (
            _content(state),
            state.molecule,
            state.tool,
            state.is_fitting,
            state.fade,
            state.stain,
        )

    def show(self, state: State) -> None:
        """Bring the canvas up to date, doing no more than what has changed calls for."""
        if state.section is None or self.is_drawing:
            return
        view, flat = state.shown_view, is_flat(self._viewer)
        with self._own_changes():
            missing = [role for role in state.roles if not self._is_ready(role)]
            if self._content != _content(state) or missing:
                self._content, self._pictures = _content(state), state.pictures
                self._fill(state)
            self._stain.show(state, flat)
            if self._layout != (state.section, view, state.roles, flat) or (missing and flat):
                self._layout = state.section, view, state.roles, flat
                self._lay_out(state, flat)
            if view is View.STAIN:
                self._layers.get(Role.MEDIAN).opacity = (
                    1 if state.tool is Tool.POINTS else state.fade
                )
            if flat:
                self._step_to(state)
                self._paint()
            shown = [one for role in state.roles if flat and (one := self.picture(role))]
            text = caption_of(self._viewer)
            text.text = caption(state, shown) if flat else NOT_FLAT
            frame = frame_of(state), state.pixel_size_um, len(state.roles), view.value.blended, flat
            if self._frame != frame and flat:
                self.fit_to_canvas()
            self._frame = frame
            text.font_size, text.visible = 9, True

    def _do_idle_work(self) -> None:
        """Add a hidden layer that the running fit will need. All at once would stall the window."""
        state, selection = self._session.state, self._viewer.layers.selection
        missing = [role for role in PANELS if state.is_fitting and not self._is_ready(role)]
        if self.is_drawing or self._layers.anchor() is None or not missing:
            return
        with self._own_changes():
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
        """Arrange the panels, and make them as large as they can be beside their labels."""
        viewer, state, layer = self._viewer, self._session.state, self._layers.anchor()
        if layer is None or not all(self.size):
            return
        left, top, width, height = frame_of(state)
        corners = [(0, y, x) for y in (top, top + height) for x in (left, left + width)]
        shown = np.array(viewer.dims.displayed) - viewer.dims.ndim
        ends = np.array([layer.data_to_world(one) for one in corners])[:, shown] * world_units(
            viewer, layer
        )
        drawing, picture = (
            state.shown_view.value,
            (float(np.ptp(ends[:, 0])), float(np.ptp(ends[:, 1]))),
        )
        key_lines = len(state.roles) * drawing.blended
        self.arrangement = best = Arrangement.best(drawing.panels, key_lines, self.size, picture)
        if drawing.panels > 1 and tuple(grid_of(viewer).shape) != (best.rows, best.columns):
            grid_of(viewer).shape = best.rows, best.columns
        # Not at the bottom right, where napari's messages come up.
        caption_of(viewer).position = "top_right" if best.is_stack else "top_left"
        camera, zoom, margins = (
            camera_of(viewer),
            best.zoom(self.size, picture),
            np.array(best.margins),
        )
        signs = [1 if way in ("down", "right") else -1 for way in camera.orientation2d]
        camera.zoom = zoom
        camera.center = tuple(ends.mean(0) + signs * (margins[2:] - margins[:2]) / 2 / zoom)
        self._centre = camera.center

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
            if role in state.roles or self._layers.get(role) is not None:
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
        for name in ("contrast_limits", "colormap", "gamma", "opacity", "name", "visible"):
            getattr(layer.events, name).connect(lambda _: self.repaint())
        if role is Role.WIDTH:
            layer.events.contrast_limits.connect(partial(self._remember_colours, "width"))
        if role in ON_ONE_SCALE:
            layer.events.contrast_limits.connect(partial(self._remember_colours, "limits"))
            layer.events.colormap.connect(partial(self._remember_colours, "colormap"))

    def _lay_out(self, state: State, flat: bool) -> None:
        view, grid, roles = state.shown_view, grid_of(self._viewer), state.roles
        side_by_side = view.side_by_side and flat
        if side_by_side:
            self._layers.hide_others()
        else:
            grid.enabled = False
        self._layers.put_in_order(
            first=roles if side_by_side and not is_current(self._viewer) else ()
        )
        for role in roles:  # a layer that was faded over another would not match its colour bar
            layer = self._layers.get(role)
            adds = view.value.blended and role is not roles[0]
            layer.opacity, layer.blending = 1, "additive" if adds else "translucent_no_depth"
        self._layers.show_only(roles if flat else (), among=STACKS)
        if side_by_side:
            if not grid.enabled:
                grid.stride, grid.spacing, grid.shape = 1, GAP, (1, len(roles))
                grid.enabled = True
                self._frame = object()
        else:
            self._layers.restore_others()
        lead = Role.MEDIAN if Role.MEDIAN in roles else roles[0]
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
                _set_colormap(layer, picture.colormap)
            _set_limits(layer, picture.limits)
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
        elif field == "width":
            chosen = changes.with_width_limits(state, (float(low), float(high)))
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

    def on_resized(self, size: tuple[float, float]) -> None:
        """Keep the panels filling the canvas, unless the user has moved in on something."""
        self.size, centre = size, camera_of(self._viewer).center
        if is_flat(self._viewer) and (self._centre is None or np.allclose(centre, self._centre)):
            self.fit_to_canvas()

    @contextmanager
    def _own_changes(self) -> Iterator[None]:
        self.is_drawing = True
        try:
            yield
        finally:
            self.is_drawing = False
            self._idle_work.soon()
            self.repaint()


def _set_colormap(layer: Image, name: str) -> None:
    try:
        layer.colormap = name
    except KeyError:  # a result from a computer with other colour maps; figures do the same
        layer.colormap = "gray"


def _set_limits(layer: Image, limits: tuple[float, float]) -> None:
    if tuple(layer.contrast_limits) != limits:
        low, high = limits
        layer.contrast_limits = limits
        # Room for napari's slider. Changing it is slow, so near enough will do.
        if not 0.1 < (layer.contrast_limits_range[1] - high) / (high - low) < 6:
            layer.contrast_limits_range = min(low, 0), high + 2 * (high - low)


def _content(state: State) -> object:
    pictures = state.section, state.shown, state.shown_view, state.level, state.others
    chosen = state.display, state.pixel_size_um, state.relative_width, state.names, state.correction
    return pictures, chosen, state.roles, _needs_panels(state)


def _needs_panels(state: State) -> bool:
    return state.shown is not None or state.is_fitting


def _worth_keeping(role: Role, state: State) -> bool:
    """Some layers stay, hidden, while the view does without them."""
    if role in state.roles:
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
