"""TIFF, AnnData and .mcd files."""

import anndata
import numpy as np
import pandas as pd
import pytest
import tifffile
from made_up import made_up_result
from made_up_files import (
    IMAGES,
    MASK,
    MZ,
    NAMES,
    PIXELS,
    X,
    Y,
    assert_is_the_section,
    list_parts,
    refusal,
    write_mcd,
)
from scipy import sparse

import napari_hvgfgl as hv

STACK = IMAGES.astype(np.float32)
GREY = {"photometric": "minisblack"}


@pytest.mark.parametrize(
    "options",
    [
        {**GREY, "metadata": None},
        {**GREY, "compression": "zlib", "bigtiff": True, "byteorder": ">"},
        {**GREY, "planarconfig": "separate"},
        {"photometric": "rgb", "planarconfig": "separate"},
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "metadata": {"axes": "CYX"}, "truncate": True},
    ],
    ids=str,
)
def test_a_tiff_has_a_molecule_a_page(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.TIF", STACK, **options)
    images = hv.read(path)
    np.testing.assert_array_equal(images.values, STACK)
    assert images.mask.all() and images.pixel_size_um is None and not images.warnings


def test_pages_written_one_by_one_are_one_stack(tmp_path):
    for image in STACK:
        tifffile.imwrite(path := tmp_path / "a.tif", image, append=True)
    np.testing.assert_array_equal(hv.read(path).values, STACK)


def test_ome_gives_names_sizes_and_planes(tmp_path):
    metadata = {"axes": "CZYX", "Channel": {"Name": list(NAMES)}, "PhysicalSizeX": 20.0}
    metadata |= {"PhysicalSizeY": 0.03, "PhysicalSizeYUnit": "mm"}
    planes = np.stack([STACK, 2 * STACK], 1)
    tifffile.imwrite(path := tmp_path / "a.ome.tif", planes, metadata=metadata, **GREY)
    assert list_parts(path) == ("z=1", "z=2") and "Only 'z=1'" in hv.read(path).warnings[0]
    images = hv.read(path, part="z=2")
    np.testing.assert_array_equal(images.values, 2 * STACK)
    assert (images.names, images.pixel_size_um, images.warnings) == (NAMES, (30, 20), ())


def test_imagej_labels_can_be_matched_by_targets(tmp_path):
    metadata = {"Labels": [f"m/z {mz}" for mz in MZ], "unit": "micron", "axes": "ZYX"}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK, imagej=True, resolution=(1 / 20, 1 / 25), metadata=metadata)
    images = hv.read(path, MZ[::-1])
    np.testing.assert_array_equal(images.values, STACK[::-1])
    assert images.pixel_size_um == (25, 20)


def test_a_colour_picture_is_not_three_ions(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones((5, 6, 3), np.uint8), photometric="rgb")
    assert "colour picture" in refusal(path)


def test_a_folder_has_a_molecule_a_file(tmp_path):
    assert "no TIFF" in refusal(tmp_path)
    for mz, image in zip(MZ, STACK, strict=True):
        tifffile.imwrite(tmp_path / f"{mz}.tiff", image)
    for other in ("notes.txt", "._88.0404.tiff"):
        (tmp_path / other).write_text("not an image")
    images = hv.read(tmp_path)
    np.testing.assert_array_equal(images.values, STACK)
    assert tuple(images.mz) == MZ and images.names[0] == "88.0404"
    tifffile.imwrite(tmp_path / "slide.tif", np.ones((9, 9)))
    assert "slide.tif: Its size is 9 by 9" in refusal(tmp_path)


def write_h5ad(path, matrix, spatial, names=NAMES, **obs):
    data = anndata.AnnData(matrix, obsm={} if spatial is None else {"spatial": spatial})
    if names:
        data.var_names = list(names)
    for key, column in obs.items():
        data.obs[key] = column
    data.write_h5ad(path)
    return path


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata_is_laid_out_by_its_coordinates(tmp_path, kind):
    images = hv.read(write_h5ad(tmp_path / "a.h5ad", kind(PIXELS), np.c_[12.5 * X + 3, 50 * Y]))
    assert_is_the_section(images)
    assert images.names == NAMES and not images.warnings


def test_anndata_coordinates_may_be_a_table_and_numbered_columns_are_no_mz(tmp_path):
    spatial = pd.DataFrame({"x": X, "y": Y}, index=np.arange(len(X)).astype(str))
    assert_is_the_section(images := hv.read(write_h5ad(tmp_path / "a.h5ad", PIXELS, spatial, ())))
    assert images.mz is None


def test_visium_neighbours_stay_neighbours_or_the_file_is_refused(tmp_path):
    row, half = np.indices((8, 9)).reshape(2, -1)
    column = 2 * half + row % 2 + 4
    place = (50 * column + 86.6j * row) * np.exp(0.01j)
    spatial, ones = np.c_[place.real, place.imag], np.ones(len(row))
    matrix = np.c_[spatial + 100, ones]  # each spot's values say where it lies
    images = hv.read(
        write_h5ad(tmp_path / "a.h5ad", matrix, spatial, array_row=row, array_col=column)
    )
    assert images.mask.sum() == len(row) and images.mask.all() and "Visium" in images.warnings[0]
    for axis in (1, 2):
        np.testing.assert_allclose(np.hypot(*np.diff(images.values[:2], axis=axis)), 100, rtol=1e-3)
    assert "Visium" in refusal(write_h5ad(tmp_path / "b.h5ad", matrix, spatial))


def test_anndata_that_is_not_an_image_is_refused(tmp_path):
    assert "coordinates" in refusal(write_h5ad(tmp_path / "a.h5ad", PIXELS, None))
    made_up_result().save(tmp_path / "b.h5ad")
    assert "hv.load" in refusal(tmp_path / "b.h5ad")


def test_an_mcd_offers_its_acquisitions_and_masks_what_was_never_reached(tmp_path):
    path = write_mcd(tmp_path / "a.mcd", first=PIXELS, unstarted=PIXELS[:0], second=2 * PIXELS)
    assert list_parts(path) == ("first", "second") and "'second'" in hv.read(path).warnings[0]
    assert_is_the_section(images := hv.read(path, part="second"), 2 * IMAGES)
    assert images.names == ("CD1 (Pr141)", "CD2 (Pr142)", "CD3 (Pr143)") and not MASK.all()
    assert images.pixel_size_um == (1, 1) and not images.warnings
