"""From a sample sheet to a comparison of groups, and its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from napari_hvgfgl.batch.planning import Task, plan
from napari_hvgfgl.batch.run import (
    as_study_settings,
    checked_path,
    checked_study,
    labelled_steps,
    study_steps,
)
from napari_hvgfgl.batch.section import Outcome, failure
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.ions import find_rows, with_putative
from napari_hvgfgl.data.posterior import checked_level
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.io.common_ions import peaks_of, table_of_peaks
from napari_hvgfgl.io.file_errors import naming
from napari_hvgfgl.io.isotopologues import with_isotopologues
from napari_hvgfgl.io.reading import input_files, read_with_options
from napari_hvgfgl.io.settings_file import StudySettings
from napari_hvgfgl.io.targets import WINDOW, Target, as_targets, names_of, windows_of, write_targets
from napari_hvgfgl.runtime.progress import Progress, Steps, finish, within
from napari_hvgfgl.runtime.writing import PathLike, check_destination, replacing, write_table
from napari_hvgfgl.study.comparison import Design, compare_levels, section_levels, tested_among
from napari_hvgfgl.study.record import Study, open_section
from napari_hvgfgl.study.report import write_study_report
from napari_hvgfgl.study.sheet import LABELS, Sample, SampleSheet, read_sample_sheet

IONS, TABLE, REPORT = "common ions.csv", "comparison.csv", "report.pdf"
ABOUT_IONS = ("Never detected", "Too little data", "Nothing lies within")
MATCHED, FITTED, COMPARED = 0.15, 0.88, 0.92  # where each stage ends on the progress bar


def run_study(
    sheet: PathLike,
    output: PathLike,
    settings: StudySettings | Settings | PathLike | None = None,
    *,
    baseline: str | None = None,
    region: str | None = None,
    level: float = 0.9,
    columns: Mapping[str, str] | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Study:
    """Fit a sample sheet's sections on common ions and compare them, as `hvgfgl study` does.

    Parameters
    ----------
    sheet : path
        A table with the columns file and group, and perhaps animal, batch and regions.
    output : path
        A folder for the results, the table and the report.
    settings, scheduler, force
        As for `fit_study`. Its `molecules` or `targets` narrow only the table and the report.
    baseline, region, level
        As for `compare_groups`.
    columns : dict, optional
        The sheet's own headings, such as `{"group": "Diet"}`.

    Returns
    -------
    Study
        With `comparison`, `sections`, `levels`, `warnings`, and what was `left_out`.

    Examples
    --------
    >>> study = hv.run_study("samples.csv", "study")
    >>> len(study.sections), study.left_out
    (4, ())
    """
    question = Question(baseline, region, level)
    samples = read_sample_sheet(checked_path(sheet), columns)
    return finish(
        run_study_steps(
            samples, checked_path(output), as_study_settings(settings), question, scheduler, force
        )
    )


@dataclass(frozen=True)
class Question:
    baseline: str | None = None
    region: str | None = None
    level: float = 0.9


def run_study_steps(
    sheet: SampleSheet,
    folder: Path,
    settings: StudySettings,
    question: Question,
    scheduler: str | None = None,
    force: bool = False,
) -> Steps[Study]:
    settings, samples = checked_study(settings), {one.file: one for one in sheet.samples}
    checked_level(question.level)
    with naming(sheet.path):
        _design(sheet.samples, question)  # refuses now what no fit could mend
    tasks = [
        replace(task, sample=samples[task.file].labels)
        for task in plan(list(samples), folder, settings.part)
    ]
    inputs = [
        sheet.path,
        *settings.files(),
        *(one for file in samples for one in input_files(file)),
    ]
    ions, table, report = (
        check_destination(folder / name, inputs) for name in (IONS, TABLE, REPORT)
    )
    listed, wanted, outcomes = yield from within(_common_targets(tasks, settings), 0, MATCHED)
    if listed:
        write_targets(listed, ions)
    common = replace(settings, targets=ions if listed else None, molecules=())
    readable = [task for task in tasks if task.file not in {one.file for one in outcomes}]
    outcomes += yield from within(study_steps(readable, common, scheduler, force), MATCHED, FITTED)
    comparing = _compared(sheet, outcomes, question, wanted)
    study = yield from within(comparing, FITTED, COMPARED)
    write_table(study.comparison, table)
    with replacing(report) as temporary:
        yield from within(write_study_report(study, temporary), COMPARED, 1)
    return study


def _common_targets(
    tasks: Sequence[Task], settings: StudySettings
) -> Steps[tuple[list[Target], Sequence[str], list[Outcome]]]:
    """The user's targets and the files' other peaks, the names to report, and what failed."""
    peaks, failed = [], []
    untraced = replace(settings.read_options, tracer=None)
    for number, task in enumerate(tasks):
        reading = read_with_options(task.file, untraced)
        try:
            stretch = number / len(tasks), (number + 1) / len(tasks)
            images = yield from within(labelled_steps(reading, f"{task.output.stem}: "), *stretch)
        except Exception as error:  # whatever one file does, the others still get their turn
            failed.append(failure(task, error))
        else:
            peaks += [peaks_of(images)] if images.mz is not None else []
    own = as_targets(settings.targets)
    if settings.tracer is not None:
        own = with_isotopologues(own, settings.tracer, settings.tolerance_ppm)[0]
    rest = table_of_peaks(peaks, settings.max_peaks) if peaks else pd.DataFrame(columns=WINDOW)
    for low, high in windows_of(own, settings.tolerance_ppm):
        rest = rest[(rest["mz_high"] < low) | (rest["mz_low"] > high)]
    return (
        [*own, *(as_targets(rest) if len(rest) else ())],
        settings.molecules or names_of(own),
        failed,
    )


def _design(samples: Sequence[Sample], question: Question) -> Design:
    groups, animals, batches = (
        [one.labels[kind] for one in samples if kind in one.labels] for kind in LABELS
    )
    spelled = {group.casefold(): group for group in groups}
    baseline = question.baseline and spelled.get(question.baseline.casefold(), question.baseline)
    return Design.of(len(samples), groups, baseline or None, animals or None, batches or None)


def _compared(
    sheet: SampleSheet, outcomes: list[Outcome], question: Question, wanted: Sequence[str]
) -> Steps[Study]:
    samples, left_out = {one.file: one for one in sheet.samples}, list(sheet.left_out)
    kept, rows, levels, tables = [], [], [], []
    said: dict[str, list[str]] = {}
    for number, outcome in enumerate(outcomes):
        yield Progress("Comparing the groups", number / len(outcomes))
        sample, name = samples[outcome.file], outcome.output.stem
        try:
            if outcome.status == "failed":
                raise InputError(outcome.message)
            result = open_section(outcome.output, sample.regions)
            levels.append(section_levels(result, question.region))
        except InputError as error:
            left_out.append(f"{sample.file.name}: {str(error).removeprefix(f'{sample.file}: ')}")
            continue
        kept.append(sample)
        tables.append(result.ions[result.ions["compound"].notna()])
        files = {"file": str(sample.file), "result": str(outcome.output), "regions": sample.regions}
        rows.append(
            {
                "name": name,
                **files,
                "animal": name,
                "batch": None,
                **sample.labels,
                "pixels": outcome.pixels,
            }
        )
        # Which ions a section lacks is in the table, and would fill pages.
        for warning in (one for one in result.warnings if not one.startswith(ABOUT_IONS)):
            said.setdefault(warning, []).append(name)
    try:
        found = compare_levels(levels, _design(kept, question), question.level)
    except InputError as error:
        reasons = "".join(f"\nLeft out: {sentence}" for sentence in left_out)
        raise InputError(f"{sheet.path}: {error} What was fitted is kept.{reasons}") from error
    table = found.table
    if wanted:
        find_rows(list(found.sections), wanted)
        table = tested_among(table, wanted)
    of_sections = [
        f"{'Every section' if len(names) == len(kept) else ', '.join(names)}: {warning}"
        for warning, names in said.items()
    ]
    return Study(
        sheet.path.stem,
        pd.DataFrame(rows),
        with_putative(table, pd.concat(tables[::-1])),
        found.sections,
        tuple(left_out),
        (*found.warnings, *sheet.warnings, *of_sections),
        question.region,
    )
