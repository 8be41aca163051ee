"""Undoes a normalisation that was applied pixel by pixel before the data were exported.

It moves each pixel's detection limits and counting noise by one factor, the pixel's unit. The
value in a pixel that comes closest to its molecule's limit gives that factor away.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np

from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.model.default.domain import LIMIT_QUANTILE, SAMPLE
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.runtime.progress import Progress, Steps, finish

WITNESSES = (6, 96)  # the fewest and the most molecules to ask
DETECTED = (0.05, 0.98)  # only a molecule that is both seen and missed shows its limit
ROUNDS = (5, 40)  # that tell normalised data from raw, and that settle the limits
NEAR = 0.25  # in log intensity: this close above its limit, a value is at the edge
FURTHEST = 1.5  # that a limit may move from the molecule's lowest values
BETTER = 0.05  # the correlation that the unit must gain, or the data count as raw


def log_pixel_unit(survey: Survey) -> Steps[Floats]:
    """(pixel,), with median 0. It is 0 everywhere for raw data."""
    pixels, share = len(survey.total), survey.detected
    rows = [row for row in survey.usable if DETECTED[0] < share[row] < DETECTED[1]]
    rows = sorted(rows, key=lambda row: abs(share[row] - 0.6))[: WITNESSES[1]]

    def sample(rows: list[int], size: int = SAMPLE) -> Floats:
        return _logs(survey.censored(rows, slice(None, None, pixels // size + 1)))

    rows = [row for row, own in zip(rows, sample(rows), strict=True) if np.isfinite(own).any()]
    known = np.isfinite(survey.limits).any()  # limits in the data's units mean that they are raw
    brightest = survey.usable[: 2 * WITNESSES[0]]
    if known or len(rows) < WITNESSES[0] or not _was_normalised(sample(rows), sample(brightest)):
        return np.zeros(pixels, np.float32)
    limits = yield from _limits(sample(rows, 8 * SAMPLE), ROUNDS[1])
    return _unit((_logs(survey.censored([row]))[0] for row in rows), limits)


def _logs(values: Floats) -> Floats:
    logs: Floats = np.log(np.where(values > 0, values, np.nan))
    return logs


def _was_normalised(logs: Floats, brightest: Floats) -> bool:
    """Whether the unit that half of the molecules reveal tells where the other half is missed.

    Molecules are missed where the raw signal is weak. In raw data the brightest show that directly.
    """
    with warnings.catch_warnings(action="ignore"):  # about pixels that hold none of them
        signal = np.nan_to_num(np.nanmedian(brightest - np.nanmedian(brightest, 1)[:, None], 0))
    gains = []
    for asked, tested in ((logs[::2], logs[1::2]), (logs[1::2], logs[::2])):
        unit = _unit(asked, finish(_limits(asked, ROUNDS[0])))
        with np.errstate(invalid="ignore"):  # where nothing varies
            _, raw, undone = np.corrcoef([np.isfinite(tested).sum(0), signal, signal - unit])[0]
        gains.append(undone - max(raw, 0))
    return bool(np.mean(gains) > BETTER)


def _limits(logs: Floats, rounds: int) -> Steps[Floats]:
    """With the right limits, a molecule is its pixel's closest as often as its values crowd there.

    Each is measured against the others' unit, since a wrong limit would confirm itself.
    """
    start: Floats = np.nanquantile(logs, LIMIT_QUANTILE, 1)
    limits, logs = start, np.nan_to_num(logs[:, np.isfinite(logs).sum(0) > 1], nan=np.inf)
    for turn in range(rounds if logs.size else 0):
        yield Progress("Undoing an earlier normalisation", turn / rounds)
        above = logs - limits[:, None]
        closest = above.min(0)
        second = np.where(above == closest, np.inf, above).min(0)
        gaps = np.sort(above - np.where(above == closest, second, closest))
        crowd = np.count_nonzero((gaps >= 0) & (gaps < NEAR), 1) + 1
        due = (crowd / crowd.sum() * gaps.shape[1]).astype(int)
        move = np.nan_to_num(gaps[np.arange(len(gaps)), due], posinf=0, neginf=0)
        limits = (limits + move.clip(-NEAR, NEAR)).clip(start - FURTHEST, start + FURTHEST)
    return limits


def _unit(logs: Iterable[Floats], limits: Floats) -> Floats:
    unit = np.array(np.nan, np.float32)
    for image, limit in zip(logs, limits, strict=True):
        unit = np.fmin(unit, image - limit)
    centred: Floats = np.nan_to_num(unit - np.nanmedian(unit)).astype(np.float32)
    return centred
