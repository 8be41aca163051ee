"""The default method's numbers for a list of molecules, filled in a chunk at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_hvgfgl.estimates import Diagnostics, Floats, NoiseModel, Posterior, molecule_fields
from napari_hvgfgl.model.default.cautions import too_little_data
from napari_hvgfgl.model.default.domain import Values
from napari_hvgfgl.model.default.ion import Fitted
from napari_hvgfgl.model.default.section import Section
from napari_hvgfgl.model.survey import Survey

Records = tuple[Posterior, NoiseModel, Diagnostics]

COLUMNS = [*molecule_fields(Posterior), *molecule_fields(NoiseModel), *molecule_fields(Diagnostics)]
LEAST_SD = 1e-6  # float32 must tell an interval's ends apart


class Table:
    """A molecule that is never filled in keeps NaN everywhere."""

    def __init__(self, survey: Survey, section: Section, rows: Sequence[int]) -> None:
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
