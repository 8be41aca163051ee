"""The methods of `Grid` as loops for the CPU. Each writes into its last argument."""

from __future__ import annotations

from typing import Any

from napari_hvgfgl.model.kernels.elementwise import fused


@fused
def across(images: Any, sign: Any, linked: Any, runs: Any, edges: Any) -> None:
    for row in range(len(images)):
        image, right, down = images[row], edges[row, 0], edges[row, 1]
        right[-1] = 0
        for i in range(len(image) - 1):
            right[i] = (image[i + 1] + sign * image[i]) * linked[0, i]
        for i in range(len(image)):
            down[i] = 0
        for run in range(len(runs)):
            near, far = runs[run, 0], runs[run, 1]
            for j in range(runs[run, 2]):
                down[near + j] = image[far + j] + sign * image[near + j]


@fused
def around(edges: Any, sign: Any, runs: Any, images: Any) -> None:
    for row in range(len(images)):
        image, right, down = images[row], edges[row, 0], edges[row, 1]
        image[0] = sign * (right[0] + down[0])
        for i in range(len(image) - 1):
            image[i + 1] = right[i] + sign * (right[i + 1] + down[i + 1])
        for run in range(len(runs)):
            near, far = runs[run, 0], runs[run, 1]
            for j in range(runs[run, 2]):
                image[far + j] += down[near + j]
