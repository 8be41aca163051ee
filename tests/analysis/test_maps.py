from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up_result
from matplotlib import colormaps
from napari.utils.colormaps import AVAILABLE_COLORMAPS

import napari_hvgfgl as hv
from napari_hvgfgl.analysis import views
from napari_hvgfgl.analysis.maps import find_colormap
from napari_hvgfgl.analysis.views import Choice, View
from napari_hvgfgl.data.posterior import Measurements


def test_tic_and_median_share_a_scale_that_one_hot_pixel_cannot_darken():
    result = made_up_result(shape=(30, 30))
    result.posterior.median[0, 5] = 1000
    tic, median, width = views.panels(result, Choice("glucose", 0.5))
    assert (tic.limits, tic.colormap) == (median.limits, median.colormap)
    assert np.sum(np.array([tic.image, median.image]) > tic.limits[1]) == round(0.005 * 2 * 898)
    assert width.title == "50% credible width" and width.colormap != median.colormap
    np.testing.assert_array_equal(width.image, result.width(0.5)[0])


def test_the_spikes_of_a_faint_ions_tic_do_not_darken_its_median():
    result = made_up_result()
    result.measurements.values[0, 10:], result.posterior.median[0] = 0, 1
    measured = Measurements.of(result.measurements.values, result.measurements.total)
    tic, median, _ = views.panels(replace(result, measurements=measured), Choice("glucose"))
    assert np.nanmax(tic.image) > 10 and tic.limits == median.limits == (0, 2)


def test_colours_set_by_hand_hold_for_that_molecule_alone():
    display = {"glucose": hv.Display((0.5, 3), "gray"), "heme": hv.Display((2, 1))}
    plain = made_up_result()
    result = replace(plain, display=display)
    assert [(m.limits, m.colormap) for m in views.panels(result, Choice("glucose"))[:2]] == [
        ((0.5, 3), "gray")
    ] * 2
    for other in ("taurine", "heme"):  # limits the wrong way round are no use
        assert (
            views.panels(result, Choice(other))[1].limits
            == views.panels(plain, Choice(other))[1].limits
        )


def test_even_an_almost_empty_image_gets_usable_limits():
    image = np.zeros(1000)
    assert views.colour_limits(image) == views.colour_limits(image * np.nan) == (0, 1)
    image[0] = 7
    assert views.colour_limits(image) == (0, 7)


def test_where_tic_misleads_is_in_doublings_and_blank_where_undetected():
    result = made_up_result()
    result.measurements.values[0, 0] = 0
    result.posterior.median[0] = result.tic[0][result.mask] / 4 + 1e-9
    image = View.TIC_ERROR.maps(result, Choice("glucose"))[0].image[result.mask]
    assert np.isnan(image[0]) and image[1:] == pytest.approx(2)


def test_a_pixel_is_credibly_off_the_mean_only_if_its_whole_interval_is():
    result = made_up_result()
    result.posterior.log_sd[:] = 0.1  # the 90% interval reaches 1.18 times, the 50% one 1.07
    result.posterior.median[0, :4] = 1.2, 1.15, 1 / 1.15, 1 / 1.2
    for level, verdicts in ((0.9, [1, 0, 0, -1]), (0.5, [1, 1, -1, -1])):
        image = View.CREDIBLE.maps(result, Choice("glucose", level))[0].image
        np.testing.assert_array_equal(image[0, :6], [np.nan, np.nan, *verdicts])


def test_thumbnails_keep_proportions_and_colours():
    result = replace(made_up_result(), pixel_size_um=(20, 10))
    result = replace(result, display={"heme": hv.Display((0, 2))})
    tic, median = views.thumbnails(result, "heme", size=48)
    assert tic.shape == median.shape == (48, 30, 4)
    assert median[0, 0, 3] == 0
    assert tuple(median[-1, -1]) == colormaps["viridis"](result.median[2, -1, -1] / 2, bytes=True)


@pytest.mark.parametrize("name", list(AVAILABLE_COLORMAPS))
def test_a_figure_has_the_colours_that_napari_showed(name):
    shades = np.array([0.1, 0.35, 0.6, 0.9])
    expected = AVAILABLE_COLORMAPS[name].map(shades)
    np.testing.assert_allclose(find_colormap(name)(shades), expected, atol=0.03)
