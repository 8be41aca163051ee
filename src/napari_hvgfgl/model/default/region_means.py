"""A molecule's mean rate in each region, and how well it is known.

Smoothing pulls a small region towards its surroundings, and leaves its pixels with shared errors.
So the median gives only the pattern within a region. Its height is fitted again, to the region's
own measurements, whose noise is independent from pixel to pixel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from napari_hvgfgl.estimates import Floats
from napari_hvgfgl.model.default.likelihood import Noise, Readout
from napari_hvgfgl.result import Result

ROUNDS = 6
NUDGE = 0.1  # in log rate, to measure the likelihood's true curvature
MEDIAN_DOUBT = 2.0  # pixel deviations by which a whole region's median may be off
UNSEEN_SD = 0.1  # of the log mean where nothing is detected: the detection curve is a model too


@dataclass(frozen=True)
class RegionMeans:
    log_mean: NDArray[np.float64]  # (region,)
    variance: NDArray[np.float64]  # (region,): each region's own
    scale_errors: NDArray[np.float64]  # (region, draw): shared between regions


def region_means(result: Result, row: int, regions: Sequence[NDArray[np.int64]]) -> RegionMeans:
    """Each region is a list of pixels, and the molecule was detected somewhere."""
    found = [_region_mean(result, row, pixels) for pixels in regions]
    return RegionMeans(*map(np.array, zip(*found, strict=True)))


def _region_mean(
    result: Result, row: int, pixels: NDArray[np.int64]
) -> tuple[float, float, Floats]:
    posterior = result._posterior
    rate = posterior.median[row, pixels].clip(1e-30)
    share = rate / rate.sum(dtype=np.float64).astype(np.float32)
    data = _readout(result, row, pixels)
    gain = posterior.log_scale[pixels] - result._noise.pixel_unit[pixels]
    eta = torch.from_numpy(np.log(rate) + gain)[None]
    sd = posterior.weights @ posterior.log_sd[row][:, pixels]
    prior = (MEDIAN_DOUBT * float(share @ sd) + UNSEEN_SD) ** -2

    def pull(shift: float) -> tuple[Floats, float]:
        g, w = data.gradient_and_curvature(eta + shift)
        return g.numpy()[0], float(w.numpy().sum())

    shift = 0.0
    for _ in range(ROUNDS):
        g, w = pull(shift)
        shift += float(np.clip((g.sum() - prior * shift) / (w + prior), -1, 1))

    # The sandwich: the scatter that the values do show, but never less than the model expects.
    curvature = max(float((pull(shift - NUDGE)[0] - pull(shift + NUDGE)[0]).sum()) / 2 / NUDGE, 0)
    variance = (max(float(g @ g), curvature) + prior) / (curvature + prior) ** 2
    unseen = float(share @ (data.x.numpy()[0] == 0))
    variance += (UNSEEN_SD * unseen) ** 2
    log_mean = float(np.log(rate.mean(dtype=np.float64))) + shift
    return log_mean, variance, posterior.scale_errors[:, pixels] @ share


def _readout(result: Result, row: int, pixels: NDArray[np.int64]) -> Readout:
    """In units of the molecule's level, as the fit saw it."""
    model, x = result._noise, result._measured[row, pixels]
    level = model.level[row]
    given = np.float32(dict(result.settings.detection_limits).get(result.names[row], 0))
    x = np.where(x < given, 0, x / level / np.exp(model.pixel_unit[pixels])).clip(max=1e9)
    numbers = (
        model.shot[row] / level,
        model.cv[row],
        model.limit[row] / level,
        model.pick_odds[row],
        model.pick_slope[row],
    )
    noise = Noise(*torch.from_numpy(np.array(numbers, np.float32)).view(-1, 1, 1))
    used = (result._total[pixels] > 0).astype(np.float32)
    return Readout(torch.from_numpy(x.astype(np.float32))[None], torch.from_numpy(used), noise)
