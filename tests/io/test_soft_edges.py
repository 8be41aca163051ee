import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFilter
from scipy import ndimage

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.io.masks import read_mask
from napari_hvgfgl.io.region_files import read_regions

GRID = (30, 40)
Y, X = np.indices((300, 400))
DISC, OTHER = np.hypot(Y - 140, X - 123) < 84, np.hypot(Y - 161, X - 305) < 66
OUTLINES = {
    "disc": DISC,
    "two pieces": DISC | OTHER,
    "rectangle": (abs(Y - 140) < 73) & (abs(X - 200) < 108),
    "dot": np.hypot(Y - 143, X - 121) < 19,
    "nearly all": ~OTHER,
}
FILTERS = ["BOX", "BILINEAR", "BICUBIC", "LANCZOS"]


def shrunk(drawn, how="BOX"):
    return Image.fromarray(np.uint8(drawn)).resize(GRID[::-1], Image.Resampling[how])


def assert_is_one_region(path, outline):
    cover = outline.reshape(30, 10, 40, 10).mean((1, 3))
    [region] = read_regions(path, GRID).values()
    assert region[cover > 0.7].all() and not region[cover < 0.3].any()
    assert np.array_equal(read_mask(path, GRID), region)


@pytest.mark.parametrize("how", FILTERS)
@pytest.mark.parametrize("value", [255, 100])
@pytest.mark.parametrize("name", OUTLINES)
def test_a_shrunk_region_is_one_region_of_its_own_size(tmp_path, name, value, how):
    shrunk(value * OUTLINES[name], how).save(tmp_path / "a.png")
    assert_is_one_region(tmp_path / "a.png", OUTLINES[name])


def test_a_feathered_edge_does_not_swell_the_region(tmp_path):
    shrunk(255 * DISC).filter(ImageFilter.GaussianBlur(1.3)).save(tmp_path / "a.tif")
    assert_is_one_region(tmp_path / "a.tif", DISC)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize(
    ("ground", "paint"),
    [
        ((0, 0, 0), (255, 255, 255)),
        ((255, 255, 255), (200, 30, 30)),
        ((0, 0, 0, 0), (0, 90, 255, 255)),
        ((255, 255, 255, 0), (255, 255, 0, 128)),
    ],
)
def test_a_smoothed_colour_is_one_region(tmp_path, ground, paint, suffix):
    shrunk(np.where(DISC[..., None], paint, ground), "BICUBIC").save(tmp_path / f"a{suffix}")
    assert_is_one_region(tmp_path / f"a{suffix}", DISC)


def test_shades_in_a_palette_in_16_bits_and_in_named_channels(tmp_path):
    shades = [np.asarray(shrunk(255 * outline)) for outline in (DISC, OTHER)]
    used = np.unique(shades[0])
    order = np.r_[0, np.random.default_rng(0).permutation(used[1:])]
    indexed = Image.fromarray(np.uint8((shades[0][..., None] == order).argmax(2)))
    indexed.putpalette(order.repeat(3).tolist())
    indexed.save(tmp_path / "a.png")
    assert_is_one_region(tmp_path / "a.png", DISC)
    np.save(tmp_path / "a.npy", shades[0] * np.uint16(257))
    assert_is_one_region(tmp_path / "a.npy", DISC)
    names = {"axes": "CYX", "Labels": ["tumour", "stroma"]}
    tifffile.imwrite(tmp_path / "a.tif", np.array(shades), imagej=True, metadata=names)
    found = read_regions(tmp_path / "a.tif", GRID)
    assert list(found) == names["Labels"]
    assert np.array_equal(list(found.values()), np.array(shades) > 127)


@pytest.mark.parametrize("how", FILTERS)
@pytest.mark.parametrize(
    "values",
    [(0, 1, 2), (0, 1, 3), (0, 5, 5), (0, 128, 255), ((255, 255, 255), (255, 0, 0), (0, 0, 255))],
    ids=str,
)
def test_several_regions_that_were_smoothed_are_refused(tmp_path, values, how):
    shrunk(np.array(values)[DISC + 2 * OTHER], how).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="a.png has smoothed edges.*nearest neighbour"):
        read_regions(tmp_path / "a.png", GRID)


def true_labels():
    disc, rng = DISC[5::10, 5::10], np.random.default_rng(0)
    yield "layers of one pixel", ndimage.distance_transform_cdt(disc, "taxicab").clip(0, 5)
    yield "a capsule", ndimage.distance_transform_cdt(disc, "chessboard").clip(0, 2)
    yield (
        "a capsule with gaps",
        (1 * DISC + ndimage.binary_erosion(DISC, iterations=6))[5::10, 5::10],
    )
    yield "bands", np.indices(GRID)[1] // 2
    yield "a noisy segmentation", disc * rng.integers(1, 6, GRID)
    vessel = 255 * disc
    vessel[2] = 100
    yield "a vessel", vessel
    seeds = np.zeros(GRID, int)
    seeds.flat[rng.choice(seeds.size, 60, replace=False)] = np.arange(1, 61)
    distance, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    yield "cells", seeds[*nearest] * (distance < 3)


@pytest.mark.parametrize("name", dict(true_labels()))
def test_thin_regions_are_not_taken_for_shades(tmp_path, name):
    labels = dict(true_labels())[name]
    np.save(tmp_path / "a.npy", labels)
    wanted = [labels == value for value in np.unique(labels)[1:]]
    assert np.array_equal(list(read_regions(tmp_path / "a.npy", GRID).values()), wanted)
    assert np.array_equal(read_mask(tmp_path / "a.npy", GRID), labels > 0)
