"""How an instrument reports a molecule whose expected intensity is `m = exp(eta)`.

A value scatters with variance `shot * m + (cv * m)^2` and heavy tails. It is lost if it falls
under the detection limit. Above the limit the peak picking may still miss it, the more often the
lower it is, which also describes a noise floor that scatters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import polygamma
from torch import Tensor

from napari_hvgfgl.model.kernels.elementwise import (
    HALF,
    ONE,
    TWO,
    ZERO,
    array,
    at_least,
    at_most,
    constant,
    exp,
    formula,
    fused,
    is_fused,
    log1p,
    sqrt,
    where,
)

TAIL = constant(6)  # degrees of freedom, as neighbouring pixels of real sections show
TAIL_SPREAD = 1.35  # the variance that the tails add, as far as a limit feels them
_ETA_RANGE = constant(25)  # keeps every product finite in float32
_ODDS_RANGE = constant(30)
_ABOVE_MINUS_ONE = constant(-1 + 1e-7)
_RAREST = constant(1e-6)  # no miss is more surprising than this


class Curve(NamedTuple):
    """The numbers that the formulas need, each (molecule, 1)."""

    shot: Tensor
    cv_squared: Tensor
    cut_centre: Tensor  # P(under the limit) = (1 + exp(cut_slope * (eta - cut_centre)))^-cut_shape
    cut_slope: Tensor
    cut_shape: Tensor
    pick_centre: Tensor  # P(picked) = sigmoid(pick_slope * (mean log value - pick_centre))
    pick_slope: Tensor
    log_limit: Tensor
    lift: Tensor  # the square of twice the distance from the limit to the mean log value above it


@formula
def _terms(x: Tensor, eta: Tensor, curve: Curve) -> tuple[Tensor, Tensor, Tensor]:
    """One value's log-likelihood, its gradient in `eta`, and a positive stand-in for curvature."""
    shot, cv_squared, cut_centre, cut_slope, cut_shape, pick_centre, pick_slope = curve[:7]
    eta = at_most(at_least(eta, -_ETA_RANGE), _ETA_RANGE)
    m = exp(eta)
    precision = ONE / (shot + cv_squared * m)
    excess = x - m

    # The negative binomial deviance, arranged so that neither limit of it cancels in float32.
    value = where(x > ZERO, x, m)
    poisson = log1p(
        at_least((value - m) * shot / (m * (shot + cv_squared * value)), _ABOVE_MINUS_ONE)
    )
    gamma = log1p(at_least((value - m) * cv_squared * precision, _ABOVE_MINUS_ONE))
    deviance = at_least(TWO * (value * poisson / shot - gamma / cv_squared), ZERO)
    trust = (TAIL + ONE) / (TAIL + deviance)

    cut_odds = exp(at_most(cut_slope * (eta - cut_centre), _ODDS_RANGE))
    under = exp(-cut_shape * log1p(cut_odds))
    clearance = eta - curve.log_limit
    bend = sqrt(clearance * clearance + curve.lift)
    above = curve.log_limit + HALF * (clearance + bend)  # a value's mean log, if over the limit
    skip_odds = exp(at_most(pick_slope * (pick_centre - above), _ODDS_RANGE))
    picked = ONE / (ONE + skip_odds)
    skipped = skip_odds * picked
    missed = skipped + picked * under + _RAREST
    cut_rate = cut_shape * cut_slope * cut_odds / (ONE + cut_odds)
    pick_rate = pick_slope * skipped * HALF * (clearance + bend) / bend
    pull = picked * (under * cut_rate + (ONE - under) * pick_rate) / missed

    seen = x > ZERO
    fit = -HALF * (TAIL + ONE) * log1p(deviance / TAIL)
    score = where(seen, fit, log1p(missed - ONE))
    gradient = where(seen, trust * precision * excess, -pull)
    seen_curvature = trust * precision * m
    miss_curvature = at_least(pull * pull * missed / (ONE + _RAREST + _RAREST - missed), ZERO)
    curvature = where(seen, seen_curvature, at_most(miss_curvature, pull * cut_slope))
    return score, gradient, at_least(curvature, abs(gradient))


