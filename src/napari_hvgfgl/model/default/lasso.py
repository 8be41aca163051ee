"""The graph-fused gamma lasso, and natural-gradient steps on its ELBO.

A step in log rate between neighbours is Laplace with a rate `nu` of its own, and `nu` is
exponential with the rate `slack`: a smaller slack smooths more. With `q(nu)` at its optimum, an
edge acts as a spring of stiffness `k`, which goes soft where the step is large.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.model.default.likelihood import Readout, derivative_rows
from napari_hvgfgl.model.kernels import loops
from napari_hvgfgl.model.kernels.elementwise import (
    ONE,
    TINY,
    array,
    at_least,
    at_most,
    constant,
    formula,
    fused,
    is_fused,
    sqrt,
)
from napari_hvgfgl.model.kernels.grid import Grid
from napari_hvgfgl.model.kernels.loops import levels_of, solve_rows, workspace
from napari_hvgfgl.model.kernels.solver import CONVERGED, solve

SWEEP_ITERATIONS = 2  # the next sweep changes the system anyway
LONGEST_MOVE = constant(1)  # in log rate: the likelihood is not quadratic any further out
LEAST_VARIANCE = constant(1e-10)
LEAST_CURVATURE = constant(1e-5)  # keeps a piece of tissue with no data solvable


@dataclass(frozen=True)
class Rates:
    """The variational distribution of log rates (molecule, cell)."""

    mu: Tensor
    var: Tensor  # of a pixel, given its neighbours
    slack: Tensor  # (molecule, 1)

    @classmethod
    def start(cls, mu: Tensor, slack: Tensor) -> Rates:
        """With about the variance that the sweeps give a level picture."""
        return cls(mu, (slack**2 / 6).expand_as(mu), slack)

    def with_slack(self, slack: Tensor) -> Rates:
        """Sweeps take long to carry `var` to a new slack's level, so start it near there."""
        return Rates(self.mu, self.var * (slack / self.slack) ** 1.5, slack)


@dataclass(frozen=True)
class Sweep:
    """The outcome of one step, with the quadratic model that it was taken on."""

    rates: Rates
    g: Tensor  # the likelihood's gradient
    w: Tensor  # its curvature
    k: Tensor  # (molecule, 2, cell)
    move: Tensor

    @property
    def unexplained(self) -> Tensor:
        """The gradient after the move."""
        return torch.addcmul(self.g, self.w, self.move, value=-1)


def sweep(
    grid: Grid, data: Readout, offset: Tensor, rates: Rates, iterations: int = SWEEP_ITERATIONS
) -> Sweep:
    """Improve `rates` once, given that the expected log intensity is `offset + mu`."""
    g, w = data.gradient_and_curvature(rates.mu + offset)
    w += LEAST_CURVATURE
    k, held_by, strain = springs(grid, rates)
    move = _shortened(solve(grid, w, k, g - strain, iterations))
    return Sweep(Rates(rates.mu + move, _variance(w, held_by), rates.slack), g, w, k, move)


def sweeps(
    grid: Grid,
    data: Readout,
    offset: Tensor,
    rates: Rates,
    iterations: Sequence[int],
    wanted: Tensor | None = None,
) -> Rates:
    """A sweep for each of `iterations`. Molecules not `wanted` (molecule, 1) may be skipped."""
    if not is_fused(rates.mu):
        for count in iterations:
            rates = sweep(grid, data, offset, rates, count).rates
        return rates
    rows = np.arange(len(rates.mu)) if wanted is None else np.flatnonzero(wanted.numpy())
    mu, var = (one.clone(memory_format=torch.contiguous_format) for one in (rates.mu, rates.var))
    levels = levels_of(grid)
    _sweep_rows(
        rows,
        np.array(iterations),
        (array(data.x), array(offset.view(-1, grid.size)), array(data.used), data.noise.packed),
        (array(grid.linked), grid.runs, levels, workspace(levels)),
        array(rates.slack),
        mu.numpy(),
        var.numpy(),
    )
    return Rates(mu, var, rates.slack)


