"""Runs a published method after the default one, which lends it what the paper has no word on.

That is the warm start, each molecule's noise, and the scale's errors for comparing regions. None
of the last two touches the published medians or intervals.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from napari_hvgfgl.estimates import Floats
from napari_hvgfgl.model.default.table import Records, Table
from napari_hvgfgl.model.paper import Outcome, fit_published
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.progress import Steps
from napari_hvgfgl.settings import Settings

if TYPE_CHECKING:
    from napari_hvgfgl.result import Result


def fit_as_published(
    survey: Survey,
    settings: Settings,
    table: Table,
    rows: Sequence[int],
    assemble: Callable[[Records, Sequence[str]], Result],
) -> Steps[Result]:
    """`table` holds the default method's fit of every usable molecule, and of `rows`."""
    usable = {row: at for at, row in enumerate(survey.usable)}
    seen = np.array([row in usable for row in rows])
    default, noise, diagnostics = table.records([table.place[row] for row in rows])
    signal = noise.level * (default.median @ np.exp(default.log_scale))
    default_scale, default_errors = default.log_scale, default.scale_errors
    del default

    def padded(values: Floats) -> Floats:
        if seen.all():
            return values
        whole = np.full((len(rows), *values.shape[1:]), np.nan, np.float32)
        whole[seen] = values
        return whole

    def result(outcome: Outcome) -> Result:
        own = outcome.posterior
        gap = own.log_scale - default_scale
        signs = np.resize(np.array([1, -1], np.float32), len(default_errors))[:, None]
        posterior = replace(
            own,
            median=padded(own.median),
            log_sd=padded(own.log_sd),
            scale_errors=default_errors + signs * (gap - gap.mean()),
        )
        level = signal / (posterior.median @ np.exp(own.log_scale))
        odds = noise.pick_odds + noise.pick_slope * np.log(level / noise.level)
        verdicts = replace(
            diagnostics,
            smoothing=np.full_like(level, np.nan),
            shared_anatomy=np.zeros_like(level),
            converged=outcome.converged,
        )
        records = posterior, replace(noise, level=level, pick_odds=odds), verdicts
        return assemble(records, outcome.warnings)

    warm = None
    if settings.start == "warm":
        at = [table.place[row] for row in usable]
        warm = np.log(table.columns["median"][at]) + np.log(table.columns["level"][at, None])
    outcome = yield from fit_published(
        survey.censored(survey.usable),
        survey.mask,
        survey.limits[survey.usable],
        settings,
        table.section.domain.grid.device,
        warm,
        [usable[row] for row in rows if row in usable],
        result,
    )
    return result(outcome)
