"""Matches ions to formulas and adducts, and says how far each match can be trusted.

An ion is a listed compound, an isotope of a lighter peak, or unknown. The file's mass offset and
scatter are learnt from the list as a whole, and a match counts for less where the list is crowded.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.special import expit

from napari_hvgfgl.analysis.isotope_peaks import SURE, Looks, carbon_odds, isotope_links
from napari_hvgfgl.chemistry.adducts import parse_adduct
from napari_hvgfgl.chemistry.compounds import Compounds, built_in_compounds
from napari_hvgfgl.chemistry.formulas import CARBON_STEP, atoms_of, hill, mass_of
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.ions import renamed
from napari_hvgfgl.data.read_options import checked_polarity, checked_tolerance
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.io.compound_list import read_compounds
from napari_hvgfgl.runtime.writing import PathLike
from napari_hvgfgl.spectra.sampling import members

ADDUCTS = {  # and how readily each forms
    "positive": {"[M+H]+": 1, "[M+Na]+": 0.7, "[M+K]+": 0.7, "[M+NH4]+": 0.1, "[M+H-H2O]+": 0.05},
    "negative": {"[M-H]-": 1, "[M+Cl]-": 0.25, "[M+HCOO]-": 0.03, "[M-H-H2O]-": 0.03},
}
TOLERANCE_PPM = 12.0
# In tolerances.
BIN, CROWD, DECOYS = 1 / 40, 2.5, 12  # the last two are how far crowding and wrong offsets reach
SCATTERS = (0.045, 0.07, 0.1, 0.15, 0.22, 0.33)
CROWD_MZ = 0.05  # to each side: the band in which the compounds of one nominal mass lie
SHARES = (0.1, 0.25, 0.45, 0.7, 0.9)  # of the ions that are listed
WIDE = 0.08, 2.5  # the share of the peaks that scatter more, and by how much
SCEPTIC = 5.0  # in log odds: how far the list's best offset must beat every wrong one
MOST_SUPPORT = 10.0  # from another adduct
OWN_ERROR = 0.85  # of a mass error's variance, which an ion does not share with its isotopes
ROUNDS = 8
LEAST_CHANCE = 1e-3  # of a candidate that is listed
HEAVIEST = 3  # isotope
COLUMNS = ["molecule", "mz", "formula", "adduct", "isotope", "compounds", "ppm", "fdr"]

Doubles = NDArray[np.float64]
Data = TypeVar("Data", bound=IonImages | Result)


def annotate(
    data: IonImages | Result,
    database: PathLike | None = None,
    polarity: str | None = None,
    tolerance_ppm: float | None = None,
) -> pd.DataFrame:
    """Suggest what each ion is. Every name is putative, since a mass cannot tell isomers apart.

    Parameters
    ----------
    data : IonImages or Result
    database : path, optional
        A table with the columns name and formula. By default the built-in list.
    polarity : {"positive", "negative"}, optional
        By default the file's, or else whichever the data support.
    tolerance_ppm : float, optional
        The furthest that a match may lie. By default 12.

    Returns
    -------
    pandas.DataFrame
        A row for each candidate, each ion's best first: `molecule`, `mz`, `formula`, `adduct`,
        `isotope`, `compounds`, `ppm` (measured less expected) and `fdr`.

    Examples
    --------
    >>> hv.annotate(images)["formula"][0]
    'C5H9NO4'
    """
    if not isinstance(data, IonImages | Result):
        raise InputError(f"Naming needs IonImages or a Result, not {type(data).__name__}.")
    if data.mz is None or not (data.mz > 0).all():
        raise InputError(f"The ions of {data.source or 'these data'} have no m/z to be named by.")
    tolerance = checked_tolerance(
        "tolerance_ppm", TOLERANCE_PPM if tolerance_ppm is None else tolerance_ppm
    )
    polarity = checked_polarity("polarity", polarity) or data.polarity
    compounds = built_in_compounds() if database is None else read_compounds(database)
    masses = np.array([mass_of(atoms_of(formula)) for formula in compounds])
    looks = Looks(data)
    links = isotope_links(data.mz, looks, tolerance / 2)
    light = np.setdiff1d(np.arange(len(data.mz)), links.index[links["odds"] > SURE])
    lists = [_listed(compounds, masses, sign) for sign in ([polarity] if polarity else ADDUCTS)]
    fits = [_Calibration.of(data.mz[light], listed, tolerance) for listed in lists]
    best = int(np.argmax([fit.evidence for fit in fits]))
    found = _matches(data.mz, lists[best], fits[best], tolerance, links)
    found = _by_class(_weighed(found, looks, links), lists[best], data.mz[light], fits[best].share)
    found = _with_isotopes(found, links, data.mz)
    found = found[found["chance"] > LEAST_CHANCE]
    return _table(found.assign(chance=found["chance"] * fits[best].trust), data, compounds)


def _listed(compounds: Compounds, masses: Doubles, polarity: str) -> pd.DataFrame:
    """Every ion that the compounds give, by m/z. A formula with many names is likelier."""
    common = np.sqrt(np.minimum([len(names) for names in compounds.values()], 9))
    kinds = [re.sub(r"^C\d*H\d*", "", formula) for formula in compounds]  # a class of lipids
    parts = [
        pd.DataFrame(
            {
                "formula": list(compounds),
                "adduct": name,
                "exact": parse_adduct(name).mz(masses),
                "prior": weight * common,
                "kind": [kind + name for kind in kinds],
            }
        )
        for name, weight in ADDUCTS[polarity].items()
    ]
    return pd.concat(parts).sort_values("exact", kind="stable", ignore_index=True)


def _near(
    mz: Doubles, listed: pd.DataFrame, ppm: float
) -> tuple[NDArray[Any], NDArray[Any], Doubles]:
    """Each pair of an ion and a listed one within `ppm`, and how far the first lies above."""
    exact = listed["exact"].to_numpy()
    ions, rows = members(exact, np.outer(mz, 1 + ppm * np.r_[-1e-6, 1e-6]))
    return ions, rows, 1e6 * (mz[ions] / exact[rows] - 1)


@dataclass(frozen=True)
class _Calibration:
    offset: float  # ppm
    scatter: float
    share: float
    evidence: float  # the log odds for these, against chance
    trust: float  # that the list as a whole matches

    @classmethod
    def of(cls, mz: Doubles, listed: pd.DataFrame, tolerance: float) -> _Calibration:
        """Homologous lipids match by chance all together, so far offsets show what chance does."""
        side = round((DECOYS + CROWD) / BIN)
        ions, rows, ppm = _near(mz, listed, 0.999 * side * BIN * tolerance)
        bins = (
            ions * (2 * side + 1)
            + np.rint(ppm / tolerance / BIN).clip(-side, side).astype(int)
            + side
        )
        counts = np.bincount(bins, listed["prior"].to_numpy()[rows], len(mz) * (2 * side + 1))
        counts = counts.reshape(len(mz), -1).astype(np.float32)
        tried = slice(round(CROWD / BIN), -round(CROWD / BIN), 2)
        crowd = uniform_filter1d(counts, round(2 * CROWD / BIN))[:, tried] + np.float32(
            BIN / 4 / CROWD
        )
        offsets = (np.arange(-side, side + 1) * BIN)[tried]
        evidence = np.empty((len(SCATTERS), len(SHARES), len(offsets)))
        for scatter, own in zip(SCATTERS, evidence, strict=True):
            excess = gaussian_filter1d(counts, scatter / BIN, truncate=3)[:, tried] / crowd - 1
            own[:] = [np.log1p(np.float32(share) * excess).sum(0) for share in SHARES]
        allowed = evidence[..., np.abs(offsets) < 1]
        scatter_at, share_at, at = np.unravel_index(allowed.argmax(), allowed.shape)
        offset, most = offsets[np.abs(offsets) < 1][at], float(allowed.max())
        wrong = evidence[..., np.abs(offsets - offset) > 1.5].max(initial=0)
        found = offset * tolerance, SCATTERS[scatter_at] * tolerance, SHARES[share_at]
        return cls(*found, most, float(expit(most - wrong - SCEPTIC)))


def _matches(
    mz: Doubles, listed: pd.DataFrame, fit: _Calibration, tolerance: float, links: pd.DataFrame
) -> pd.DataFrame:
    """The candidates, each with its odds against an unknown compound, by mass alone."""
    ions, rows, ppm = _near(mz, listed, tolerance)
    found = listed.take(rows).assign(ion=ions, ppm=ppm).reset_index(drop=True)
    reach = np.maximum(CROWD_MZ, 1e-6 * CROWD * tolerance * mz)
    lighter = np.r_[0, listed["prior"].cumsum()][
        listed["exact"].searchsorted([mz - reach, mz + reach])
    ]
    crowd = (lighter[1] - lighter[0] + 0.5) / (2e6 * reach / mz)  # in a ppm
    # Each isotope peak measures the mass once more.
    peaks, gaps = np.ones(len(mz)), np.zeros(len(mz))
    sure = links[links["odds"] > SURE]["parent"]
    for child in sure.index[np.argsort(-mz[sure.index])]:
        gap = 1e6 * ((mz[child] - CARBON_STEP) / mz[sure[child]] - 1)
        gaps[sure[child]] += gaps[child] + peaks[child] * gap
        peaks[sure[child]] += peaks[child]
    error = ppm + (gaps / peaks)[ions] - fit.offset
    scatter = fit.scatter * np.sqrt(1 - OWN_ERROR + OWN_ERROR / peaks[ions])
    density = sum(
        share * np.exp(-((error / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))
        for share, spread in ((1 - WIDE[0], scatter), (WIDE[0], WIDE[1] * fit.scatter))
    )
    odds = found["prior"] * density / crowd[ions] * fit.share / (1 - fit.share)
    is_heavy = np.isin(ions, sure.index)
    return found.assign(odds=odds, is_heavy=is_heavy, unknown=1 - fit.share)[
        odds > LEAST_CHANCE / 100
    ]


def _by_class(found: pd.DataFrame, listed: pd.DataFrame, mz: Doubles, share: float) -> pd.DataFrame:
    """A sample favours some classes and adducts. Each ion learns which from the other ions."""
    within = listed[listed["exact"].between(mz.min() - 1, mz.max() + 1)]
    usual = (
        found["kind"].map(within.groupby("kind")["prior"].sum() / within["prior"].sum()).fillna(0)
    )
    odds = found["odds"]
    for _ in range(ROUNDS):
        chance = ~found["is_heavy"] * odds / (1 + odds.groupby(found["ion"]).transform("sum"))
        own = chance.groupby([found["kind"], found["ion"]]).transform("sum")
        others = chance.groupby(found["kind"]).transform("sum") - own
        odds = found["odds"] * (others + 1) / (share * len(mz) * usual + 1)
    return found.assign(odds=odds)


def _weighed(found: pd.DataFrame, looks: Looks, links: pd.DataFrame) -> pd.DataFrame:
    """With what other adducts and the isotope's height say."""
    atoms = [parse_adduct(a).ion(f) for f, a in zip(found["formula"], found["adduct"], strict=True)]
    found = found.assign(same=list(map(hill, atoms)), carbons=[one.get("C", 0) for one in atoms])
    pairs = found.reset_index().merge(found, on="formula")
    pairs = pairs[(pairs["ion_x"] != pairs["ion_y"]) & (pairs["adduct_x"] != pairs["adduct_y"])]
    alike = looks.odds(pairs["ion_x"].to_numpy(), pairs["ion_y"].to_numpy(), apart=0.15)
    support = (
        (pairs["odds_y"].clip(upper=MOST_SUPPORT) * alike / (2 + alike))
        .groupby(pairs["index"])
        .max()
    )
    heavier = links[links["odds"] > SURE].drop_duplicates("parent").set_index("parent")
    counted = found["ion"].map(heavier["carbons"])
    height = carbon_odds(counted / found["carbons"].clip(lower=0.1), 0.3) / carbon_odds(
        counted / found["ion"].map(heavier["usual"]), 0.45
    )
    factor = (1 + support.reindex(found.index, fill_value=0)) * height.fillna(1)
    return found.assign(odds=found["odds"] * factor)


