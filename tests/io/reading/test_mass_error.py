import numpy as np
import pytest
from made_up_files import write_imzml

import napari_hvgfgl as hv

MZ = np.linspace(150, 800, 30)
SHAPE = (15, 20)
RUN = np.linspace(0, 1, 300).reshape(SHAPE)
TRUTH = np.random.default_rng(0).integers(100, 900, (len(MZ), *SHAPE))
ERRORS = {  # in ppm, and the word that the warning has
    "a drift": (24 * RUN - 12, "drift"),
    "one line": (20.0 * (np.indices(SHAPE)[0] == 4), "drift"),
    "an offset": (np.full(SHAPE, -11.0), "from the targets"),
}


def written(folder, error):
    rng = np.random.default_rng(1)
    spectra = [
        ((x + 1, y + 1), MZ * (1 + 1e-6 * (error[y, x] + rng.uniform(-2, 2, 30))), TRUTH[:, y, x])
        for y, x in np.ndindex(SHAPE)
    ]
    return write_imzml(folder / "a.imzML", spectra)


@pytest.mark.parametrize("kind", ERRORS)
def test_a_mass_error_is_corrected_named_and_mapped(tmp_path, kind):
    error, word = ERRORS[kind]
    images = hv.read(path := written(tmp_path, error), MZ)
    np.testing.assert_array_equal(images.values, TRUTH)
    assert word in " ".join(images.warnings)
    np.testing.assert_allclose(images.mass_error, error, atol=2.5)
    raw = hv.read(path, MZ, recalibrate=False)
    assert (raw.values == 0).mean() > 0.05 and raw.mass_error is None


def test_a_sound_file_gets_no_warning(tmp_path):
    images = hv.read(written(tmp_path, RUN), MZ)
    assert not images.warnings and np.array_equal(images.values, TRUTH)
