"""The three variational families, and the ELBO that they share.

step 1      the draws                           family.Family.draw
    steps 2, 3  the multinomial, and log Psi        likelihood.Block.log_likelihood
    step 4      the edges, and the rates' entropy   here
    step 5      the divergences of nu and lambda    here

The terms here are sums over molecules. As in the authors' code, they leave out the normalisers
of the Laplace and of nu's exponential, which is why results depend on the data's units.
"""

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


def prior_and_entropy(family: Family, draws: Draws, graph: Graph, log_tau: Tensor) -> Tensor:
    """Everything but the likelihood."""
    terms = edge_term(draws, graph) + rate_entropy(draws) + lambda_term(family.lambda_, log_tau)
    return terms if family.nu is None else terms + nu_term(family.nu, draws)


def edge_term(draws: Draws, graph: Graph) -> Tensor:
    """-|step| / nu, once an edge. Pairing all draws of the two is multiplying their means."""
    return -(graph.steps(draws.log_rates).abs().mean(0) * draws.inverse_nu).sum()


def rate_entropy(draws: Draws) -> Tensor:
    """-log(gamma) / 2 for each rate, without its constant."""
    return draws.log_sd.sum()


def nu_term(nu: Gamma, draws: Draws) -> Tensor:
    """-KL(q(nu) || exponential of scale lambda), without the normaliser."""
    return (nu.entropy() - nu.log_mean().exp() * draws.inverse_lambda).sum()


def lambda_term(lambda_: Gamma, log_tau: Tensor) -> Tensor:
    """-KL(q(lambda) || exponential of rate tau)."""
    return (lambda_.entropy() + log_tau - (log_tau + lambda_.log_mean()).exp()).sum()
