"""Fits a chunk of molecules, given their section."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from napari_hvgfgl.model.default.anatomy import regress
from napari_hvgfgl.model.default.lasso import marginal_variance, soften, sweep, sweeps
from napari_hvgfgl.model.default.likelihood import Noise
from napari_hvgfgl.model.default.preparing import Values, prepare
from napari_hvgfgl.model.default.section import Section
from napari_hvgfgl.model.default.specks import without_specks
from napari_hvgfgl.model.default.start import with_held_pixels
from napari_hvgfgl.model.default.trials import SMOOTHINGS, TYPICAL_SLACK, Line, elect
from napari_hvgfgl.model.default.unseen import (
    between_neighbours,
    hidden_variance,
    without_unseen_peaks,
)

ANATOMY_MARGIN = 4.0  # the log-likelihood that borrowing must gain, so that chance cannot


@dataclass(frozen=True)
class Fitted:
    """Images are (molecule, cell), and the rest (molecule, 1)."""

    mu: Tensor
    variance: Tensor  # without the scale's
    noise: Noise
    smoothing: Tensor
    borrowing: Tensor
    w: Tensor  # the likelihood's curvature
    k: Tensor  # the edges' stiffness


def fit_molecules(
    section: Section, rows: Sequence[int], values: Values, smoothing: float | None, borrow: bool
) -> Fitted:
    domain, scale, grid = section.domain, section.scale, section.domain.grid
    ready = prepare(domain, values, section.typical, scale, section.landmarks)
    lines = [Line(domain, ready, scale, ready.rough, 0)]
    shared = shared_variance = scale.new_zeros(())
    if borrow and len(section.anatomies[0].images) > 1:
        anatomies = [section.anatomy_for(row) for row in rows]
        mixed = regress(anatomies, lines[0].training, scale, ready.rough.mu)
        shared, shared_variance = mixed.images, mixed.variance()
        start = ready.start.rates(scale + shared, ready.rough.slack)
        lines.append(Line(domain, ready, scale + shared, start, ANATOMY_MARGIN))
    rates, borrowing = elect(lines, SMOOTHINGS if smoothing is None else (smoothing,))

    offset = scale + borrowing * shared
    rates = with_held_pixels(domain, ready.data, offset, rates)
    rates = without_specks(grid, ready.data, offset, sweeps(grid, ready.data, offset, rates, [2]))
    done = sweep(grid, ready.data, offset, rates)

    mu = soften(grid, done.rates.mu, done.k, done.rates.var)
    mu, side_variance = between_neighbours(domain, ready.data, offset, mu, ready.spread)
    own = marginal_variance(grid, done.w, done.k)
    uncorrected = borrowing * (1 - done.w * own)  # of an error in what was borrowed
    mu = without_unseen_peaks(grid, ready.data.x, mu + borrowing * shared)
    variance = own + side_variance + uncorrected.square_() * shared_variance
    variance += hidden_variance(domain, ready.data, scale, mu)
    strength = TYPICAL_SLACK * ready.spread / rates.slack
    return Fitted(mu, variance, ready.data.noise, strength, borrowing, done.w, done.k)
