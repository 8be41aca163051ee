"""The lattice's operations as compiled loops, for the CPU. `runs` is `Lattice.runs`."""

from __future__ import annotations

from typing import Any

from napari_hvgfgl.model.kernels.elementwise import ONE, ZERO, fused


@fused
def to_edges(images: Any, near_sign: Any, has_edge: Any, runs: Any, edges: Any) -> None:
    """Write each edge's far value plus `near_sign` times its near one into `edges`."""
    last = images.shape[1] - 1
    for ion in range(len(images)):
        for i in range(last):
            edges[ion, 0, i] = (images[ion, i + 1] + near_sign * images[ion, i]) * has_edge[0, i]
        edges[ion, 0, last] = ZERO
        for run in range(len(runs)):
            to_below = runs[run, 3]
            has_below = ONE if to_below else ZERO
            for i in range(runs[run, 0], runs[run, 1]):
                edges[ion, 1, i] = (
                    images[ion, i + to_below] + near_sign * images[ion, i]
                ) * has_below


@fused
def to_nodes(edges: Any, leaving_sign: Any, runs: Any, images: Any) -> None:
    """Write each node's arriving edges plus `leaving_sign` times its leaving ones into `images`."""
    for ion in range(len(images)):
        for run in range(len(runs)):
            to_above = runs[run, 2]
            has_above = ONE if to_above else ZERO
            for i in range(runs[run, 0], runs[run, 1]):
                leaving = edges[ion, 0, i] + edges[ion, 1, i]
                images[ion, i] = leaving_sign * leaving + has_above * edges[ion, 1, i - to_above]
        for i in range(images.shape[1] - 1):
            images[ion, i + 1] += edges[ion, 0, i]
