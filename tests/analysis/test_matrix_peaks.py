import numpy as np
import pytest

import napari_hvgfgl as hv

TISSUE = np.indices((20, 20))[1] < 12


def slide(*ratios):
    """Each ion is that many times as strong off the tissue as on it."""
    noise = np.random.default_rng(0).gamma(9, 1, (len(ratios), *TISSUE.shape))
    return np.array([np.where(TISSUE, 1, ratio) for ratio in ratios]) * noise


def test_only_what_is_clearly_stronger_off_the_tissue_is_matrix():
    values = slide(0.1, 1, 1.2, 3, 0)
    values[4] = 0
    values[4, 0, -1] = 100  # one spike is no evidence
    assert hv.matrix_peaks(hv.IonImages(values, list("abcde")), TISSUE) == ("d",)


def test_empty_spectra_do_not_hide_the_matrix():
    values = slide(0.1, 2)
    values[:, :, 15:] = 0
    assert hv.matrix_peaks(hv.IonImages(values, list("ab")), TISSUE) == ("b",)


def test_without_pixels_off_the_tissue_none_is_found():
    assert hv.matrix_peaks(hv.IonImages(slide(3, 3), mask=TISSUE), TISSUE) == ()


def test_a_result_has_no_pixels_off_the_tissue():
    with pytest.raises(hv.InputError, match="IonImages"):
        hv.matrix_peaks("kidney.h5ad")