def _with_isotopes(found: pd.DataFrame, links: pd.DataFrame, mz: Doubles) -> pd.DataFrame:
    """Each candidate's chance. An isotope peak takes those of the peak under it."""
    own = 1 + np.bincount(found["ion"], found["odds"], len(mz))
    heavy = links["odds"].reindex(range(len(mz)), fill_value=0).to_numpy()
    heavy = heavy / (heavy + own * (found["unknown"].max() if len(found) else 1))
    chance = found["odds"] * ((1 - heavy) * (heavy < 0.5) / own)[found["ion"]]
    parts = [found.assign(chance=chance, isotope=0)]
    for isotope in range(1, HEAVIEST + 1):
        next_ones = parts[-1].merge(
            links["parent"].rename_axis("child").reset_index(), left_on="ion", right_on="parent"
        )
        ion, exact = next_ones["child"], next_ones["exact"] + CARBON_STEP
        changed = {
            "ion": ion,
            "exact": exact,
            "ppm": 1e6 * (mz[ion] / exact - 1),
            "isotope": isotope,
        }
        parts.append(
            next_ones.assign(chance=next_ones["chance"] * heavy[ion], **changed)[parts[0].columns]
        )
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _table(found: pd.DataFrame, data: IonImages | Result, compounds: Compounds) -> pd.DataFrame:
    # Formulas and adducts that make one and the same ion are equally right.
    right = found.groupby(["ion", "same", "isotope"])["chance"].transform("sum")
    found = found.assign(right=right).sort_values(
        ["ion", "right", "chance"], ascending=[True, False, False]
    )
    best = found.groupby("ion")["right"].transform("max")
    wrong = np.sort(1 - found.drop_duplicates("ion")["right"].to_numpy(float))
    among = (wrong.cumsum() / np.arange(1, len(wrong) + 1))[
        (wrong.searchsorted(1 - found["right"], "right") - 1).clip(0)
    ]
    return found.assign(
        molecule=np.array(data.names, object)[found["ion"]],
        mz=data.ions["mz"].to_numpy()[found["ion"]],
        compounds=["; ".join(compounds[formula]) for formula in found["formula"]],
        fdr=np.where(found["right"] == best, among, np.maximum(among, 1 - found["right"])).clip(0),
    )[COLUMNS].reset_index(drop=True)


