"""A dot for each animal's level, by group."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from napari_hvgfgl.plotting.sheet import FAINT, SMALL, shortened
from napari_hvgfgl.study.figures.style import UNCHANGED, group_colours
from napari_hvgfgl.study.record import Study

SPREAD = 0.25  # how far the dots lie to either side of their group's place


class Condition(NamedTuple):
    """A group, at one level of the second factor if there is one."""

    group: str
    within: str | None

    @property
    def labels(self) -> list[str]:
        return [str(label) for label in self if label is not None]

    def rows_of(self, table: pd.DataFrame) -> np.typing.NDArray[np.intp]:
        is_own = table["group"] == self.group
        if self.within is not None:
            is_own &= table["within"] == self.within
        return np.flatnonzero(is_own)


def conditions_of(study: Study) -> list[Condition]:
    """Those that have sections: level by level, and in each the baseline first."""
    levels = list(study.sections["within"].dropna().unique()) or [None]
    possible = [Condition(group, level) for level in levels for group in group_colours(study)]
    return [one for one in possible if len(one.rows_of(study.sections))]


def dots_note(study: Study) -> str:
    """Where the fold changes are adjusted, the dots may even seem to contradict them."""
    return "The dots ignore batches and covariates." if study.model.design.adjustments else ""


def draw_animals(axes: Axes, study: Study, molecule: str) -> None:
    """A bar is a geometric mean, an open triangle a bound, and a line joins one animal's dots."""
    conditions, colours = conditions_of(study), group_colours(study)
    measured = study.animal_levels(molecule).dropna(subset="level")
    levels, is_bound = measured["level"].to_numpy(float), measured["is_bound"].to_numpy(bool)
    places = np.full(len(measured), np.nan)
    for place, condition in enumerate(conditions):
        rows, colour = condition.rows_of(measured), colours[condition.group]
        places[rows] = place + np.linspace(-SPREAD, SPREAD, len(rows) + 2)[1:-1]
        seen, bounds = rows[~is_bound[rows]], rows[is_bound[rows]]
        size = 14 if len(rows) <= 12 else 7
        axes.scatter(places[seen], levels[seen], size, colour, lw=0)
        axes.scatter(
            places[bounds], levels[bounds], 1.4 * size, "none", marker="v", edgecolors=colour
        )
        if len(seen):
            mean = np.exp(np.log(levels[rows]).mean())
            axes.hlines(mean, place - 0.3, place + 0.3, color=FAINT, lw=0.8)
    for rows in measured.groupby("animal").indices.values():
        if len(rows) > 1:
            in_order = rows[np.argsort(places[rows])]
            axes.plot(places[in_order], levels[in_order], color=UNCHANGED, lw=0.5, zorder=0)
    room = axes.bbox.width / axes.figure.dpi / len(conditions) - 0.08
    names = ["\n".join(shortened(part, room, SMALL) for part in one.labels) for one in conditions]
    axes.set_xticks(range(len(names)), names, parse_math=False)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.set(ylim=(0, 1.08 * levels.max(initial=1)), ylabel="each animal's level")
