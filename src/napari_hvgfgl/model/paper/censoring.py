"""The negative multinomial CDF, which the paper calls Psi.

Given t ~ Gamma(N, 1), a pixel's censored counts are independent Poissons with means t * odds.
So Psi is an integral over t, taken here by Gauss-Hermite quadrature in log t about its peak.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import softplus

FEW_NODES, MANY_NODES = 3, 32
GENTLE = 0.1  # with limits under this share of the total, the integrand is all but a normal curve
SMALL_TOTAL = 20  # counts: the skew of t, expressed as limits that would do the same harm
STEEPEST = 100  # a limit over the total: a higher one is a cliff in t, which nodes would miss
NEWTON_STEPS = 4  # to the peak: its equation is convex and nearly piecewise linear
FAR_TAIL = 10.0  # normal scores: erfc underflows not far beyond
NEAR_LIMIT = 0.1  # on the log scale: closer in, float32 needs a series
LARGEST_LOG_RATIO = 30.0  # of a mean to its limit: keeps gradients finite


def nodes_needed(totals: NDArray[np.float64], limits: NDArray[np.float64]) -> NDArray[np.int64]:
    """For each pixel, from its observed total and the sum of its censored molecules' limits."""
    return np.where(limits + SMALL_TOTAL < GENTLE * totals, FEW_NODES, MANY_NODES)


def log_psi(
    log_odds: Tensor, limits: Tensor, censored: Tensor, totals: Tensor, nodes: int
) -> Tensor:
    """The log chance that every censored count stays under its limit, as (draw, pixel).

    log_odds: (draw, molecule, pixel), each rate over the sum of the observed ones.
    limits, censored: (molecule, pixel); whole numbers, and 1 where the molecule counts, else 0.
    totals: (pixel,), the observed N, above 0.
    """
    # Under one count t has no peak to place nodes at. Limits are then 1, and log Psi goes as N.
    fraction, totals = totals.clamp_max(1), totals.clamp_min(1)
    log_ratio = (log_odds + (totals / limits).log()).clamp_max(LARGEST_LOG_RATIO)
    # The cliff stays where it is. Softening it adds at most 1 / STEEPEST to the variance of log t.
    limits = limits.minimum(STEEPEST * totals)
    peak, width = _peak(log_ratio.detach(), limits, censored, totals)
    score, log_weight = _hermite(nodes, totals.device)
    shift = peak + width * score  # (node, draw, pixel): log(t / N)
    under = (log_poisson_under(limits, log_ratio + shift[:, :, None]) * censored).sum(2)
    log_measure = log_weight + width.log() - totals * _exp_excess(shift)
    return fraction * ((log_measure + under).logsumexp(0) + _log_gamma_height(totals))


def log_poisson_under(limit: Tensor, log_ratio: Tensor) -> Tensor:
    """The log chance that a Poisson count of mean `limit * exp(log_ratio)` is under the limit.

    Exact for a limit of 1. Otherwise Barndorff-Nielsen's r* formula, whose error stays under
    `1 / (12 * limit)` however far the tail, where the incomplete gamma function underflows.
    """
    near = log_ratio.abs() < NEAR_LIMIT
    far = log_ratio.masked_fill(near, 1)
    excess = far.expm1()
    root = (2 * (excess - far)).sqrt() * far.detach().sign()
    close = log_ratio * (1 + log_ratio * (1 / 6 + log_ratio / 36))
    skew = torch.where(near, 1 / 3 - close / 36, (excess / root).log() / root)
    score = torch.where(near, close, root) * limit.sqrt() + skew * limit.rsqrt()
    return torch.where(limit > 1, _log_normal_tail(score), -log_ratio.exp())


def _exp_excess(x: Tensor) -> Tensor:
    """exp(x) - 1 - x, without the cancellation near 0."""
    return torch.where(x.abs() < 0.02, x * x * (1 / 2 + x * (1 / 6 + x / 24)), x.expm1() - x)


def _log_normal_tail(score: Tensor) -> Tensor:
    """Unlike that of torch's log_ndtr, this gradient holds at any score in float32."""
    inner, outer = score.clamp_max(FAR_TAIL), score.clamp_min(FAR_TAIL) / FAR_TAIL
    beyond = FAR_TAIL**2 / 2 * (outer * outer - 1) + outer.log()
    return (torch.erfc(inner * math.sqrt(0.5)) / 2).log() - beyond


def _peak(
    log_ratio: Tensor, limits: Tensor, censored: Tensor, totals: Tensor
) -> tuple[Tensor, Tensor]:
    """Where the integrand peaks in log(t / N), and its width there.

    At the peak, t plus each Poisson mean's excess over its limit makes N. That excess is a hinge
    rounded by the Poisson's own spread, and a softplus is close enough for placing nodes.
    """
    means = limits * log_ratio.exp() * censored
    rounding = 1.15 * (limits - 1).sqrt() + 1e-3  # matches the true hinge at the limit
    share = torch.ones_like(log_ratio[:, 0])  # t / N
    for _ in range(NEWTON_STEPS):
        over = (means * share[:, None] - (limits - 1)) / rounding
        active = over.sigmoid()
        slope = totals + (active * means).sum(1)
        # Where the hinge's tangent meets t = 0, written so that huge means do not cancel.
        bend = softplus(-over.abs()) + over.abs() * (-over.abs()).sigmoid()
        intercept = ((rounding * bend - active * (limits - 1)) * censored).sum(1)
        share = (totals - intercept).maximum(totals / 2) / slope
    return share.log(), (share * slope).rsqrt()


def _log_gamma_height(shape: Tensor) -> Tensor:
    """The log density of log t at log N."""
    small = shape.clamp_max(10)
    exact = small * small.log() - small - small.lgamma()
    return torch.where(shape < 10, exact, (shape / (2 * math.pi)).log() / 2 - 1 / (12 * shape))


@cache
def _hermite(nodes: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """(node, 1, 1): places, and log weights for an integrand that brings its own normal curve."""
    score, weight = np.polynomial.hermite_e.hermegauss(nodes)
    rule = np.stack([score, np.log(weight) + score**2 / 2]).astype(np.float32)
    both = torch.as_tensor(rule[..., None, None], device=device)
    return both[0], both[1]
