"""Fits what all molecules of a section share: pixel scale, typical noise and anatomy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import hadamard
from torch import Tensor

from napari_hvgfgl.estimates import Floats
from napari_hvgfgl.model.default.anatomy import Anatomy, find_anatomy
from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.first_scale import first_scale
from napari_hvgfgl.model.default.guides import Guides
from napari_hvgfgl.model.default.noise import TypicalNoise, typical_noise
from napari_hvgfgl.model.default.pixel_unit import log_pixel_unit
from napari_hvgfgl.model.default.preparing import Values, load
from napari_hvgfgl.model.default.vote import vote_on_borders
from napari_hvgfgl.model.survey import Survey
from napari_hvgfgl.progress import Progress, Steps, within
from napari_hvgfgl.runtime.work import Work

GUIDES = 64  # more would sharpen the scale little, and cost as much as fitting them
FOLDS = 4
DRAWS = 16  # of the scale's error; a power of two
AMBIGUOUS = 0.075  # the deviation of the log scale between votes, over the tissue
VOTE_DOUBT = 1.1  # a bootstrap understates the error of a mode; calibrated, see docs/method.md


@dataclass(frozen=True, eq=False)
class Section:
    """Given this, each molecule is a problem of its own."""

    domain: Domain
    log_unit: Floats  # (pixel,)
    typical: TypicalNoise
    scale: Tensor  # (cell,): the log pixel scale by the guides, without `log_unit`
    anchor: Tensor  # (cell,): what reference molecules add to it
    scale_errors: Floats  # (draw, pixel)
    landmarks: Tensor  # (cell,)
    anatomies: list[Anatomy]  # from all guides, then without each fold of them
    folds: dict[int, int]  # by row
    converged: bool
    ambiguous: bool
    apart: bool

    def anatomy_for(self, row: int) -> Anatomy:
        """One that the molecule had no part in, or its own noise would come back as anatomy."""
        return self.anatomies[self.folds.get(row, 0)]


def fit_section(survey: Survey, work: Work, seed: int) -> Steps[Section]:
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
        yield Progress("Finding the pixel scale", 0.02)
    x = torch.cat([some.x for some in values])
    scale = yield from within(first_scale(domain, work, x), 0.02, 0.1)
    typical = typical_noise(domain, x, torch.cat([some.level for some in values]), scale)
    del x, some

    guides = Guides(domain, work, scale)
    yield from within(guides.take_in(values, typical), 0.1, 0.3)
    yield from within(guides.fit_scale(), 0.3, 0.7)
    weights, signs = map(domain.grid.tensor, _draws(len(rows), seed))
    errors = guides.tie_pieces(weights)
    errors += yield from within(guides.sway(signs), 0.7, 0.8)
    smooth, raw, deviation = yield from within(guides.standardised(), 0.8, 0.9)
    anatomies = yield from within(_anatomies(domain, work, smooth, raw), 0.9, 1)
    scale, doubt = guides.scale, 0.0
    if len(images := anatomies[0].images[1:]):
        mixes = vote_on_borders(domain, anatomies[0], raw, deviation, weights)
        images = images - domain.over_pieces(domain.piece_means(images))  # those are tied already
        centre = mixes.quantile(0.5, 0)
        scale = scale + centre @ images
        split = VOTE_DOUBT * (mixes - centre) @ images
        doubt = float(domain.mean(split**2).mean().sqrt())
        errors += split
    return Section(
        domain,
        log_unit,
        typical,
        scale,
        torch.zeros_like(scale),
        domain.collect(errors - domain.mean(errors)),
        guides.landmarks,
        anatomies,
        {row: 1 + at % FOLDS for at, row in enumerate(rows)},
        guides.converged,
        doubt > AMBIGUOUS,
        domain.apart,
    )


def _draws(guides: int, seed: int) -> tuple[Floats, Floats]:
    """(draw, guide): Bayesian bootstrap weights, and signs that are orthogonal between guides."""
    rng = np.random.default_rng(seed)
    strata = np.tile((np.arange(DRAWS)[:, None] + 0.5) / DRAWS, guides)
    weights = -np.log(rng.permuted(strata, axis=0))
    signs = hadamard(DRAWS)[:, np.arange(guides) % DRAWS] * rng.choice([-1, 1], guides)
    return weights.astype(np.float32), signs.astype(np.float32)


def _anatomies(domain: Domain, work: Work, smooth: Tensor, raw: Tensor) -> Steps[list[Anatomy]]:
    gram = torch.stack([smooth @ (image * domain.used) for image in smooth]) / domain.count
    fold = 1 + torch.arange(len(gram), device=gram.device) % FOLDS

    def without(left_out: int) -> Anatomy:
        return find_anatomy(domain, smooth, raw, gram, 1.0 * (fold != left_out))

    anatomies = []
    for found in work.map(without, range(FOLDS + 1)):
        anatomies.append(found)
        yield Progress("Finding the shared anatomy", len(anatomies) / (FOLDS + 1))
    return anatomies
