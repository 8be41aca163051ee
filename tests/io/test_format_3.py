"""Results in format version 3 open for ever. The sample must never be made again.

It is a fit of a simulated kidney by the paper's method. The numbers below were read off it before
it was saved.
"""

from pathlib import Path

import h5py
import numpy as np

import napari_hvgfgl as hv

HERE = Path(__file__).parent
SAMPLE = HERE / "format_3" / "paper.h5ad"


def test_the_facts_and_pictures_come_back():
    with h5py.File(SAMPLE) as file:
        assert file["uns/hvgfgl/format_version"][()] == 3
    result = hv.load(SAMPLE)
    assert result.names == ("glutamate", "taurine")
    assert (result.settings.start, result.settings.convert_to_counts) == ("paper", True)
    assert result.diagnostics.converted_to_counts and result.diagnostics.freed_pixels == 0
    images = (result.measured, result.tic, result.median, *result.interval(0.9))
    pixel = [*(one[1, 7, 9] for one in images), result.scale[7, 9]]
    expected = [104000, 2.903981, 3.828239, 2.694283, 5.439450, 0.491028]
    np.testing.assert_allclose(pixel, expected, rtol=1e-5)


def test_an_earlier_fit_by_the_papers_method_never_claims_to_be_converted(tmp_path):
    earlier = hv.load(HERE / "format_1" / "paper.h5ad")
    earlier.save(tmp_path / "again.h5ad")
    for result in (earlier, hv.load(tmp_path / "again.h5ad")):
        assert not result.settings.convert_to_counts and not result.diagnostics.converted_to_counts
        assert "converted" not in hv.methods_text(result)


def test_an_earlier_fit_by_the_default_method_keeps_the_default_settings():
    assert hv.load(HERE / "format_2" / "default.h5ad").settings == hv.Settings(seed=7)
