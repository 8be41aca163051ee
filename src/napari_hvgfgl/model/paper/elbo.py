"""The ELBO that the three methods share, term by term as in the paper's Algorithm 1.

    step 1      the draws                           family.Family.draw
    steps 2, 3  the multinomial, and log Psi        likelihood.Block.log_likelihood
    step 4      the edges, and the rates' entropy   here
    step 5      the divergences of nu and lambda    here

The terms here are sums over molecules. As in the authors' code, they leave out the normalisers
of the Laplace and of nu's exponential, which is why results depend on the data's units.
"""

from __future__ import annotations

from torch import Tensor

from napari_hvgfgl.model.paper.family import Draws, Family
from napari_hvgfgl.model.paper.gamma import Gamma
from napari_hvgfgl.model.paper.graph import Graph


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
