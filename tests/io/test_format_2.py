"""Results in format version 2 open for ever. The sample must never be made again.

It is a fit of a simulated kidney. The numbers below were read off it before it was saved.
"""

from pathlib import Path

import h5py
import numpy as np
import pytest

import napari_hvgfgl as hv

SAMPLE = Path(__file__).with_name("format_2") / "default.h5ad"


@pytest.fixture
def result():
    return hv.load(SAMPLE)


def test_the_facts_come_back(result):
    with h5py.File(SAMPLE) as file:
        assert file["uns/hvgfgl/format_version"][()] == 2
    assert result.ions[["name", "mz", "formula", "adduct"]].to_numpy().tolist() == [
        ["glutamate", 146.0459, "C5H9NO4", "[M-H]-"],
        ["taurine", 124.0074, "C2H7NO3S", "[M-H]-"],
        ["glucose", 215.0328, "C6H12O6", "[M+Cl]-"],
    ]
    assert (result.polarity, result.settings.seed) == ("negative", 7)
    assert result.sample == {"group": "sham", "age": 12}
    assert result.correction == {"purity": 0.98, "resolution": None}
    assert (result.mask.sum(), result.regions["left"].sum()) == (568, 283)
    assert result.pixel_size_um == (262.5, 262.5)
    assert result.display == {"taurine": hv.Display((0, 2.5), "magma", (0, 0.5), (0, 0.25))}
    path, matrix = result.stain
    assert Path(path).name == "stain.png"
    assert matrix.tolist() == [[0.5, 0, 1], [0, 0.5, 2], [0, 0, 1]]
    np.testing.assert_allclose(result.diagnostics.noise, [0.143531, 0.308214, 0.261243], rtol=1e-5)


def test_the_pictures_come_back(result):
    images = (result.measured, result.tic, result.median, *result.interval(0.9))
    pixel = [*(one[1, 8, 9] for one in images), result.scale[8, 9]]
    expected = [26800, 1.00164, 0.902076, 0.652503, 1.247107, 0.976002]
    np.testing.assert_allclose(pixel, expected, rtol=1e-5)
