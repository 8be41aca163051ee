"""One fit by a published method, after the default one.

That is the warm start, each molecule's noise, and the scale's errors for comparing regions. None
of the last two touches the published medians or intervals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags, Floats
from napari_hvgfgl.data.posterior import Posterior
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.model.default.fit import Records, Table
from napari_hvgfgl.model.paper.advi import KEPT, Advi, Pausing, Plateau, Value
from napari_hvgfgl.model.paper.graph import Graph, count_pieces, edges_of
from napari_hvgfgl.model.paper.likelihood import Counts
from napari_hvgfgl.model.paper.posterior import component_weights, posterior_of
from napari_hvgfgl.model.paper.suitability import (
    CURE,
    check_totals,
    data_warnings,
    scatter_over_counts,
)
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.runtime.progress import Progress, Steps
from napari_hvgfgl.runtime.work import MOST_THREADS, Work

if TYPE_CHECKING:
    from napari_hvgfgl.data.result import Result

# Bytes for one molecule, from measured peaks.
EDGE_BYTES = 28  # the two parameters of nu, with Adam's moments
PIXEL_BYTES, PIXEL_DRAW_BYTES = 95, 24  # with the data, and the default method's fit
EDGE_DRAW_BYTES = 50  # only while its draws are at hand
WORKING_BYTES = 200_000_000  # the threads' temporary arrays

OWN_START = (
    "From the paper's own start, a fit can settle on a wrong picture, or leave single pixels far "
    "too bright or dark. Compare it with a fit from the warm start."
)


def fit_as_published(
    survey: Survey,
    settings: Settings,
    table: Table,
    rows: Sequence[int],
    work: Work,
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
        work,
        warm,
        [usable[row] for row in rows if row in usable],
        result,
    )
    return result(outcome)


@dataclass(frozen=True, eq=False)
class Outcome:
    posterior: Posterior
    converged: bool
    warnings: tuple[str, ...]  # about the data, and about a fit that did not converge


def memory_needed(molecules: int, pixels: int, settings: Settings) -> int:
    """Bytes at the peak of a fit that reports every molecule. The benchmark checks the figure."""
    edges, draws = settings.neighbours // 2, settings.draws  # for each pixel
    reported = 2 * 4 * (1 + len(component_weights(settings.method)))  # a preview and the result
    held = PIXEL_BYTES + draws * PIXEL_DRAW_BYTES + reported
    if settings.method != "paper-mf-gfl":
        held += edges * EDGE_BYTES
    at_hand = min(molecules, KEPT + MOST_THREADS) * edges * draws * EDGE_DRAW_BYTES
    return pixels * (molecules * held + at_hand) + WORKING_BYTES


def fit_published(
    values: Floats,
    mask: Flags,
    limits: NDArray[np.floating],
    settings: Settings,
    work: Work,
    warm: Floats | None,
    rows: Sequence[int],
    assemble: Callable[[Outcome], Result],
) -> Steps[Outcome]:
    """Fit every molecule, and report those in `rows`.

    values: (molecule, pixel), where each molecule was detected at least once.
    limits: (molecule,), NaN where not known.
    warm: log rates (molecule, pixel) to begin at, or None for the paper's own start.
    assemble: makes the result that a `Progress.preview` returns.
    """
    counts, edges = Counts.of(values, limits), edges_of(mask, settings.neighbours)
    check_totals(counts)
    pieces = count_pieces(mask, settings.neighbours)
    warnings = data_warnings(scatter_over_counts(counts, edges), pieces)
    if warm is None:
        warnings.append(OWN_START)
    advi = Advi(counts, Graph.of(edges, work.device), settings, work)
    plateau = Plateau(values.size, settings.steps)

    def outcome() -> Outcome:
        families = [group.family for group in advi.groups]
        posterior = posterior_of(families, counts, advi.graph, settings.method, rows)
        unfinished = [] if plateau.reached else [_unconverged(plateau.steps)]
        return Outcome(posterior, plateau.reached, (*warnings, *unfinished))

    def progress(elbo: float | None = None) -> Progress:
        preview = None if elbo is None else lambda: assemble(outcome())
        return Progress("Fitting", plateau.fraction, str(work.device), elbo, preview)

    yield from _reporting(advi.start(warm, mask), progress())
    while plateau.steps < settings.steps and not plateau.reached:
        elbo = yield from _reporting(advi.step(), progress())
        if not math.isfinite(elbo):
            if work.device.type != "cpu":  # perhaps the device's fault, so the CPU gets its turn
                raise FloatingPointError("its ELBO was not a number")
            raise InputError(
                f"The method {settings.method} broke down at step {plateau.steps + 1:,}. Use a "
                f"smaller step_size, the default tau, or data in units nearer to counts. {CURE}"
            )
        plateau.add(elbo)
        yield progress(elbo)
    return outcome()


def _reporting(work: Pausing[Value], progress: Progress) -> Steps[Value]:
    """Do the work, giving the caller a chance to cancel at each of its pauses."""
    try:
        while True:
            next(work)
            yield progress
    except StopIteration as end:
        value: Value = end.value
        return value


def _unconverged(steps: int) -> str:
    return (
        f"The fit did not converge: it ended after {steps:,} steps, before the ELBO had levelled "
        "off, so its pictures may be wrong. Let it run to the end, or raise the setting steps."
    )
