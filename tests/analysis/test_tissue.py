import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import napari_hvgfgl as hv
from napari_hvgfgl import simulate
from napari_hvgfgl.analysis.tissue import describe_tissue

GRID = (48, 64)
Y, X = np.indices(GRID)
RADIUS = np.hypot(Y / 24 - 1, X / 32 - 1)
ZONES = {"rings": np.digitize(RADIUS, [0.35, 0.7]), "halves": X // 32, "bands": X // 16}


def found(values, mask=None):
    return hv.with_tissue(hv.IonImages(values, mask=mask)).mask


def overlap(first, second):
    return (first & second).sum() / (first | second).sum()


def on_a_slide(content, matrix_ions=8, seed=0):
    """30 tissue ions in proportion to `content`, and matrix ions that the tissue suppresses."""
    rng = np.random.default_rng(seed)
    anatomy = np.exp(0.6 * rng.standard_normal((30, 4)))[:, ZONES["bands"]]
    tissue = rng.lognormal(0, 1, (30, 1, 1)) * anatomy * (content + 0.01)
    matrix = rng.lognormal(0.5, 1, (matrix_ions, 1, 1)) * np.where(content > 0.15, 0.2, 1)
    expected = 30 * np.concatenate([tissue, matrix]) * rng.lognormal(0, 0.3, GRID)
    counts = rng.poisson(expected * rng.gamma(16, 1 / 16, expected.shape))
    return np.where(counts < 4, 0, counts)


@pytest.mark.parametrize("matrix_ions", [0, 8, 15])
@pytest.mark.parametrize(
    "tissue",
    [RADIUS < 0.8, RADIUS < 0.3, (RADIUS < 0.8) & (abs(X - 32) > 3), abs(RADIUS - 0.6) < 0.25],
    ids=["section", "biopsy", "two pieces", "ring"],
)
def test_background_is_left_out(tissue, matrix_ions):
    assert overlap(found(on_a_slide(1.0 * tissue, matrix_ions)), tissue) > 0.95


def test_normalising_first_changes_nothing():
    values = on_a_slide(1.0 * (RADIUS < 0.8))
    assert overlap(found(values / values.sum(0)), RADIUS < 0.8) > 0.97


def test_a_dim_zone_stays_but_a_smear_on_the_matrix_goes():
    section, smear = RADIUS < 0.7, (RADIUS >= 0.7) & (RADIUS < 0.95) & (X > 32)
    dim = section & (X < 22)
    tissue = found(on_a_slide(section - 0.8 * dim + 0.12 * smear))
    assert tissue[dim].mean() > 0.97
    assert tissue[smear].mean() < 0.05


def test_a_small_vessel_stays_and_debris_goes():
    content = 1.0 * (RADIUS < 0.8)
    content[22:25, 30:33], content[1:4, 1:4] = 0, 1
    tissue = found(on_a_slide(content))
    assert tissue[22:25, 30:33].all() and not tissue[:5, :5].any()


@pytest.mark.parametrize("outline", [RADIUS < 1, RADIUS < 2], ids=["drawn", "rectangle"])
@pytest.mark.parametrize("layout", ZONES)
@pytest.mark.parametrize("seed", range(3))
def test_strongly_different_zones_are_all_tissue(seed, layout, outline):
    """Every ion differs between any two zones, typically by 2.6 times and often by ten."""
    rng = np.random.default_rng(seed)
    rates = (rng.lognormal(0, 1, (40, 4)) * rng.lognormal(0, 1, (40, 1)))[:, ZONES[layout]]
    assert found(simulate.measure(rates, outline, rng), outline).sum() >= 0.95 * outline.sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_core_and_a_cortex_with_no_ion_in_common_are_both_tissue(seed):
    rng = np.random.default_rng(seed)
    own = np.arange(30)[:, None, None] % 2 == (RADIUS > 0.6)
    values = rng.lognormal(0, 1, (30, 1, 1)) * rng.lognormal(0, 0.2, own.shape) * own
    values *= np.exp(0.4 * simulate.smooth_noise(rng, GRID, 6))  # the gain
    limits = np.quantile(values, 0.85, axis=(1, 2), keepdims=True) * rng.random((30, 1, 1))
    assert found(np.where(values < limits, 0, values)).mean() >= 0.95


@pytest.mark.parametrize("section", [simulate.kidney, simulate.paper])
def test_the_simulations_are_all_tissue(section):
    images = section(shape=GRID).images
    assert np.array_equal(hv.with_tissue(images).mask, images.mask)


def test_the_blank_around_a_section_in_a_stack_is_left_out():
    images = simulate.kidney(shape=GRID).images
    assert np.array_equal(found(images.values), images.mask)


@pytest.mark.parametrize("shape", [(2, 1, 1), (5, 1, 300), (1, 20, 20), (6, 20, 20)])
@pytest.mark.parametrize("value", [0, 7])
def test_without_any_contrast_everything_stays(shape, value):
    assert found(np.full(shape, value)).all()


def test_the_bladder_is_told_from_its_background(real_data):
    images = hv.read(real_data / "bladder" / "bladder.csv")
    # A lipid of the whole bladder wall outlines it, with no use of the other ions.
    lipid = images.values[np.argmin(abs(images.mz - 798.541))] > 0
    outline = ndimage.binary_fill_holes(ndimage.median_filter(lipid, 7))
    tissue = hv.with_tissue(images)
    assert overlap(tissue.mask, outline) > 0.95
    assert np.array_equal(hv.with_tissue(tissue).mask, tissue.mask)


def test_a_halo_of_spread_metabolites_goes_but_a_zone_ten_times_dimmer_stays():
    section, halo = RADIUS < 0.6, (RADIUS >= 0.6) & (RADIUS < 0.85)
    dim = section & (X < 24)
    values = on_a_slide(section - 0.9 * dim + 0.2 * halo, 0)
    values[:20] = on_a_slide(10 * (section - 0.9 * dim), 0)[:20]  # these stay on the tissue
    tissue = found(values)
    assert tissue[halo].mean() < 0.1 and tissue[dim].mean() > 0.95


def test_the_halo_around_the_brain_is_left_out(real_data):
    images = hv.read(real_data / "brain" / "brain.csv")
    # Palmitate is far brighter off the tissue, so any such pixel would turn the tissue black.
    palmitate = images.values[np.argmin(abs(images.mz - 255.233))][hv.with_tissue(images).mask]
    assert np.quantile(palmitate, 0.95) < 3 * np.median(palmitate)


def test_the_tumour_is_all_tissue(real_data):
    images = hv.read(real_data / "tumour" / "ExampleTumor5-colData.csv")
    assert np.array_equal(hv.with_tissue(images).mask, images.mask)


def test_a_given_mask_only_ever_narrows(tmp_path):
    images = hv.IonImages(np.ones((2, *GRID)), mask=Y < 30, warnings=["odd"], source="a.csv")
    Image.fromarray(X < 20).save(tmp_path / "left.png")
    for tissue in (X < 20, 3 * (X < 20), tmp_path / "left.png", str(tmp_path / "left.png")):
        narrowed = hv.with_tissue(images, tissue)
        assert np.array_equal(narrowed.mask, (Y < 30) & (X < 20))
        assert (narrowed.warnings, narrowed.source) == (("odd",), "a.csv")
    assert np.array_equal(hv.with_tissue(images, "all").mask, Y < 30)


@pytest.mark.parametrize(
    ("tissue", "words"),
    [
        (Y > 40, "covers no acquired pixel"),
        (np.ones((3, 3)), r"shape \(3, 3\)"),
        ([[1, 0], [1]], "array of numbers"),
        ("automatic", "no mask file automatic"),
    ],
)
def test_a_useless_mask_is_refused(tissue, words):
    images = hv.IonImages(np.ones((2, *GRID)), mask=Y < 30)
    with pytest.raises(hv.InputError, match=words):
        hv.with_tissue(images, tissue)


def test_the_user_is_told_how_much_was_left_out():
    everything = np.ones(GRID, bool)
    assert describe_tissue(everything, everything) == "All 3,072 pixels are kept as tissue."
    assert "768 of 3,072 pixels (25%)" in describe_tissue(everything, X >= 16)
    assert "(under 1%)" in describe_tissue(everything, X + Y > 0)
