"""The changes of state that touch more than one field."""

from __future__ import annotations

import re
from collections.abc import Collection, Container, Iterable, Mapping
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags
from napari_hvgfgl.data.ions import distinct
from napari_hvgfgl.data.result import Display, Result
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.plugin.state.dataset import AUTOMATIC, WHOLE, Dataset, Stain, Tissue
from napari_hvgfgl.plugin.state.state import Fit, Names, Notice, Region, State, Tool

if TYPE_CHECKING:
    from napari_hvgfgl.analysis.naming import Naming


def opened(state: State, section: Dataset) -> State:
    """With other data. Settings carry over, so that a series of sections is treated alike."""
    if state.section is not None and state.section.is_reread_as(section):
        return _reread(state, state.section, section)
    content = section.content
    fresh = State(
        section=section,
        tissue=section.automatic,
        pixel_size_um=content.pixel_size_um,
        polarity=content.polarity,
        level=state.level,
        relative_width=state.relative_width,
        correction=state.correction if content.ions["tracer"].notna().any() else {},
    )
    if isinstance(content, Result):
        fresh = replace(
            fresh,
            settings=content.settings,
            ticked=frozenset(content.names),
            molecule=content.names[0],
            regions=tuple(Region(*named) for named in content.regions.items()),
            display=dict(content.display),
            correction=content.correction,
            stain=section.stain,
        )
        fresh = fitted(fresh, Fit(content, section.source, section.automatic, content.settings))
        return replace(fresh, saved=fresh.work)
    wanted = content.targets or content.names
    settings = _for_molecules(state.settings, section.rows)
    first = section.first or wanted[0]
    return replace(fresh, settings=settings, ticked=frozenset(wanted), molecule=first)


def _reread(state: State, old: Dataset, new: Dataset) -> State:
    """With the same file under other reading options: all work is kept."""
    assert old.images is not None and new.images is not None and state.tissue is not None
    # Ticks that the user set are kept. Untouched ones follow the targets, as in a fresh reading.
    untouched = state.ticked == set(old.images.targets or old.images.names)
    ticked = (new.images.targets or new.images.names) if untouched else state.ticked & set(new.rows)
    added = [name for name in new.images.targets if name not in old.images.targets]
    molecule = state.molecule if state.molecule in new.rows else new.images.names[0]
    return replace(
        state,
        section=new,
        tissue={AUTOMATIC: new.automatic, WHOLE: new.whole}.get(state.tissue.origin, state.tissue),
        ticked=frozenset([*ticked, *added]),
        settings=_for_molecules(state.settings, new.rows),
        molecule=added[0] if added else molecule,
        notice=Notice(),
    )


def _for_molecules(settings: Settings, names: Container[str]) -> Settings:
    limits = dict(settings.detection_limits)
    return replace(
        settings,
        reference=tuple(name for name in settings.reference if name in names),
        exclude=tuple(name for name in settings.exclude if name in names),
        detection_limits={name: limit for name, limit in limits.items() if name in names},
    )


def chosen(state: State, molecule: str) -> State:
    return replace(state, molecule=molecule, browsing=False)


def slid_to(state: State, molecule: str) -> State:
    """The view stays as it is, or the slider would change its meaning under the user's hand."""
    return replace(state, molecule=molecule, browsing=state.shown_view is View.MEASURED)


def viewed(state: State, view: View) -> State:
    """Every view but one needs a fitted molecule on screen."""
    state = replace(state, view=view, browsing=False, tool=None)
    if state.shown is None or view is View.MEASURED:
        return state
    names, ions = state.shown.names, state.shown.ions
    molecule = state.molecule if state.is_fitted else names[0]
    if view.value.ions[0] > 1:
        others = tuple(name for name in state.others if name != molecule)
        clear = [
            names[row] for row in state.shown.diagnostics.too_little_data.argsort(kind="stable")
        ]
        state = replace(state, others=others or tuple(one for one in clear if one != molecule)[:1])
    traced = ions["name"][ions["tracer"].notna()].tolist()
    if view in (View.ENRICHMENT, View.FRACTION) and traced and molecule not in traced:
        molecule = traced[0]
    return replace(state, molecule=molecule)


