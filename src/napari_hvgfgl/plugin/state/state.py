"""Everything that the user has opened, chosen and fitted, as one frozen value.

Whatever holds an array compares by identity, so asking whether something changed costs nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from napari_hvgfgl.analysis.views import Choice, View
from napari_hvgfgl.data.correction import CorrectionFields
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.ions import renamed
from napari_hvgfgl.data.result import Display, Result
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.plugin.state.dataset import (
    Dataset,
    Pictures,
    Role,
    Source,
    Stain,
    Tissue,
    roles_of,
)


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    mask: Flags


@dataclass(frozen=True)
class Fit:
    """A result, with what it was asked of."""

    result: Result
    source: Source
    tissue: Tissue
    settings: Settings


@dataclass(frozen=True, eq=False)
class Notice:
    """A sentence for the user. It compares by identity, so the same words can be said again."""

    text: str = ""
    is_error: bool = False


@dataclass(frozen=True, eq=False)
class Likeness:
    subject: str  # a molecule or a region
    correlations: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Names:
    """What the ions were named in this window. None is a name that was cleared."""

    chosen: Mapping[str, Mapping[str, Any] | None] = field(default_factory=dict)
    candidates: pd.DataFrame | None = None
    _tables: WeakKeyDictionary[IonImages | Result, pd.DataFrame] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    def ions(self, data: IonImages | Result) -> pd.DataFrame:
        if not self.chosen:
            return data.ions
        if data not in self._tables:
            self._tables[data] = renamed(data.ions, self.chosen)
        return self._tables[data]


NO_NAMES = Names()


class Tool(Enum):
    """What dragging on the canvas does."""

    BRUSH = "Paint over the tissue to add to it."
    ERASER = "Paint over what is not tissue."
    REGION = "Drag around a region."
    POINTS = "Click a landmark in the section, then the same one in the stain. Give three or more."
    LINE = "Drag a line across the tissue."


@dataclass(frozen=True)
class State:
    section: Dataset | None = None
    tissue: Tissue | None = None
    pixel_size_um: tuple[float, float] | None = None
    polarity: str | None = None
    ticked: frozenset[str] = frozenset()
    settings: Settings = field(default_factory=Settings)

    fit: Fit | None = None
    is_fitting: bool = False
    forecast: str = ""  # what a long fit will cost, and whether the data suit it
    preview: Result | None = None  # shown in place of `fit` while another one runs
    saved: object = None  # `work` as it last went to disk
    regions: tuple[Region, ...] = ()
    baseline: str | None = None
    display: Mapping[str, Display] = field(default_factory=dict)

    molecule: str | None = None
    view: View = View.THREE_PANELS
    browsing: bool = False  # sliding through the measured ions, the fitted ones among them
    level: float = 0.9
    others: tuple[str, ...] = ()  # for the views that show several ions
    tool: Tool | None = None
    line: tuple[tuple[float, float], ...] = ()  # (y, x) in pixels
    relative_width: bool = False
    outlines: bool = True  # of the regions
    likeness: Likeness | None = None
    names: Names = NO_NAMES
    correction: CorrectionFields = field(default_factory=dict)
    stain: Stain | None = None
    fade: float = 0.6
    landmarks: tuple[tuple[float, float], ...] = ()  # in the section and in the stain, in turn
    notice: Notice = field(default_factory=Notice)

    @cached_property
    def result(self) -> Result | None:
        """The result on show, with all that the user has added to it."""
        if self.shown is None:
            return None
        regions = {region.name: region.mask for region in self.regions}
        stain = self.stain
        return replace(
            self.shown,
            regions=regions,
            display=self.display,
            pixel_size_um=self.pixel_size_um,
            polarity=self.polarity,
            ions=self.names.ions(self.shown),
            correction=self.correction,
            stain=None
            if stain is None or stain.matrix is None
            else (str(stain.path), stain.matrix),
        )

    @property
    def shown(self) -> Result | None:
        """The result on show, as it was fitted. Unlike `result`, it suits watching for changes."""
        return self.preview or (self.fit.result if self.fit else None)

    @property
    def is_fitted(self) -> bool:
        """Whether the molecule on screen is."""
        return self.shown is not None and self.molecule in self.shown.names

    @property
    def shown_view(self) -> View:
        return self.view if self.is_fitted and not self.browsing else View.MEASURED

    @property
    def pictures(self) -> Pictures | None:
        if self.section is None:
            return None
        return Pictures(self.section, self.result, self.shown_view, self.choice)

    @property
    def choice(self) -> Choice:
        name, section = self.molecule or "", self.section
        truth = None
        if section is not None and section.truth is not None and name in section.rows:
            truth = section.truth[section.rows[name]]
        outlines = self.outlines and bool(self.regions)
        return Choice(
            name, self.level, self.others, truth, self.relative_width, self.fade, outlines
        )

    @property
    def roles(self) -> tuple[Role, ...]:
        """Of the layers on show."""
        return roles_of(self.shown_view, len(self.shown_view.ions(self.choice)))

    @property
    def ions(self) -> pd.DataFrame:
        assert self.section is not None
        return self.names.ions(self.section.content)

    @property
    def to_fit(self) -> list[str]:
        names = self.section.content.names if self.section else ()
        left_out = set(self.settings.exclude)
        return [name for name in names if name in self.ticked and name not in left_out]

    @property
    def baseline_name(self) -> str | None:
        """The chosen baseline while that region exists."""
        names = [region.name for region in self.regions]
        return self.baseline if self.baseline in names else None

    @property
    def work(self) -> object:
        """What a saved file would hold."""
        aligned = self.stain if self.stain and self.stain.matrix is not None else None
        chosen = self.regions, self.display, self.pixel_size_um, self.names.chosen, self.correction
        return self.fit, *chosen, self.polarity, aligned

    @property
    def is_unsaved(self) -> bool:
        return self.fit is not None and self.saved != self.work

    @property
    def is_outdated(self) -> bool:
        """Whether the result no longer answers what the controls ask."""
        if self.fit is None or self.section is None or self.section.images is None:
            return False
        asked = self.section.source, self.tissue, self.settings
        answered = self.fit.source, self.fit.tissue, self.fit.settings
        return asked != answered or not set(self.to_fit) <= set(self.fit.result.names)

    def would_lose_work(self, section: Dataset) -> bool:
        return self.is_unsaved and not (self.section and self.section.is_reread_as(section))


@dataclass(eq=False)
class Watch:
    """Calls `react` whenever what `select` picks from the state has changed."""

    select: Callable[[State], object]
    react: Callable[[State], object]
    seen: object


class Session:
    def __init__(self) -> None:
        self.state = State()
        self._watches: list[Watch] = []

    def watch(self, select: Callable[[State], object], react: Callable[[State], object]) -> Watch:
        """React now, and after every change to the selected value."""
        watch = Watch(select, react, select(self.state))
        self._watches.append(watch)
        react(self.state)
        return watch

    def unwatch(self, watch: Watch) -> None:
        self._watches.remove(watch)

    def set(self, state: State) -> None:
        self.state = state
        # A reaction may change the state again, so each watch looks at the newest.
        for watch in list(self._watches):
            selected = watch.select(self.state)
            if selected != watch.seen:
                watch.seen = selected
                watch.react(self.state)

    def update(self, **fields: Any) -> None:
        self.set(replace(self.state, **fields))

    def change(self, transition: Callable[..., State], *args: Any, **keywords: Any) -> None:
        """Apply one of `changes`. If it refuses, say why."""
        with self.reporting():
            self.set(transition(self._without_error(), *args, **keywords))

    def say(self, text: str) -> None:
        self.update(notice=Notice(text))

    def complain(self, text: str) -> None:
        self.update(notice=Notice(text, is_error=True))

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn what the user can mend into a notice."""
        try:
            yield
        except InputError as error:
            self.complain(str(error))

    def _without_error(self) -> State:
        return replace(self.state, notice=Notice()) if self.state.notice.is_error else self.state
