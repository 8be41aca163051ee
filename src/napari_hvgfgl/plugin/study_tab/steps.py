"""A study's slow work, as steps for a worker thread."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.plugin.state.study import Findings, SheetReading, Stamps, StudyChoices
from napari_hvgfgl.plugin.study_tab import files
from napari_hvgfgl.runtime.optional import load_torch
from napari_hvgfgl.runtime.progress import Progress, Steps
from napari_hvgfgl.study.findings import compare_steps
from napari_hvgfgl.study.folder import TABLE
from napari_hvgfgl.study.planning import Plan, describe, plan_steps
from napari_hvgfgl.study.question import Question
from napari_hvgfgl.study.record import Study, comparisons_in
from napari_hvgfgl.study.run import run_study_steps
from napari_hvgfgl.study.sheet import SampleSheet, read_sample_sheet, sheet_headings


def read(choices: StudyChoices, findings: Findings | None) -> SheetReading:
    """How the sheet is understood under these choices. It reads no measurements."""
    changed = files.changed_since(findings.stamps) if findings else ()
    headings: list[str] = []
    try:
        headings = sheet_headings(choices.sheet)
        sheet = _sheet(choices)
    except InputError as error:
        problem = str(error).removeprefix(f"{choices.sheet}: ")
        return SheetReading(tuple(headings), problem=problem, changed_files=changed)
    ticked = choices.ticked(sheet)
    try:
        description, problem = describe(ticked, choices.baseline), ""
    except InputError as error:
        description, problem = ticked.description(), str(error).removeprefix(f"{choices.sheet}: ")
    regions = _regions(ticked, findings) if findings else {}
    return SheetReading(sheet.headings, sheet, tuple(description), problem, regions, changed)


def plan(choices: StudyChoices, new_ions: bool) -> Steps[Plan]:
    yield Progress("Reading the sheet", 0.0)
    sheet, folder = choices.ticked(_sheet(choices)), choices.folder
    steps = plan_steps(sheet, folder, choices.settings, _question(choices), new_ions=new_ions)
    return (yield from steps)


def run(choices: StudyChoices, force: bool, new_ions: bool) -> Steps[Findings]:
    yield Progress("Loading the model", 0.0)
    load_torch()
    sheet = choices.ticked(_sheet(choices))
    stamps = files.stamps_of(choices.inputs(sheet))
    study = yield from run_study_steps(
        sheet, choices.folder, choices.settings, _question(choices), force=force, new_ions=new_ions
    )
    return _findings(study, choices, sheet, stamps | files.stamps_of(_results(study)))


def compare(choices: StudyChoices) -> Steps[Findings]:
    """From the results of an earlier run. A file that is newer than that run counts as changed."""
    yield Progress("Reading the sheet", 0.0)
    sheet = choices.ticked(_sheet(choices))
    study = yield from compare_steps(sheet, choices.folder, _question(choices))
    stamps = {
        path: None if files.is_newer(path, choices.folder / TABLE) else files.stamp(path)
        for path in (*choices.inputs(sheet), *_results(study))
    }
    return _findings(study, choices, sheet, stamps)


def with_baseline(choices: StudyChoices, sheet: SampleSheet | None) -> StudyChoices:
    """The first group is written down, so that no change to the sheet can replace it."""
    if choices.baseline is not None or sheet is None:
        return choices
    return replace(choices, baseline=sheet.groups[0])


def _sheet(choices: StudyChoices) -> SampleSheet:
    return read_sample_sheet(choices.sheet, choices.columns, choices.covariates, choices.within)


def _question(choices: StudyChoices) -> Question:
    return Question(choices.baseline, choices.region, choices.level, choices.classes)


def _results(study: Study) -> list[Path]:
    return list(map(Path, study.sections["result"]))


def _findings(study: Study, choices: StudyChoices, sheet: SampleSheet, stamps: Stamps) -> Findings:
    ions, classes = dict(comparisons_in(study.comparison)), dict(comparisons_in(study.classes))
    return Findings(study, choices, sheet.columns, stamps, ions, classes)


def _regions(sheet: SampleSheet, findings: Findings) -> dict[str, int]:
    """How many of the ticked sections have each region. A slide's other pieces are none."""
    counts: Counter[str] = Counter()
    for sample in sheet.included:
        if (row := findings.quality_of(sample)) is not None:
            regions_file = None if sample.piece else sample.regions
            counts.update(files.region_names(Path(row["result"]), regions_file))
    return dict(counts.most_common())
