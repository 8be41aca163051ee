"""Estimates the noise: first for the whole section, then for each molecule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import SAMPLE, Domain, Values
from napari_hvgfgl.model.default.likelihood import TAIL, Noise, Readout
from napari_hvgfgl.runtime.work import Work

CV_RANGE = (1e-3, 1.5)
CLEAR_OF_LIMIT = 2.0  # nearer to the limit, censoring hides part of the scatter
PAIR_ROUNDS = 40
FEWEST_PAIRS = 20
USUAL_CV = 0.25  # where the data cannot tell
COUNTS_UP_TO = 2.0  # whole numbers with a shot noise under this are true counts

# What is learnt for a molecule: an offset, log cv, log shot, pick odds and log pick slope. Each has
# a normal prior about the section's value, and a range, in the same terms.
START = (0.0, 0.0, 0.0, 3.0, 0.0)
START_FOR_COUNTS = (0.0, 0.0, 0.0, 9.0, 0.0)  # no peak picking stands between them and the file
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
    guides: NoiseFit | None = None  # once they are fitted

    @property
    def start(self) -> tuple[float, ...]:
        return START_FOR_COUNTS if self.counts else START


def typical_noise(
    domain: Domain, work: Work, x: Tensor, level: Tensor, scale: Tensor
) -> TypicalNoise:
    """From the differences between neighbours, for values `x` in units of each one's `level`."""
    grid, gain = domain.grid, scale.exp() * domain.used
    ends = domain.edges
    gain_around = grid.blur(gain[None]).clamp_min(1e-12)
    squares, inverses, whole = [], [], True
    for at in work.chunks(len(x), grid.size):
        images, unit = x[at], level[at, None]
        # A smoothed level: against the noisy value itself, low values would look noisier.
        m = (grid.blur(images) / gain_around * gain)[:, ends]
        pair, lowest = images[:, ends], images.where(images > 0, torch.inf).amin(1)[:, None, None]
        fair = ((pair > 0) & (m > CLEAR_OF_LIMIT * lowest)).all(1)
        squares.append((pair.log() - scale[ends]).diff(dim=1)[:, 0].square().where(fair, torch.nan))
        inverses.append((1 / (m * unit)).sum(1).where(fair, torch.nan))
        measured = pair * unit
        whole &= bool((measured - measured.round()).abs().le(1e-6 * measured).all())
    square, inverse = (torch.cat(a).cpu().double().numpy() for a in (squares, inverses))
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


@dataclass(frozen=True)
class NoiseFit:
    """Some molecules' noise, as departures (molecule, 5) from the section's."""

    typical: TypicalNoise
    level: Tensor
    limit: Tensor
    detected: Tensor  # the share of the cells
    departures: Tensor

    @classmethod
    def start(cls, typical: TypicalNoise, values: Values) -> NoiseFit:
        """From the guide that is most like each ion, since a detection curve is slow to learn."""
        level, detected = values.level, values.x.sign().mean(1, keepdim=True)
        departures = level.new_tensor(typical.start).expand(len(level), -1)
        if (guides := typical.guides) is not None:
            unlike = (detected - guides.detected.T).abs() + 1e-3 * (
                level / guides.level.T
            ).log().abs()
            departures = guides.departures[unlike.argmin(1)]
        return cls(typical, level, values.limit, detected, departures)

    @classmethod
    def joined(cls, fits: Sequence[NoiseFit]) -> NoiseFit:
        columns = zip(*((f.level, f.limit, f.detected, f.departures) for f in fits), strict=True)
        return cls(fits[0].typical, *map(torch.cat, columns))

    @property
    def noise(self) -> Noise:
        return self._noise(self.departures[None])

    def learn(self, x: Tensor, eta: Tensor) -> NoiseFit:
        """Raise the likelihood of values `x` that had no part in their predictions `eta`."""
        stride = x.shape[1] // (2 * SAMPLE) + 1
        x, eta, now = x[:, ::stride], eta[:, ::stride], self.departures
        start, prior_sd, lowest, highest, longest = map(
            x.new_tensor, (self.typical.start, PRIOR_SD, LOWEST, HIGHEST, LONGEST_MOVE)
        )
        if self.typical.counts:
            lowest[2:] = highest[2:] = start[2:]
            prior_sd[2:] = 1e-4
        nudges = torch.cat([0 * start[None], NUDGE * torch.ones_like(start).diag()])
        tiled, everywhere, seen = x.repeat(len(nudges), 1), torch.ones_like(x[0]), x.sign()
        log_x = x.where(x > 0, 1).log()
        for _ in range(2):
            trials = now + nudges[:, None]
            noise = self._noise(trials)
            shifted = (eta + trials[..., :1]).flatten(0, 1)
            scores = Readout(tiled, everywhere, noise).log_likelihood(shifted).view(-1, *x.shape)
            # What a value that was seen adds: that it was picked, and its density's height.
            shot, cv, odds, slope = (
                one.view(len(nudges), -1, 1)
                for one in (noise.shot, noise.cv, noise.pick_odds, noise.pick_slope)
            )
            unpicked = torch.addcmul(-odds, slope, log_x, value=-1).clamp_(-30, 30).exp_().add_(1)
            scores -= torch.addcmul(shot, cv**2, x).sqrt_().mul_(unpicked).log_().mul_(seen)
            slopes = ((scores[1:] - scores[0]) / NUDGE).transpose(0, 1)
            # The scatter of the values' slopes stands in for the curvature.
            curvature = slopes @ slopes.mT
            curvature += (prior_sd**-2 + 1e-4 * curvature.diagonal(0, 1, 2)).diag_embed()
            gradient = slopes.sum(2) - (now - start) / prior_sd**2
            move = torch.linalg.solve_ex(curvature, gradient).result
            move /= (move.abs() / longest).amax(1, keepdim=True).clamp_min(1)
            now = (now + move).clamp(lowest, highest)
        return replace(self, departures=now)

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
