import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molmass import Formula

import napari_hvgfgl as hv


def test_two_carbons_by_hand():
    natural, pure = 0.0107, 0.95
    none = [(1 - natural) ** 2, 2 * natural * (1 - natural), natural**2]
    both = [(1 - pure) ** 2, 2 * pure * (1 - pure), pure**2]
    found = hv.correct_natural_abundance(
        700 * np.array(none) + 300 * np.array(both), "C2H3O2", purity=pure
    )
    np.testing.assert_allclose(found, [0.7, 0, 0.3], atol=1e-6)


@pytest.mark.parametrize("tracer", ["13C", "N15", "D"])
def test_an_unresolved_natural_spectrum_is_unlabelled(tracer):
    spectrum = [peak.fraction for peak in Formula("C10H16N3O6S").spectrum().values()][:4]
    found = hv.correct_natural_abundance(spectrum, "C10H16N3O6S", tracer, resolution=1000)
    np.testing.assert_allclose(found, [1, 0, 0, 0], atol=1e-4)
    assert hv.correct_natural_abundance(spectrum, "C10H16N3O6S", tracer)[0] < 0.97


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=7).filter(lambda one: sum(one) > 1e-6))
def test_fractions_are_shares(spectrum):
    found = hv.correct_natural_abundance(spectrum, "C6H11O6")
    assert found.min() >= 0 and found.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (("C3H5O3", "15N"), "holds no N"),
        (("lactate",), "not the formula"),
        (("CH4", "14C"), "13C"),
        (("C3H5O3", "13C", 99), "purity"),
        (("CH3O",), "at most M\\+1"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(hv.InputError, match=words):
        hv.correct_natural_abundance([5, 1, 1], *given)
