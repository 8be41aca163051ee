from dataclasses import replace

import numpy as np
import pytest
from made_up import write_csv
from scipy.ndimage import binary_erosion

import napari_hvgfgl as hv

KIDNEY = hv.simulate.labelled(shape=(48, 72))
# The share that is newly made, times the share of its carbons that are labelled.
LACTATE = dict(zip(KIDNEY.regions, 0.9 * np.array([0.25, 0.4, 0.7, 0]), strict=True))
CORES = {name: binary_erosion(zone) for name, zone in KIDNEY.regions.items()}


@pytest.fixture(scope="module")
def result():
    return replace(hv.fit(KIDNEY.images), regions=CORES)


def test_the_map_holds_the_truth_and_shows_none_where_no_tracer_reaches(result):
    found = hv.labelling(result, "lactate")
    for name, core in CORES.items():
        assert np.median(found.enrichment[core]) == pytest.approx(
            LACTATE[name], rel=0.06, abs=0.002
        )
        assert ((found.low <= LACTATE[name]) & (LACTATE[name] <= found.high))[core].mean() > 0.75
    np.testing.assert_allclose(found.fractions.sum(0)[result.mask], 1, rtol=1e-5)
    assert np.nanmean(hv.labelling(result, "taurine").enrichment) < 0.001


def test_regions_have_their_enrichment_and_distribution(result):
    table = hv.region_labelling(result, 0.99).set_index(["compound", "region", "quantity"])
    for name, truth in LACTATE.items():
        row = table.loc["lactate", name, "enrichment"]
        assert row.low - 0.002 <= truth <= row.high < row.low + 0.15
    assert table.loc["lactate", "medulla", "M+3"].value == pytest.approx(0.7 * 0.9**3, abs=0.04)


def test_the_report_says_what_is_labelled(result, tmp_path):
    from pypdf import PdfReader

    some = result.select([name for name in result.names if name.startswith(("lactate", "taurine"))])
    hv.export(replace(some, regions={}), tmp_path / "a.pdf")
    text = " ".join(page.extract_text() for page in PdfReader(tmp_path / "a.pdf").pages)
    assert "The enrichment of lactate is" in text and "No label is found in taurine" in text


def test_a_family_must_be_whole(result):
    with pytest.raises(hv.InputError, match="M\\+0 to M\\+3"):
        hv.labelling(result.select(["lactate M+0", "lactate M+1"]), "lactate")
    with pytest.raises(hv.InputError, match="Choose one of 'lactate'"):
        hv.labelling(result, "glucose")


def test_reading_with_a_tracer(tmp_path):
    images = KIDNEY.images
    path = write_csv(images, tmp_path / "a.csv", list(map(str, images.mz)))
    lactate = {"name": "lactate", "formula": "C3H6O3", "adduct": "-H"}
    found = hv.read(path, [lactate, (90.0280, "other")], tracer="13C")
    assert found.names == ("lactate M+0", "lactate M+1", "lactate M+2", "lactate M+3", "other")
    np.testing.assert_allclose(
        found.values[:4].sum((1, 2)), images.values[:4].sum((1, 2)), rtol=1e-5
    )
    assert "lactate M+1 with other" in " ".join(found.warnings)
    assert hv.read(path, found.ions, tracer="13C").names == found.names
    assert "lactate holds no N" in " ".join(hv.read(path, [lactate], tracer="15N").warnings)
    with pytest.raises(hv.InputError, match="'lactate'.*'C3Hx' is not the formula"):
        hv.read(path, [{**lactate, "formula": "C3Hx", "mz": 89.0244}], tracer="13C")
    with pytest.raises(hv.InputError, match="needs targets with formulas"):
        hv.read(path, [89.0244], tracer="13C")
