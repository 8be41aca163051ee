"""The default method's numbers for a list of molecules, filled in a chunk at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_hvgfgl.estimates import Diagnostics, NoiseModel, Posterior, molecule_fields
from napari_hvgfgl.model.default.domain import Values
from napari_hvgfgl.model.default.ion import Fitted
from napari_hvgfgl.model.default.section import Section
from napari_hvgfgl.model.survey import Survey

Records = tuple[Posterior, NoiseModel, Diagnostics]

COLUMNS = [*molecule_fields(Posterior), *molecule_fields(NoiseModel), *molecule_fields(Diagnostics)]
FEWEST_DETECTIONS = 30
LEAST_MEASURED = 0.04  # of a picture's signal must lie in pixels where the ion was detected
VAGUE = 0.4  # a deviation of the log rate at which the 90% interval spans a factor of four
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
        # A picture has mean 1, so only the scale's error against its own bright parts counts.
        errors = self.section.scale_errors
        common = np.einsum("ip,dp->id", rate, errors) / rate.shape[1]  # `@` would start threads
        of_scale = self._scale_variance + (
            (common**2).sum(1, keepdims=True) - 2 * np.einsum("id,dp->ip", common, errors)
        ) / len(errors)
        sd = np.sqrt(collect(fitted.variance) + of_scale.clip(0)).clip(LEAST_SD)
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
        seen = collect(values.x) > 0
        rare = (seen.sum(1) < FEWEST_DETECTIONS) | ((rate * seen).mean(1) < LEAST_MEASURED)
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
            noise=np.sqrt(shot + cv**2),
            smoothing=smoothing,
            shared_anatomy=borrowing,
            too_little_data=rare | ((rate * sd).mean(1) > VAGUE),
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

    def _write(self, at: list[int], **columns: np.ndarray) -> None:
        for name, values in columns.items():
            self.columns[name][at] = values
        self.done[at] = True
