from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from molmass import Formula

import napari_hvgfgl as hv
from napari_hvgfgl.data.ions import ions_by_compound, putative_names

# [M-H]- of each.
KNOWN = {
    "glutamate": 146.04588,
    "taurine": 124.00739,
    "citrate": 191.01973,
    "glutathione": 306.07653,
    "AMP": 346.05581,
    "ADP": 426.02214,
    "palmitate": 255.23295,
    "oleate": 281.24860,
    "arachidonate": 303.23295,
    "PI 38:4": 885.54985,
}
BRAIN = {
    "PI 38:4": "C47H83O13P",
    "PI 36:4": "C45H79O13P",
    "PS 36:1": "C42H80NO10P",
    "PS 40:6": "C46H78NO10P",
    "PE 36:1": "C41H80NO8P",
    "PE 38:4": "C43H78NO8P",
    "PE 40:6": "C45H78NO8P",
    "PE P-36:4": "C41H74NO7P",
    "PE P-40:6": "C45H78NO7P",
    "PA 34:1": "C37H71O8P",
    "PA 36:2": "C39H73O8P",
    "SHexCer 42:2": "C48H91NO11S",
    "LPI 18:0": "C27H53O12P",
    "LPE 18:0": "C23H48NO7P",
    "LPA 18:0": "C21H43O7P",
    "FA 18:1": "C18H34O2",
    "FA 20:4": "C20H32O2",
    "FA 22:6": "C22H32O2",
}
MASK = np.ones((36, 36), bool)


def section(shift_ppm=4.0):
    """After those come palmitate's isotope, and a stray peak one carbon step under oleate."""
    rng = np.random.default_rng(0)
    mz = np.r_[list(KNOWN.values()), 256.23630, 280.24525, np.linspace(150.31, 850.77, 12)]
    rates = np.exp([0.5 * hv.simulate.smooth_noise(rng, MASK.shape, 4) for _ in mz])
    rates[10], rates[11] = 0.173 * rates[6], rates[11] / 0.19
    mz *= 1 + 1e-6 * rng.normal(shift_ppm, 0.6, len(mz))
    return hv.IonImages(hv.simulate.measure(rates, MASK, counts=3000), mz=mz)


def test_the_offset_and_polarity_are_learnt_and_an_isotope_needs_its_picture():
    named = hv.with_names(section(), fdr=0.03).ions
    assert list(named["compound"]) == [*KNOWN, "palmitate", *[None] * 13]
    assert list(named["isotope"][:11]) == [0] * 10 + [1] and set(named["adduct"][:11]) == {"[M-H]-"}
    assert hv.annotate(section()).drop_duplicates("molecule")["ppm"].median() == pytest.approx(
        4, abs=0.6
    )


def as_images(mz, heights=None, **facts):
    heights = np.ones(len(mz)) if heights is None else heights
    values = np.random.default_rng(0).gamma(9, 1, (len(mz), 8, 8))
    return hv.IonImages(values * np.reshape(heights, (-1, 1, 1)), mz=mz, **facts)


def anion(formula):
    return Formula(formula).monoisotopic_mass - 1.00727647


def brain(shift_ppm=0.0, **facts):
    """Strong lipids among a thousand faint unknown peaks, with an error that rises with the m/z."""
    rng = np.random.default_rng(1)
    unknown = rng.integers(250, 950, 1000) * 1.00062 + rng.normal(0, 0.04, 1000)
    mz = np.r_[[anion(formula) for formula in BRAIN.values()], unknown]
    error = np.interp(mz, [280, 880], [0, 8]) + rng.normal(shift_ppm, 0.5, len(mz))
    heights = np.r_[rng.lognormal(4, 1, len(BRAIN)), rng.lognormal(0, 1, 1000)]
    return as_images(mz * (1 + 1e-6 * error), heights, **facts)


def test_strong_lipids_are_named_among_faint_unknown_peaks_along_a_curve():
    named = hv.with_names(brain()).ions
    assert list(named["formula"][: len(BRAIN)]) == list(BRAIN.values())
    assert set(named["adduct"][: len(BRAIN)]) == {"[M-H]-"}
    assert named["compound"][list(BRAIN).index("PE P-40:6")] == "PE P-40:6"
    assert named["compound"][len(BRAIN) :].notna().sum() <= 4


def test_the_calibrated_error_is_the_scatter_about_the_curve():
    ions = hv.with_names(brain()).ions[: len(BRAIN)]
    exact = np.array([anion(formula) for formula in BRAIN.values()])
    np.testing.assert_allclose(ions["ppm"], 1e6 * (ions["mz"] / exact - 1), atol=0.02)
    assert ions["ppm"].mean() > 4 and ions["calibrated_ppm"].abs().median() < 1


def test_an_isotope_stays_a_candidate_where_a_rare_compound_has_its_mass(tmp_path):
    rows = [f"{name},{formula}" for name, formula in BRAIN.items()]
    rows.append("rare,C47H85NO10S2")  # its anion lies 1 ppm from the isotope of PI 38:4
    (path := tmp_path / "list.csv").write_text("\n".join(["name,formula", *rows]))
    images = brain()
    mz = np.r_[images.mz[: len(BRAIN)], images.mz[0] + 1.003355]
    values = np.concatenate([images.values[: len(BRAIN)], 0.5 * images.values[:1]])
    table = hv.annotate(hv.IonImages(values, mz=mz), path, "negative")
    own = table[table["mz"] == mz[-1]]
    assert ["PI 38:4", 1] in own[["compounds", "isotope"]].to_numpy().tolist()


