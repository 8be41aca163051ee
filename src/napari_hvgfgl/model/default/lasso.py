"""The graph-fused gamma lasso, and natural-gradient steps on its ELBO.

A step in log rate between neighbours is Laplace with a rate `nu` of its own, and `nu` is
exponential with the rate `slack`: a smaller slack smooths more. With `q(nu)` at its optimum, an
edge acts as a spring of stiffness `k`, which goes soft where the step is large.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.model.default.likelihood import Noise, Readout
from napari_hvgfgl.model.kernels import loops
from napari_hvgfgl.model.kernels.elementwise import (
    ONE,
    TINY,
    array,
    formula,
    fused,
    is_fused,
    sqrt,
)
from napari_hvgfgl.model.kernels.grid import Grid
from napari_hvgfgl.model.kernels.solver import CONVERGED, solve

SWEEP_ITERATIONS = 2  # the next sweep changes the system anyway
LONGEST_MOVE = 1.0  # in log rate: the likelihood is not quadratic any further out
LEAST_VARIANCE = 1e-10
LEAST_CURVATURE = 1e-5  # keeps a piece of tissue with no data solvable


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
    move = solve(grid, w, k, torch.sub(g, strain, out=strain), iterations)
    move.clamp_(-LONGEST_MOVE, LONGEST_MOVE)
    var = held_by.add_(w).reciprocal_().clamp_(LEAST_VARIANCE, 1)
    return Sweep(Rates(rates.mu + move, var, rates.slack), g, w, k, move)


def sweeps(
    grid: Grid,
    data: Readout,
    offset: Tensor,
    rates: Rates,
    iterations: Sequence[int],
    wanted: Tensor | None = None,
) -> Rates:
    """A sweep for each of `iterations`. Molecules not `wanted` (molecule, 1) may be skipped."""
    if wanted is not None and is_fused(rates.mu) and not wanted.all():
        rows, mu, var = wanted[:, 0], rates.mu.clone(), rates.var.clone()
        if rows.any():
            noise = Noise(*(getattr(data.noise, one.name)[rows] for one in fields(Noise)))
            some = Readout(data.x[rows], data.used, noise), offset.expand_as(mu)[rows]
            done = sweeps(grid, *some, Rates(mu[rows], var[rows], rates.slack[rows]), iterations)
            mu[rows], var[rows] = done.mu, done.var
        return Rates(mu, var, rates.slack)
    for count in iterations:
        rates = sweep(grid, data, offset, rates, count).rates
    return rates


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
