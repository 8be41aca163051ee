"""A study whose sections are fitted and compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_hvgfgl.data.errors import input_warnings
from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.io.region_files import read_regions
from napari_hvgfgl.io.saved_result import load
from napari_hvgfgl.runtime.writing import PathLike

DISCOVERY = 0.1  # the false discovery rate under which a change is called


@dataclass(frozen=True, eq=False)
class Study:
    """Made by `run_study`."""

    name: str
    sections: pd.DataFrame  # those compared: file, result, regions, group, animal, batch, pixels
    comparison: pd.DataFrame  # as from `compare_groups`
    levels: pd.DataFrame  # (section, molecule), over the baseline's, on one scale
    left_out: tuple[str, ...]  # a sentence for each section that is missing or failed
    warnings: tuple[str, ...]
    region: str | None = None

    def results(self, molecules: Sequence[str]) -> list[Result]:
        """Each section's fit of some molecules."""
        found = zip(self.sections["result"], self.sections["regions"], strict=True)
        return [open_section(result, regions).select(molecules) for result, regions in found]

    def clearest(self, count: int) -> list[str]:
        """The molecules with the smallest p, or if there is none with the largest change."""
        table = self.comparison.assign(size=-np.abs(np.log(self.comparison["fold_change"])))
        return list(
            table.dropna(subset="size").sort_values(["p", "size"])["molecule"].unique()[:count]
        )

    def images(self, molecule: str, results: Sequence[Result]) -> list[Floats]:
        """Each section's median on the scale of `levels`, and blank outside the region."""
        images = []
        for result, level in zip(results, self.levels[molecule], strict=True):
            area = result.mask & result.regions[self.region] if self.region else result.mask
            median = np.where(area, result.select(molecule).median[0], np.nan)
            images.append(level * median / median[area].mean())
        return images


def open_section(result: PathLike, regions: PathLike | None) -> Result:
    """With the sheet's regions, if it names any, in place of those that were saved."""
    opened = load(result)
    if not regions:
        return opened
    with input_warnings() as said:
        masks = read_regions(regions, opened.mask.shape)
    return replace(opened, regions=masks, region_kinds={}, warnings=(*opened.warnings, *said))