def test_compounds_that_make_one_ion_get_a_row_each_and_share_their_rate():
    images = brain()
    table = hv.annotate(images)
    own = table[table["molecule"] == images.names[list(BRAIN).index("PE 36:1")]][:2]
    assert list(own["adduct"]) == ["[M-H]-", "[M-CH3]-"] and own["fdr"].nunique() == 1
    assert own["formula"].iloc[1] == "C42H82NO8P"  # PC 34:1


def test_the_name_shown_has_every_compound_that_its_rate_holds_for():
    images = as_images([744.5549, 885.5499])
    table = pd.DataFrame(
        [
            ("m/z 744.5549", 744.5549, "C41H80NO8P", "[M-H]-", 0, "PE 36:1; PC 33:1", 0.1, 0.02),
            ("m/z 744.5549", 744.5549, "C42H82NO8P", "[M-CH3]-", 0, "PC 34:1", 0.1, 0.02),
            ("m/z 744.5549", 744.5549, "C41H82NO9P", "[M-H-H2O]-", 0, "rare", 0.1, 0.99),
        ],
        columns=["molecule", "mz", "formula", "adduct", "isotope", "compounds", "ppm", "fdr"],
    )
    shown = putative_names(hv.with_names(images, table, fdr=1).ions)
    assert shown == {"m/z 744.5549": "PE 36:1 [M-H]- or PC 34:1 [M-CH3]-"}


def test_of_two_peaks_that_match_one_ion_only_the_nearer_is_named():
    images = brain(polarity="negative")
    twin = images.mz[0] * (1 + 5e-6)
    values = np.concatenate([images.values, images.values[:1]])
    named = hv.with_names(hv.IonImages(values, mz=np.r_[images.mz, twin], polarity="negative")).ions
    assert list(named["compound"].iloc[[0, -1]]) == ["PI 38:4", None]


@pytest.mark.parametrize("shift", [-70, 45, 300])
def test_masses_that_are_far_off_get_no_name(shift):
    with pytest.warns(UserWarning, match="No ion was named"):
        assert hv.with_names(section(shift)).ions["compound"].isna().all()


def test_a_calibration_that_is_off_is_told_and_a_wider_tolerance_mends_it():
    images = brain(30, polarity="negative")
    with pytest.warns(UserWarning, match=r"off by \+3[0-8] ppm"):
        hv.annotate(images)
    named = hv.with_names(images, hv.annotate(images, tolerance_ppm=45)).ions
    assert (named["formula"][: len(BRAIN)] == list(BRAIN.values())).mean() > 0.8


def test_where_both_polarities_fit_it_is_asked_for(tmp_path):
    # Each anion lies two electrons from the cation of the formula with two hydrogens fewer.
    lighter = [(Formula(formula) - Formula("H2")).formula for formula in BRAIN.values()]
    made_up = [formula + "S2" for formula in [*BRAIN.values(), *lighter]]
    (path := tmp_path / "list.csv").write_text(
        "name,formula\n" + "".join(f"{formula},{formula}\n" for formula in made_up)
    )
    images = as_images([anion(formula) for formula in made_up[: len(BRAIN)]])
    with pytest.warns(UserWarning, match="Give the polarity"):
        assert hv.annotate(images, path)["fdr"].min() == 1
    assert (hv.annotate(images, path, "negative")["fdr"] <= 0.1).sum() >= len(BRAIN)


def test_a_polarity_that_the_peaks_contradict_gets_a_warning():
    with pytest.warns(UserWarning, match="given as positive, but the peaks fit negative"):
        hv.annotate(brain(polarity="positive"))


@pytest.mark.filterwarnings("ignore:No ion was named, because so few")
def test_ions_that_carry_their_own_charge():
    table = hv.annotate(as_images([104.10699, 616.17675], polarity="positive"))
    first = table.drop_duplicates("molecule")[["compounds", "adduct"]]
    assert first.to_numpy().tolist() == [["choline", "[M]+"], ["heme", "[M]+"]]


@pytest.mark.parametrize("mz", [[50.5], [5000.0, 5000.0], [146.0459], [20.2, 90000.1]])
def test_odd_peak_lists_give_a_table_and_a_reason(mz):
    with pytest.warns(UserWarning, match="No ion was named"):
        assert (hv.annotate(as_images(mz, polarity="negative"))["fdr"] > 0.1).all()


def test_a_compounds_ions_fold_under_the_strongest_monoisotopic_one():
    ions = pd.DataFrame(
        {
            "name": list("abcdef"),
            "compound": ["PC 34:1"] * 3 + ["PE 37:1", None, None],
            "formula": ["C42H82NO8P"] * 4 + [None] * 2,
            "isotope": [0, 0, 1, 0, np.nan, np.nan],
        }
    )
    assert ions_by_compound(ions, {"a": 1, "b": 2, "c": 3}.get) == {"b": ["a", "b", "c"]}


@pytest.mark.parametrize("mouse", ["WT_rep5", "HD_rep2"])
def test_a_mouse_brains_strongest_peak_is_its_textbook_lipid(real_data, mouse):
    images = hv.read(real_data / "cohort" / f"{mouse}.imzML")
    ions = hv.with_names(images).ions
    strongest = ions.iloc[images.values.sum((1, 2)).argmax()]
    assert (strongest["compound"], strongest["adduct"]) == ("PI 38:4", "[M-H]-")
    assert not ions["adduct"].dropna().str.endswith("+").any()


def test_given_names_stay_and_automatic_ones_are_replaced():
    images = section()
    named = hv.with_names(replace(images, ions=images.ions.assign(compound=["mine", *[None] * 23])))
    assert list(named.ions["compound"][:2]) == ["mine", "taurine"]
    assert list(hv.with_names(named, fdr=0).ions["compound"].dropna()) == ["mine"]


def test_ions_without_masses_are_refused():
    with pytest.raises(hv.InputError, match="no m/z"):
        hv.annotate(hv.IonImages(np.ones((2, 4, 4))))