def with_tool(state: State, tool: Tool | None) -> State:
    """Drawing needs one panel; painting the tissue needs the background in view too."""
    if tool is Tool.POINTS:
        return replace(viewed(state, View.STAIN), tool=tool, landmarks=())
    if tool is not None:
        painting = tool in (Tool.BRUSH, Tool.ERASER)
        state = viewed(state, View.MEASURED if painting else one_panel(state))
    return replace(state, tool=tool)


def with_tool_toggled(state: State, tool: Tool) -> State:
    """Putting the line tool down takes its line away too."""
    if state.tool is not tool:
        return with_tool(state, tool)
    if tool is Tool.POINTS and state.stain and state.stain.matrix is None:
        return viewed(state, View.MEDIAN)
    return replace(state, tool=None, line=() if tool is Tool.LINE else state.line)


def fitted(state: State, fit: Fit) -> State:
    names = fit.result.names
    others = tuple(name for name in state.others if name in names)
    state = replace(state, fit=fit, preview=None, others=others, likeness=None)
    assert state.result is not None
    stays = state.view is not View.MEASURED and state.view.value.offered(state.result)
    return viewed(state, state.view if stays else View.THREE_PANELS)


def with_tissue(state: State, tissue: Tissue) -> State:
    """The view turns to the outline, so that the user sees what was chosen."""
    return replace(state, tissue=tissue, view=View.MEASURED)


def with_mask(state: State, mask: Flags, origin: str) -> State:
    assert state.section is not None
    tissue = mask & state.section.content.mask
    if not tissue.any():
        raise InputError("That leaves no tissue, so it was not taken. Mark pixels of the section.")
    return with_tissue(state, Tissue(tissue, origin))


def marked(
    state: State, names: Iterable[str], *, reference: bool = False, exclude: bool = False
) -> State:
    """With some ions as references, or left out, or as ordinary ions again."""
    names, settings = list(names), state.settings

    def members(before: tuple[str, ...], joins: bool) -> tuple[str, ...]:
        return (*(name for name in before if name not in names), *(names if joins else ()))

    changed = replace(
        settings,
        reference=members(settings.reference, reference),
        exclude=members(settings.exclude, exclude),
    )
    return replace(state, settings=changed, ticked=state.ticked - set(changed.exclude))


def with_ticks(state: State, names: Iterable[str], ticked: bool) -> State:
    """Ticking an ion that was left out brings it back."""
    names = set(names)
    if not ticked:
        return replace(state, ticked=state.ticked - names)
    exclude = tuple(name for name in state.settings.exclude if name not in names)
    settings = replace(state.settings, exclude=exclude)
    return replace(state, ticked=state.ticked | names, settings=settings)


def with_detection_limit(state: State, names: Iterable[str], limit: float | None) -> State:
    limits = dict(state.settings.detection_limits) | dict.fromkeys(names, limit)
    known = {name: value for name, value in limits.items() if value is not None}
    return replace(state, settings=replace(state.settings, detection_limits=known))


def with_colours(state: State, display: Display) -> State:
    """For the molecule on screen."""
    assert state.molecule is not None
    every = {**state.display, state.molecule: display}
    return replace(state, display={name: one for name, one in every.items() if one != Display()})


def with_regions(state: State, masks: Mapping[str, Flags]) -> State:
    """With more regions, under names that are still free."""
    assert state.section is not None
    if not any((mask & state.section.content.mask).any() for mask in masks.values()):
        raise InputError("No region was found on the section. Mark regions on the image itself.")
    names = distinct([*(region.name for region in state.regions), *masks])
    added = map(Region, names[len(state.regions) :], masks.values())
    return replace(state, regions=(*state.regions, *added), outlines=True)


def with_drawn_region(state: State, mask: Flags) -> State:
    """A drawn region takes its pixels from earlier ones, so a medulla can be cut from a kidney.

    One that it surrounds is cut out of it instead, so that none is ever lost.
    """
    assert state.shown is not None
    mask = mask & state.shown.mask
    if not mask.any():
        raise InputError("That outline holds no tissue. Draw around a part of the tissue.")
    outside = state.shown.mask & ~mask
    surrounded = [region for region in state.regions if not (region.mask & outside).any()]
    for region in surrounded:
        mask = mask & ~region.mask
    if not mask.any():
        raise InputError("That outline holds only earlier regions. To draw one anew, remove it.")
    kept = [Region(region.name, region.mask & ~mask) for region in state.regions]
    taken = {region.name for region in kept}
    name = next(name for number in count(1) if (name := f"region {number}") not in taken)
    return replace(state, regions=(*kept, Region(name, mask)), outlines=True)


