"""The default method from end to end: the section, then its molecules a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from napari_hvgfgl.model.default.domain import load
from napari_hvgfgl.model.default.ion import fit_ions
from napari_hvgfgl.model.default.reference import anchored
from napari_hvgfgl.model.default.section import GUIDES, fit_section
from napari_hvgfgl.model.default.shared import MOST_IMAGES, Images
from napari_hvgfgl.model.default.table import Table
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.progress import Progress, Steps, retold, within
from napari_hvgfgl.runtime.devices import release_memory
from napari_hvgfgl.runtime.work import BYTES_A_VALUE, Work
from napari_hvgfgl.settings import Settings

if TYPE_CHECKING:
    from napari_hvgfgl.result import Result

GUIDE_COST = 1.2  # of a guide, in molecules fitted: shares out the progress bar
RESULT_BYTES = 12  # for each reported value: the measurement, the median and its deviation
GUIDE_BYTES = 18  # for each value of a guide, while the scale and the shared images are fitted
PIXEL_BYTES = 400 + 4 * GUIDES + 16 * MOST_IMAGES  # the grids, the scale's errors, what is shared


@dataclass(frozen=True, eq=False)
class Finished:
    """A fit, with what decided it, so that the next one can tell what it may keep."""

    section_key: tuple[object, ...]
    molecule_key: tuple[object, ...]
    table: Table


def memory_needed(usable: int, reported: int, pixels: int, work: Work) -> int:
    """The peak, beside the input. The guides are let go before the result is made."""
    held = max(GUIDE_BYTES * min(usable, GUIDES), RESULT_BYTES * reported) + PIXEL_BYTES
    chunk = min(max(work.values, pixels), usable * pixels) if work.device.type == "cpu" else 0
    return pixels * held + work.threads * BYTES_A_VALUE * chunk


def fit_default(
    survey: Survey,
    settings: Settings,
    work: Work,
    rows: Sequence[int],
    first: int | None,
    earlier: Finished | None,
    assemble: Callable[[Table], Result] | None,
) -> Steps[Finished]:
    """Fit `rows`, beginning with `first`. `assemble` makes previews of the table as it fills."""
    section_key = (survey.key, settings.seed, work.device)
    molecule_key = (settings.smoothing, settings.shared_anatomy)
    if earlier is None or earlier.section_key != section_key:
        cost = GUIDE_COST * min(GUIDES, len(survey.usable))
        share = cost / (cost + len(rows))
        section = yield from within(fit_section(survey, work, settings.seed), 0, share)
        if survey.references:
            section = yield from within(anchored(section, survey, settings.seed), share, share)
        release_memory()
        table = Table(survey, section, rows)
    else:
        share, table = 0, Table(survey, earlier.table.section, rows)
        if earlier.molecule_key == molecule_key:
            table.copy_from(earlier.table)

    preview = None if assemble is None else lambda: assemble(table)
    filling = within(_fill(table, survey, settings, work, first), share, 1)
    yield from retold(filling, lambda now: replace(now, preview=preview))
    return Finished(section_key, molecule_key, table)


def _fill(
    table: Table, survey: Survey, settings: Settings, work: Work, first: int | None
) -> Steps[None]:
    section = table.section
    pending = [row for row, done in zip(table.rows, table.done, strict=True) if not done]
    guides = section.shared.guides  # kept together, since each has shared images of its own
    pending.sort(key=lambda row: (row != first, (row in guides) != (first in guides)))

    def fit(chunk: slice) -> int:
        rows = pending[chunk]
        values = load(survey, section.domain, section.log_unit, rows)
        images = (
            section.shared.images_for(rows)
            if settings.shared_anatomy
            else Images.none(section.domain)
        )
        fitted = fit_ions(
            section.domain, values, section.typical, section.scale, images, settings.smoothing
        )
        table.fill(rows, values, fitted)
        return int(chunk.stop)

    for finished in work.map(fit, work.chunks(len(pending), section.domain.grid.size)):
        yield Progress("Fitting the molecules", finished / len(pending))
