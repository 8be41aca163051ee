"""Region files in the stain's pixels, and regions for QuPath."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import made_up_result, small_kidney, write_study
from PIL import Image

import napari_hvgfgl as hv

LEFT = np.indices((12, 15))[1] < 7
TENFOLD = [[10, 0, 4.5], [0, 10, 4.5], [0, 0, 1]]


def feature(name, left, right, bottom=120, kind="annotation"):
    ring = [[left, 0], [right, 0], [right, bottom], [left, bottom], [left, 0]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"geometry": geometry, "properties": {"name": name, "objectType": kind}}


@pytest.fixture(autouse=True)
def files(hvgfgl):
    made_up_result().save("plain.h5ad")
    Image.new("RGB", (150, 120)).save("stain.png")
    replace(made_up_result(), stain=("stain.png", TENFOLD)).save("aligned.h5ad")
    drawn = [feature("left", 0, 70), feature("right", 70, 150), feature("", 3, 5, kind="cell")]
    Path("drawn.geojson").write_text(json.dumps(drawn))


def test_regions_drawn_on_the_stain_are_compared(hvgfgl):
    run = hvgfgl(
        "compare", "aligned.h5ad", "--regions", "drawn.geojson", "--on-stain", "-o", "c.csv"
    )
    expected = hv.compare_regions(made_up_result(), {"left": LEFT, "right": ~LEFT})
    np.testing.assert_allclose(pd.read_csv("c.csv")["fold_change"], expected["fold_change"], 1e-6)
    assert "Warning: drawn.geojson: Only its annotations" in run.out


def test_export_takes_a_mask_of_the_section_to_the_stain(hvgfgl):
    Image.fromarray(LEFT).save("left.png")
    run = hvgfgl("export", "aligned.h5ad", "--regions", "left.png", "-o", "out.geojson")
    assert "out.geojson is in the pixels of the stain" in run.out
    [written] = json.loads(Path("out.geojson").read_text())["features"]
    assert np.max(written["geometry"]["coordinates"][0], 0).tolist() == [70, 120]


def test_segments_go_to_qupath(hvgfgl):
    hv.fit(small_kidney()).save("a.h5ad")
    run = hvgfgl("segment", "a.h5ad", "--count", "3", "-o", "b.h5ad", "b.geojson", "b.tif")
    assert "b.geojson is in the section's pixels" in run.out
    saved = hv.load("b.h5ad")
    for name in ("b.geojson", "b.tif"):
        np.testing.assert_equal(hv.read_regions(name, saved.mask.shape), dict(saved.regions))


def test_a_study_takes_a_region_from_geojson(hvgfgl, tmp_path, blank_reports):
    sheet = pd.read_csv(path := write_study(tmp_path))
    sheet.assign(regions="half.geojson").to_csv(path, index=False)
    Path("half.geojson").write_text(json.dumps(feature("half", 0, 8, bottom=11)))
    run = hvgfgl("study", path, "-o", "study", "--region", "half")
    assert run.status == 0 and "left out" not in run.out.lower()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compare aligned.h5ad --regions drawn.geojson", "--on-stain"),
        ("compare plain.h5ad --regions drawn.geojson --on-stain", "plain.h5ad has none"),
        ("labelling plain.h5ad --regions drawn.geojson --on-stain", "hvgfgl align"),
        ("export aligned.h5ad --on-stain -o a.csv", "Give them with --regions"),
        ("export aligned.h5ad -o a.csv a.geojson", "no regions"),
        ("export aligned.h5ad --regions drawn.geojson --on-stain -o drawn.geojson", "input files"),
        ("export aligned.h5ad --molecules heme -o stain.png", "input files"),
    ],
)
def test_a_refusal_writes_nothing(arguments, cause, hvgfgl, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run = hvgfgl(*arguments.split())
    assert run.status == 2 and cause in run.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