def with_names(data: Data, table: pd.DataFrame | None = None, fdr: float = 0.1) -> Data:
    """A copy whose ion table holds each ion's best candidate. Names that were given stay.

    Parameters
    ----------
    data : IonImages or Result
    table : pandas.DataFrame, optional
        From `annotate`, which by default is called with its own defaults.
    fdr : float
        The share of false names that may be let in.

    Returns
    -------
    IonImages or Result
        Its ion table also has the columns `isomers` and `fdr`.

    Examples
    --------
    >>> hv.with_names(result).ions["adduct"][2]
    '[M+Cl]-'
    """
    if not isinstance(fdr, Real) or not 0 <= fdr <= 1:
        raise InputError(f"fdr cannot be {fdr!r}. Use a number from 0 to 1, such as 0.1.")
    table = annotate(data) if table is None else table
    if not isinstance(table, pd.DataFrame) or not set(COLUMNS) <= set(table):
        raise InputError("The table of candidates must have the columns that `annotate` gives.")
    return replace(data, ions=renamed(data.ions, best_candidates(data.ions, table, fdr)))


def best_candidates(ions: pd.DataFrame, table: pd.DataFrame, fdr: float = 0.1) -> dict[str, Any]:
    """A row of the table, or None, for each ion that has no name or an automatic one."""
    was_found = ions["fdr"].notna() if "fdr" in ions else False
    free = ions["name"][was_found | (ions["compound"].isna() & ions["formula"].isna())]
    best = table[table["fdr"] <= fdr].drop_duplicates("molecule").set_index("molecule")
    chosen = best.to_dict("index")
    return {name: chosen.get(name) for name in free}
