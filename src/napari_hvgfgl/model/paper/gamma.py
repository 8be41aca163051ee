"""Gamma distributions with reparameterised draws."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy.special import gammaincinv, ndtr
from torch import Tensor

# Draws come from a table of quantiles. Torch's own sampler takes no generator, and with its
# gradient it would cost more than the rest of a step together.
SHAPE_ROWS = 32  # even in shape^-1/2, where the quantiles are nearly linear
SCORE_COLUMNS, SCORE_LIMIT = 1001, 5.0  # normal scores from -5 to 5, a hundredth apart
SHAPE_RANGE = (1.01, 1e8)  # from 1 down, the mean of the inverse is infinite


@dataclass(frozen=True, eq=False)
class Gamma:
    """Independent Gamma distributions, by the logs that the optimiser moves."""

    log_shape: Tensor
    log_rate: Tensor

    @classmethod
    def with_mean(cls, log_mean: Tensor, shape: float) -> Gamma:
        return cls(torch.full_like(log_mean, math.log(shape)), math.log(shape) - log_mean)

    def log_mean(self) -> Tensor:
        return self.log_shape - self.log_rate

    def mean_inverse(self) -> Tensor:
        return self.log_rate.exp() / self.log_shape.expm1()

    def entropy(self) -> Tensor:
        """By Stirling's series, since the exact terms cancel in float32. Good to 0.001."""
        inverse = (-self.log_shape).exp()
        series = inverse * (1 / 3 + inverse * (1 / 12 + inverse * (1 / 90 - inverse / 120)))
        return math.log(2 * math.pi * math.e) / 2 + self.log_shape / 2 - self.log_rate - series

    def log_quantile(self, score: Tensor) -> Tensor:
        """The log of the quantile that has this standard normal score; differentiable.

        It is written as its own tangent in the log shape, so that autograd keeps one array for it
        and not five. Those arrays would be most of a fit's memory.
        """
        here = self.log_shape.detach()
        spread = (-0.5 * here).exp()
        row = (spread * SHAPE_ROWS).nan_to_num_().clamp_(0, SHAPE_ROWS - 1).int()
        column = score.clamp(-SCORE_LIMIT, SCORE_LIMIT).mul_((SCORE_COLUMNS - 1) / 2 / SCORE_LIMIT)
        cell = column.add_(SCORE_COLUMNS / 2).int().add_(row * SCORE_COLUMNS)
        intercept, slope = (
            part.index_select(0, cell.view(-1)).view(cell.shape) for part in _table(score.device)
        )
        bend = slope.mul_(spread * spread)
        over_mean = intercept.mul_(spread).add_(bend)
        derivative = bend.add_(over_mean).mul_(-0.5)
        return (self.log_mean() + over_mean).addcmul(derivative, self.log_shape - here)

    def log_draws(self, count: int, generator: torch.Generator) -> Tensor:
        """(draw, ...): the logs of independent draws."""
        return self.log_quantile(normal_draws(count, self.log_shape, generator))

    @torch.no_grad()
    def keep_shape_in_range(self) -> None:
        self.log_shape.clamp_(*map(math.log, SHAPE_RANGE))


def normal_draws(count: int, like: Tensor, generator: torch.Generator) -> Tensor:
    return torch.randn(
        (count, *like.shape), generator=generator, dtype=like.dtype, device=like.device
    )


@cache
def _table(device: torch.device) -> tuple[Tensor, Tensor]:
    """In each cell, log(quantile / mean) = s * (intercept + slope * s), where s = shape^-1/2."""
    score = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, SCORE_COLUMNS)
    spread = np.linspace(0, 1, SHAPE_ROWS + 1)[:, None]
    finite = spread[1:]
    knots = np.vstack([score, np.log(gammaincinv(finite**-2, ndtr(score)) * finite**2) / finite])
    slope = np.diff(knots, axis=0) * SHAPE_ROWS
    parts = np.stack([knots[:-1] - slope * spread[:-1], slope]).astype(np.float32)
    table = torch.as_tensor(parts.reshape(2, -1), device=device)
    return table[0], table[1]
