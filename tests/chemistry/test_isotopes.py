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


@pytest.mark.parametrize(
    # 13C lies 0.00632 from 15N. At m/z 145.06 that takes a resolution of 1.66 * 145.06 / 0.00632,
    # which is 38,100. At m/z 400 an Orbitrap has that over sqrt(2.757), and an FT-ICR over 2.757.
    ("analyser", "needed"),
    [("tof", 38_100), ("Time of flight", 38_100), ("orbitrap", 22_945), ("FTICR", 13_817)],
)
def test_each_analyser_parts_two_peaks_from_its_own_resolution_on(analyser, needed):
    carbon, nitrogen = 5 * 0.0107 / 0.9893, 2 * 0.00364 / 0.99636

    def labelled(resolution):
        spectrum = [1, carbon + nitrogen]
        return hv.correct_natural_abundance(
            spectrum, "C5H9N2O3", "15N", 1, resolution, 400, analyser
        )[1]

    assert labelled(0.99 * needed) < 0.002  # 17O is left
    assert labelled(1.01 * needed) == pytest.approx(carbon / (1 + carbon), abs=0.002)


@pytest.mark.parametrize(
    ("carbons", "rest", "labels"), [(34, "H32FeN4O4", 8), (5, "H10NO2Se", 2), (6, "H6BO2", 1)]
)
def test_a_labelled_molecule_with_a_lighter_isotope_counts_into_the_peaks_below(
    carbons, rest, labels
):
    plain = Formula(f"C{carbons}{rest}")
    heavy = Formula(f"[13C]{labels}C{carbons - labels}{rest}")
    spectrum, truth = np.zeros((2, carbons + 1))
    for formula, share, at in ((plain, 0.6, 0), (heavy, 0.4, labels)):
        truth[at] = share
        for number, peak in formula.spectrum().items():
            if 0 <= (step := number - plain.isotope.massnumber) <= carbons:
                spectrum[step] += share * peak.fraction
    found = hv.correct_natural_abundance(spectrum, plain.formula, purity=1, resolution=1000)
    np.testing.assert_allclose(found, truth, atol=1e-4)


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
        (("C3H5O3", "13C", 1, 0), "resolution"),
        (("C3H5O3", "13C", 1, 1e5, 200, "quadrupole"), "orbitrap, ft-icr, tof"),
        (("CH3O",), "at most M\\+1"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(hv.InputError, match=words):
        hv.correct_natural_abundance([5, 1, 1], *given)
