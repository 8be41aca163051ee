"""`hvgfgl fit`"""

from __future__ import annotations

import glob
import os
import signal
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import current_thread, main_thread

from napari_hvgfgl.batch.planning import plan
from napari_hvgfgl.batch.run import batch_steps, summary
from napari_hvgfgl.batch.section import Outcome
from napari_hvgfgl.cli.info import say_result
from napari_hvgfgl.cli.printing import BAD_INPUT, complain, say, say_table, with_progress
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.settings import OPTIONS
from napari_hvgfgl.io import bruker, settings_file
from napari_hvgfgl.io.reading import input_files
from napari_hvgfgl.io.saved_result import load
from napari_hvgfgl.io.settings_file import StudySettings, flatten, unflatten
from napari_hvgfgl.io.targets import parse_mz
from napari_hvgfgl.runtime.writing import check_destination, write_table


def fit(options: Namespace) -> int:
    settings = study_settings(options)
    files = [match for pattern in options.files for match in _matches(pattern)]
    _refuse_folders_of_sections(files)
    sections = plan(files, options.output, settings.part)
    if options.summary:
        if options.summary.suffix.lower() != ".csv":
            raise InputError(f"{options.summary}: the summary is CSV. Use a name ending in .csv.")
        inputs = [one for file in files for one in input_files(file)]
        check_destination(options.summary, [*inputs, *settings.files()])

    if isinstance(settings.tissue, Path) and len(sections) > 1:
        complain(f"Note that the one mask {settings.tissue} is laid on every section.")

    with termination_as_interrupt():
        steps = batch_steps(sections, settings, options.scheduler, options.force)
        outcomes = with_progress(steps, log=True)
    if len(outcomes) == 1:
        _say_section(outcomes[0])
    else:
        _say_batch(outcomes)
    if options.summary:
        write_table(summary(outcomes), options.summary)
    return BAD_INPUT if any(one.status == "failed" for one in outcomes) else 0


def study_settings(options: Namespace) -> StudySettings:
    """The settings file's values, or the defaults, under those of the flags."""
    values = flatten(settings_file.load(options.settings) if options.settings else StudySettings())
    flags = {key: value for key, value in vars(options).items() if key in values}
    if "targets" in flags:
        flags["targets"] = _targets(flags["targets"])
    settings = unflatten(values | flags)
    method = settings.settings.method
    for key, option in OPTIONS.items():
        if key in flags and not option.applies_to(method):
            raise InputError(
                f"--{key.replace('_', '-')} is not a setting of the method {method}. "
                "Leave it out, or choose another --method."
            )
    return settings


def _targets(words: list[str]) -> Path | list[float]:
    try:
        return parse_mz("\n".join(words))
    except InputError as error:
        if len(words) == 1 and os.path.exists(words[0]):  # noqa: PTH110 (never raises)
            return Path(words[0])
        raise InputError(
            f"--targets {' '.join(words)} gives neither m/z values nor one file that exists. "
            "To choose ions by name, use --molecules."
        ) from error


def _matches(pattern: Path) -> list[Path]:
    """Windows' shells leave `*.imzML` for the program to expand."""
    found = glob.glob(glob.escape(str(pattern))) or sorted(glob.glob(str(pattern)))  # noqa: PTH207
    return [Path(one) for one in found] or [pattern]


def _refuse_folders_of_sections(files: list[Path]) -> None:
    """A folder is one section, with a TIFF for each ion. People expect it to be a batch."""
    for folder in filter(os.path.isdir, files):
        if input_files(folder) == [folder] and folder.suffix.lower() != bruker.FOLDER_SUFFIX:
            raise InputError(
                f"{folder} is a folder, and holds no TIFF files. To fit each section in it, "
                f"give the files, as in: {folder / '*.imzML'} or {folder / '*.d'}"
            )


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """A job scheduler ends a job with SIGTERM, which deserves the same clean-up as Ctrl-C."""
    if current_thread() is not main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _say_section(outcome: Outcome) -> None:
    if outcome.status == "failed":
        complain(outcome.message)
        return
    say_result(load(outcome.output), _short(outcome.output))
    verb = "Saved" if outcome.status == "fitted" else "Skipped"
    say("", outcome.message, f"{verb} {_short(outcome.output)}")


def _say_batch(outcomes: list[Outcome]) -> None:
    for one in outcomes:
        if one.status == "failed":
            complain(f"{_short(one.file)} failed. {one.message.removeprefix(f'{one.file}: ')}")
        else:
            say(f"{_short(one.file)}: {one.message}")
            say(*(f"  Warning: {warning}" for warning in one.warnings))
    rows = [
        (_short(one.file), "FAILED", "", "", "", "")
        if one.status == "failed"
        else (
            _short(one.file),
            one.status,
            f"{one.pixels:,}",
            f"{one.molecules:,}",
            len(one.warnings),
            _short(one.output),
        )
        for one in outcomes
    ]
    say("")
    say_table([("File", "Status", "Pixels", "Molecules", "Warnings", "Result"), *rows])
    counts = Counter(one.status for one in outcomes)
    say(", ".join(f"{counts[status]} {status}" for status in ("fitted", "skipped", "failed")))


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
