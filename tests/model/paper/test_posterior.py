"""Intervals come from the variational distribution itself."""

import numpy as np
import pytest
import torch
from made_up_counts import problem_of
from scipy import stats
from scipy.optimize import brentq

from napari_hvgfgl.model.paper.graph import edges_of
from napari_hvgfgl.model.paper.posterior import posterior_of

MASK = np.array([[1, 1, 1, 0, 0], [1, 1, 1, 1, 1], [1, 1, 1, 0, 0]], bool)  # 1 to 8 edges a pixel
EDGES = edges_of(MASK, 8)
PIXELS = MASK.sum()

_rng = np.random.default_rng(0)
MU = _rng.normal(0, 1, (2, PIXELS))
GAIN = _rng.lognormal(0, 1, PIXELS)
SHAPE = _rng.uniform(1.05, 4, (2, EDGES.shape[1]))
RATE = _rng.lognormal(5, 2, SHAPE.shape)


def posterior(method, sd=None, rows=(0, 1)):
    free = [] if sd is None else [sd]
    table = np.log(np.hstack([np.exp(MU), *free, SHAPE, RATE, np.ones((2, 2))]))
    problem = problem_of(np.exp(MU) * GAIN, method, MASK)
    return posterior_of(torch.tensor(table, dtype=torch.float32), problem, rows)


def reach_of(fitted, row, level):
    return np.log(fitted.interval(row, level)[1] / fitted.median[row])


def sampled_reach(level):
    """Of the first molecule: draw nu, then solve for the mixture's quantile."""
    nu = np.random.default_rng(1).gamma(SHAPE[0], 1 / RATE[0], (20_000, EDGES.shape[1]))

    def excess(reach, sd):
        return 2 * stats.norm.sf(reach / sd).mean() - (1 - level)

    sds = [(1 / nu[:, (pixel == EDGES).any(0)]).sum(1) ** -0.5 for pixel in range(PIXELS)]
    return np.array([brentq(excess, 0, 100, (sd,)) for sd in sds])


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99, 0.999])
def test_hierarchical_intervals_are_the_scale_mixtures(level):
    reach = reach_of(posterior("paper-hv-gfgl"), 0, level)
    np.testing.assert_allclose(reach, sampled_reach(level), rtol=0.025)


def test_their_tails_are_heavier_than_a_normals():
    mixture = posterior("paper-hv-gfgl")
    normal = stats.norm.isf(0.005) / stats.norm.isf(0.25)
    assert (reach_of(mixture, 0, 0.99) / reach_of(mixture, 0, 0.5) > 1.05 * normal).all()


def test_mean_field_intervals_are_normal():
    sd = np.random.default_rng(2).uniform(0.01, 1, MU.shape)
    reach = reach_of(posterior("paper-mf-gfgl", sd), 1, 0.9)
    np.testing.assert_allclose(reach, 1.644854 * sd[1], rtol=1e-5)


def test_medians_have_mean_one_and_the_scale_is_the_gain():
    chosen = posterior("paper-hv-gfgl", rows=[1])
    np.testing.assert_allclose(chosen.median, np.exp(MU[1:]) / np.exp(MU[1]).mean(), rtol=1e-5)
    np.testing.assert_allclose(chosen.log_scale, np.log(GAIN) - np.log(GAIN).mean(), atol=1e-5)
