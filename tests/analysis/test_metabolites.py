from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up_result

import napari_hvgfgl as hv


def test_sorting_by_ssim_finds_what_tic_got_wrong():
    result = made_up_result()
    median = result.posterior.median
    median[:] = result.tic[:, result.mask]
    median[1], median[2] = median[1, ::-1].copy(), np.nan
    table = hv.metabolite_table(result)
    assert table.sort_values("ssim")["molecule"].tolist() == ["taurine", "glucose", "heme"]
    assert table["ssim"][0] == pytest.approx(1) and table["ssim"][1] < 0.3
    assert table.loc[2, ["ssim", "typical_width"]].isna().all()


@pytest.mark.parametrize("shape", [(12, 15), (200, 200)])
def test_the_typical_width_is_the_median_pixels(shape):
    result = replace(made_up_result(shape=shape), mz=None)
    table = hv.metabolite_table(result, 0.5)
    expected = np.nanmedian(result.width(0.5), axis=(1, 2))
    np.testing.assert_allclose(table["typical_width"], expected, rtol=0.01)
    np.testing.assert_array_equal(table["detected"], result.diagnostics.detected)
    assert table["mz"].isna().all()


def test_tic_misleads_where_it_has_a_shape_and_not_where_it_is_noisy():
    rates = np.ones((20, 32, 32))
    rates[0, :, :16], rates[1] = 40, 0.02  # one swamps the total on the left, and one is faint
    images = hv.IonImages(hv.simulate.measure(rates, np.ones((32, 32), bool)))
    table = hv.metabolite_table(hv.fit(images))
    assert table["tic_misleads"][2:].median() > 0.4 and table["tic_misleads"][1] < 0.05
