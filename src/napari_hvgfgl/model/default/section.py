"""Fits what all ions of a section share: the pixel scale, typical noise and shared images.

Whatever pattern they show under the guides' scale belongs to the scale. It is taken from every
molecule after its fit, which so keeps the few steps that the lasso relies on.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.linalg import hadamard
from torch import Tensor

from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.model.default.domain import Domain, Values, load
from napari_hvgfgl.model.default.ion import fit_ions
from napari_hvgfgl.model.default.noise import TypicalNoise, typical_noise
from napari_hvgfgl.model.default.pixel_unit import log_pixel_unit
from napari_hvgfgl.model.default.scale import STAGE, Guides, first_scale
from napari_hvgfgl.model.default.shared import Shared, find_shared
from napari_hvgfgl.model.default.vote import vote_on_borders
from napari_hvgfgl.model.kernels.elementwise import TINY
from napari_hvgfgl.model.kernels.solver import CONVERGED, solve
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.runtime.progress import Progress, Steps, within
from napari_hvgfgl.runtime.work import Work

GUIDES = 64  # more would sharpen the scale little, and cost as much as fitting them
QUORUM = 0.45  # of the guides that a typical pixel holds
DRAWS = 16  # of the scale's error; a power of two
AMBIGUOUS = 0.075  # the deviation of the log scale between votes, over the tissue

ANCHORING = "Anchoring the scale"


@dataclass(frozen=True, eq=False)
class SectionFit:
    """Given this, each molecule is a problem of its own."""

    domain: Domain
    log_unit: Floats  # (pixel,)
    typical: TypicalNoise
    scale: Tensor  # (cell,): the log pixel scale by the guides, without `log_unit`
    anchor: Tensor  # (cell,): what reference molecules add to it
    scale_errors: Floats  # (draw, pixel)
    shared: Shared
    converged: bool
    ambiguous: bool
    apart: bool


def fit_section(survey: Survey, work: Work, seed: int) -> Steps[SectionFit]:
    rows = survey.usable[:GUIDES]
    log_unit = yield from within(log_pixel_unit(survey), 0, 0.02)
    informed = np.zeros(len(log_unit), bool)
    for row in rows:
        informed |= survey.censored([row])[0] > 0
    domain = Domain(survey.mask, informed, work.device)

    values: list[Values] = []
    chunks = work.chunks(len(rows), domain.grid.size)
    for some in work.map(lambda at: load(survey, domain, log_unit, rows[at]), chunks):
        values.append(some)
        yield Progress(STAGE, 0.02)
    x = torch.cat([some.x for some in values])
    scale = yield from within(first_scale(domain, work, x), 0.02, 0.1)
    typical = typical_noise(domain, work, x, torch.cat([some.level for some in values]), scale)
    blind = _without_quorum(domain, x)
    del x

    guides = Guides(domain, work, scale)
    typical = yield from within(guides.take_in(values, typical), 0.1, 0.3)
    yield from within(guides.fit_scale(), 0.3, 0.6)
    weights, signs = map(domain.grid.tensor, _draws(len(rows), seed))
    errors = guides.tie_pieces(weights) + signs[:, -1:] * blind
    errors += yield from within(guides.sway(signs), 0.6, 0.7)
    rates, noise = yield from within(guides.unsmoothed(), 0.7, 0.75)
    shared = yield from within(find_shared(domain, work, rates, noise, rows), 0.75, 0.9)

    scale, doubt = guides.scale, 0.0
    if len(images := shared.principal_images()):
        shares, covariance = yield from within(guides.shares(images), 0.9, 1)
        mixes = vote_on_borders(domain, images, shares, covariance, noise, weights)
        images = images - domain.over_pieces(domain.piece_means(images))  # those are tied already
        centre = mixes.quantile(0.5, 0)
        scale = scale + centre @ images
        split = (mixes - centre) @ images
        doubt = float(domain.mean(split**2).mean().sqrt())
        errors += split
    errors *= (1 + errors.square().mean(0)).rsqrt()  # a prior: the log scale is known to within 1
    return SectionFit(
        domain,
        log_unit,
        typical,
        scale,
        torch.zeros_like(scale),
        domain.collect(errors - domain.mean(errors)),
        shared,
        guides.converged,
        doubt > AMBIGUOUS,
        domain.apart,
    )


def _without_quorum(domain: Domain, x: Tensor) -> Tensor:
    """The log scale's error (1, cell) where most guides vanish: the rest may all have changed."""
    seen = domain.grid.blur(torch.stack([x.count_nonzero(0).float(), domain.used]))
    seen = seen[:1] / seen[1].clamp_min(1e-6)
    return (1 - seen / (QUORUM * domain.mean(seen))).clamp_min(0)


def _draws(guides: int, seed: int) -> tuple[Floats, Floats]:
    """(draw, guide): Bayesian bootstrap weights, and signs that are orthogonal between guides."""
    rng = np.random.default_rng(seed)
    strata = np.tile((np.arange(DRAWS)[:, None] + 0.5) / DRAWS, guides)
    weights = -np.log(rng.permuted(strata, axis=0))
    signs = hadamard(DRAWS)[:, np.arange(guides) % DRAWS] * rng.choice([-1, 1], guides)
    return weights.astype(np.float32), signs.astype(np.float32)


def anchored(section: SectionFit, survey: Survey, seed: int) -> Steps[SectionFit]:
    domain, grid = section.domain, section.domain.grid
    pattern = precision = known = w = k = section.scale.new_zeros(())
    for row in survey.references:
        values = load(survey, domain, section.log_unit, [row])
        fitted = fit_ions(
            domain, values, section.typical, section.scale, section.shared.images_for([row])
        )
        trust = 1 / domain.mean(fitted.variance)
        pattern = pattern + trust * (fitted.mu - domain.mean(fitted.mu))
        precision, w, k = precision + trust, w + fitted.w, k + fitted.k
        known = known + 1 / fitted.variance
        yield Progress(ANCHORING, 0)

    # The pattern's error: the references' noise, and as much of the old error as smoothing hides.
    rng, errors = np.random.default_rng(seed), []
    for old in section.scale_errors:
        noise = grid.tensor(rng.standard_normal((1, 3, grid.size), np.float32))
        push = w.sqrt() * noise[:, 0] + grid.around(k.sqrt() * noise[:, 1:])
        push += grid.laplacian(k, domain.spread(old[None]))
        errors.append(solve(grid, w, k, push, CONVERGED))
        yield Progress(ANCHORING, len(errors) / len(section.scale_errors))
    draws = torch.cat(errors)
    draws -= domain.mean(draws)
    variance = draws.square().mean(0, keepdim=True) + TINY
    # Few draws would speckle the widths, and they lack the doubt in the references' borders.
    draws *= ((grid.blur(grid.blur(variance)) + 1 / known) / variance).sqrt()
    return replace(
        section,
        anchor=(pattern / precision)[0],
        scale_errors=domain.collect(draws),
        ambiguous=False,
        apart=False,
    )
