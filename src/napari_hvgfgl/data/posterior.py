"""The numbers that a fit leaves behind.

They cover the tissue only: a `pixel` axis runs over `image[mask]`. A field marked `PER_MOLECULE`
has the molecules on its first axis, which is how they are selected and saved.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from statistics import NormalDist
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Flags = NDArray[np.bool_]
Record = TypeVar("Record", "Posterior", "NoiseModel", "Diagnostics")

PER_MOLECULE = {"first_axis": "molecule"}
BISECTIONS = 20  # finds a mixture's quantile to a millionth of its bracket


def molecule_fields(record: Record | type[Record]) -> list[str]:
    return [one.name for one in fields(record) if one.metadata == PER_MOLECULE]


def take(record: Record, rows: Sequence[int]) -> Record:
    """The record for some of its molecules."""
    chosen = {name: getattr(record, name)[list(rows)] for name in molecule_fields(record)}
    return replace(record, **chosen)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each log rate is a mixture of normals about one centre. The default method needs one."""

    # (molecule, pixel), mean 1; NaN if never detected
    median: Floats = field(metadata=PER_MOLECULE)
    # (molecule, component, pixel), the scale's share included
    log_sd: Floats = field(metadata=PER_MOLECULE)
    weights: Floats  # (component,), sum 1
    log_scale: Floats  # (pixel,)
    scale_errors: Floats  # (draw, pixel): plausible errors of log_scale, about 0; may have no rows

    def reach(self, row: int, level: float) -> Floats:
        """Half the length of one molecule's equal-tailed interval for the log rate."""
        sd, tail = self.log_sd[row], (1 - level) / 2
        z = np.float32(-NormalDist().inv_cdf(tail))
        low: Floats = z * sd.min(0)
        if len(sd) == 1:
            return low
        from scipy.special import ndtr

        high: Floats = z * sd.max(0)
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            short = self.weights @ ndtr(-middle / sd) > tail
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """How measurements scatter about `m = level * median * scale`, in the units of the data.

    With `u = exp(pixel_unit)`, the variance is `shot * u * m + (cv * m)^2`. A value is lost under
    `limit * u`, and a value `x` above it is picked with log odds
    `pick_odds + pick_slope * log(x / level / u)`.
    """

    level: Floats = field(metadata=PER_MOLECULE)
    shot: Floats = field(metadata=PER_MOLECULE)
    cv: Floats = field(metadata=PER_MOLECULE)
    limit: Floats = field(metadata=PER_MOLECULE)
    pick_odds: Floats = field(metadata=PER_MOLECULE)
    pick_slope: Floats = field(metadata=PER_MOLECULE)
    pixel_unit: Floats  # (pixel,): 0, unless the data were normalised pixel by pixel


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How far a result can be trusted. What is wrong is also spelled out in `Result.warnings`."""

    detected: Floats = field(metadata=PER_MOLECULE)  # share of the tissue's pixels
    # a typical measurement's scatter, as a share of its value
    noise: Floats = field(metadata=PER_MOLECULE)
    # the strength used; NaN for the paper's methods
    smoothing: Floats = field(metadata=PER_MOLECULE)
    # 0 borrowed no borders from others, 1 did fully
    shared_anatomy: Floats = field(metadata=PER_MOLECULE)
    too_little_data: Flags = field(metadata=PER_MOLECULE)
    converged: bool
    scale_ambiguous: bool
    pieces_apart: bool
