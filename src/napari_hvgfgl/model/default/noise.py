"""Estimates the noise: first for the whole section, then for each molecule."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.likelihood import TAIL, Noise, Readout

SAMPLE = 4096  # pixels or edges: enough to pin a handful of numbers
CV_RANGE = (1e-3, 1.5)
CLEAR_OF_LIMIT = 2.0  # nearer to the limit, censoring hides part of the scatter
PAIR_ROUNDS = 40
FEWEST_PAIRS = 20
USUAL_CV = 0.25  # where the data cannot tell
COUNTS_UP_TO = 2.0  # whole numbers with a shot noise under this are true counts

# What is learnt for a molecule: an offset, log cv, log shot, pick odds and log pick slope. Each has
# a normal prior about the section's value, and a range, in the same terms.
START = (0.0, 0.0, 0.0, 3.0, 0.0)
START_FOR_COUNTS = (0.0, 0.0, 0.0, 8.0, 0.0)  # no peak picking stands between them and the file
PRIOR_SD = (0.3, 0.3, 0.5, 3.0, 0.5)
LOWEST = (-1.0, -1.2, -2.0, -6.0, -1.0)
HIGHEST = (1.0, 1.0, 2.0, 9.0, 2.0)  # above e times the usual cv, it is structure and not noise
LONGEST_MOVE = (0.5, 0.5, 0.7, 2.0, 0.5)
NUDGE = 0.02  # for finite differences in float32


@dataclass(frozen=True)
class TypicalNoise:
    """The noise of a typical molecule, in the units of the data."""

    shot: float
    cv: float
    counts: bool  # true counts, whose shot noise is known to be 1

    @property
    def start(self) -> tuple[float, ...]:
        return START_FOR_COUNTS if self.counts else START


def typical_noise(domain: Domain, x: Tensor, level: Tensor, scale: Tensor) -> TypicalNoise:
    """From the differences between neighbours, for values `x` in units of each one's `level`."""
    grid, gain = domain.grid, scale.exp() * domain.used
    edges = (grid.across(domain.used[None], 1) == 2).flatten().nonzero()[:, 0]
    edges = edges[:: max(1, len(edges) // SAMPLE) | 1]
    ends = torch.stack([edges % grid.size, grid.ahead.flatten()[edges]])
    gain_around = grid.blur(gain[None], 2).clamp_min(1e-12)
    squares, inverses, whole = [], [], True
    for image, unit in zip(x, level, strict=True):
        # A smoothed level: against the noisy value itself, low values would look noisier.
        m = (grid.blur(image[None], 2) / gain_around * gain)[0, ends]
        pair = image[ends]
        fair = ((pair > 0) & (m > CLEAR_OF_LIMIT * lowest_seen(image[None]))).all(0)
        squares.append((pair.log() - scale[ends]).diff(dim=0)[0].square().where(fair, torch.nan))
        inverses.append((1 / (m * unit)).sum(0).where(fair, torch.nan))
        whole &= bool(((pair * unit + 0.5) % 1 - 0.5).abs().le(1e-6 * pair * unit).all())
    square, inverse = (torch.stack(a).cpu().double().numpy() for a in (squares, inverses))
    if np.isfinite(square).sum() < FEWEST_PAIRS:
        shot, cv = float(level.min()) * USUAL_CV**2, USUAL_CV
    else:
        shot, cv = _variance_law(square, inverse)
    counts = whole and shot < COUNTS_UP_TO
    return TypicalNoise(1.0 if counts else shot, cv, counts)


def _variance_law(square: np.ndarray, inverse: np.ndarray) -> tuple[float, float]:
    """Fit `square ~ 2 cv^2 + shot * inverse` with Student tails. Unusable pairs are NaN."""
    fair = np.isfinite(square)
    typical = max(np.median(square[fair]), CV_RANGE[0] ** 2)
    shot, cv_squared = typical / np.median(inverse[fair]), np.full((len(square), 1), typical / 2)
    square = np.where(fair, square, 0).astype(np.float32)
    inverse = np.where(fair, shot * inverse, 0).astype(np.float32)
    factor = np.float32(1)
    for _ in range(PAIR_ROUNDS):
        precision = fair / (np.float32(2 * cv_squared) + factor * inverse)
        surprise = square * precision
        observed = (TAIL + 1) * surprise / (TAIL + surprise) * precision
        change = (observed.sum(1) + 1e-9) / (precision.sum(1) + 1e-9)
        cv_squared = (cv_squared * change[:, None] ** 1.5).clip(*np.square(CV_RANGE))
        factor *= ((observed * inverse).sum() / (precision * inverse).sum()) ** np.float32(1.5)
        factor = max(factor, np.float32(1e-3))
    pairs = fair.sum(1)
    return float(shot * factor), float(np.sqrt(np.median(cv_squared[pairs >= pairs.max() / 4])))


def lowest_seen(x: Tensor) -> Tensor:
    return x.where(x > 0, torch.inf).amin(1, keepdim=True).nan_to_num(posinf=1)


@dataclass(frozen=True)
class NoiseFit:
    """Some molecules' noise, as departures (molecule, 5) from the section's."""

    typical: TypicalNoise
    level: Tensor
    limit: Tensor
    departures: Tensor

    @classmethod
    def start(cls, typical: TypicalNoise, level: Tensor, limit: Tensor) -> NoiseFit:
        return cls(typical, level, limit, level.new_tensor(typical.start).expand(len(level), -1))

    @property
    def noise(self) -> Noise:
        return self._noise(self.departures[None])

    def learn(self, x: Tensor, eta: Tensor, rounds: int) -> NoiseFit:
        """Raise the likelihood of values `x` that had no part in their predictions `eta`."""
        stride = max(1, x.shape[1] // SAMPLE)
        x, eta, now = x[:, ::stride], eta[:, ::stride], self.departures
        start, prior_sd, lowest, highest, longest = map(
            x.new_tensor, (self.typical.start, PRIOR_SD, LOWEST, HIGHEST, LONGEST_MOVE)
        )
        if self.typical.counts:
            lowest[2] = highest[2] = 0
            prior_sd[2] = 1e-4
        nudges = torch.cat([0 * start[None], NUDGE * torch.ones_like(start).diag()])
        tiled, everywhere = x.repeat(len(nudges), 1), torch.ones_like(x[0])
        for _ in range(rounds):
            trials = now + nudges[:, None]
            noise = self._noise(trials)
            scores = Readout(tiled, everywhere, noise).log_likelihood(
                (eta + trials[..., :1]).flatten(0, 1)
            )
            scores -= (noise.shot + noise.cv**2 * tiled).log_().mul_(tiled.sign()).mul_(0.5)
            scores = scores.view(len(nudges), *x.shape)
            slopes = ((scores[1:] - scores[0]) / NUDGE).transpose(0, 1)
            # The scatter of the values' slopes stands in for the curvature.
            curvature = slopes @ slopes.mT
            curvature += (prior_sd**-2 + 1e-4 * curvature.diagonal(0, 1, 2)).diag_embed()
            gradient = slopes.sum(2) - (now - start) / prior_sd**2
            move = torch.linalg.solve_ex(curvature, gradient).result
            move /= (move.abs() / longest).amax(1, keepdim=True).clamp_min(1)
            now = (now + move).clamp(lowest, highest)
        return NoiseFit(self.typical, self.level, self.limit, now)

    def _noise(self, trials: Tensor) -> Noise:
        """For (trial, molecule, 5), with the trials one after another on the molecule axis."""
        _, log_cv, log_shot, odds, log_slope = trials[..., None].unbind(2)
        fields = (
            (self.typical.shot / self.level * log_shot.exp()).clamp(1e-9, 1e3),
            (self.typical.cv * log_cv.exp()).clamp(*CV_RANGE),
            self.limit.expand_as(odds),
            odds,
            log_slope.exp(),
        )
        return Noise(*(field.flatten(0, 1) for field in fields))
