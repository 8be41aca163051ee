"""Anchors the pixel scale on molecules that are known to be uniform.

Whatever pattern they show under the guides' scale belongs to the scale. It is taken from every
molecule after its fit, which so keeps the few steps that the lasso relies on.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from napari_hvgfgl.model.default.domain import load
from napari_hvgfgl.model.default.ion import fit_ions
from napari_hvgfgl.model.default.section import Section
from napari_hvgfgl.model.kernels.elementwise import TINY
from napari_hvgfgl.model.kernels.solver import CONVERGED, solve
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.progress import Progress, Steps

STAGE = "Anchoring the scale"


def anchored(section: Section, survey: Survey, seed: int) -> Steps[Section]:
    domain, grid = section.domain, section.domain.grid
    pattern = precision = w = k = section.scale.new_zeros(())
    for row in survey.references:
        values = load(survey, domain, section.log_unit, [row])
        fitted = fit_ions(
            domain, values, section.typical, section.scale, section.shared.images_for([row])
        )
        trust = 1 / domain.mean(fitted.variance)
        pattern = pattern + trust * (fitted.mu - domain.mean(fitted.mu))
        precision, w, k = precision + trust, w + fitted.w, k + fitted.k
        yield Progress(STAGE, 0)

    # The pattern's error: the references' noise, and as much of the old error as smoothing hides.
    rng, errors = np.random.default_rng(seed), []
    for old in section.scale_errors:
        noise = grid.tensor(rng.standard_normal((1, 3, grid.size), np.float32))
        push = w.sqrt() * noise[:, 0] + grid.around(k.sqrt() * noise[:, 1:])
        push += grid.laplacian(k, domain.spread(old[None]))
        errors.append(solve(grid, w, k, push, CONVERGED))
        yield Progress(STAGE, len(errors) / len(section.scale_errors))
    draws = torch.cat(errors)
    draws -= domain.mean(draws)
    variance = draws.square().mean(0, keepdim=True) + TINY
    draws *= (
        grid.blur(grid.blur(variance)) / variance
    ).sqrt()  # few draws would speckle the widths
    return replace(
        section,
        anchor=(pattern / precision)[0],
        scale_errors=domain.collect(draws),
        ambiguous=False,
        apart=False,
    )
