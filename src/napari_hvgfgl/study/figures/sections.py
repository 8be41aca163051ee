"""A study's volcano plot, and one ion in every section beside a dot for each animal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from napari_hvgfgl.analysis.maps import RATE_COLORMAP, colour_limits, find_colormap
from napari_hvgfgl.analysis.readout import percent
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.ions import find_rows
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.plotting.crop import CLEAR, Crop
from napari_hvgfgl.plotting.panels import normalisation_note
from napari_hvgfgl.plotting.sheet import (
    CAUTION,
    FAINT,
    HEADING,
    LINE,
    PAGE_WIDTH,
    SMALL,
    TEXT,
    Sheet,
    house_style,
    shortened,
)
from napari_hvgfgl.study.record import DISCOVERY, Study

VOLCANO_HEIGHT, DOTS_WIDTH = 3.0, 1.9  # inches
ACROSS, TALLEST = 6, 1.1  # sections in a row, and the inches that each may take
MOST_SHOWN = 24  # sections of a group
UP, DOWN, LEVEL = "#d55e00", "#0072b2", "#9a9a9a"


def volcano_figure(table: pd.DataFrame) -> Figure:
    """Each molecule's fold change against its p value, for each group.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare_groups`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = hv.volcano_figure(hv.run_study("samples.csv", "study").comparison)
    """
    groups = [rows for _, rows in table.groupby("group", sort=False)]
    if not groups:
        raise InputError("The comparison has no rows. Keep at least one.")
    with house_style():
        figure = Figure((PAGE_WIDTH * 0.6, VOLCANO_HEIGHT * len(groups)), layout="constrained")
        for number, rows in enumerate(groups, 1):
            draw_volcano(figure.add_subplot(len(groups), 1, number), rows)
    return figure


def volcano_points(rows: pd.DataFrame) -> NDArray[np.float64]:
    """(row, 2). With no p value a molecule lies on the axis."""
    return np.column_stack(
        [np.log2(rows["fold_change"]), -np.log10(rows["p"].fillna(1).clip(1e-300))]
    )


def draw_volcano(axes: Axes, rows: pd.DataFrame) -> None:
    (x, y), found = volcano_points(rows).T, (rows["q"] < DISCOVERY).to_numpy()
    colours = np.where(found, np.where(x > 0, UP, DOWN), LEVEL)
    for marker, chosen in (
        ("o", ~rows["bound"]),
        (">", rows["bound"] & (x > 0)),
        ("<", rows["bound"] & (x <= 0)),
    ):
        axes.scatter(x[chosen], y[chosen], 9, colours[chosen], marker=marker, lw=0)
    reach = max(1, 1.05 * np.abs(x[np.isfinite(x)]).max(initial=0))
    step = math.ceil(reach / 3.5)
    ticks = np.arange(-(reach // step), reach // step + 1).astype(int) * step
    axes.set_xticks(ticks, [f"{2**n}" if n >= 0 else f"1/{2**-n}" for n in ticks.tolist()])
    group, baseline = (shortened(str(rows[key].iloc[0]), 1.2) for key in ("group", "baseline"))
    axes.set(xlim=(-reach, reach), ylim=(-0.1, max(2, 1.05 * y.max())), ylabel="−log₁₀ p")
    axes.set_xlabel(f"fold change, {group} over {baseline}")
    verdict = (
        f"{found.sum():,} of {rows['p'].count():,} change, at {DISCOVERY:.0%} false discoveries"
    )
    axes.set_title(verdict if rows["p"].count() else "This design allows no p value", size=TEXT)


def study_figure(study: Study, molecule: str) -> Figure:
    """One molecule in every section, by group and on one colour scale, with a dot for each animal.

    Parameters
    ----------
    study : Study
        From `run_study`.
    molecule : str

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = hv.study_figure(hv.run_study("samples.csv", "study"), "glucose")
    """
    find_rows(list(study.comparison["molecule"]), molecule)
    row = SectionsRow(study, molecule, study.results([molecule]), PAGE_WIDTH - 0.12)
    with house_style():
        sheet = Sheet(PAGE_WIDTH, row.height + 0.12)
        row.draw(sheet, 0.06, 0.06)
    return sheet.figure


@dataclass(frozen=True)
class SectionsRow:
    study: Study
    molecule: str
    results: Sequence[Result]
    width: float

    @cached_property
    def _groups(self) -> dict[str, list[int]]:
        """Each one's sections, the baseline's first."""
        table, groups = self.study.comparison, self.study.sections["group"]
        names = [table["baseline"].iloc[0], *table["group"].unique()]
        return {name: list(np.flatnonzero(groups == name)) for name in names}

    @cached_property
    def _cell(self) -> tuple[float, float, float]:
        """Its width and height, and the zoom that all sections share."""
        across = min(ACROSS, max(map(len, self._groups.values())))
        width = (self.width - DOTS_WIDTH) / max(across, 3)
        extents = np.max([self._extent(result) for result in self.results], 0)
        zoom = min((width - 0.06) / extents[1], TALLEST / extents[0])
        return width, zoom * extents[0] + 0.17, zoom

    @property
    def _notes(self) -> list[str]:
        """A study fits all its sections alike, so the first speaks for all."""
        note = normalisation_note(self.results[0])
        return [note] if note else []

    def _extent(self, result: Result) -> NDArray[np.float64]:
        """In µm only if every section knows its pixel size."""
        known = all(one.pixel_size_um for one in self.results)
        return result.geometry.extent(True) / (
            1.0 if known else np.array(result.pixel_size_um or 1.0)
        )

    @property
    def height(self) -> float:
        rows = sum(math.ceil(min(len(own), MOST_SHOWN) / ACROSS) for own in self._groups.values())
        return (
            0.3
            + (len(self._groups) + len(self._notes)) * SMALL * LINE
            + max(2.0, rows * self._cell[1] + 0.18 * len(self._groups) + 0.6)
        )

    def draw(self, sheet: Sheet, left: float, top: float) -> None:
        rows = self.study.comparison[self.study.comparison["molecule"] == self.molecule]
        putative = rows["putative"].dropna() if "putative" in rows else ()
        title = ", putative ".join([self.molecule, *putative[:1]])
        top = sheet.lines(
            left, top, [shortened(title, self.width, HEADING, "bold")], HEADING, weight="bold"
        )
        lines = [shortened(change_in_words(row), self.width, SMALL) for row in rows.itertuples()]
        top = sheet.lines(left, top, lines, SMALL)
        top = sheet.lines(left, top, self._notes, SMALL, color=CAUTION) + 0.08
        self._dots(
            sheet.axes(left + self.width - DOTS_WIDTH + 0.6, top + 0.1, DOTS_WIDTH - 0.65, 1.5)
        )
        images = self.study.images(self.molecule, self.results)
        limits, (width, height, zoom) = colour_limits(*images), self._cell
        colours = find_colormap(RATE_COLORMAP).with_extremes(bad=CLEAR)
        starred = False
        for group, sections in self._groups.items():
            more = f" ({MOST_SHOWN} of {len(sections)} sections)" * (len(sections) > MOST_SHOWN)
            sheet.text(left, top, shortened(str(group), 3, TEXT, "bold") + more, weight="bold")
            for place, at in enumerate(sections[:MOST_SHOWN]):
                result, x, y = (
                    self.results[at],
                    left + place % ACROSS * width,
                    top + 0.18 + place // ACROSS * height,
                )
                [row], checks = find_rows(result.names, self.molecule), result.diagnostics
                tall, wide = zoom * self._extent(result)
                axes = sheet.axes(x, y, wide, tall)
                if checks.detected[row]:
                    Crop.of(result.geometry).show(axes, images[at]).set(cmap=colours, clim=limits)
                else:
                    axes.set_axis_off()
                    axes.text(0, 0.5, "not\ndetected", size=SMALL, color=FAINT, va="center")
                name = shortened(self.study.sections["name"][at], width - 0.15, SMALL)
                if checks.too_little_data[row]:
                    name, starred = f"{name} *", True
                sheet.text(x, y + height - 0.16, name, SMALL, color=FAINT)
            top = y + height
        bar = Colorbar(
            sheet.axes(left, top + 0.05, 2, 0.08),
            cmap=colours,
            norm=Normalize(*limits),
            orientation="horizontal",
        )
        bar.set_label("posterior median (baseline's mean = 1)", size=SMALL, labelpad=2)
        if starred:
            note = "* too little data to trust the picture"
            sheet.text(left + 2.3, top + 0.03, note, SMALL, color=FAINT)

    def _dots(self, axes: Axes) -> None:
        table = self.study.sections.assign(level=np.log(self.study.levels[self.molecule]))
        for place, group in enumerate(self._groups):
            animals = np.exp(table[table["group"] == group].groupby("animal")["level"].mean())
            spread = np.linspace(-0.2, 0.2, len(animals) + 2)[1:-1]
            axes.scatter(place + spread, animals, 14, UP if place else DOWN, lw=0)
            axes.hlines(
                np.exp(np.log(animals).mean()), place - 0.3, place + 0.3, color=FAINT, lw=0.8
            )
        names = [shortened(str(name), 1.2 / len(self._groups), SMALL) for name in self._groups]
        axes.set_xticks(range(len(names)), names)
        axes.set(xlim=(-0.6, len(names) - 0.4), ylim=(0, None), ylabel="each animal's level")


def change_in_words(row: Any) -> str:
    """For a row of a comparison."""
    pair = f"{row.group} over {row.baseline}"
    if np.isnan(row.fold_change):
        return f"{pair}: detected in neither"
    bound = ("at least " if row.fold_change > 1 else "at most ") * bool(row.bound)
    interval = f"{percent(row.level)}: {row.low:.3g} to {row.high:.3g}"
    test = f" ({interval}), p = {row.p:.2g}, q = {row.q:.2g}"
    return f"{pair}: {bound}{row.fold_change:.3g}-fold{'' if np.isnan(row.p) else test}"
