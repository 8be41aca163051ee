"""Results in format version 1 open for ever. The two samples must never be made again.

Both are fits of a simulated kidney. The numbers below were read off them before they were saved.
"""

from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
import pytest

import napari_hvgfgl as hv

SAMPLES = Path(__file__).with_name("format_1")
SETTINGS = {
    "default": {"seed": 7, "reference": ("glutamine",), "detection_limits": (("glucose", 1),)},
    "paper": {"method": "paper-hv-gfgl", "steps": 200, "neighbours": 4, "convert_to_counts": False},
}
# Of taurine in one pixel: measured, TIC, median, the 90% interval's ends, and the pixel scale.
PIXEL = {
    "default": [45040, 2.25235, 4.66953, 2.88706, 7.5525, 0.276162],
    "paper": [45040, 2.25235, 4.16953, 3.96588, 4.38364, 0.303970],
}
DIAGNOSTICS = {
    "default": {
        "detected": [1, 1, 1],
        "noise": [0.211762, 0.299276, 0.203213],
        "smoothing": [2.39724, 1.04692, 3.17118],
        "shared_anatomy": [0.225469, 0.0103616, 0.00930481],
        "too_little_data": [False, False, False],
        "converged": True,
        "scale_ambiguous": False,
        "pieces_apart": False,
    },
    "paper": {
        "noise": [0.204116, 0.294654, 0.213309],
        "smoothing": [np.nan] * 3,
        "too_little_data": [False, True, False],
        "converged": False,
        "scale_ambiguous": True,
    },
}
LAST_WARNING = {"default": (), "paper": ("Too little data for a trustworthy picture: taurine.",)}

pytestmark = pytest.mark.parametrize("sample", ["default", "paper"])


@pytest.fixture
def result(sample):
    return hv.load(SAMPLES / f"{sample}.h5ad")


def test_the_facts_come_back(result, sample):
    assert result.names == ("glutamate", "taurine", "glucose")
    assert list(result.mz) == [146.0459, 124.0074, 215.0328]
    assert (result.source, result.version) == ("simulated kidney", "0.1.0")
    assert (result.mask.shape, result.mask.sum()) == ((16, 20), 242)
    assert (result.pixel_size_um, result.tic_from_spectra) == ((420, 420), False)
    assert asdict(result.settings).items() >= SETTINGS[sample].items()
    assert result.warnings[-1:] == LAST_WARNING[sample]
    assert result.display == {"taurine": hv.Display((0, 2.5), "magma")}
    sizes = [(name, area.sum()) for name, area in result.regions.items()]
    assert sizes == [("cortex", 116), ("medulla", 50)]
    for name, expected in DIAGNOSTICS[sample].items():
        np.testing.assert_allclose(getattr(result.diagnostics, name), expected, rtol=1e-5)


def test_the_pictures_come_back(result, sample):
    images = (result.measured, result.tic, result.median, *result.interval(0.9))
    pixel = [*(one[1, 8, 9] for one in images), result.scale[8, 9]]
    np.testing.assert_allclose(pixel, PIXEL[sample], rtol=1e-5)

    with h5py.File(SAMPLES / f"{sample}.h5ad") as file:
        x, y = file["obsm/spatial"][:].T
        assert file["uns/hvgfgl/format_version"][()] == 1
        np.testing.assert_array_equal(result.median[:, y, x], file["X"][:].T)
        np.testing.assert_array_equal(result.measured[:, y, x], file["layers/measured"][:].T)


def test_it_still_answers_questions_and_can_be_saved_again(result, tmp_path):
    taurine = hv.compare_regions(result).set_index("molecule").loc["taurine"]
    assert taurine.tic_fold_change == pytest.approx(1.814203)
    assert 1 < taurine.low < taurine.fold_change < taurine.high
    result.save(tmp_path / "again.h5ad")
    np.testing.assert_array_equal(hv.load(tmp_path / "again.h5ad").width(0.5), result.width(0.5))
