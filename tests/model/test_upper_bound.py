"""In a picture with mean 1, no pixel can be above the number of pixels."""

import anndata
import numpy as np
import pytest

import napari_hvgfgl as hv


def with_an_ion_mostly_in_one_pixel():
    rng = np.random.default_rng(0)
    values = 1000 * rng.lognormal(0, 0.4, (12, 8, 10))
    values[0, rng.random((8, 10)) < 0.8] = 0
    values[0, 3, 4] = 5e6
    return hv.IonImages(values, mask=np.ones((8, 10), bool))


@pytest.mark.parametrize("method", ["hv-gfgl", "paper-hv-gfgl"])
def test_an_interval_ends_where_one_pixel_holds_all_of_the_signal(method):
    result = hv.fit(with_an_ion_mostly_in_one_pixel(), hv.Settings(method=method))
    high = result.interval(0.99)[1]
    assert high[0, 3, 4] == high.max() == 80


def test_the_bound_stays_that_of_the_whole_section_in_a_part_of_it(tmp_path):
    hv.fit(with_an_ion_mostly_in_one_pixel()).save(whole := tmp_path / "whole.h5ad")
    anndata.read_h5ad(whole)[30:40].copy().write_h5ad(part := tmp_path / "part.h5ad")
    hv.load(part).save(again := tmp_path / "again.h5ad")
    assert hv.load(again).interval(0.99)[1][0, 3, 4] == 80
