"""A molecule's mean rate in each region, and how well it is known.

Smoothing pulls a small region towards its surroundings, and leaves its pixels with shared errors.
So the median gives only the pattern within a region. Its height is fitted again, to the region's
own measurements, whose noise is independent from pixel to pixel, or from line to line.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from napari_hvgfgl.data.result import Result
from napari_hvgfgl.model.default.likelihood import Noise, Readout
from napari_hvgfgl.model.default.scan_lines import ScanLines

ROUNDS = 6
NUDGE = 0.1  # in log rate, to measure the likelihood's true curvature
MEDIAN_DOUBT = 2.0  # pixel deviations by which a whole region's median may be off
UNSEEN_SD = 0.1  # of the log mean where nothing is detected: the detection curve is a model too


@dataclass(frozen=True)
class RegionMeans:
    log_mean: NDArray[np.float64]  # (region,)
    variance: NDArray[np.float64]  # (region,): each region's own
    scale_errors: NDArray[np.float64]  # (region, draw): shared between regions


class Regions:
    """The means of any molecule of a result, in regions that are each a list of pixels."""

    def __init__(self, result: Result, regions: Sequence[NDArray[np.int64]]) -> None:
        self.result, self.regions = result, regions
        self.scan_lines = ScanLines(*np.nonzero(result.mask))

    def means(self, row: int) -> RegionMeans:
        """For a molecule that was detected somewhere."""
        posterior, data = self.result.posterior, _readout(self.result, row)
        rate = posterior.median[row].clip(1e-30)
        sd = posterior.weights @ posterior.log_sd[row]
        gain = posterior.log_scale - self.result.noise_model.pixel_unit
        eta = torch.from_numpy(np.log(rate) + gain)[None]
        stripes = self.scan_lines.variance(*_slope_and_bend(data, eta))
        found = []
        for pixels in self.regions:
            share = rate[pixels] / rate[pixels].sum(dtype=np.float64).astype(np.float32)
            own = data.at(torch.from_numpy(pixels))
            prior = (MEDIAN_DOUBT * float(share @ sd[pixels]) + UNSEEN_SD) ** -2
            shift, variance = _height(own, eta[:, pixels], prior)
            variance += (UNSEEN_SD * float(share @ (own.x.numpy()[0] == 0))) ** 2
            for line, scatter in zip(self.scan_lines.lines, stripes, strict=True):
                variance += scatter * np.square(np.bincount(line[pixels], share)).sum()
            log_mean = float(np.log(rate[pixels].mean(dtype=np.float64))) + shift
            found.append((log_mean, variance, posterior.scale_errors[:, pixels] @ share))
        return RegionMeans(*map(np.array, zip(*found, strict=True)))


def _height(data: Readout, eta: torch.Tensor, prior: float) -> tuple[float, float]:
    """The shift of `eta` that the values ask for, and its variance."""
    shift = 0.0
    for _ in range(ROUNDS):
        g, w = (float(one.sum()) for one in data.gradient_and_curvature(eta + shift))
        shift += float(np.clip((g - prior * shift) / (w + prior), -1, 1))
    # The sandwich: the scatter that the values do show, but never less than the model expects.
    slope, bend = _slope_and_bend(data, eta + shift)
    scatter, curvature = float(slope.square().sum()), max(float(bend.sum()), 0)
    return shift, (max(scatter, curvature) + prior) / (curvature + prior) ** 2


def _slope_and_bend(data: Readout, eta: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The likelihood's gradient and its true curvature, which the fit's stand-in overstates."""
    below, above = (data.gradient_and_curvature(eta + by)[0] for by in (-NUDGE, NUDGE))
    return (below + above) / 2, (below - above) / (2 * NUDGE)


def _readout(result: Result, row: int) -> Readout:
    """In units of the molecule's level, as the fit saw it."""
    model, x = result.noise_model, result.measurements.values[row]
    level = model.level[row]
    given = np.float32(dict(result.settings.detection_limits).get(result.names[row], 0))
    x = np.where(x < given, 0, x / level / np.exp(model.pixel_unit)).clip(max=1e9)
    numbers = (
        model.shot[row] / level,
        model.cv[row],
        model.limit[row] / level,
        model.pick_odds[row],
        model.pick_slope[row],
    )
    noise = Noise(*torch.from_numpy(np.array(numbers, np.float32)).view(-1, 1, 1))
    used = (result.measurements.total > 0).astype(np.float32)
    return Readout(torch.from_numpy(x.astype(np.float32))[None], torch.from_numpy(used), noise)
