"""What the ions share: a few images that most of their patterns are mixed from.

They are the guides' factors, in units of their own noise. Each is anatomy, which is smooth between
borders that all the factors have in common, plus texture as fine as the pixels: grain, lone cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.model.default.domain import SAMPLE, Domain
from napari_hvgfgl.model.default.lasso import LEAST_CURVATURE, marginal_variance, stiffness
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.kernels.mixing import gram, mix, mix_variance
from napari_hvgfgl.model.kernels.solver import CONVERGED, solve
from napari_hvgfgl.runtime.progress import Progress, Steps
from napari_hvgfgl.runtime.work import Work

MOST_IMAGES = 20
ABOVE_CHANCE = 1.1  # times the most power that noise alone gives a factor
LEAST_OWN = 0.1  # of the typical guide's own variance, which a guide keeps even beside its isotope
ROUNDS = 30  # of the factor analysis and of its rotation
SLACK = 0.1  # of the anatomy's lasso
SWEEPS = 5
LEVELS = 64  # of a texture, at which its prior is learnt
LEVEL_DOUBT = 0.1  # of its posterior variance where the anatomy is level, flatter than its prior
SCEPTIC = 8.0  # the log odds against sharing anything, before the data
TYPICAL_SHARE = 0.1  # where the prior of the shares begins


@dataclass(frozen=True)
class Images:
    """The shared images for a chunk of ions, as (ion or 1, image, cell)."""

    mean: Tensor
    texture_variance: Tensor
    anatomy_variance: Tensor  # (cell,), the same in each image

    @classmethod
    def none(cls, domain: Domain) -> Images:
        blank = torch.zeros_like(domain.used)
        return cls(blank[None, None], blank[None, None], blank)

    def variance(self, shares: Tensor) -> Tensor:
        """(ion, cell): what their noise adds to a mix with these `shares` (ion, image)."""
        own = self.anatomy_variance  # near 1 where the anatomy follows a single pixel
        of_anatomy = shares.square().sum(1, keepdim=True) * own * (own + LEVEL_DOUBT * (1 - own))
        return mix(shares**2, self.texture_variance) + of_anatomy


@dataclass(frozen=True, eq=False)
class Factors:
    """Each factor (image, cell) as its anatomy and the rest, with a prior for its texture."""

    anatomy: Tensor
    rest: Tensor
    variance: Tensor  # (cell,), of the anatomy
    levels: Tensor  # (image, level)
    log_prior: Tensor

    def denoised(self, loadings: Tensor, smooth: Tensor, rough: Tensor) -> Images:
        """Without ions whose rates have a `smooth` and a `rough` part, and these `loadings`."""
        levels, noise = self.levels, _rest_noise(self.variance)
        kept = (1 - loadings[..., None] ** 2).clamp_min(1e-3)  # of each factor, without the ion
        gaps = (levels[:, :, None] - levels[:, None]).square() / 2
        posterior = (self.log_prior[:, None] - kept[..., None] * gaps).clamp_min_(-70).softmax(-1)
        best, square = (posterior @ torch.stack([levels, levels**2], 2)).unbind(-1)
        doubt = (square - best**2).clamp_min(0) * kept**2
        mean, variance = (noise.new_empty(*loadings.shape, len(noise)) for _ in range(2))
        for image, (low, second, high) in enumerate(levels[:, [0, 1, -1]]):
            loading, unit = loadings[:, image, None], noise * kept[:, image]
            rest = self.rest[image] - loading * rough
            inside = (rest / unit).clamp_(low, high)  # beyond the levels, nothing more is shrunk
            at = ((inside - low) / (second - low)).round_().long()
            texture = best[:, image].gather(1, at).sub_(inside).mul_(unit).add_(rest)
            mean[:, image] = texture.add_(self.anatomy[image]).addcmul_(loading, smooth, value=-1)
            variance[:, image] = doubt[:, image].gather(1, at).mul_(noise**2)
        return Images(mean, variance, self.variance)


@dataclass(frozen=True, eq=False)
class Shared:
    domain: Domain
    guides: list[int]  # their rows
    rates: Tensor  # (guide, cell), each in units of what it shares with no other
    loadings: Tensor  # (guide, image), orthonormal
    k: Tensor  # the anatomy's springs
    factors: Factors
    whole: Images

    def images_for(self, rows: Sequence[int]) -> Images:
        """Each without the ion itself, or its own noise would come back as structure.

        Given its springs the anatomy is linear in the guides, so one solve takes a guide out.
        """
        if not set(rows) & set(self.guides):
            return self.whole
        at = [self.guides.index(row) if row in self.guides else 0 for row in rows]
        loadings = self.loadings[at] * self.rates.new_tensor([[r in self.guides] for r in rows])
        smooth = _smoothed(self.domain, self.k, own := self.rates[at])
        return self.factors.denoised(loadings, smooth, (own - smooth) * self.domain.used)

    def principal_images(self) -> Tensor:
        """(image, cell): the same images, mixed to be uncorrelated and of variance 1."""
        domain, images = self.domain, self.whole.mean[0]
        images = images - domain.mean(images)
        power, vectors = np.linalg.eigh(_host((images * domain.used) @ images.T) / domain.count)
        real = power > 1e-3
        return images.new_tensor(vectors[:, real] / np.sqrt(power[real])).T @ images


def find_shared(
    domain: Domain, work: Work, rates: Tensor, noise: Tensor, guides: list[int]
) -> Steps[Shared]:
    """From the guides' unsmoothed log `rates`, which it keeps, and their `noise` deviation."""
    # Only what nearby pixels differ in counts. An ion finds its broad patterns by itself.
    near, far = domain.distant_pairs(64 * SAMPLE)
    steps = rates[:, far].sub_(rates[:, near])
    covariance = _host(steps @ steps.T / (2 * len(near) + 1))
    freedom = min(domain.count, len(near)) * 4 // 5 + 1  # pairs overlap in their pixels
    found = _factor_analysis(covariance, _host(noise)[:, 0] ** 2, freedom)
    deviation, loadings = map(domain.grid.tensor, found)
    raw = loadings.T @ rates.div_(deviation)

    k = yield from _borders(domain, work, raw)
    anatomy = _smoothed(domain, k, raw)
    variance = marginal_variance(domain.grid, domain.used[None] + LEAST_CURVATURE, k)[0]
    variance = variance.clamp_max(1)
    rest = raw.sub_(anatomy).mul_(domain.used)
    sample = _host(rest / _rest_noise(variance))[:, _host(domain.used) > 0]
    rotation = _sparsest(sample[:, :: domain.count // (4 * SAMPLE) + 1])
    turn, levels, log_prior = map(
        domain.grid.tensor, (rotation, *_texture_prior(rotation @ sample))
    )
    factors = Factors(turn @ anatomy, turn @ rest, variance, levels, log_prior)
    whole = factors.denoised(0 * loadings[:1], 0 * rates[:1], 0 * rates[:1])
    return Shared(domain, guides, rates, loadings @ turn.T, k, factors, whole)


@dataclass(frozen=True)
class Shares:
    """Each ion's log rate `mu` (ion, cell) as a level plus a mix of the shared images."""

    mu: Tensor
    mean: Tensor  # (ion, image)
    covariance: Tensor
    centre: Tensor  # the images where the ion is best known
    prior: Tensor  # each share's precision
    belief: Tensor  # (ion, 1): the chance that the ion shares anything

    def variance(self, images: Tensor) -> Tensor:
        towards = mix(self.centre, self.covariance)
        variance = mix_variance(self.covariance, images) - 2 * mix(towards, images)
        return variance.add_(mix(towards, self.centre[..., None])).clamp_min_(0)


def regress(
    domain: Domain,
    data: Readout,
    offset: Tensor,
    mu: Tensor,
    images: Tensor,
    prior: Tensor | None = None,
    shrink: bool = True,
    steps: int = 1,
) -> Shares:
    """Newton steps from `mu`, under a Laplace prior whose rate each ion learns."""
    if prior is None:
        prior = mu.new_full((len(mu), images.shape[1]), TYPICAL_SHARE**-2 if shrink else 1)
    for _ in range(steps):
        g, w = data.gradient_and_curvature(mu + offset)
        target, total = g.addcmul_(w, mu), w.sum(1, keepdim=True) + 1e-3
        centre, level = mix(w, images.mT) / total, target.sum(1, keepdim=True) / total
        precision = gram(w, images)
        jitter = 1e-5 * precision.diagonal(0, 1, 2).diag_embed()
        precision += jitter - total[..., None] * centre[..., None] * centre[:, None]
        pull = mix(target, images.mT) - total * centre * level
        mean = torch.linalg.solve_ex(precision + prior.diag_embed(), pull).result
        # An own pattern leaves whole blocks unexplained, and makes the pixels tell less.
        left = target.addcmul_(
            w, mix(mean, images) + level - mix(mean, centre[..., None]), value=-1
        )
        excess = (domain.block_sums(left).square().sum(1, keepdim=True) / total).clamp_min(1)
        for _ in range(SWEEPS):
            covariance = torch.linalg.inv_ex(precision / excess[..., None] + prior.diag_embed())[0]
            mean = mix(pull / excess, covariance)
            size = (mean**2 + covariance.diagonal(0, 1, 2)).sqrt()
            prior = 1 / (size * size.mean(1, keepdim=True)) if shrink else prior
        # The ion may also share nothing, which the data must plainly refute.
        belief = ((mean * pull).sum(1, keepdim=True) / excess / 2 - SCEPTIC).sigmoid()
        if shrink:
            covariance += (belief * (1 - belief) * mean)[..., None] * mean[:, None]
            mean = belief * mean
        mu = mix(mean, images) + level - mix(mean, centre[..., None])
    return Shares(mu, mean, covariance, centre, prior, belief)


def _host(tensor: Tensor) -> Floats:
    values: Floats = tensor.cpu().numpy()
    return values


def _rest_noise(variance: Tensor) -> Tensor:
    """Where the anatomy follows a pixel, little of its noise is left in the rest."""
    return (1 - variance).clamp_min(1e-3).sqrt()


def _factor_analysis(covariance: Floats, noise: Floats, pixels: int) -> tuple[Floats, Floats]:
    """Each guide's own deviation (guide, 1), and the loadings, which are 0 if nothing is shared."""
    count, total = len(covariance), covariance.diagonal().astype(float).clip(1e-12)
    # The scale has taken one guide's worth of noise out, which lifts the rest.
    chance = ABOVE_CHANCE * (1 + (count / pixels) ** 0.5) ** 2 * count / (count - 1)
    own = np.minimum(total, noise)
    for _ in range(ROUNDS):
        deviation = np.sqrt(own)[:, None]
        power, vectors = np.linalg.eigh(covariance / deviation / deviation.T)
        first = count - min(int(np.count_nonzero(power > chance)), MOST_IMAGES, count // 2)
        explained = own * (vectors[:, first:] ** 2 @ (power[first:] - 1))
        own = np.maximum(total - explained, np.minimum(LEAST_OWN * np.median(own), total))
    loadings = vectors[:, first:] if first < count else 0 * vectors[:, :1]
    return deviation.astype(np.float32), loadings.astype(np.float32)


def _borders(domain: Domain, work: Work, factors: Tensor) -> Steps[Tensor]:
    """The springs of a gamma lasso whose edges share their `nu` between the factors."""
    grid, w = domain.grid, domain.used[None] + LEAST_CURVATURE
    near, far = domain.edges
    factors = grid.tensor(_ordinary_steps(_host(factors[:, far] - factors[:, near]))) @ factors
    images, var = (grid.blur(factors) + factors) / 2, torch.full_like(w, SLACK)
    chunks = work.chunks(len(images), grid.size)
    for turn in range(SWEEPS):
        square = sum((grid.across(images[at]).square_().sum(0) for at in chunks), w.new_zeros(()))
        # Between the sum of squares, which noise would fill, and the mean, which hides a border.
        square = square / len(images) ** 0.5 + grid.across(var, 1)
        k = stiffness(square, w.new_tensor(SLACK)) * grid.linked
        var = 1 / (w + grid.around(k, 1))
        for image, target in ((images[at], factors[at]) for at in chunks):
            image += solve(grid, w, k, w * (target - image) - grid.laplacian(k, image), 2)
        yield Progress("Finding what the ions share", (turn + 1) / SWEEPS)
    return k


def _ordinary_steps(steps: Floats) -> Floats:
    """The matrix that makes most `steps` (image, edge) as small as noise, so grain is no border."""
    white = np.eye(len(steps), dtype=np.float32)
    for _ in range(SWEEPS if steps.size else 0):
        size = np.square(white @ steps).sum(0)
        ordinary = steps[:, size <= np.quantile(size, 2 / 3)]
        power, vectors = np.linalg.eigh(ordinary @ ordinary.T / (2 * ordinary.shape[1]))
        white = (vectors / np.sqrt(power.clip(1))).T
    return white


def _smoothed(domain: Domain, k: Tensor, images: Tensor) -> Tensor:
    w = domain.used[None] + LEAST_CURVATURE
    return solve(domain.grid, w, k, w * images, CONVERGED)


def _sparsest(rest: Floats) -> Floats:
    """The rotation (quartimax) under which each factor's texture is sparsest: one kind of cell."""
    turn: Floats = np.linalg.eigh(rest @ rest.T)[1].T
    for _ in range(ROUNDS):
        turned = turn @ rest
        left, _, right = np.linalg.svd(turned * (turned * turned).clip(max=100) @ rest.T)
        turn = left @ right
    return turn


def _texture_prior(rest: Floats) -> tuple[Floats, Floats]:
    """Levels (image, level) and their log chances, which with noise of 1 best explain `rest`.

    It comes out sparse for lone cells, normal for grain, and as nothing where there is only noise.
    """
    reach = np.quantile(np.abs(rest), 0.999, 1).clip(4)
    levels = np.linspace(-reach, reach, LEVELS + 1, axis=1)
    at = np.rint((rest / reach[:, None] + 1) * (LEVELS / 2)).clip(0, LEVELS).astype(np.int64)
    seen = np.array([np.bincount(one, minlength=LEVELS + 1) / len(one) for one in at])[..., None]
    likely, prior = np.exp(-np.square(levels[..., None] - levels[:, None]) / 2), np.ones_like(seen)
    for _ in range(2 * LEVELS):
        prior = prior * (likely @ (seen / (likely @ prior))) + 1e-30
    return levels.astype(np.float32), np.log(prior[..., 0]).astype(np.float32)
