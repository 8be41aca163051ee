"""What a study's figures share: the groups' colours, and an axis of fold changes."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from napari_hvgfgl.data.region_colours import region_colour
from napari_hvgfgl.study.record import DISCOVERY, Study

# Okabe and Ito's colours, for any colour vision.
UP, DOWN, UNCHANGED = "#d55e00", "#0072b2", "#9a9a9a"
GROUP_COLOURS = (DOWN, UP, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442")


def group_colours(study: Study) -> dict[str, str]:
    """By group, the baseline first."""
    present = list(study.sections["group"].unique())
    compared = [*study.comparison["baseline"].unique(), *study.comparison["group"].unique()]
    groups = dict.fromkeys([*(group for group in compared if group in present), *present])
    return {
        group: GROUP_COLOURS[number] if number < len(GROUP_COLOURS) else region_colour(number)
        for number, group in enumerate(groups)
    }


def change_colours(rows: pd.DataFrame) -> np.typing.NDArray[np.str_]:
    """(row,): whether it is found to rise, to fall, or neither."""
    direction = np.where(rows["fold_change"] > 1, UP, DOWN)
    return np.where(rows["q"] < DISCOVERY, direction, UNCHANGED)


def set_fold_axis(axes: Axes, log2_changes: ArrayLike) -> float:
    """Make the x axis symmetric and wide enough, with ticks such as 1/4. Returns its right end."""
    sizes = np.abs(np.asarray(log2_changes, float))
    reach = max(1.1, 1.08 * float(sizes[np.isfinite(sizes)].max(initial=0)))
    step = math.ceil(reach / 3.5)
    last = int(reach // step) * step
    ticks = range(-last, last + 1, step)
    axes.set_xticks(ticks, [f"{2**n}" if n >= 0 else f"1/{2**-n}" for n in ticks])
    axes.set_xlim(-reach, reach)
    return reach
