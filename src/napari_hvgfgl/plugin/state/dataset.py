"""What is open, where it came from, and its pictures."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_hvgfgl.analysis import views
from napari_hvgfgl.analysis.ratio import ion_ratio
from napari_hvgfgl.analysis.views import Map
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.posterior import Flags, Floats
from napari_hvgfgl.data.result import Result

if TYPE_CHECKING:
    from napari_hvgfgl.io.targets import Target

AUTOMATIC, WHOLE, PAINTED = "auto", "all", "Painted"


@dataclass(frozen=True)
class Source:
    """A file with the options to read it by, or a sample, or one of the user's layers."""

    path: Path | None = None
    sample: str | None = None  # a function in `simulate`
    layer: str | None = None
    part: str | None = None
    targets: tuple[Target, ...] = ()
    tolerance_ppm: float = 10.0
    minimum_is_undetected: bool = False
    written: tuple[int, ...] = ()  # when its files were: a fit of an older version is outdated

    @property
    def read_options(self) -> dict[str, Any]:
        """The keywords for `read`."""
        return {
            "targets": self.targets or None,
            "tolerance_ppm": self.tolerance_ppm,
            "part": self.part,
            "with_peaks": bool(self.targets),
            "minimum_is_undetected": self.minimum_is_undetected,
        }


@dataclass(frozen=True, eq=False)
class Tissue:
    """The pixels to fit."""

    mask: Flags
    origin: str  # AUTOMATIC, WHOLE, or words for the user


@dataclass(frozen=True, eq=False)
class Dataset:
    """Measurements to fit, or a saved result, which can be explored but not fitted again."""

    source: Source
    content: IonImages | Result
    automatic: Tissue
    parts: tuple[str, ...] = ()
    first: str | None = None  # the ion to open on, if not the first in the list
    truth: Floats | None = None  # (molecule, y, x), for a simulation

    @property
    def images(self) -> IonImages | None:
        return self.content if isinstance(self.content, IonImages) else None

    @property
    def title(self) -> str:
        return self.source.path.name if self.source.path else self.content.source or ""

    @cached_property
    def whole(self) -> Tissue:
        return Tissue(self.content.mask, WHOLE)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.content.names)}

    def measured(self, name: str) -> Floats:
        """One ion's image, NaN where nothing was acquired."""
        if isinstance(self.content, Result):
            image: Floats = self.content.select(name).measured[0]
            return image
        return np.where(self.content.mask, self.content.values[self.rows[name]], np.nan)

    def share_seen(self, name: str, tissue: Tissue) -> float:
        if isinstance(self.content, Result):
            return float(self.content.diagnostics.detected[self.rows[name]])
        values: NDArray[np.float32] = self.content.values[self.rows[name]]
        seen = np.count_nonzero((values > 0) & tissue.mask)
        return int(seen) / max(1, int(np.count_nonzero(tissue.mask)))

    def is_reread_as(self, other: Dataset) -> bool:
        """Whether `other` is the same measurement, at most with other targets or options."""
        return (
            self.source.path is not None
            and (self.source.path, self.source.part) == (other.source.path, other.source.part)
            and self.images is not None
            and other.images is not None
            and np.array_equal(self.images.mask, other.images.mask)
        )


class Role(Enum):
    """Our layers, from left to right in the grid and from bottom to top in one panel."""

    MEASURED = "Measured"
    TIC = "TIC"
    MEDIAN = "Posterior median"
    WIDTH = "Credible width"
    TRUTH = "Truth (simulated)"
    MAP = "Map"
    MAP_WIDTH = "Map's width"
    TISSUE = "Tissue"
    REGIONS = "Regions"
    SKETCH = "Drawing"


PANELS = (Role.TIC, Role.MEDIAN, Role.WIDTH)


class View(Enum):
    """A label for the user, and the layers to show."""

    THREE_PANELS = "Three panels", PANELS
    MEDIAN = "One panel: posterior median", (Role.MEDIAN,)
    TIC = "One panel: TIC", (Role.TIC,)
    WIDTH = "One panel: credible width", (Role.WIDTH,)
    MEASURED = "One panel: as measured", (Role.MEASURED,)
    TIC_ERROR = "Where TIC misleads", (Role.MAP,)
    CREDIBLE = "Credibly above or below the mean", (Role.MAP,)
    SCALE = "The fitted pixel scale", (Role.MAP,)
    RATIO = "Ratio to another ion", (Role.MAP, Role.MAP_WIDTH)
    TRUTH = "Beside the simulation's truth", (Role.TIC, Role.MEDIAN, Role.TRUTH)

    def __init__(self, label: str, roles: tuple[Role, ...]) -> None:
        self.label, self.roles = label, roles

    @property
    def side_by_side(self) -> bool:
        return len(self.roles) > 1


@dataclass(frozen=True)
class Pictures:
    """Draws any molecule on request, so that no whole stack of images is ever made."""

    section: Dataset
    result: Result | None
    view: View
    level: float
    denominator: str | None
    _recent: dict[tuple[Role, str], Map] = field(default_factory=dict, compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The molecules along the slider. All our layers share them, hidden ones too."""
        if self.result is None or self.view is View.MEASURED:
            return self.section.content.names
        return self.result.names

    def draw(self, role: Role, name: str) -> Map | None:
        """None where there is nothing to show, as for the median of an ion not fitted."""
        found = self._recent.get((role, name))
        if found is None:
            drawn = {(one, name): picture for one, picture in self._draw(role, name).items()}
            self._recent.clear()
            self._recent.update(drawn)
            found = drawn.get((role, name))
        return found

    def _draw(self, role: Role, name: str) -> dict[Role, Map]:
        """The role's picture, with any others that come from the same work."""
        section, result = self.section, self.result
        if role is Role.MEASURED:
            return {role: _measured_map(section, name)} if name in section.rows else {}
        fitted = result is not None and name in result.names
        drawn = {}
        if result is not None and fitted:
            if role in (Role.MAP, Role.MAP_WIDTH):
                return dict(zip(self.view.roles, self._maps(result, name), strict=False))
            drawn = dict(zip(PANELS, views.panels(result, name, self.level), strict=True))
        if section.truth is not None:
            truth = section.truth[section.rows[name]]
            like = drawn.get(Role.MEDIAN) or _plain_map(Role.TRUTH, truth, "")
            meaning = "The rate from which the data were simulated."
            drawn[Role.TRUTH] = replace(like, title=Role.TRUTH.value, image=truth, meaning=meaning)
        return drawn

    def _maps(self, result: Result, name: str) -> tuple[Map, ...]:
        match self.view:
            case View.TIC_ERROR:
                return (views.tic_error_map(result, name),)
            case View.CREDIBLE:
                return (views.credible_map(result, name, self.level),)
            case View.SCALE:
                return (views.scale_map(result),)
            case View.RATIO if self.denominator is not None and self.denominator != name:
                with suppress(InputError):  # one was never detected, as the caption says
                    pair = ion_ratio(result, name, self.denominator, self.level)
                    ratio, width = views.ratio_maps(pair)
                    return ratio, replace(width, title=f"Ratio's {width.title}")
        return ()


def _measured_map(section: Dataset, name: str) -> Map:
    meaning = "The intensity as it was read, where 0 means not detected."
    return _plain_map(Role.MEASURED, section.measured(name), meaning)


def _plain_map(role: Role, image: np.typing.NDArray[np.float32], meaning: str) -> Map:
    return Map(role.value, image, views.colour_limits(image), views.RATE_COLORMAP, meaning)
