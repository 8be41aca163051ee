"""The demo section, and the claim that is made of it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molmass import ELECTRON, Formula
from scipy.ndimage import binary_erosion, label

import napari_hvgfgl as hv
from napari_hvgfgl import simulate
from napari_hvgfgl.simulate.kidney_section import METABOLITES


@pytest.fixture(scope="module")
def kidney():
    return simulate.kidney()


def test_the_zones_share_out_one_piece_of_tissue(kidney):
    assert list(kidney.regions) == ["cortex", "outer stripe", "medulla", "papilla"]
    np.testing.assert_array_equal(sum(kidney.regions.values()), kidney.images.mask)
    assert all(region.sum() > 1000 for region in kidney.regions.values())
    assert label(kidney.images.mask)[1] == 1


def test_tic_invents_zones_in_glutamate_and_the_fit_removes_them(kidney):
    result = hv.fit(kidney.images, molecules=["glutamate"])

    def highest_over_lowest_zone(image):
        levels = [np.median(image[zone]) for zone in kidney.regions.values()]
        return max(levels) / min(levels)

    assert highest_over_lowest_zone(kidney.truth[0]) == pytest.approx(1)
    assert highest_over_lowest_zone(result.tic[0]) > 3
    assert highest_over_lowest_zone(result.median[0]) < 1.1
    glomeruli = kidney.truth[0] > 1.6
    assert np.median(result.median[0][glomeruli]) > 1.5, "what is real stays"


def test_most_molecules_do_not_change_at_a_border(kidney):
    zones = [binary_erosion(zone, iterations=2) for zone in kidney.regions.values()]
    levels = np.array([np.median(kidney.truth[:, zone], 1) for zone in zones])
    changing = (np.abs(np.diff(np.log(levels), axis=0)) > 0.05).mean(1)
    assert ((changing > 0.1) & (changing < 0.4)).all()


def test_a_seed_fixes_the_section():
    first, again, other = (simulate.kidney(seed, (20, 24), 5).images.values for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@given(st.integers(0, 99), st.integers(1, 20), st.integers(1, 20), st.integers(1, 70))
def test_any_size_gives_sound_images_and_a_truth_of_mean_one(seed, height, width, molecules):
    kidney = simulate.kidney(seed, (height, width), molecules)
    images, mask = kidney.images, kidney.images.mask
    assert images.values.shape == kidney.truth.shape == (molecules, height, width)
    assert not images.warnings and len(set(images.mz)) == molecules
    assert not images.values[:, ~mask].any() and np.isnan(kidney.truth[:, ~mask]).all()
    np.testing.assert_allclose(kidney.truth[:, mask].mean(1), 1, rtol=1e-4)


@pytest.mark.parametrize(("shape", "molecules"), [((0, 5), 3), ((5,), 3), (5, 3), ((5, 5), 2.5)])
def test_a_size_that_makes_no_sense_is_refused(shape, molecules):
    with pytest.raises(hv.InputError, match="positive whole numbers"):
        simulate.kidney(0, shape, molecules)


def test_the_masses_are_those_of_the_formulas():
    for name, formula, mz in METABOLITES:
        ion = (
            Formula(formula) + Formula("Cl")
            if name == "glucose"
            else Formula(formula) - Formula("H")
        )
        assert mz == pytest.approx(ion.monoisotopic_mass + ELECTRON.mass, abs=1e-4), name
