import numpy as np
import pandas as pd
import pytest
from made_up import mouse, write_csv, write_study
from made_up_files import write_imzml
from PIL import Image
from pypdf import PdfReader

import napari_hvgfgl as hv
from napari_hvgfgl.cli import main


def test_files_whose_masses_lie_apart_get_the_same_ions(tmp_path):
    rng, mz = np.random.default_rng(0), np.geomspace(200, 1600, 60)
    truth, paths = rng.integers(100, 900, (3, 64, 60)), []
    for number, (own, slope) in enumerate(zip(truth, (-14, 0, 12), strict=True)):
        off = mz * (1 + 1e-6 * (slope * mz / 1000 + rng.normal(0, 0.7, own.shape)))
        spectra = [((at % 8, at // 8), off[at], own[at]) for at in range(64)]
        paths.append(write_imzml(tmp_path / f"{number}.imzML", spectra))
    ions = hv.common_ions(paths)
    np.testing.assert_allclose(ions["mz"], mz, rtol=2e-6)
    for path, own in zip(paths, truth, strict=True):
        images = hv.read(path, ions)
        assert images.names == tuple(ions["name"])
        np.testing.assert_array_equal(images.values.reshape(60, 64).T, own)


def test_a_bad_section_costs_only_itself_and_a_second_run_fits_nothing(
    tmp_path, capsys, monkeypatch
):
    sheet, out = write_study(tmp_path), tmp_path / "out"
    (tmp_path / "mice" / "broken.csv").write_text("no table")
    sheet.write_text(sheet.read_text() + "\nmice/broken.csv,sham\nmice/gone.csv,sham")
    assert main(["study", str(sheet), "-o", str(out), "--molecules", "glucose", "taurine"]) == 2
    said = capsys.readouterr().err
    report = " ".join(page.extract_text() for page in PdfReader(out / "report.pdf").pages)
    assert all(name in text for name in ("broken.csv", "gone.csv") for text in (said, report))
    table = pd.read_csv(out / "comparison.csv").set_index("molecule")
    assert list(table.index) == ["taurine", "glucose"]
    assert table.fold_change["glucose"] == pytest.approx(3, rel=0.25)
    animals = table.loc["glucose", ["m0 (sham)", "m1 (sham)", "m2 (treated)", "m3 (treated)"]]
    np.testing.assert_allclose(list(animals), [1, 1, 3, 3], rtol=0.3)
    saved = hv.load(out / "m3.h5ad")
    assert len(saved.names) == 40 and saved.sample == {"group": "treated"}

    monkeypatch.setattr("napari_hvgfgl.fitting.fit_steps", None)
    sheet.write_text(sheet.read_text().replace("treated", "dosed"))
    assert len(hv.run_study(sheet, out).sections) == 4
    assert hv.load(out / "m3.h5ad").sample == {"group": "dosed"}


def test_a_region_from_the_sheet_on_common_peaks(tmp_path):
    rows = ["file;condition;regions"]
    for number in range(4):
        images = mouse(number, shape=(16, 22))
        images.values[2, :, :11] *= 4 if number > 1 else 1
        path = write_csv(
            images, tmp_path / f"m{number}.csv", list(map(str, images.mz * (1 + 4e-6 * number)))
        )
        rows.append(f"m{number};{'ab'[number > 1]};left")
    mask = hv.read(path).mask
    Image.fromarray(np.indices(mask.shape)[1] < 8).save(tmp_path / "left.png")
    (tmp_path / "sheet.csv").write_text("\n".join(rows))
    study = hv.run_study(
        tmp_path / "sheet.csv", tmp_path / "out", hv.StudySettings(annotate=True), region="left"
    )
    [row] = study.comparison[study.comparison["putative"] == "glucose [M+Cl]-"].itertuples()
    assert row.fold_change == pytest.approx(4, rel=0.25) and len(study.comparison) == 40


def test_a_study_uses_and_names_its_normalisation(tmp_path):
    study = hv.run_study(write_study(tmp_path), tmp_path / "out", hv.Settings(normalisation="none"))
    assert {one.settings.normalisation for one in study.results(["glucose"])} == {"none"}
    assert study.clearest(1) == ["glucose"]
    pages = PdfReader(tmp_path / "out" / "report.pdf").pages
    text = " ".join(" ".join(page.extract_text() for page in pages).split())
    assert "No normalisation was applied" in text
    figure = hv.study_figure(study, "glucose")
    assert "Normalisation: none." in [one.get_text() for one in figure.texts]


def test_the_command_says_how_it_understands_the_sheet_before_it_fits(tmp_path, capsys):
    sheet, out = write_study(tmp_path), tmp_path / "out"
    header, *rows = sheet.read_text().splitlines()
    rows = [f"{row},{weeks},pink" for row, weeks in zip(rows, (8, 12, 9, 11), strict=True)]
    sheet.write_text("\n".join([f"{header},Weeks,Tag", *rows]))
    assert main(["study", str(sheet), "-o", str(out), "--covariates", "weeks", "--check"]) == 0
    said = "".join(capsys.readouterr())
    for words in ("'Tag' is not used", "'sham' has 2 animals", "'Weeks' is a slope", "on 1 degree"):
        assert words in said
    assert not list(out.glob("*.h5ad"))
