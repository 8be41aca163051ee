"""The three variational families (the paper's section 4.1), for a few molecules at a time."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from napari_hvgfgl.model.paper.gamma import Gamma, normal_draws
from napari_hvgfgl.model.paper.graph import Graph


@dataclass(frozen=True, eq=False)
class Draws:
    """Step 1 of Algorithm 1. What the ELBO needs only as a mean over the draws is that mean."""

    log_rates: Tensor  # (draw, molecule, pixel)
    log_sd: Tensor  # (molecule, pixel): of the log rates, given nu
    inverse_nu: Tensor  # (molecule, edge or 1): one over the Laplace scale
    inverse_lambda: Tensor  # (molecule, 1)


@dataclass(frozen=True, eq=False)
class Family:
    """HV-GFGL has no `log_sd`, since nu sets its variances. MF-GFL has no `nu`."""

    mu: Tensor  # (molecule, pixel)
    log_sd: Tensor | None  # (molecule, pixel)
    nu: Gamma | None  # (molecule, edge): each edge's Laplace scale
    lambda_: Gamma  # (molecule, 1): the scale of nu, or without nu the Laplace scale

    def gammas(self) -> list[Gamma]:
        return [self.lambda_] if self.nu is None else [self.lambda_, self.nu]

    def parameters(self) -> list[Tensor]:
        normal = [self.mu] if self.log_sd is None else [self.mu, self.log_sd]
        return normal + [part for q in self.gammas() for part in (q.log_shape, q.log_rate)]

    def draw(self, graph: Graph, count: int, generator: torch.Generator) -> Draws:
        # Drawn, because the paper starts q(lambda) at shape 1, where this mean is infinite.
        inverse_lambda = (-self.lambda_.log_draws(count, generator)).exp().mean(0)
        if self.log_sd is not None:
            log_sd = self.log_sd[None]
            inverse_nu = inverse_lambda if self.nu is None else self.nu.mean_inverse()
        else:
            assert self.nu is not None
            inverses = (-self.nu.log_draws(count, generator)).exp()
            log_sd = -0.5 * graph.sum_at_pixels(inverses).log()  # the paper's gamma^-1/2
            inverse_nu = inverses.mean(0)
        log_rates = self.mu + log_sd.exp() * normal_draws(count, self.mu, generator)
        return Draws(log_rates, log_sd.mean(0), inverse_nu, inverse_lambda)