def with_region_renamed(state: State, old: str, new: str) -> State:
    new = new.strip()
    if not new or (new != old and new in (region.name for region in state.regions)):
        raise InputError(f"A region cannot be named {new!r}. Give each a name of its own.")
    regions = tuple(Region(new, one.mask) if one.name == old else one for one in state.regions)
    return replace(
        state, regions=regions, baseline=new if state.baseline == old else state.baseline
    )


def one_panel(state: State) -> View:
    """The view to draw in: the present one, if it has a single panel."""
    return View.MEDIAN if state.view.side_by_side else state.view


def with_segments(state: State, masks: Mapping[str, Flags]) -> State:
    """In place of earlier segments, unless the user has renamed those."""
    kept = tuple(one for one in state.regions if not re.fullmatch(r"segment \d+", one.name))
    found = f"{len(masks)} segments were found" if len(masks) > 1 else "The tissue is one region"
    words = f"{found}. Segments come from the ions, so intervals between them are no test."
    return with_regions(replace(state, regions=kept, baseline=None, notice=Notice(words)), masks)


def with_regions_merged(state: State, names: Collection[str]) -> State:
    """Under the first one's name."""
    chosen = [region for region in state.regions if region.name in names]
    if len(chosen) < 2:
        raise InputError("Select two or more regions to merge, with Ctrl or Shift held down.")
    whole = Region(chosen[0].name, np.logical_or.reduce([region.mask for region in chosen]))
    rest = (whole if one is chosen[0] else one for one in state.regions if one not in chosen[1:])
    return replace(state, regions=tuple(rest))


def with_stain(state: State, stain: Stain) -> State:
    """One that is not aligned yet lies beside the section, for clicking points."""
    state = replace(state, stain=stain, landmarks=())
    return with_tool(state, Tool.POINTS) if stain.matrix is None else viewed(state, View.STAIN)


def with_landmark(state: State, point: tuple[float, float], in_stain: bool) -> State:
    if in_stain != len(state.landmarks) % 2:
        if in_stain:
            raise InputError("Click the landmark in the section first, and then in the stain.")
        return replace(state, landmarks=(*state.landmarks[:-1], point))
    return replace(state, landmarks=(*state.landmarks, point))


def aligned_by_landmarks(state: State) -> State:
    from napari_hvgfgl.analysis.stain import through_points

    assert state.stain is not None
    pairs = np.reshape(state.landmarks[: len(state.landmarks) // 2 * 2], (-1, 2, 2))
    return with_stain(state, replace(state.stain, matrix=through_points(pairs)))


def named(state: State, chosen: Mapping[str, Mapping[str, Any] | None]) -> State:
    return replace(state, names=replace(state.names, chosen={**state.names.chosen, **chosen}))


def annotated(state: State, naming: Naming) -> State:
    """What the user has accepted or typed stays, as do the names that the data came with."""
    from napari_hvgfgl.analysis.naming.table import best_candidates

    best = best_candidates(state.ions, naming.candidates)
    cleared = {name for name, one in state.names.chosen.items() if one is None}
    found = {name: one or {} for name, one in best.items() if name not in cleared}
    words = (
        f"{sum(map(bool, found.values())):,} ions got a putative name, of which up to a tenth may "
        "be false. A mass cannot tell isomers apart. Right-click an ion to accept, change or clear "
        "its name."
    )
    if state.polarity is None:
        words = f"The polarity is {naming.polarity}, to judge by the peaks. {words}"
    names = Names({**state.names.chosen, **found}, naming.candidates)
    return replace(state, names=names, notice=Notice(naming.warning or words))


def with_width_limits(state: State, limits: tuple[float, float] | None) -> Display:
    """The colours of the molecule on screen, with limits for whichever width is shown."""
    before = state.display.get(state.molecule or "", Display())
    if state.relative_width:
        return replace(before, relative_width_limits=limits)
    return replace(before, width_limits=limits)
