"""Our layers: their one owner, their lazy images, and those that carry newly opened data."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.plugin.canvas.geometry import placement, world_units
from napari_hvgfgl.plugin.canvas.napari_versions import in_one_batch
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.dataset import Dataset, Pictures, Role
from napari_hvgfgl.plugin.state.state import State

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

KEY = "napari-hvgfgl"  # in a layer's metadata

LayerData = tuple[Any, dict[str, Any], str]


class OwnLayers:
    """Knows our layers by identity, so the user may rename or delete them."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._by_role: dict[Role, Layer] = {}
        self._hidden: WeakSet[Layer] = WeakSet()
        # Before it goes, because napari then changes the sliders, and the panels answer to that.
        viewer.layers.events.removing.connect(self._forget)

    def get(self, role: Role) -> Any:
        """The layer, whose type depends on the role, or None."""
        return self._by_role.get(role)

    def role_of(self, layer: Layer) -> Role | None:
        return next((role for role, ours in self._by_role.items() if ours is layer), None)

    def roles(self) -> list[Role]:
        return [role for role in Role if role in self._by_role]

    def others(self) -> list[Layer]:
        return [layer for layer in self._viewer.layers if self.role_of(layer) is None]

    def own(self, role: Role, layer: Layer) -> None:
        """Take a layer, new or already in the viewer, in place of the one in that role."""
        self.remove([role])
        self._by_role[role] = layer
        if layer not in self._viewer.layers:
            self._viewer.layers.append(layer)

    def remove(self, roles: Collection[Role]) -> None:
        if layers := [self._by_role.pop(role) for role in roles if role in self._by_role]:
            with in_one_batch(self._viewer.layers):
                for layer in layers:
                    self._viewer.layers.remove(layer)

    def place(self, pixel_size_um: tuple[float, float] | None) -> None:
        for layer in self._by_role.values():
            for name, value in placement(pixel_size_um, layer.ndim).items():
                if tuple(getattr(layer, name)) != value:  # each change makes napari redraw
                    setattr(layer, name, value)

    def show_only(self, shown: Collection[Role], among: Collection[Role]) -> None:
        # Hiding comes first, so that the grid never holds more cells than it ends with.
        for role in sorted(set(among) & set(self._by_role), key=lambda role: role in shown):
            if self._by_role[role].visible != (role in shown):
                self._by_role[role].visible = role in shown

    def hide_others(self) -> None:
        for layer in self.others():
            if layer.visible:
                self._hidden.add(layer)
                layer.visible = False

    def restore_others(self) -> None:
        for layer in self.others():
            if layer in self._hidden:
                layer.visible = True
        self._hidden.clear()

    def put_in_order(self, first: Sequence[Role] = ()) -> None:
        """Ours go by role, above the user's images and below the user's annotations."""
        layers = self._viewer.layers
        ours = [self._by_role[role] for role in self.roles()]
        images = [layer for layer in self.others() if hasattr(layer, "gamma")]
        if first:  # an older napari gives each layer a cell by its place in the list
            for place, role in enumerate(first):
                layers.move(layers.index(self._by_role[role]), place)
            return
        wanted = [*images, *ours]
        for lower, upper in zip(wanted, wanted[1:], strict=False):
            floor = max(map(layers.index, [*images, lower]))
            if upper in ours and layers.index(upper) < floor:
                layers.move(layers.index(upper), floor + 1)

    def pixel_at(self, position: tuple[float, ...]) -> tuple[int, int] | None:
        """The section's pixel (y, x) at a position in the world."""
        layer = self.anchor()
        if layer is None:
            return None
        in_our_units = np.divide(position[-2:], world_units(self._viewer, layer))
        y, x = np.round(layer.world_to_data((0, *in_our_units))[-2:]).astype(int)
        height, width = layer.data.shape[-2:]
        return (int(y), int(x)) if 0 <= y < height and 0 <= x < width else None

    def anchor(self) -> Any:
        """One of our images, a visible one if possible, to tell where the section lies."""
        stacks = [self._by_role[role] for role in self.roles() if self._by_role[role].ndim == 3]
        return next(iter(sorted(stacks, key=lambda layer: not layer.visible)), None)

    def _forget(self, event: Any) -> None:
        if (role := self.role_of(self._viewer.layers[event.index])) is not None:
            del self._by_role[role]


class LazyStack:
    """(metabolite, y, x), with as much of an array's interface as an image layer needs."""

    ndim = 3
    dtype = np.dtype(np.float32)

    def __init__(self, pictures: Pictures, role: Role) -> None:
        self._pictures, self._role = pictures, role
        self.shape = (len(pictures.names), *pictures.section.content.mask.shape)
        self.size = math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if not isinstance(first, int | np.integer | slice):
            return np.asarray(self)[key]
        rows = range(len(self))[first]
        if isinstance(rows, int):
            return self._plane(rows)[tuple(rest)]
        # Cropping plane by plane keeps a thin cut through a slide small.
        shape = np.broadcast_to(0, self.shape[1:])[tuple(rest)].shape
        planes = np.empty((len(rows), *shape), self.dtype)
        for index, row in enumerate(rows):
            planes[index] = self._plane(row)[tuple(rest)]
        return planes

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __deepcopy__(self, memo: object) -> NDArray[Any]:
        """A layer that the user duplicates gets the images, not a copy of all that is open."""
        return np.asarray(self)

    def _plane(self, row: int) -> Floats:
        picture = self._pictures.draw(self._role, self._pictures.names[row])
        return np.full(self.shape[1:], np.nan, self.dtype) if picture is None else picture.image


@dataclass(frozen=True, eq=False)
class Carried:
    section: Dataset
    role: Role


def carried_by(layer: Layer) -> Carried | None:
    found = layer.metadata.get(KEY)
    return found if isinstance(found, Carried) else None


def layer_data(section: Dataset, role: Role | None = None) -> LayerData:
    """A layer that is a sound picture by itself, and that the widget takes over."""
    role = role or (Role.MEDIAN if section.images is None else Role.MEASURED)
    pictures = changes.opened(State(), section).pictures
    assert pictures is not None
    # napari puts the slider in the middle.
    picture = pictures.draw(role, pictures.names[(len(pictures.names) - 1) // 2])
    assert picture is not None
    options = {
        "name": picture.title,
        "colormap": picture.colormap,
        "contrast_limits": picture.limits,
        "rgb": False,
        "metadata": {KEY: Carried(section, role)},
        **placement(section.content.pixel_size_um, ndim=3),
    }
    return LazyStack(pictures, role), options, "image"
