"""Small inputs and results for tests."""

from dataclasses import fields

import numpy as np
import pandas as pd

from napari_hvgfgl import simulate
from napari_hvgfgl.data.posterior import (
    Diagnostics,
    Measurements,
    NoiseModel,
    Posterior,
    molecule_fields,
)
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import Settings


def made_up_result(names=("glucose", "taurine", "heme"), shape=(12, 15), components=1, seed=0):
    """A Result of random numbers, for tests that need one but no fit."""
    rng = np.random.default_rng(seed)
    mask = np.ones(shape, bool)
    mask[0, :2] = False
    molecules, pixels = len(names), int(mask.sum())

    def positive(*size):
        return rng.random(size, np.float32) + np.float32(0.5)

    def record(kind, **given):
        rest = {name: positive(molecules) / 2 for name in molecule_fields(kind)}
        flags = {one.name: False for one in fields(kind) if one.type == "bool"}
        return kind(**{**rest, **flags, **given})

    median = positive(molecules, pixels)
    median /= median.mean(1, keepdims=True)
    measured = 100 * median * positive(molecules, pixels)
    return Result(
        names=tuple(names),
        mask=mask,
        settings=Settings(),
        warnings=(),
        diagnostics=record(Diagnostics, too_little_data=np.zeros(molecules, bool), converged=True),
        mz=100.0 + 50.25 * np.arange(molecules),
        source="made up.csv",
        posterior=record(
            Posterior,
            median=median,
            log_sd=positive(molecules, components, pixels) / 10,
            weights=np.full(components, 1 / components, np.float32),
            log_scale=np.log(positive(pixels)),
            scale_errors=(positive(4, pixels) - 1) / 20,
        ),
        noise_model=record(NoiseModel, pixel_unit=np.zeros(pixels, np.float32)),
        measurements=Measurements.of(measured, measured.sum(0, dtype=np.float64)),
    )


def small_kidney(seed=0):
    return simulate.kidney(seed, shape=(24, 32), molecules=12).images


def write_csv(images, path, headings=None):
    """Write a row for each pixel of the mask."""
    y, x = np.nonzero(images.mask)
    columns = dict(zip(headings or images.names, images.values[:, y, x], strict=True))
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"x": x, "y": y, **columns}).to_csv(path, index=False)
    return path
