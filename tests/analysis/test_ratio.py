from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up_result

import napari_hvgfgl as hv
from napari_hvgfgl import simulate


@pytest.mark.parametrize("components", [1, 3, 20])
def test_the_interval_is_that_of_sampled_ratios_in_which_the_scale_cancels(components):
    result = made_up_result(shape=(2, 4), components=components)
    own = result.posterior.log_sd
    errors = np.outer([1, -1], [0.3, 0.1, 0, 0, -0.2, -0.2]).astype(np.float32)
    # Each picture is divided by its mean, which takes the error's mean in that picture with it.
    of_scale = [errors[0] - np.mean(picture * errors[0]) for picture in result.posterior.median]
    whole = np.hypot(own, np.array(of_scale)[:, None])
    posterior = replace(result.posterior, log_sd=whole, scale_errors=errors)
    ratio = hv.ion_ratio(replace(result, posterior=posterior), "heme", "glucose", 0.8)

    rng = np.random.default_rng(0)
    sd = (own[row, rng.integers(components, size=100_000)] for row in range(3))
    glucose, _, heme = (
        level * median * rng.lognormal(0, one)
        for level, median, one in zip(result.noise_model.level, posterior.median, sd, strict=True)
    )
    expected = np.quantile(heme / glucose, [0.1, 0.5, 0.9], axis=0)
    found = np.array([ratio.low, ratio.median, ratio.high])
    np.testing.assert_allclose(found[:, result.mask], expected, rtol=0.005)
    assert np.isnan(found[:, ~result.mask]).all()


def test_nothing_cancels_where_the_intervals_never_held_the_scales_error():
    result = replace(made_up_result(), settings=hv.Settings("paper-mf-gfl"))
    result.posterior.scale_errors[:], result.posterior.log_sd[:] = 1, 0.1
    ratio = hv.ion_ratio(result, "heme", "glucose")
    reach = np.log(ratio.high / ratio.median)[result.mask]
    assert reach == pytest.approx(1.6449 * np.hypot(0.1, 0.1), rel=1e-3)


def test_a_fit_recovers_a_labelled_share_under_an_uneven_gain():
    rng = np.random.default_rng(0)
    mask = np.ones((32, 32), bool)
    share = np.where(np.indices(mask.shape)[1] < 16, 0.25, 0.6)
    rates = np.ones((16, *mask.shape))
    rates[1] = share
    result = hv.fit(hv.IonImages(simulate.measure(rates, mask, rng, gain=0.5)))
    ratio = hv.ion_ratio(result, "ion 2", "ion 1")
    assert np.median(abs(ratio.median / share - 1)) < 0.06
    assert np.mean((ratio.low < share) & (share < ratio.high)) > 0.85


def test_a_ratio_needs_two_detected_ions():
    result = made_up_result()
    result.posterior.median[2] = np.nan
    with pytest.raises(hv.InputError, match="two different ions"):
        hv.ion_ratio(result, "glucose", "glucose")
    with pytest.raises(hv.InputError, match="'heme' was never detected"):
        hv.ion_ratio(result, "glucose", "heme")


@pytest.mark.parametrize("kind", ["tic", "none"])
def test_ratios_and_regions_have_intervals_when_the_scale_is_given(kind):
    kidney = hv.simulate.kidney(shape=(24, 32), molecules=12)
    result = hv.fit(kidney.images, hv.Settings(normalisation=kind), ["lactate", "glucose"])
    ratio = hv.ion_ratio(result, "lactate", "glucose")
    assert ((ratio.low < ratio.median) & (ratio.median < ratio.high))[result.mask].all()
    table = hv.compare_regions(result, kidney.regions)
    assert ((table.low < table.fold_change) & (table.fold_change < table.high)).all()


def test_a_ratio_and_its_interval_may_exceed_the_number_of_pixels():
    result = made_up_result(shape=(2, 4))
    noise_model = replace(result.noise_model, level=np.float32([1, 1, 1000]))
    posterior = replace(result.posterior, upper_bound=6)
    result = replace(result, noise_model=noise_model, posterior=posterior)
    ratio = hv.ion_ratio(result, "heme", "glucose")
    assert (ratio.high > ratio.median)[result.mask].all() and np.nanmin(ratio.median) > 100
