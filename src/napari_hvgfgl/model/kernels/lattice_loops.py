"""The lattice's incidence matrix and its transpose, as compiled loops for the CPU."""

from __future__ import annotations

from typing import Any

from napari_hvgfgl.model.kernels.elementwise import fused


@fused
def to_edges(images: Any, near_sign: Any, has_edge: Any, runs: Any, edges: Any) -> None:
    """Write each edge's far value plus `near_sign` times its near one into `edges`."""
    for ion in range(len(images)):
        image, right, down = images[ion], edges[ion, 0], edges[ion, 1]
        right[-1] = 0
        for i in range(len(image) - 1):
            right[i] = (image[i + 1] + near_sign * image[i]) * has_edge[0, i]
        for i in range(len(image)):
            down[i] = 0
        for run in range(len(runs)):
            upper, lower = runs[run, 0], runs[run, 1]
            for j in range(runs[run, 2]):
                down[upper + j] = image[lower + j] + near_sign * image[upper + j]


@fused
def to_nodes(edges: Any, leaving_sign: Any, runs: Any, images: Any) -> None:
    """Write each node's arriving edges plus `leaving_sign` times its leaving ones into `images`."""
    for ion in range(len(images)):
        image, right, down = images[ion], edges[ion, 0], edges[ion, 1]
        image[0] = leaving_sign * (right[0] + down[0])
        for i in range(len(image) - 1):
            image[i + 1] = right[i] + leaving_sign * (right[i + 1] + down[i + 1])
        for run in range(len(runs)):
            upper, lower = runs[run, 0], runs[run, 1]
            for j in range(runs[run, 2]):
                image[lower + j] += down[upper + j]
