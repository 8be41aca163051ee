"""The solver as compiled loops, for the CPU. `w` is the nodes' precision, and `k` the edges'.

All levels of the multigrid lie end to end in each array; `starts[level]` is where one begins.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from torch import Tensor

from napari_hvgfgl.model.kernels.elementwise import ONE, TINY, ZERO, array, constant, fused

if TYPE_CHECKING:
    from napari_hvgfgl.model.kernels.lattice import Lattice

JACOBI_DAMPING = constant(0.8)  # the Jacobi step that best removes fine ripples on a square grid
COARSE_EDGE_FACTOR = constant(0.6)  # blocky images overstate a smooth one's steps, by up to twice

_LEVELS: WeakKeyDictionary[Lattice, tuple[Any, ...]] = WeakKeyDictionary()


def solve(lattice: Lattice, w: Tensor, k: Tensor, b: Tensor, iterations: int) -> Tensor:
    x, levels = b.new_empty(b.shape), levels_of(lattice)
    solve_rows(array(w), array(k), array(b), iterations, levels, workspace(levels), x.numpy())
    return x


def workspace(levels: tuple[Any, ...]) -> Any:
    return np.zeros((8, levels[0][-1] + 1), np.float32)


def levels_of(lattice: Lattice) -> tuple[Any, ...]:
    if lattice not in _LEVELS:
        _LEVELS[lattice] = _levels(lattice)
    return _LEVELS[lattice]


def _levels(lattice: Lattice) -> tuple[Any, ...]:
    lattices = [lattice]
    while lattices[-1].size > 1:
        lattices.append(lattices[-1].coarsening.lattice)
    starts = np.cumsum([0] + [one.size for one in lattices])
    parent = np.zeros(starts[-1], np.uint32)
    children = np.full((starts[-1], 4), starts[-1], np.uint32)  # the spare cell, which holds 0
    for level, fine in enumerate(lattices[:-1]):
        start, end, coarse_end = starts[level : level + 3]
        parent[start:end] = end + fine.coarsening.parent.cpu().numpy()
        own = fine.coarsening.children.cpu().numpy().T
        children[end:coarse_end] = np.where(own < fine.size, start + own, starts[-1])
    runs = np.concatenate([one.vertical_runs for one in lattices])
    run_starts = np.cumsum([0] + [len(one.vertical_runs) for one in lattices])
    return starts, parent, children, runs, run_starts


@fused
def _times(w: Any, right: Any, down: Any, runs: Any, x: Any, out: Any) -> None:
    last = len(x) - 1
    out[0], out[last] = w[0] * x[0], w[last] * x[last]
    if last:
        out[0] += right[0] * (x[0] - x[1])
        out[last] += right[last - 1] * (x[last] - x[last - 1])
    for i in range(last - 1):
        here = x[i + 1]
        out[i + 1] = w[i + 1] * here + right[i] * (here - x[i]) + right[i + 1] * (here - x[i + 2])
    for run in range(len(runs)):
        near, far = runs[run, 0], runs[run, 1]
        for j in range(runs[run, 2]):
            flow = down[near + j] * (x[near + j] - x[far + j])
            out[near + j] += flow
            out[far + j] -= flow


@fused
def _jacobi_factors(w: Any, right: Any, down: Any, runs: Any, out: Any) -> None:
    out[0] = right[0] + down[0]
    for i in range(len(w) - 1):
        out[i + 1] = right[i] + right[i + 1] + down[i + 1]
    for run in range(len(runs)):
        near, far = runs[run, 0], runs[run, 1]
        for j in range(runs[run, 2]):
            out[far + j] += down[near + j]
    for i in range(len(w)):
        out[i] = JACOBI_DAMPING / (JACOBI_DAMPING * w[i] + out[i])


@fused
def _cycle(system: Any, b: Any, x: Any, scratch: Any, levels: Any) -> None:
    w, right, down, jacobi = system
    starts, parent, children, runs, run_starts = levels
    for level in range(len(starts) - 1):
        at = slice(starts[level], starts[level + 1])
        own_b, own_x, own_jacobi, rest = b[at], x[at], jacobi[at], scratch[at]
        for i in range(len(own_x)):
            own_x[i] = own_jacobi[i] * own_b[i]
        if len(own_x) == 1:
            break
        own_runs = runs[run_starts[level] : run_starts[level + 1]]
        _times(w[at], right[at], down[at], own_runs, own_x, rest)
        for i in range(len(own_x)):
            rest[i] = own_b[i] - rest[i]
        for c in range(np.uint64(starts[level + 1]), np.uint64(starts[level + 2])):
            upper = scratch[children[c, 0]] + scratch[children[c, 1]]
            b[c] = upper + scratch[children[c, 2]] + scratch[children[c, 3]]
    for level in range(len(starts) - 3, -1, -1):
        at = slice(starts[level], starts[level + 1])
        own_b, own_x, own_jacobi, rest, own_parent = (
            b[at],
            x[at],
            jacobi[at],
            scratch[at],
            parent[at],
        )
        for i in range(len(own_x)):
            own_x[i] += x[own_parent[i]]
        own_runs = runs[run_starts[level] : run_starts[level + 1]]
        _times(w[at], right[at], down[at], own_runs, own_x, rest)
        for i in range(len(own_x)):
            own_x[i] += own_jacobi[i] * (own_b[i] - rest[i])


@fused
def solve_rows(ws: Any, ks: Any, bs: Any, iterations: int, levels: Any, work: Any, xs: Any) -> None:
    starts, _, children, runs, run_starts = levels
    size, fine_runs = starts[1], runs[: run_starts[1]]
    w, right, down, jacobi = work[0], work[1], work[2], work[3]
    residual, preconditioned, scratch, direction = work[4], work[5], work[6], work[7, :size]
    for row in range(len(bs)):
        x, own = xs[row], row % len(ws)
        for i in range(size):
            w[i], right[i], x[i] = ws[own, i], ks[own, 0, i], ZERO
        for i in range(size):
            down[i], residual[i], direction[i] = ks[own, 1, i], bs[row, i], ZERO
        for c in range(np.uint64(size), np.uint64(starts[-1])):
            nw, ne, sw, se = children[c, 0], children[c, 1], children[c, 2], children[c, 3]
            w[c] = w[nw] + w[ne] + w[sw] + w[se]
            right[c] = COARSE_EDGE_FACTOR * (right[ne] + right[se])
            down[c] = COARSE_EDGE_FACTOR * (down[sw] + down[se])
        for level in range(len(starts) - 1):
            at = slice(starts[level], starts[level + 1])
            own_runs = runs[run_starts[level] : run_starts[level + 1]]
            _jacobi_factors(w[at], right[at], down[at], own_runs, jacobi[at])
        previous_norm = ONE
        for _ in range(iterations):
            _cycle((w, right, down, jacobi), residual, preconditioned, scratch, levels)
            norm, curvature = ZERO, ZERO
            for i in range(size):
                norm += residual[i] * preconditioned[i]
            keep = norm / (previous_norm + TINY)
            for i in range(size):
                direction[i] = preconditioned[i] + keep * direction[i]
            _times(w[:size], right[:size], down[:size], fine_runs, direction, scratch[:size])
            for i in range(size):
                curvature += direction[i] * scratch[i]
            length, previous_norm = norm / (curvature + TINY), norm
            for i in range(size):
                x[i] += length * direction[i]
                residual[i] -= length * scratch[i]
