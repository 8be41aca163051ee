"""The Gamma distribution's closed forms and tabulated draws, against SciPy."""

import numpy as np
import pytest
import torch
from scipy import stats

from napari_hvgfgl.model.paper.gamma import Gamma

SHAPES = [1.01, 1.3, 2.0, 7.7, 100.0, 1e5]
RATE = 40.0
SCORES = np.arange(-4, 4.5, 0.5)


def gamma(shape, size=1):
    return Gamma(*(torch.full((size,), np.log(x), requires_grad=True) for x in (shape, RATE)))


def log_quantile(shape):
    return np.log(stats.gamma.ppf(stats.norm.cdf(SCORES), shape, scale=1 / RATE))


@pytest.mark.parametrize("shape", SHAPES)
def test_closed_forms(shape):
    q, exact = gamma(shape), stats.gamma(shape, scale=1 / RATE)
    assert q.entropy().item() == pytest.approx(exact.entropy(), abs=0.002)
    assert q.log_mean().exp().item() == pytest.approx(exact.mean(), rel=1e-5)
    assert q.mean_inverse().item() == pytest.approx(stats.invgamma.mean(shape, scale=RATE), 1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_quantiles_and_their_gradients(shape):
    q = gamma(shape, len(SCORES))
    values = q.log_quantile(torch.tensor(SCORES, dtype=torch.float32))
    values.sum().backward()
    slope = (log_quantile(shape * np.exp(1e-4)) - log_quantile(shape * np.exp(-1e-4))) / 2e-4
    np.testing.assert_allclose(values.detach(), log_quantile(shape), atol=0.003)
    np.testing.assert_allclose(q.log_shape.grad, slope, rtol=0.02, atol=0.005)
    np.testing.assert_allclose(q.log_rate.grad, -1)


def test_draws_follow_the_distribution():
    draws = gamma(2.5).log_draws(20_000, torch.Generator().manual_seed(0)).detach().exp()
    assert stats.kstest(draws[:, 0], stats.gamma(2.5, scale=1 / RATE).cdf).statistic < 0.015
