"""A pixel scale that is given and not fitted."""

import numpy as np
import pytest

import napari_hvgfgl as hv

SHAPE = (48, 64)
Y, X = np.indices(SHAPE)
PLAQUES = (np.hypot(Y - 14, X - 16) < 6) | (np.hypot(Y - 32, X - 44) < 7)
NONE, TIC = hv.Settings(normalisation="none"), hv.Settings(normalisation="tic")


def peptides(gain=1.0):
    """Two of three rise in the plaques, sixfold and threefold."""
    rates = 1e4 * np.where(PLAQUES, np.array([6, 3, 1])[:, None, None], 1)
    return gain * rates * np.random.default_rng(0).gamma(25, 1 / 25, rates.shape)


def folds(result):
    return result.median[:, PLAQUES].mean(1) / result.median[:, ~PLAQUES].mean(1)


def test_without_a_normalisation_a_change_in_most_ions_is_kept_and_denoised():
    result = hv.fit(hv.IonImages(peptides()), NONE)
    np.testing.assert_allclose(folds(result), [6, 3, 1], rtol=0.08)
    np.testing.assert_allclose(result.scale, result.scale[0, 0])
    assert result.median[2].std() < 0.05 and not result.warnings
    low, high = (end[2] for end in result.interval(0.9))
    assert ((low <= 1) & (high >= 1)).mean() > 0.85


def test_the_warning_about_few_ions_offers_the_choice():
    assert "normalisation to tic or none" in " ".join(hv.fit(hv.IonImages(peptides())).warnings)


def test_by_tic_the_scale_is_the_total_of_the_spectra():
    gain = np.random.default_rng(1).lognormal(0, 0.5, SHAPE)
    result = hv.fit(hv.IonImages(peptides(gain), total=1e7 * gain), TIC)
    assert np.log(result.scale / gain).std() < 1e-5
    np.testing.assert_allclose(folds(result), [6, 3, 1], rtol=0.08)


def test_a_total_that_is_only_the_sum_of_a_few_ions_gets_a_warning():
    assert "only the sum of these 3 ions" in " ".join(
        hv.fit(hv.IonImages(peptides()), TIC).warnings
    )
    assert not hv.fit(hv.IonImages(peptides(), total=np.full(SHAPE, 1e7)), TIC).warnings


def test_regions_are_compared_without_an_error_of_the_scale():
    result = hv.fit(hv.IonImages(peptides()), NONE)
    table = hv.compare_regions(result, {"rest": ~PLAQUES, "plaques": PLAQUES}, level=0.99)
    assert ((table.low < [6, 3, 1]) & (table.high > [6, 3, 1])).all()
    assert (table.high / table.low).max() < 1.2


def test_without_a_normalisation_an_empty_area_is_low_and_not_unknown():
    counts = np.random.default_rng(0).poisson(np.where(X < 32, 5, 0), (2, *SHAPE)).astype(float)
    median = hv.fit(hv.IonImages(counts), NONE).median
    assert median[:, :, 40:].max() < 0.1 * median[:, :, :24].mean()


def test_one_ion_is_enough_where_the_scale_does_not_come_from_the_ions():
    one = peptides()[:1]
    for images, settings in (
        (hv.IonImages(one), NONE),
        (hv.IonImages(one, total=np.full(SHAPE, 1e7)), TIC),
    ):
        assert folds(hv.fit(images, settings)) == pytest.approx([6], rel=0.08)
    for settings in (hv.Settings(), TIC):
        with pytest.raises(hv.InputError, match="Only one ion.*normalisation to none"):
            hv.fit(hv.IonImages(one), settings)


def test_a_fit_is_not_reused_under_another_normalisation():
    images = hv.IonImages(peptides())
    again = hv.fit(images, NONE, reuse=hv.fit(images))
    np.testing.assert_array_equal(again.median, hv.fit(images, NONE).median)


def test_a_total_of_zero_where_there_are_ions_is_refused():
    with pytest.raises(hv.InputError, match="total"):
        hv.fit(hv.IonImages(peptides(), total=1e7 * (X > 3)), TIC)
