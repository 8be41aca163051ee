"""What a grid shows: its panels under each letter, with the words that belong to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_hvgfgl.analysis.maps import Map
from napari_hvgfgl.analysis.readout import percent
from napari_hvgfgl.analysis.regions import region_means
from napari_hvgfgl.analysis.views import Choice, View
from napari_hvgfgl.data.ions import find_rows, ion_label, mz_name
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.plotting.image_panel import ImagePanel, regions_of, stain_in
from napari_hvgfgl.plotting.panels import about, doubts, putative_name, view_panels
from napari_hvgfgl.plotting.region_plot import RegionPlot

Asked = tuple[View, Choice]

HOLLOW = "A hollow dot marks a region with too little data to trust its mean."


@dataclass
class Subject:
    """An ion, a compound, the stain or the like."""

    heading: str
    remark: str = ""
    named: str = ""  # in full, for the caption
    panels: list[ImagePanel | RegionPlot] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def asked_for(
    result: Result, molecules: Sequence[str], views: Sequence[View], like: Choice
) -> list[list[Asked]]:
    """The views under each letter: each ion's own, then those that several ions or none share."""
    own = [view for view in views if is_of_one_ion(view)]
    asked = [[(view, replace(like, molecule=name)) for view in own] for name in molecules]
    for view in views:
        if view.value.of_compound:
            firsts = dict.fromkeys(view.display_name(result, name) for name in molecules)
            asked += [[(view, replace(like, molecule=name))] for name in firsts]
        elif view not in own:
            asked.append([(view, replace(like, molecule=molecules[0], others=(*molecules[1:],)))])
    return asked


def is_of_one_ion(view: View) -> bool:
    return view.value.ions == (1, 1) and not view.value.of_compound


def ion_subject(result: Result, molecule: str) -> Subject:
    [row] = find_rows(result.names, molecule)
    mz = np.nan if result.mz is None else result.mz[row]
    remarks = [putative_name(result, molecule)]
    if np.isfinite(mz) and mz_name(mz) not in molecule:
        remarks.append(mz_name(mz))
    named = f"{ion_label(result.ions, molecule)} ({about(result, molecule)})"
    return Subject(molecule, ", ".join(filter(None, remarks)), named)


def shared_subject(result: Result, view: View, choice: Choice) -> Subject:
    ions = view.ions(choice)
    named = view.subject(result.ions, choice)
    if view.value.of_compound or not ions:
        return Subject(named, named=named)
    if view.value.blended:  # its key names the ions
        return Subject("Overlay", named=named)
    putative = [f"{ion}: {name}" for ion in ions if (name := putative_name(result, ion))]
    return Subject(view.value.joined_by.join(ions), " ".join(putative), named)


def add_views(subject: Subject, result: Result, asked: Sequence[Asked], blank: ImagePanel) -> None:
    for view, choice in asked:
        maps = view.maps(result, choice)
        subject.panels += view_panels(view, maps, blank)
        if len(view.ions(choice)) < 2:
            subject.doubts += doubts(result, view, choice, maps)
            continue
        for ion in view.ions(choice):
            if doubt := View.MEDIAN.doubt(result, Choice(ion)):
                subject.doubts.append(f"{ion}: {doubt}")


def add_region_plots(
    subjects: Sequence[Subject],
    result: Result,
    molecules: Sequence[str],
    level: float,
    zoomed: bool,
) -> list[str]:
    """One for each molecule's subject. Returns what a reader must know of them all."""
    means, regions = region_means(result.select(molecules), level=level), regions_of(result)
    title = "Mean in each whole region" if zoomed else "Mean in each region"
    for subject, molecule in zip(subjects, molecules, strict=True):
        rows = means[means["molecule"] == molecule]
        subject.panels.append(RegionPlot(rows, regions, level, title))
        subject.doubts += doubts(result, View.MEDIAN, Choice(molecule), [])
    return [HOLLOW] if means["too_little_data"].any() else []


def stain_subject(blank: ImagePanel) -> Subject:
    return Subject("Stain", named="The aligned stain", panels=[blank])


def regions_subject(result: Result, blank: ImagePanel) -> Subject:
    panel = ImagePanel(blank.crop, filled=regions_of(result))
    named = f"The regions: {', '.join(result.regions)}"
    if (result.mask & ~np.any([region.area for region in panel.filled], 0)).any():
        named += ". Tissue in no region is grey"
    return Subject("Regions", named=named, panels=[panel])


def overview_subject(result: Result, enlarged: Subject) -> Subject:
    """The first image of `enlarged` again, over the whole section."""
    panel = next(panel for panel in enlarged.panels if isinstance(panel, ImagePanel))
    whole = panel.crop.with_all_tissue()
    stain = None if panel.stain is None else stain_in(result, whole)
    shown = replace(panel, crop=whole, stain=stain, frame=panel.crop)
    named = f"{enlarged.named}: the whole section, with a frame around the area that is enlarged"
    if not panel.maps:
        return Subject("Whole section", named=named, panels=[shown])
    remark = ", ".join(filter(None, [enlarged.heading, enlarged.remark]))
    return Subject("Whole section", remark, named, [shown], enlarged.doubts)


def described(subject: Subject) -> str:
    """A sentence or two for the caption."""
    titles = [panel.title for panel in subject.panels if panel.title]
    if not titles:
        return f"{subject.named}."
    return f"{subject.named}. {'In order: ' * (len(titles) > 1)}{'; '.join(titles)}."


def meanings(subjects: Sequence[Subject]) -> list[str]:
    """How to read each kind of panel, said once."""
    panels = [panel for subject in subjects for panel in subject.panels]
    titled: dict[str, list[str]] = {}
    for panel in panels:
        if isinstance(panel, RegionPlot):
            meaning = (
                f"The fitted mean with its {percent(panel.level)} credible interval, which ends in "
                "an arrow if it runs beyond the axis. The dotted line is the tissue's mean."
            )
        elif panel.maps:
            meaning = panel.maps[0].meaning + _opacity(panel.maps[0])
        else:
            continue
        titled.setdefault(meaning, []).append(panel.title.partition(",")[0])
    return [f"{titles[0]}: {words[0].lower()}{words[1:]}" for words, titles in titled.items()]


def _opacity(shown: Map) -> str:
    return "" if shown.opacity is None else f" It is drawn {shown.opacity:.0%} opaque."
