"""The default method from end to end: the section, then its ions a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.data.posterior import Diagnostics, NoiseModel, Posterior, molecule_fields
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.model.default.cautions import too_little_data
from napari_hvgfgl.model.default.domain import Values, load
from napari_hvgfgl.model.default.ion import Fitted, fit_ions
from napari_hvgfgl.model.default.section import GUIDES, SectionFit, anchored, fit_section
from napari_hvgfgl.model.default.shared import MOST_IMAGES, Images
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.runtime.devices import release_memory
from napari_hvgfgl.runtime.progress import Progress, Steps, map_progress, within
from napari_hvgfgl.runtime.work import BYTES_A_VALUE, Work

if TYPE_CHECKING:
    from napari_hvgfgl.data.result import Result

Records = tuple[Posterior, NoiseModel, Diagnostics]

COLUMNS = [*molecule_fields(Posterior), *molecule_fields(NoiseModel), *molecule_fields(Diagnostics)]
LEAST_SD = 1e-6  # float32 must tell an interval's ends apart

GUIDE_COST = 1.2  # of a guide, in molecules fitted: shares out the progress bar
RESULT_BYTES = 12  # for each reported value: the measurement, the median and its deviation
GUIDE_BYTES = 18  # for each value of a guide, while the scale and the shared images are fitted
PIXEL_BYTES = 400 + 4 * GUIDES + 16 * MOST_IMAGES  # the grids, the scale's errors, what is shared


class Table:
    """A molecule that is never filled in keeps NaN everywhere."""

    def __init__(self, survey: Survey, section: SectionFit, rows: Sequence[int]) -> None:
        self.section, self.rows = section, list(rows)
        self.place = {row: at for at, row in enumerate(rows)}
        count, pixels = len(rows), len(survey.total)
        shapes = {"median": (count, pixels), "log_sd": (count, 1, pixels)}
        self.columns: dict[str, Any] = {
            name: np.full(shapes.get(name, count), np.nan, np.float32) for name in COLUMNS
        }
        self.columns["detected"] = survey.detected[self.rows]
        self.columns["too_little_data"] = np.ones(count, bool)
        self.done = self.columns["detected"] == 0
        self._log_scale = section.domain.collect(section.scale + section.anchor) + section.log_unit
        self._scale_variance = sum(map(np.square, section.scale_errors)) / len(section.scale_errors)

    def fill(self, rows: Sequence[int], values: Values, fitted: Fitted) -> None:
        at, collect = [self.place[row] for row in rows], self.section.domain.collect
        rate = np.exp(collect(fitted.mu - self.section.anchor))
        mean = rate.mean(1, np.float64).astype(np.float32)
        rate /= mean[:, None]
        sd = np.sqrt(collect(fitted.variance) + self._of_scale(rate)).clip(LEAST_SD)
        if not np.isfinite(rate.sum() + sd.sum()):
            raise FloatingPointError("its numbers left the range of the computer's")
        unit, shot, cv, limit, odds, slope, smoothing, borrowing = (
            column.cpu().numpy()[:, 0]
            for column in (
                values.level,
                fitted.noise.shot,
                fitted.noise.cv,
                fitted.noise.limit,
                fitted.noise.pick_odds,
                fitted.noise.pick_slope,
                fitted.smoothing,
                fitted.borrowing,
            )
        )
        noise = np.sqrt(shot + cv**2)
        self._write(
            at,
            median=rate,
            log_sd=sd[:, None],
            level=unit * mean,
            shot=unit * shot,
            cv=cv,
            limit=unit * limit,
            pick_odds=odds + slope * np.log(mean),
            pick_slope=slope,
            noise=noise,
            smoothing=smoothing,
            shared_anatomy=borrowing,
            too_little_data=too_little_data(collect(values.x) > 0, rate, sd, noise),
        )

    def copy_from(self, earlier: Table) -> None:
        """Take over what an earlier fit with the same section and settings has finished."""
        for row, at in self.place.items():
            there = earlier.place.get(row)
            if there is not None and earlier.done[there]:
                self._write([at], **{name: one[there] for name, one in earlier.columns.items()})

    def records(self, at: slice | list[int] = slice(None)) -> Records:
        def columns(names: list[str]) -> dict[str, Any]:
            return {name: self.columns[name][at] for name in names}

        section = self.section
        return (
            Posterior(
                **columns(molecule_fields(Posterior)),
                weights=np.ones(1, np.float32),
                log_scale=self._log_scale,
                scale_errors=section.scale_errors,
            ),
            NoiseModel(**columns(molecule_fields(NoiseModel)), pixel_unit=section.log_unit),
            Diagnostics(
                **columns(molecule_fields(Diagnostics)),
                converged=section.converged,
                scale_ambiguous=section.ambiguous,
                pieces_apart=section.apart,
            ),
        )

    def _of_scale(self, rate: Floats) -> Floats:
        """A picture has mean 1, so the scale's error counts against that in its bright parts."""
        errors = self.section.scale_errors
        # Not `@`, whose threads would compete with the fit's.
        common = np.einsum("ip,dp->id", rate, errors) / rate.shape[1]
        less = 2 * np.einsum("id,dp->ip", common, errors) - (common**2).sum(1, keepdims=True)
        variance: Floats = (self._scale_variance - less / len(errors)).clip(0)
        return variance

    def _write(self, at: list[int], **columns: np.ndarray) -> None:
        for name, values in columns.items():
            self.columns[name][at] = values
        self.done[at] = True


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
    yield from map_progress(filling, lambda now: replace(now, preview=preview))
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