@dataclass(frozen=True)
class Noise:
    """What is known of the noise, each (molecule, 1), in the molecule's own unit."""

    shot: Tensor
    cv: Tensor
    limit: Tensor
    pick_odds: Tensor  # the log odds that a peak of intensity 1 is picked
    pick_slope: Tensor  # their rise with log intensity

    @cached_property
    def curve(self) -> Curve:
        """The chance of falling under the limit is a Burr curve with the exact one's moments.

        The level at which a negative binomial count reaches the limit is a ratio of two gamma
        variables. So is a Burr variable, and for a limit of one count the two are the same.
        """
        counts, shape = (
            (self.limit / self.shot / TAIL_SPREAD).clamp(1, 1e8),
            self.cv**-2 / TAIL_SPREAD,
        )
        mean = counts.digamma() - counts.log() + shape.log() - shape.digamma()
        variance = counts.polygamma(1) + shape.polygamma(1)
        skew = (counts.polygamma(2) - shape.polygamma(2)) / variance**1.5
        cut_shape = _burr_shape(skew)
        cut_slope = ((np.pi**2 / 6 + cut_shape.polygamma(1)) / variance).sqrt()
        cut_centre = self.limit.log() + mean + (np.euler_gamma + cut_shape.digamma()) / cut_slope
        pick_centre = -self.pick_odds / self.pick_slope
        # Averaged over the values that one `eta` gives, the picking's curve is flatter.
        scatter = TAIL_SPREAD * self.relative_variance(self.limit.maximum(exp(pick_centre))).log1p()
        pick_slope = (self.pick_slope**-2 + np.pi / 8 * scatter).rsqrt()
        lift = 8 / np.pi * TAIL_SPREAD * self.relative_variance(self.limit).log1p()
        cut = cut_centre, cut_slope, cut_shape
        return Curve(self.shot, self.cv**2, *cut, pick_centre, pick_slope, self.limit.log(), lift)

    @cached_property
    def packed(self) -> Any:
        """The curve as one array (molecule, number), for the fused loops."""
        return array(torch.cat(self.curve, 1))

    @property
    def half_seen(self) -> Tensor:
        """The log intensity at which about half of the values are lost."""
        return self.curve.log_limit.maximum(self.curve.pick_centre)

    def relative_variance(self, m: Tensor | float) -> Tensor:
        return self.shot / m + self.cv**2


_SHAPES = np.geomspace(1000, 0.3, 200)
_SKEWS = (polygamma(2, 1) - polygamma(2, _SHAPES)) / (
    polygamma(1, 1) + polygamma(1, _SHAPES)
) ** 1.5


def _burr_shape(skew: Tensor) -> Tensor:
    skews, shapes = skew.new_tensor(_SKEWS), skew.new_tensor(_SHAPES)
    above = torch.searchsorted(skews, skew.contiguous()).clamp(1, len(skews) - 1)
    share = (skew - skews[above - 1]) / (skews[above] - skews[above - 1])
    return shapes[above - 1].lerp(shapes[above], share.clamp(0, 1))


@dataclass(frozen=True)
class Readout:
    """Measured values `x` (molecule, cell), of which those with `used` (cell,) at 1 count."""

    x: Tensor
    used: Tensor
    noise: Noise

    def at(self, cells: Tensor) -> Readout:
        return replace(self, x=self.x.index_select(1, cells), used=self.used[cells])

    def filled(self) -> Tensor:
        """The values, with half the limit for a zero. For starts only."""
        return self.x.maximum(self.noise.limit / 2)

    def residuals(self, eta: Tensor) -> Tensor:
        """In noise deviations, and not shrunk by the heavy tails."""
        noise, m = self.noise, exp(eta)
        seen, expected = ((a / noise.shot).sqrt_().mul_(noise.cv).asinh_() for a in (self.x, m))
        missed = self.gradient_and_curvature(eta)[0] * noise.relative_variance(m).sqrt_()
        return (2 / noise.cv * (seen - expected)).where(self.x > 0, missed)

    def log_likelihood(self, eta: Tensor) -> Tensor:
        """For each value, up to a term that does not depend on `eta`."""
        if not is_fused(eta):
            return _terms(self.x, eta, self.noise.curve)[0] * self.used
        score = torch.empty_like(self.x, memory_format=torch.contiguous_format)
        _scores(*self._arrays(eta), score.numpy())
        return score

    def gradient_and_curvature(self, eta: Tensor) -> tuple[Tensor, Tensor]:
        if not is_fused(eta):
            _, g, w = _terms(self.x, eta, self.noise.curve)
            return g * self.used, w * self.used
        g, w = self.x.new_empty(self.x.shape), self.x.new_empty(self.x.shape)
        _derivatives(*self._arrays(eta), g.numpy(), w.numpy())
        return g, w

    def _arrays(self, eta: Tensor) -> tuple[Any, Any, Any, Any]:
        return array(self.x), array(eta), array(self.used), self.noise.packed


@fused
def _scores(x: Any, eta: Any, used: Any, curves: Any, score: Any) -> None:
    for row in range(len(x)):
        c = curves[row]
        curve = Curve(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8])
        for i in range(len(used)):
            score[row, i] = _terms(x[row, i], eta[row, i], curve)[0] * used[i]


@fused
def _derivatives(x: Any, eta: Any, used: Any, curves: Any, g: Any, w: Any) -> None:
    for row in range(len(x)):
        c = curves[row]
        curve = Curve(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8])
        for i in range(len(used)):
            _, gradient, curvature = _terms(x[row, i], eta[row, i], curve)
            g[row, i], w[row, i] = gradient * used[i], curvature * used[i]
