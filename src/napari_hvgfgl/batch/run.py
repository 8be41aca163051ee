"""Many sections with one set of settings."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import pandas as pd

from napari_hvgfgl.batch.cluster import cluster_steps
from napari_hvgfgl.batch.planning import Task, plan
from napari_hvgfgl.batch.section import Outcome, failure, section_steps
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.io import settings_file
from napari_hvgfgl.io.compound_list import read_compounds
from napari_hvgfgl.io.isotopologues import with_isotopologues
from napari_hvgfgl.io.settings_file import StudySettings
from napari_hvgfgl.io.targets import as_targets, read_targets
from napari_hvgfgl.runtime.progress import Progress, Steps, finish, map_progress, within
from napari_hvgfgl.runtime.writing import PathLike, expanded

T = TypeVar("T")
log = logging.getLogger(__name__)


def fit_study(
    files: PathLike | Iterable[PathLike],
    output: PathLike,
    settings: StudySettings | Settings | PathLike | None = None,
    *,
    scheduler: str | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """Fit each file and save its result, as `hvgfgl fit` does.

    Parameters
    ----------
    files : path or iterable of paths
    output : path
        A folder, or for one file a path that ends in `.h5ad`.
    settings : StudySettings, Settings or path, optional
    scheduler : str, optional
        The address of a dask.distributed scheduler whose workers see the same files.
    force : bool
        Fit again what is already done, and replace results that hold a user's own work.

    Returns
    -------
    pandas.DataFrame
        A row for each section. A bad file raises nothing, so look at its `status`, which is
        "fitted", "skipped" or "failed".

    Examples
    --------
    >>> list(hv.fit_study("sections/mouse1.csv", "results")["status"])
    ['fitted']
    """
    settings = as_study_settings(settings)
    listed = files if isinstance(files, Iterable) and not isinstance(files, str) else [files]
    sections = plan([checked_path(file) for file in listed], checked_path(output), settings.part)
    return summary(finish(study_steps(sections, settings, scheduler, force)))


def as_study_settings(given: StudySettings | Settings | PathLike | None) -> StudySettings:
    if isinstance(given, str | os.PathLike):
        return settings_file.load(given)
    return given if isinstance(given, StudySettings) else StudySettings(given or Settings())


def study_steps(
    sections: Sequence[Task], study: StudySettings, scheduler: str | None, force: bool
) -> Steps[list[Outcome]]:
    study = checked_study(study)
    if scheduler is not None:
        return (yield from cluster_steps(sections, study, scheduler, force))
    outcomes = []
    for index, section in enumerate(sections):
        start, end = index / len(sections), (index + 1) / len(sections)
        label = f"{section.output.stem}: " if len(sections) > 1 else ""
        steps = labelled_steps(section_steps(section, study, force), label)
        try:
            outcome = yield from within(steps, start, end)
        except Exception as error:  # whatever one file does, the others still get their turn
            log.debug("%s failed", section.file, exc_info=True)
            outcome = failure(section, error)
        outcomes.append(outcome)
        yield Progress(label + outcome.status.capitalize(), end)
    return outcomes


def summary(outcomes: Iterable[Outcome]) -> pd.DataFrame:
    plain = [
        {**vars(one), "file": str(one.file), "output": str(one.output)}
        | {"warnings": " ".join(one.warnings)}
        for one in outcomes
    ]
    return pd.DataFrame(plain)


def checked_path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is not a path. A study takes files, and a folder for results.")
    return expanded(given)


def labelled_steps(steps: Steps[T], label: str) -> Steps[T]:
    return map_progress(steps, lambda now: replace(now, stage=label + now.stage))


def checked_study(study: StudySettings) -> StudySettings:
    """Refuse once what would fail every section, and make paths absolute for workers."""
    if isinstance(study.database, Path):
        read_compounds(study.database)
        study = replace(study, database=study.database.absolute())
    if study.tracer is not None:
        with_isotopologues(as_targets(study.targets), study.tracer, study.tolerance_ppm)
    if isinstance(study.targets, Path):
        read_targets(study.targets)
        study = replace(study, targets=study.targets.absolute())
    if isinstance(study.tissue, Path):
        if not study.tissue.is_file():
            raise InputError(
                f"There is no mask file {study.tissue}. The tissue is auto, all or a file's path."
            )
        study = replace(study, tissue=study.tissue.absolute())
    return study
