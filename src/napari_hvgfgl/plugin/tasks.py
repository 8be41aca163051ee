"""The slow work, as steps for a worker thread. Heavy imports happen here, off the main thread."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path, PureWindowsPath
from threading import Event
from typing import TYPE_CHECKING, Any, TypeVar

from napari_hvgfgl.analysis.tissue import find_tissue, with_tissue
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import DEFAULT_METHOD
from napari_hvgfgl.plugin.state.dataset import AUTOMATIC, WHOLE, Dataset, Source, Stain, Tissue
from napari_hvgfgl.plugin.state.state import Fit, State
from napari_hvgfgl.runtime.optional import load_torch
from napari_hvgfgl.runtime.progress import Progress, Steps

if TYPE_CHECKING:
    import pandas as pd

    from napari_hvgfgl.analysis.naming import Naming

T = TypeVar("T")

WELL_SEEN = 0.9  # of the tissue: enough for a first picture
MOST_PARTS_TRIED = 10  # a file that is damaged throughout should be refused soon
REFRESH_SECONDS = 2.0  # between previews: often enough to watch, seldom enough to read
PREVIEW_SHARE = 0.15  # of the fit's time, at most, goes into previews


def in_one_step(stage: str, work: Callable[[], T]) -> Steps[T]:
    yield Progress(stage, 0.0)
    return work()


def saving(write: Callable[..., object], *arguments: object) -> Steps[object]:
    return in_one_step("Saving", partial(write, *arguments))


def section_of(images: IonImages, source: Source) -> Dataset:
    """A list by m/z often starts with noise or matrix. It then opens on its strongest ion."""
    section = Dataset(source, images, Tissue(find_tissue(images), AUTOMATIC))
    if images.targets or section.share_seen(images.names[0], section.automatic) >= WELL_SEEN:
        return section
    signal = images.values.sum(axis=(1, 2), where=section.automatic.mask, dtype=float)
    return replace(section, first=images.names[signal.argmax()])


def open_file(source: Source) -> Steps[Dataset]:
    """Read data or a saved result."""
    assert source.path is not None
    yield Progress(f"Opening {source.path.name}", 0.0)
    from napari_hvgfgl.io import reading, saved_result

    if saved_result.is_result(source.path):
        result = saved_result.load(source.path)
        load_plotting()
        saved = Dataset(Source(source.path), result, Tissue(result.mask, WHOLE))
        return _with_its_stain(saved, result)
    path = source.path
    parts = yield from reading.list_parts_steps(path)
    if parts and source.options.part is None:
        source, images = yield from _first_readable(source, parts)
    else:
        images = yield from reading.read_with_options(path, source.options, source.targets or None)
    written = tuple(file.stat().st_mtime_ns for file in reading.input_files(path) if file.exists())
    source = replace(source, written=written)
    yield Progress("Finding the tissue", 1.0)
    if images.spectrum is not None:
        load_plotting()
    return replace(section_of(images, source), parts=parts)


def _with_its_stain(saved: Dataset, result: Result) -> Dataset:
    from napari_hvgfgl.io.pictures import open_picture

    if result.stain is None:
        return saved
    path, matrix = Path(result.stain[0]), result.stain[1]
    with suppress(InputError):
        return replace(saved, stain=Stain(path, open_picture(path), matrix))
    return replace(saved, stain=Stain(path, None, matrix))


def open_stain(path: Path, state: State) -> Steps[tuple[Stain, str]]:
    """The picture, aligned if it can be, and otherwise why not."""
    yield Progress(f"Opening {path.name}", 0.0)
    from napari_hvgfgl.analysis.stain import align_steps
    from napari_hvgfgl.io.pictures import open_picture

    assert state.result is not None
    picture, lost = open_picture(path), state.stain
    if lost and lost.picture is None and PureWindowsPath(lost.path).name == path.name:
        return Stain(path, picture, lost.matrix), ""
    try:
        return Stain(path, picture, (yield from align_steps(picture, state.result))), ""
    except InputError as error:
        return Stain(path, picture), f"{path.name}: {error}"


def name_ions(state: State, database: Path | None) -> Steps[Naming]:
    yield Progress("Naming", 0.0)
    from napari_hvgfgl.analysis.naming import find_names

    assert state.section is not None and state.tissue is not None
    data = state.section.content
    if isinstance(data, IonImages):
        data = with_tissue(data, state.tissue.mask)
    return find_names(data, database, state.polarity)


def calling(stage: str, function: str, *arguments: Any) -> Steps[Any]:
    """One of the public functions, which is imported in the worker too."""
    yield Progress(stage, 0.0)
    return getattr(import_module("napari_hvgfgl"), function)(*arguments)


def _first_readable(source: Source, parts: tuple[str, ...]) -> Steps[tuple[Source, IonImages]]:
    """Parts are offered only once one is open, so a bad first part must not bar the others."""
    from napari_hvgfgl.io.reading import read_with_options

    assert source.path is not None
    refusals: dict[str, str] = {}
    for part in parts[:MOST_PARTS_TRIED]:
        chosen = replace(source, options=replace(source.options, part=part))
        try:
            images = yield from read_with_options(
                source.path, chosen.options, source.targets or None
            )
        except InputError as error:
            refusals[part] = str(error)
            continue
        passed_over = (
            f"The part {bad!r} could not be read, so {part!r} was opened. "
            + why.removeprefix(f"{source.path}: ")
            for bad, why in refusals.items()
        )
        return chosen, replace(images, warnings=(*passed_over, *images.warnings))
    raise InputError(refusals[parts[0]])


def fit(state: State, stop: Event) -> Steps[Fit]:
    """Fit the ticked molecules. Setting `stop` ends the fit early with what it has so far.

    A step's `preview` is either None or ready made, so any thread may call it at any time.
    """
    assert state.section is not None and state.section.images is not None
    assert state.tissue is not None
    yield Progress("Loading the model", 0.0)
    load_torch()
    load_plotting()
    from napari_hvgfgl.fitting import fit_steps

    steps = fit_steps(
        with_tissue(state.section.images, state.tissue.mask),
        state.settings,
        state.to_fit,
        reuse=state.fit.result if state.fit else None,
        first=state.molecule,
    )
    result = yield from _previewed(steps, stop, once=state.settings.method == DEFAULT_METHOD)
    return Fit(result, state.section.source, state.tissue, state.settings)


def forecast(state: State) -> Steps[str]:
    assert state.section is not None and state.section.images is not None
    assert state.tissue is not None
    yield Progress("Loading the model", 0.0)
    load_torch()
    from napari_hvgfgl.fitting import forecast_steps

    images = with_tissue(state.section.images, state.tissue.mask)
    return (yield from forecast_steps(images, state.settings))


def _previewed(steps: Steps[Result], stop: Event, once: bool) -> Steps[Result]:
    due = 0.0
    with closing(steps):
        while True:
            try:
                progress = next(steps)
            except StopIteration as end:
                result: Result = end.value
                return result
            if progress.preview is not None and stop.is_set():
                return progress.preview()
            if progress.preview is None or (start := time.monotonic()) < due:
                yield replace(progress, preview=None)
                continue
            ready = _constant(progress.preview())
            pause = max(REFRESH_SECONDS, (time.monotonic() - start) / PREVIEW_SHARE)
            due = float("inf") if once else time.monotonic() + pause
            yield replace(progress, preview=ready)


def _constant(result: Result) -> Callable[[], Result]:
    return lambda: result


def compare(state: State) -> Steps[pd.DataFrame]:
    yield Progress("Comparing regions", 0.0)
    load_torch()
    from napari_hvgfgl.analysis.regions import compare_regions

    assert state.result is not None
    return compare_regions(state.result, baseline=state.baseline_name, level=state.level)


def load_plotting() -> None:
    """Import now what the window would otherwise stall for when it first draws a plot."""
    for module in ("pandas", "napari_hvgfgl.plotting.plots", "matplotlib.backends.backend_qtagg"):
        import_module(module)
