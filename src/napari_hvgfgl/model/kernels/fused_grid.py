"""The methods of `Grid` as loops for the CPU. Each writes into its last argument."""

from __future__ import annotations

from typing import Any

import numpy as np

from napari_hvgfgl.model.kernels.elementwise import ONE, constant, fused, sorted_four

BLUR = constant(0.2)  # the share that a pass hands to each neighbour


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


@fused
def highest_neighbour(images: Any, linked: Any, runs: Any, highests: Any) -> None:
    in_line = np.empty_like(images[0])
    for row in range(len(images)):
        image, highest = images[row], highests[row]
        highest[0] = 0
        for i in range(len(image) - 1):
            highest[i + 1] = image[i] * linked[0, i]
        for i in range(len(image) - 1):
            highest[i] = max(highest[i], image[i + 1] * linked[0, i])
        for i in range(len(image)):
            in_line[i] = max(highest[i], image[i])
        for run in range(len(runs)):
            near, far = runs[run, 0], runs[run, 1]
            for j in range(runs[run, 2]):
                highest[near + j] = max(highest[near + j], in_line[far + j])
            for j in range(runs[run, 2]):
                highest[far + j] = max(highest[far + j], in_line[near + j])


@fused
def blur(passes: int, linked: Any, runs: Any, images: Any) -> None:
    size = images.shape[1]
    steps, excess = np.empty((1, 2, size), np.float32), np.empty((1, size), np.float32)
    for row in range(len(images)):
        for _ in range(passes):
            across(images[row : row + 1], -ONE, linked, runs, steps)
            around(steps, -ONE, runs, excess)
            for i in range(size):
                images[row, i] -= BLUR * excess[0, i]


@fused
def ranked_neighbours(images: Any, sides: Any, ranks: Any) -> None:
    for row in range(len(images)):
        image, a, b, c, d = images[row], ranks[0, row], ranks[1, row], ranks[2, row], ranks[3, row]
        for i in range(len(image)):
            a[i], b[i], c[i], d[i] = sorted_four(
                image[sides[0, i]], image[sides[1, i]], image[sides[2, i]], image[sides[3, i]]
            )
