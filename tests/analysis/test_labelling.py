from dataclasses import replace

import numpy as np
import pandas as pd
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


def glycine(pool, enrichment, limit, seed):
    """A fitted section with 15N. The arguments are (y, x), in units of the other ions."""
    rng = np.random.default_rng(seed)
    heavy = enrichment + (1 - enrichment) * 0.00364
    rates = np.array([pool * (1 - heavy), pool * heavy, *np.ones((12, *pool.shape))])
    values = rates * rng.lognormal(0, 0.2, pool.shape) * rng.gamma(12, 1 / 12, rates.shape)
    values[:2] *= values[:2] > limit
    facts = {"compound": "glycine", "formula": "C2H5NO2", "adduct": "[M-H]-", "tracer": "15N"}
    rows = [{"name": f"glycine M+{k}", "isotope": k, **facts} for k in (0, 1)]
    ions = pd.DataFrame(rows + [{"name": f"other {k}"} for k in range(12)])
    images = hv.IonImages(1000 * values, list(ions["name"]), ions=ions)
    return replace(hv.fit(images), correction={"purity": 1})


@pytest.mark.parametrize("seed", range(3))
def test_a_labelled_peak_that_is_seldom_detected_keeps_its_label(seed):
    result = glycine(np.ones((40, 40)), 0.2, 0.32, seed)
    assert 0.05 < result.diagnostics.detected[1] < 0.12
    assert hv.labelling(result, "glycine").enrichment.mean() == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_a_bright_labelled_area_lends_no_label_to_a_dim_one(seed):
    fed = np.indices((40, 40))[1] < 20
    result = glycine(np.where(fed, 4, 1), 0.15 * fed, 0.3, seed)
    found = hv.labelling(result, "glycine")
    assert found.enrichment[:, :18].mean() == pytest.approx(0.15, abs=0.01)
    assert found.enrichment[:, 23:].mean() < 0.005 and (found.low[:, 23:] == 0).mean() > 0.95


def test_a_small_labelled_spot_is_kept():
    spot = np.pad(np.ones((5, 5), bool), 20)
    found = hv.labelling(glycine(np.ones(spot.shape), 0.4 * spot, 0.1, 0), "glycine")
    assert found.enrichment[spot].mean() == pytest.approx(0.4, abs=0.08)
    assert found.enrichment[~spot].mean() < 0.005


def test_a_slight_label_is_not_pulled_to_zero():
    found = hv.labelling(glycine(np.ones((40, 40)), 0.0001, 0, 0), "glycine")
    assert np.median(found.low) == 0
    assert np.median(found.enrichment) == pytest.approx(0.0001, abs=0.00007)


def test_arguments_that_are_left_out_come_from_the_result(result):
    def enrichment(of, **keywords):
        return hv.labelling(of, "lactate", **keywords).enrichment

    correction = {"purity": 0.8, "resolution": 20_000, "analyser": "tof"}
    kept = replace(result, correction=correction)
    assert kept.correction == correction
    np.testing.assert_array_equal(enrichment(kept), enrichment(result, **correction))
    resolved = enrichment(kept, resolution=None)
    np.testing.assert_array_equal(resolved, enrichment(result, purity=0.8))
    assert np.nanmean(enrichment(kept)) < np.nanmean(resolved)
    core = CORES["medulla"]
    assert resolved[core].mean() == pytest.approx(LACTATE["medulla"] * 0.99 / 0.8, rel=0.1)


@pytest.mark.parametrize("correction", [{"purity": 99}, {"analyser": "trap"}, {"resolving": 1e5}])
def test_a_result_refuses_a_bad_correction(result, correction):
    with pytest.raises(hv.InputError, match=next(iter(correction))):
        replace(result, correction=correction)


def test_regions_off_the_tissue_are_named(result):
    with pytest.warns(UserWarning, match="left out: 'glass'"):
        table = hv.region_labelling(replace(result, regions={"glass": ~result.mask, **CORES}))
    assert set(table["region"]) == set(CORES)
    with pytest.raises(hv.InputError, match="No region holds any tissue: 'glass'"):
        hv.region_labelling(replace(result, regions={"glass": ~result.mask}))


@pytest.mark.parametrize(
    ("analyser", "words"),
    [
        ("ft-icr", "FT-ICR analyser's resolution taken as 50,000 at m/z 400"),
        ("tof", "time-of-flight analyser's resolution taken as 50,000 at every m/z"),
    ],
)
def test_the_methods_name_the_analyser(result, analyser, words):
    correction = {"resolution": 5e4, "resolution_at": 400, "analyser": analyser}
    assert words in hv.methods_text(replace(result, correction=correction))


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


def test_a_share_is_flagged_where_its_own_peak_or_the_total_has_too_little_data():
    x = np.indices((40, 60))[1]
    regions = {"fed": x < 18, "unfed": abs(x - 30) < 8, "absent": x > 42}
    result = glycine(np.where(x < 40, 4, 0.01), 0.3 * (x < 20), 0.3, 0)
    table = hv.region_labelling(replace(result, regions=regions))
    flags = table.groupby("region")["too_little_data"].agg(list).to_dict()
    assert flags == {"fed": [False] * 3, "unfed": [False, False, True], "absent": [True] * 3}
