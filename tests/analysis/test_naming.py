from dataclasses import replace

import numpy as np
import pytest

import napari_hvgfgl as hv

# [M-H]- of each.
KNOWN = {
    "glutamate": 146.04588,
    "taurine": 124.00739,
    "citrate": 191.01973,
    "glutathione": 306.07653,
    "AMP": 346.05581,
    "ADP": 426.02214,
    "palmitate": 255.23295,
    "oleate": 281.24860,
    "arachidonate": 303.23295,
    "PI 38:4": 885.54985,
}
MASK = np.ones((36, 36), bool)


def section(shift_ppm=4.0):
    """After those come palmitate's isotope, and a stray peak one carbon step under oleate."""
    rng = np.random.default_rng(0)
    mz = np.r_[list(KNOWN.values()), 256.23630, 280.24525, np.linspace(150.31, 850.77, 12)]
    rates = np.exp([0.5 * hv.simulate.smooth_noise(rng, MASK.shape, 4) for _ in mz])
    rates[10], rates[11] = 0.173 * rates[6], rates[11] / 0.19
    mz *= 1 + 1e-6 * rng.normal(shift_ppm, 0.6, len(mz))
    return hv.IonImages(hv.simulate.measure(rates, MASK, counts=3000), mz=mz)


def test_the_offset_and_polarity_are_learnt_and_an_isotope_needs_its_picture():
    named = hv.with_names(section(), fdr=0.03).ions
    assert list(named["compound"]) == [*KNOWN, "palmitate", *[None] * 13]
    assert list(named["isotope"][:11]) == [0] * 10 + [1] and set(named["adduct"][:11]) == {"[M-H]-"}
    assert hv.annotate(section()).drop_duplicates("molecule")["ppm"].median() == pytest.approx(
        4, abs=0.6
    )


@pytest.mark.parametrize("shift", [-70, 45, 300])
def test_masses_that_are_far_off_get_no_name(shift):
    assert hv.with_names(section(shift)).ions["compound"].isna().all()


def test_given_names_stay_and_automatic_ones_are_replaced():
    images = section()
    named = hv.with_names(replace(images, ions=images.ions.assign(compound=["mine", *[None] * 23])))
    assert list(named.ions["compound"][:2]) == ["mine", "taurine"]
    assert list(hv.with_names(named, fdr=0).ions["compound"].dropna()) == ["mine"]


def test_ions_without_masses_are_refused():
    with pytest.raises(hv.InputError, match="no m/z"):
        hv.annotate(hv.IonImages(np.ones((2, 4, 4))))
