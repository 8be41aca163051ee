"""What other tools write, and what would be misread without a word."""

import anndata
import numpy as np
import pytest
import tifffile
from made_up_files import (
    IMAGES,
    MZ,
    NAMES,
    PIXELS,
    X,
    Y,
    assert_is_the_section,
    pixel_rows,
    refusal,
    section_spectra,
    table_text,
    term,
    write_imzml,
)

import napari_hvgfgl as hv

TABLES = {
    "long": [["x", "y", "m/z", "Intensity"]]
    + [
        [x, y, mz, v]
        for x, y, row in zip(X, Y, PIXELS, strict=True)
        for mz, v in zip(MZ, row, strict=True)
        if v
    ],
    "R's headings": pixel_rows(["x", "y", *(f"X{mz}" for mz in MZ)]),
    "cluster numbers": pixel_rows(["x", "y", "cluster", *MZ], (X, Y, X % 2)),
    "a METASPACE region": [["mol_formula", "adduct", "mz", *map("cortex_x{}_y{}".format, X, Y)]]
    + [["C6H12O6", "M+K", mz, *column] for mz, column in zip(MZ, PIXELS.T, strict=True)],
}


@pytest.mark.parametrize("layout", TABLES)
def test_tables(tmp_path, layout):
    (path := tmp_path / "a.csv").write_text(table_text(TABLES[layout]))
    images = hv.read(path)
    assert_is_the_section(images)
    np.testing.assert_allclose(images.mz, MZ)


def edited(path, old, new):
    assert old in (text := path.read_text("utf-8"))
    path.write_text(text.replace(old, new), "utf-8")
    return path


def test_fragment_spectra_among_the_survey_are_left_out(tmp_path):
    survey = section_spectra()
    path = write_imzml(tmp_path / "a.imzML", [*survey, (survey[0][0], [MZ[0]], [1e6])])
    last = f'index="{len(survey)}">'
    edited(path, last, last + term("MS:1000511", 2))
    images = hv.read(path, MZ)
    assert_is_the_section(images)
    assert "Fragment" in " ".join(images.warnings)


def test_a_folder_stands_for_its_one_imzml_file(tmp_path):
    write_imzml(tmp_path / "a.imzML", section_spectra())
    assert_is_the_section(hv.read(tmp_path, MZ))
    write_imzml(tmp_path / "b.imzML", section_spectra())
    assert "several imzML" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("row", "expected", "warns"),
    [
        ("C6H12O6,[M-H]-,180.0634", 179.0561, True),
        ("C6H12O6,[M-H]-,180.0595", 180.0595, False),  # its first isotope
        ("C4 13C2 H12O6,[M-H]-,", 181.0628, False),
    ],
)
def test_a_neutral_mass_is_told_from_an_isotope(tmp_path, row, expected, warns):
    (targets := tmp_path / "list.csv").write_text(f"formula,adduct,mz\n{row}\n")
    images = hv.read(write_imzml(tmp_path / "a.imzML", section_spectra()), targets)
    assert images.mz[0] == pytest.approx(expected, abs=1e-4)
    assert ("neutral" in " ".join(images.warnings)) == warns


def test_anndata_with_a_photographs_coordinates_or_two_samples(tmp_path):
    turned = np.c_[X, Y] @ [[9.5, 2.1], [-2.1, 9.5]]
    data = anndata.AnnData(PIXELS, {"x": X, "y": Y}, {"var_names": NAMES}, obsm={"spatial": turned})
    data.write_h5ad(path := tmp_path / "a.h5ad")
    assert_is_the_section(hv.read(path))
    both = anndata.concat({"liver": data, "lung": data}, label="sample", index_unique="-")
    both.X[len(X) :] *= 2
    both.write_h5ad(path)
    assert "lung" in " ".join(hv.read(path).warnings)
    assert_is_the_section(hv.read(path, part="lung"), 2 * IMAGES)


def test_a_cell_mask_among_tiffs_is_no_ion(tmp_path):
    for name, image in zip(("CD3", "CD8", "DNA"), IMAGES, strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tiff", image.astype(np.float32))
    tifffile.imwrite(tmp_path / "cell_mask.tiff", np.arange(24, dtype=np.uint16).reshape(4, 6))
    images = hv.read(tmp_path)
    assert images.names == ("CD3", "CD8", "DNA") and "mask" in " ".join(images.warnings)
