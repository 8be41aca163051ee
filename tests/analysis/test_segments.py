from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up_result

import napari_hvgfgl as hv

MASK = np.ones((40, 48), bool)
Y, X = np.indices(MASK.shape)
ZONES = np.where(np.hypot(Y - 10, X - 10) < 4, 2, X >= 20)


def fitted(log_rates):
    return hv.fit(hv.IonImages(hv.simulate.measure(np.exp(log_rates), MASK, 3)))


@pytest.fixture(scope="module")
def zoned():
    """Ions 1 to 5 rise on the right, 6 to 10 in a small disc, and 11 to 15 along a slope."""
    rates = np.zeros((36, *MASK.shape))
    rates[:5], rates[5:10], rates[10:15] = 0.8 * (ZONES == 1), 0.9 * (ZONES == 2), Y / 60
    return fitted(rates)


@pytest.mark.parametrize("count", [None, 3])
def test_borders_make_segments_and_slopes_do_not(zoned, count):
    found = hv.segment(zoned, count)
    assert list(found) == ["segment 1", "segment 2", "segment 3"]
    assert (sum(found.values()) == 1).all()
    for area, zone in zip(found.values(), (1, 0, 2), strict=True):
        assert (area & (zone == ZONES)).sum() > 0.85 * (area | (zone == ZONES)).sum()


def test_flat_tissue_is_one_region():
    assert len(hv.segment(fitted(np.zeros((30, *MASK.shape))))) == 1


def test_markers_are_the_ions_that_rise(zoned):
    markers = hv.marker_ions(replace(zoned, regions={"disc": ZONES == 2}))
    assert set(markers["molecule"]) == set(zoned.names[5:10])
    np.testing.assert_allclose(markers["fold_change"], np.exp(0.9), rtol=0.2)


def test_markers_and_look_alikes_with_too_little_data_are_flagged(zoned):
    thin = deepcopy(replace(zoned, regions={"disc": ZONES == 2}, reusable=None))
    thin.measurements.values[5, np.flatnonzero((ZONES == 2)[MASK])[3:]] = 0
    thin.diagnostics.too_little_data[2] = True
    assert list(hv.marker_ions(thin).query("too_little_data")["molecule"]) == ["ion 6"]
    assert list(hv.colocalised(thin, "ion 1").query("too_little_data")["molecule"]) == ["ion 3"]


def test_look_alikes_are_ranked_and_flat_ions_match_nothing(zoned):
    table = hv.colocalised(zoned, "ion 1").set_index("molecule")["correlation"]
    assert set(table.index[:4]) == set(zoned.names[1:5]) and table.iloc[:4].min() > 0.85
    assert table[list(zoned.names[15:])].abs().max() < 0.4 and "ion 1" not in table
    assert set(hv.colocalised(zoned, ZONES == 2)["molecule"][:5]) == set(zoned.names[5:10])


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda result: hv.segment(result, 0), "1 to 30"),
        (lambda result: hv.segment(result, "many"), "1 to 30"),
        (lambda result: hv.colocalised(result, result.mask), "not all"),
        (lambda result: hv.colocalised(result, np.ones((2, 2))), "shape"),
        (lambda result: hv.overlay_figure(result, ["heme", "heme"]), "2 to 4"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(hv.InputError, match=words):
        ask(made_up_result())