def marginal_variance(grid: Grid, w: Tensor, k: Tensor) -> Tensor:
    """The diagonal of `(W + H'KH)^-1`, nearly.

    On an even grid it is an elliptic integral of `w / k`. Each cell takes that formula with its
    own springs, and with the curvature averaged over the area that the fit averages over.
    """
    held_by = grid.around(k, 1)
    per_curvature = solve(grid, w, k, torch.ones_like(w), CONVERGED // 2)
    curvature = 1 / per_curvature.maximum(1 / (w + held_by))
    # The integral is an arithmetic-geometric mean, which settles within three rounds.
    high, low = curvature + held_by, (curvature * (curvature + 2 * held_by)).sqrt_()
    for _ in range(3):
        high, low = (high + low).mul_(0.5), (high * low).sqrt_()
    from_neighbours = (high - curvature).clamp_min_(0)
    return from_neighbours.add_(w).reciprocal_()


@formula
def stiffness(square: Tensor, slack: Tensor) -> Tensor:
    """Of an edge whose step has this expected square.

    Edges are twice as many as free pixels, so each counts half: hence 1 and not 2.
    """
    size = sqrt(square + TINY)
    return ONE / ((slack + size) * size)


def springs(grid: Grid, rates: Rates) -> tuple[Tensor, Tensor, Tensor]:
    """The edges' stiffness, its sum around each cell, and the prior's pull on each cell."""
    if not is_fused(rates.mu):
        step = grid.across(rates.mu)
        k = stiffness(step * step + grid.across(rates.var, 1), rates.slack[:, None]) * grid.linked
        return k, grid.around(k, 1), grid.around(step * k)
    count, cells = rates.mu.shape
    k, total, strain = (rates.mu.new_empty(count, *axis, cells) for axis in ((2,), (), ()))
    given = array(rates.mu), array(rates.var), array(rates.slack)
    _springs(*given, array(grid.linked), grid.runs, k.numpy(), total.numpy(), strain.numpy())
    return k, total, strain


@fused
def _springs(
    mu: Any, var: Any, slack: Any, linked: Any, runs: Any, ks: Any, total: Any, strain: Any
) -> None:
    """An image at a time, so that it stays in the cache."""
    steps, exists = np.empty_like(ks[:1]), linked.reshape(-1)
    for row in range(len(mu)):
        one = slice(row, row + 1)
        loops.across(mu[one], -ONE, linked, runs, steps)
        loops.across(var[one], ONE, linked, runs, ks[one])
        step, k, own = steps.reshape(-1), ks[row].reshape(-1), slack[row, 0]
        for i in range(len(exists)):
            k[i] = stiffness(step[i] * step[i] + k[i], own) * exists[i]
            step[i] *= k[i]
        loops.around(ks[one], ONE, runs, total[one])
        loops.around(steps, -ONE, runs, strain[one])


@formula
def _shortened(move: Tensor) -> Tensor:
    return at_most(at_least(move, -LONGEST_MOVE), LONGEST_MOVE)


@formula
def _variance(w: Tensor, held_by: Tensor) -> Tensor:
    return at_most(at_least(ONE / (w + held_by), LEAST_VARIANCE), ONE)


@fused
def _sweep_rows(
    rows: Any, iterations: Any, data: Any, grid: Any, slack: Any, mus: Any, variances: Any
) -> None:
    """`sweep`, over and over on one image while it is in the cache."""
    (x, offsets, used, curves), (linked, runs, levels, work) = data, grid
    size = len(used)
    images, k = np.empty((5, 1, size), np.float32), np.empty((1, 2, size), np.float32)
    eta, g, w, held_by, move = images[0], images[1], images[2], images[3], images[4]
    for row in rows:
        one, offset = slice(row, row + 1), offsets[row % len(offsets)]
        mu, var, strain = mus[row], variances[row], eta
        for count in iterations:
            for i in range(size):
                eta[0, i] = mu[i] + offset[i]
            derivative_rows(x[one], eta, used, curves[one], g, w)
            _springs(mus[one], variances[one], slack[one], linked, runs, k, held_by, strain)
            for i in range(size):
                w[0, i] += LEAST_CURVATURE
                g[0, i] -= strain[0, i]
            solve_rows(w, k, g, count, levels, work, move)
            for i in range(size):
                mu[i] += _shortened(move[0, i])
                var[i] = _variance(w[0, i], held_by[0, i])
