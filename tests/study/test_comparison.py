from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up import mouse

import napari_hvgfgl as hv
from napari_hvgfgl.study.comparison import Design, compare_levels

GROUPS = ["sham"] * 4 + ["treated"] * 4


def levels(seed, changes, batch=0.0, ions=300):
    """Sections of unequal gain, whose ions differ in their scatter."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(0, 1, (8, ions)) * 0.15 * rng.lognormal(0, 0.3, ions) + rng.normal(
        0, 1, (8, 1)
    )
    logs += np.outer(np.arange(8) >= 4, changes) + batch * np.outer(
        [0, 0, 0, 1, 0, 1, 1, 1], rng.normal(0, 1, ions)
    )
    return [
        pd.DataFrame({"level": own, "limit": -5.0, "detected": 1.0, "mz": np.nan}) for own in logs
    ]


@pytest.mark.parametrize("batches", [None, [0, 0, 0, 1, 0, 1, 1, 1]])
def test_error_rates_hold_when_a_quarter_of_the_ions_rise(batches):
    changes, design = (
        np.where(np.arange(300) < 75, 0.8, 0),
        Design.of(8, GROUPS, None, None, batches),
    )
    runs = [
        compare_levels(levels(seed, changes, 0.5 * bool(batches)), design, 0.9).table
        for seed in range(8)
    ]
    table, truth = pd.concat(runs), np.tile(np.exp(changes), 8)
    assert 0.03 < (table.p[truth == 1] < 0.05).mean() < 0.07
    assert table.fold_change[truth == 1].median() == pytest.approx(1, abs=0.015)
    assert (table.q[truth > 1] < 0.1).mean() > 0.9 and (truth[table.q < 0.1] == 1).mean() < 0.12
    assert ((table.low < truth) & (truth < table.high)).mean() == pytest.approx(0.9, abs=0.025)


def test_copies_of_a_section_are_no_new_animals():
    sections = levels(0, np.zeros(300))
    once = compare_levels(sections, Design.of(8, GROUPS, None, None, None), 0.9).table
    twice = compare_levels(
        2 * sections, Design.of(16, 2 * GROUPS, None, [*range(8)] * 2, None), 0.9
    ).table
    np.testing.assert_allclose(twice.p, once.p, atol=0.01)


@pytest.fixture(scope="module")
def mice():
    """The treated have three times the glucose, no lactate, and a fifth of the gain."""
    folds = np.r_[1, 1, 3, 1e-6, np.ones(36)]
    return [hv.fit(mouse(seed, *((folds, 0.2) if seed >= 4 else ()))) for seed in range(8)]


def test_fitted_sections(mice):
    table = hv.compare_groups(mice, GROUPS).set_index("molecule")
    assert table.low["glucose"] < 3 < table.high["glucose"] and table.q["glucose"] < 0.01
    lost = table.loc["lactate"]
    assert lost.bound and lost.low == 0 and lost.high < 0.5
    assert table.fold_change.median() == pytest.approx(1, abs=0.05)
    back = hv.compare_groups(mice, GROUPS, baseline="treated").set_index("molecule")
    assert back.fold_change["glucose"] == pytest.approx(1 / table.fold_change["glucose"], rel=1e-3)


@pytest.mark.parametrize(
    ("design", "words"),
    [({"animals": GROUPS}, "too few animals"), ({"batches": GROUPS}, "also a batch")],
)
def test_what_cannot_be_tested_gets_no_p_value(mice, design, words):
    with pytest.warns(UserWarning, match=words):
        table = hv.compare_groups(mice, GROUPS, **design)
    assert table[["p", "q", "low"]].isna().all(axis=None) and table.fold_change[2] > 2


def test_refusals_and_warnings(mice):
    with pytest.warns(UserWarning, match="unequal ions"):
        hv.compare_groups([mice[0].select(mice[0].names[:35]), *mice[1:]], GROUPS)
    refusals = {
        "one scale": ([one.select(one.names[:3]) for one in mice], GROUPS),
        "one label for each": (mice, GROUPS[1:]),
        "no group 'WT'": (mice, GROUPS, "WT"),
        "in several groups": (mice, GROUPS, None, [1, 2, 3, 4] * 2),
        "region named 'cortex'": (
            [replace(one, regions={}) for one in mice],
            GROUPS,
            None,
            None,
            None,
            "cortex",
        ),
    }
    for words, given in refusals.items():
        with pytest.raises(hv.InputError, match=words):
            hv.compare_groups(*given)


def test_unequal_normalisations_are_not_compared_silently(mice):
    other = hv.fit(mouse(0), hv.Settings(normalisation="none"))
    with pytest.warns(UserWarning, match=r"unequal normalisations \(fitted, none\)"):
        hv.compare_groups([other, *mice[1:]], GROUPS)
