"""Where the optimiser begins: as the paper says, or near the answer."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.model.paper.elbo import Family
from napari_hvgfgl.model.paper.gamma import SHAPE_RANGE, Gamma
from napari_hvgfgl.model.paper.graph import Graph
from napari_hvgfgl.model.paper.likelihood import Counts

NU_SHAPE = 2.0  # the paper's a*
FIRST_LOG_SD = {"paper-mf-gfgl": 0.1, "paper-mf-gfl": 0.5}  # not in the paper; the authors' code
WARM_LAMBDA_SHAPE = 100.0  # thousands of edges inform lambda, so it starts narrow
STEP_FLOOR = 0.001  # the step that draws have where the means have none


def log_tau_of(values: Floats, tau: float | None) -> Floats:
    """(molecule, 1): the given tau, or the variance. A constant takes a count's, its mean."""
    variance = values.var(1, np.float64, keepdims=True)
    variance = np.where(variance > 0, variance, values[:, :1])
    return np.log(variance if tau is None else np.full_like(variance, tau)).astype(np.float32)


def paper_start(method: str, counts: Counts, rows: slice, graph: Graph) -> Family:
    """Section 4.3: the local proportions, and Gamma rates equal to each molecule's mean.

    A censored value starts at half its limit, since a proportion of 0 has no log.
    """
    values = np.where(counts.observed[rows], counts.values[rows], counts.undetected[rows, None])
    mu, log_rate = (
        torch.as_tensor(np.log(array).astype(np.float32, order="C"), device=graph.ends.device)
        for array in (
            values / counts.filled_totals,
            counts.values[rows].mean(1, np.float64, keepdims=True),
        )
    )
    on_edges = log_rate.repeat(1, graph.ends.shape[1])
    nu = Gamma(torch.full_like(on_edges, np.log(NU_SHAPE)), on_edges)
    lambda_ = Gamma(torch.full_like(log_rate, np.log(SHAPE_RANGE[0])), log_rate)
    if method == "paper-hv-gfgl":
        return Family(mu, None, nu, lambda_)
    return _mean_field(method, mu, torch.full_like(mu, FIRST_LOG_SD[method]), nu, lambda_)


def under_the_limits(log_rates: Floats, counts: Counts) -> Floats:
    """The log rates, lowered where they expect a censored count to be over its limit.

    The default method may take such a zero for a missed peak; the paper's likelihood cannot. Adam
    would mend it by raising all the other molecules in the pixel, which spoils the pixel's scale.
    """
    log_gain = counts.log_gain(log_rates).astype(np.float32)
    ceiling = np.log(2 * counts.undetected)[:, None] - log_gain
    lowered: Floats = np.where(counts.observed, log_rates, np.minimum(log_rates, ceiling))
    return lowered


def warm_start(method: str, mu: Tensor, log_tau: Tensor, graph: Graph) -> Family:
    """The given log rates, with the nu and lambda that suit them and each other."""
    steps = graph.steps(mu).abs() + STEP_FLOOR
    if method == "paper-mf-gfl":
        log_lambda = (steps.sum(1, keepdim=True).log() - log_tau) / 2
        log_nu = log_lambda.expand_as(steps)
    else:
        # lambda = sqrt(sum(nu) / tau) and nu = sqrt(lambda * step) meet here.
        log_lambda = (steps.sqrt().sum(1, keepdim=True).log() - log_tau) * 2 / 3
        log_nu = (log_lambda + steps.log()) / 2
    nu, lambda_ = Gamma.with_mean(log_nu, NU_SHAPE), Gamma.with_mean(log_lambda, WARM_LAMBDA_SHAPE)
    if method == "paper-hv-gfgl":
        return Family(mu, None, nu, lambda_)
    log_sd = -0.5 * graph.sum_at_pixels(nu.mean_inverse()).log()  # as under HV-GFGL
    return _mean_field(method, mu, log_sd, nu, lambda_)


def _mean_field(method: str, mu: Tensor, log_sd: Tensor, nu: Gamma, lambda_: Gamma) -> Family:
    return Family(mu, log_sd, nu if method == "paper-mf-gfgl" else None, lambda_)
