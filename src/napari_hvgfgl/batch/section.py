"""One section, from its file to its saved result."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from napari_hvgfgl._version import __version__
from napari_hvgfgl.analysis.naming import find_names, with_names
from napari_hvgfgl.analysis.tissue import describe_tissue, with_tissue
from napari_hvgfgl.analysis.tissue.matrix import stronger_off_tissue
from napari_hvgfgl.batch.planning import Task
from napari_hvgfgl.data.errors import InputError, some
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.ions import names_by_hand
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import DEFAULT_METHOD
from napari_hvgfgl.io.reading import input_files, read_with_options
from napari_hvgfgl.io.saved_result import check_result_path, is_result, load
from napari_hvgfgl.io.settings_file import StudySettings, flatten
from napari_hvgfgl.runtime.progress import Progress, Steps, within
from napari_hvgfgl.runtime.writing import check_destination, leftovers

HASH_BLOCK = 2**25  # bytes between two reports of progress

# Where each stage ends on the progress bar. Rough, since their shares depend on the file.
COMPARED, READ, FITTED = 0.03, 0.15, 0.97


@dataclass(frozen=True)
class Outcome:
    """A row of a study's summary."""

    file: Path
    output: Path
    status: Literal["fitted", "skipped", "failed"]
    message: str  # why it failed or was skipped, or how much was left out as background
    pixels: int = 0
    molecules: int = 0
    warnings: tuple[str, ...] = ()


def failure(section: Task, error: BaseException) -> Outcome:
    message = str(error) if isinstance(error, InputError) else f"Unexpected fault: {error!r}"
    return Outcome(section.file, section.output, "failed", message)


def section_steps(section: Task, study: StudySettings, force: bool) -> Steps[Outcome]:
    """Fit and save a section, unless its result is there already."""
    inputs = sorted(input_files(section.file))
    check_result_path(check_destination(section.output, [*inputs, *study.files()]))
    for folder in leftovers(section.output):
        shutil.rmtree(folder, ignore_errors=True)
    digest = yield from within(_digest_steps(inputs, study), 0, COMPARED)
    earlier = None if force else _earlier_result(section)
    if earlier and (done := _already_done(section, earlier, digest)):
        return done
    if earlier and _work_besides_names(earlier):
        raise _refusal(section, users_work(earlier))
    by_hand = names_by_hand(earlier.ions) if earlier else {}
    del earlier  # it is as large as the fit to come

    reading = read_with_options(section.file, study.read_options, study.targets)
    images = yield from within(reading, COMPARED, READ)
    # Only now is it known which of those names the data or the targets bring back.
    if lost := _names_lost(by_hand, images):
        raise _refusal(section, _names_in_words(lost))
    acquired = images
    yield Progress("Finding the tissue", READ)
    images = with_tissue(images, study.tissue)

    # This loads torch, which skipping does without.
    from napari_hvgfgl.fitting import fit_steps, forecast_steps

    if study.settings.method != DEFAULT_METHOD:
        forecast = yield from within(forecast_steps(images, study.settings), READ, READ)
        yield Progress(forecast, READ)
    fitting = fit_steps(images, study.settings, study.molecules or None)
    result = yield from within(fitting, READ, FITTED)
    remarks = [describe_tissue(acquired.mask, images.mask), *_on_matrix(acquired, images, study)]
    if study.annotate or study.database:
        yield Progress("Naming the ions", FITTED)
        naming = find_names(images, study.database)
        result = with_names(result, naming.candidates)
        remarks += filter(None, [naming.warning])
    yield Progress("Saving", FITTED)
    result = replace(result, sample=section.sample, correction=study.correction)
    size = study.pixel_size_um or result.pixel_size_um
    if is_result(section.output):
        remarks.append("An earlier result was replaced.")
    replace(result, pixel_size_um=size, input_digest=_origin(digest, result)).save(section.output)
    return _outcome(section, "fitted", " ".join(remarks), result)


def _on_matrix(acquired: IonImages, tissue: IonImages, study: StudySettings) -> list[str]:
    left_out = set(study.settings.exclude)
    names = [name for name in stronger_off_tissue(acquired, tissue.mask) if name not in left_out]
    sentence = (
        f"Stronger off the tissue, as matrix peaks are: {some(names, 3)}. "
        "The setting exclude leaves ions out."
    )
    return [sentence] if names else []


def _earlier_result(section: Task) -> Result | None:
    try:
        return load(section.output) if is_result(section.output) else None
    except InputError as error:
        raise InputError(f"{error} To fit again and replace it, add --force.") from error


def _already_done(section: Task, earlier: Result, digest: str) -> Outcome | None:
    if earlier.input_digest != _origin(digest, earlier):
        return None
    if section.sample and section.sample != earlier.sample:
        replace(earlier, sample=section.sample).save(section.output)
    return _outcome(section, "skipped", "Already done, from this input and settings.", earlier)


def users_work(result: Result) -> str:
    """In words, all that running a study again could not bring back. Empty if there is none."""
    names = list(names_by_hand(result.ions))
    return " and ".join(_work_besides_names(result) + [_names_in_words(names)] * bool(names))


def _work_besides_names(result: Result) -> list[str]:
    held = {
        "regions": result.regions,
        "chosen colours": result.display,
        "an aligned stain": result.stain,
        "work in the window": result.window_state,
    }
    work = [words for words, thing in held.items() if thing]
    return work or ["a result from the widget or a script"] * (result.input_digest is None)


def _names_lost(by_hand: Mapping[str, str], images: IonImages) -> list[str]:
    given = dict(zip(images.names, images.ions["compound"], strict=True))
    return [name for name, compound in by_hand.items() if given.get(name) != compound]


def _names_in_words(ions: list[str]) -> str:
    return f"names typed or accepted by hand (for {some(ions, 3)})"


def _refusal(section: Task, work: str) -> InputError:
    return InputError(
        f"{section.output} holds {work}, which a new fit would lose. "
        "Choose another output, or add --force to replace it."
    )


def _outcome(
    section: Task, status: Literal["fitted", "skipped"], message: str, result: Result
) -> Outcome:
    pixels, molecules = int(result.mask.sum()), len(result.names)
    return Outcome(
        section.file, section.output, status, message, pixels, molecules, result.warnings
    )


def _origin(digest: str, result: Result) -> str:
    """With the names, so that a selection saved over a result does not pass for the whole."""
    return hashlib.sha256(json.dumps([digest, result.names]).encode()).hexdigest()


def _digest_steps(inputs: list[Path], study: StudySettings) -> Steps[str]:
    """A digest of all that decides the result. Files count by content, so a study can be moved."""
    values = flatten(study).items()
    named = {key: value.name if isinstance(value, Path) else value for key, value in values}
    sizes = {file: file.stat().st_size for file in (*inputs, *study.files()) if file.is_file()}
    listed = [(file.name, size) for file, size in sizes.items()]
    digest = hashlib.sha256(json.dumps([__version__, named, listed], sort_keys=True).encode())
    done, total = 0, sum(sizes.values())
    for file in sizes:
        for block in _blocks(file):
            digest.update(block)
            done += len(block)
            yield Progress("Checking the input", done / max(done, total))
    return digest.hexdigest()


def _blocks(file: Path) -> Iterator[bytes]:
    try:
        with file.open("rb") as stream:
            yield from iter(lambda: stream.read(HASH_BLOCK), b"")
    except OSError as error:
        raise InputError(
            f"{file} cannot be read: {error.strerror}. Check its permissions and its disk."
        ) from error
