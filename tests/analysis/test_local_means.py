import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from napari_hvgfgl.analysis.local_means import GaussianWindow
from napari_hvgfgl.data.geometry import Geometry

MASKS = arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=16)).filter(np.any)


@given(MASKS, st.integers(0, 99))
def test_each_mean_weighs_the_tissue_within_five_pixels_by_its_distance(mask, seed):
    places = np.argwhere(mask)
    steps = np.abs(places[:, None] - places)
    weights = np.exp(-(steps**2).sum(2) / (2 * 1.5**2)) * (steps.max(2) <= 5)
    window = GaussianWindow(Geometry(mask))
    window.means(np.full(len(places), np.nan))  # an ion never detected leaves no trace
    values = np.random.default_rng(seed).lognormal(0, 2, len(places))
    np.testing.assert_allclose(window.means(values), weights @ values / weights.sum(1), rtol=1e-5)
