"""DESI sections, whose slide holds the tissue's ions too, and tissue that only looks like one."""

import numpy as np
import pytest
from scipy import ndimage

import napari_hvgfgl as hv
from napari_hvgfgl import simulate

GRID = (64, 84)
Y, X = np.indices(GRID)
RADIUS = np.hypot(Y / 32 - 1, X / 42 - 1)
SECTIONS = {
    "large": RADIUS < 0.85,
    "biopsy": RADIUS < 0.4,
    "two pieces": (RADIUS < 0.8) & (abs(X - 42) > 5),
    "ring": abs(RADIUS - 0.6) < 0.27,
    "cut by the frame": np.hypot(Y - 44, X - 42) < 30,
}


def found(values, mask=None):
    return hv.with_tissue(hv.IonImages(values, mask=mask)).mask


def overlap(first, second):
    return (first & second).sum() / (first | second).sum()


def anatomy(ions, strength=0.4):
    """(ion, y, x): a pattern of its own for each ion, with a mean of 1."""
    rng = np.random.default_rng(ions)
    patterns = np.exp([strength * simulate.smooth_noise(rng, GRID, 4) for _ in range(ions)])
    return patterns / patterns.mean((1, 2), keepdims=True)


def measured(levels, noise=0.3, stripes=0.15):
    """Counts, in which the first ion is the most abundant and each scan line has its own gain."""
    rng = np.random.default_rng(0)
    abundance = np.geomspace(400, 40, len(levels))[:, None, None]
    gain = rng.lognormal(0, stripes, (GRID[0], 1)) * rng.lognormal(0, 0.15, GRID)
    return rng.poisson(abundance * levels * gain * rng.lognormal(0, noise, levels.shape))


def with_solvent(levels, section, ions):
    return np.concatenate([levels, np.tile(np.where(section, 0.4, 1), (ions, 1, 1))])


@pytest.mark.parametrize("shape", SECTIONS)
@pytest.mark.parametrize(
    ("ions", "washed", "solvent"), [(6, 6, 0), (6, 3, 1), (40, 20, 0), (40, 40, 10)]
)
def test_a_slide_with_washed_out_ions_is_left_out(shape, ions, washed, solvent):
    section = SECTIONS[shape]
    slide = np.where(np.arange(ions) < washed, 0.15, 0)[:, None, None]
    levels = with_solvent(np.where(section, anatomy(ions), slide), section, solvent)
    assert overlap(found(measured(levels)), section) > 0.97


@pytest.mark.parametrize("shape", SECTIONS)
@pytest.mark.parametrize(
    ("ions", "solvent", "noise", "stripes"),
    [(3, 0, 0.25, 0), (5, 0, 0.3, 0.2), (5, 1, 0.3, 0.1), (8, 0, 0.5, 0.2)],
)
def test_a_few_ions_under_twice_their_background_are_enough(shape, ions, solvent, noise, stripes):
    section = SECTIONS[shape]
    signal = np.linspace(0.5, 1, ions)[:, None, None] * anatomy(ions) * section
    tissue = found(measured(with_solvent(1 + signal, section, solvent), noise, stripes))
    assert overlap(tissue, section) > 0.9 and tissue[section].mean() > 0.97


def test_a_dim_zone_beside_a_washed_slide_stays():
    section = SECTIONS["large"]
    dim = section & (X < 28)
    tissue = found(measured(np.where(section, anatomy(12) * np.where(dim, 0.4, 1), 0.15)))
    assert tissue[dim].mean() > 0.97 and tissue[~section].mean() < 0.05


def test_a_blurred_edge_is_not_widened():
    section = SECTIONS["large"]
    levels = ndimage.gaussian_filter(np.where(section, anatomy(12), 0.15), (0, 0.7, 0.7))
    assert overlap(found(measured(levels)), section) > 0.96


@pytest.mark.parametrize("ions", [3, 6, 30])
@pytest.mark.parametrize("dim", [RADIUS > 0.6, X < 50], ids=["cortex", "side"])
def test_a_dim_part_with_anatomy_is_tissue(dim, ions):
    assert found(measured(anatomy(ions) * np.where(dim, 0.3, 1))).all()


def test_a_featureless_cortex_inside_a_drawn_outline_is_tissue():
    drawn = RADIUS < 1
    values = measured(np.where(RADIUS < 0.6, anatomy(6), 0.3))
    assert np.array_equal(found(values, drawn), drawn)


@pytest.mark.parametrize(
    "brighter",
    [np.exp(-3 * RADIUS**2), X > 50, (X > 42) & (Y > 32), (X % 14 < 4) & (Y % 14 < 4)],
    ids=["uneven spray", "side", "corner", "plaques"],
)
def test_featureless_tissue_stays_unless_it_surrounds_a_section(brighter):
    assert found(measured(np.ones((5, 1, 1)) * (1 + 1.5 * brighter))).all()


def test_featureless_tissue_around_a_lesion_that_raises_half_of_the_ions_stays():
    raised = (np.arange(8)[:, None, None] % 2) * (RADIUS < 0.5)
    assert found(measured(1 + 2 * raised * anatomy(8))).all()


@pytest.mark.parametrize("is_halo", [True, False], ids=["halo", "dim zone"])
def test_a_rim_goes_only_if_it_is_rich_in_the_ions_that_spread(is_halo):
    core, rim = RADIUS < 0.65, (RADIUS >= 0.65) & (RADIUS < 0.8)
    slide = np.array([0.002, 0.002, 0.02, 0.02, 0.1, 0.1])[:, None, None]
    in_rim = np.array([0.1, 0.1, 0.25, 0.25, 0.5, 0.5])[:, None, None] if is_halo else 0.12
    tissue = found(measured(10 * (slide + core * anatomy(6) + rim * in_rim), noise=0.2))
    assert overlap(tissue, core if is_halo else core | rim) > 0.95


@pytest.mark.parametrize("step", [1, 2, 3])
def test_the_lung_is_told_from_the_lipids_washed_off_it(real_data, step):
    values = np.load(real_data / "lung" / "transitions.npz")["values"][:, ::step, ::step]
    # Sphingomyelin, the strongest transition, outlines it with no use of the others.
    lipid = ndimage.median_filter(values[4], 3)
    outline = ndimage.binary_fill_holes(lipid > 0.15 * np.quantile(lipid, 0.9))
    assert overlap(found(values), outline) > 0.95


def test_fields_of_cells_and_plaques_are_all_tissue(real_data):
    assert found(np.load(real_data / "mibi" / "counts.npz")["counts"]).all()
    assert found(np.load(real_data / "plaques" / "peptides.npz")["values"]).mean() > 0.999
    assert hv.with_tissue(hv.read(real_data / "islets" / "E34_imc.tiff")).mask.all()
