"""The posterior chance that a peak is each listed ion, or an isotope of one.

It is a mixture of two groups. A listed peak lies at its ion's m/z, on the curve of the mass error.
An unlisted one lies anywhere in its neighbourhood, and is the commoner the fainter the peak.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from napari_hvgfgl.analysis.naming.calibration import (
    NEIGHBOURHOOD,
    UNLISTED,
    Calibration,
    Doubles,
    faintness,
    pairs_within,
)
from napari_hvgfgl.analysis.naming.isotope_peaks import Peaks, height_odds
from napari_hvgfgl.chemistry.adducts import parse_adduct
from napari_hvgfgl.chemistry.formulas import CARBON_STEP, hill

NEIGHBOURHOOD_MZ = 0.05  # to each side: the band in which the compounds of one nominal mass lie
OUTLIERS, OUTLIER_SCATTER = 0.08, 2.5  # the share of peaks that scatter more, and by how much
MOST_SUPPORT = 10.0  # in odds, from another adduct of the compound
ADDUCT_SHORTFALL = 0.15  # how far under 1 the correlation of two adducts' images falls
ROUNDS = 8
LEAST_CHANCE = 1e-3  # of a candidate that is kept
HEAVIEST_ISOTOPE = 3


def candidates_of(
    peaks: Peaks, listed: pd.DataFrame, calibration: Calibration, tolerance: float
) -> pd.DataFrame:
    """Rows of `listed`, each with a `peak`, an `isotope`, its `ppm` and its `chance`.

    Candidates with one `ion_formula` cannot be told apart by mass.
    """
    reach = np.maximum(1e6 * NEIGHBOURHOOD_MZ / peaks.mz, NEIGHBOURHOOD * tolerance)
    at, rows, ppm = pairs_within(peaks.mz, listed["exact"].to_numpy(), reach)
    near = listed.take(rows).assign(peak=at, ppm=ppm).reset_index(drop=True)
    # Each ion's share of its neighbourhood's prior weight.
    near["share"] = near["prior"] / (near.groupby("peak")["prior"].transform("sum") + UNLISTED)
    found = near[near["ppm"].abs() <= tolerance]

    mixture = _Mixture.of(peaks, near, found, calibration, reach)
    odds, prior_odds = mixture.odds(mixture.fitted())
    unlisted = 1 / (1 + prior_odds * mixture.listed_share)
    near["expected"] = near["share"] * (prior_odds * unlisted * ~peaks.is_isotope)[at]
    found = found.assign(odds=odds)[odds > LEAST_CHANCE / 100]

    found = _with_ion_formulas(found)
    found["odds"] *= _support_from_adducts(found, peaks) * _support_from_height(found, peaks)
    found["odds"] *= _support_from_series(found, near, peaks)
    found = _with_isotopes(found, peaks, unlisted)
    return found[found["chance"] > LEAST_CHANCE]


@dataclass(frozen=True)
class _Mixture:
    """Its parameters are the strongest peaks' log odds of being listed and their log scatter,
    and how much each changes with faintness."""

    peaks: Peaks
    calibration: Calibration
    listed_share: Doubles  # of each peak's neighbourhood
    measurements: Doubles  # of each peak's mass, counting its isotopes
    # For each candidate:
    peak: np.ndarray
    residual: Doubles  # in ppm from the curve
    weight: Doubles  # its share of the neighbourhood, times that one's width in ppm

    @classmethod
    def of(
        cls,
        peaks: Peaks,
        near: pd.DataFrame,
        found: pd.DataFrame,
        calibration: Calibration,
        reach: Doubles,
    ) -> _Mixture:
        shift, measurements = peaks.mass_from_isotopes(calibration.scatter)
        peak = found["peak"].to_numpy()
        return cls(
            peaks,
            calibration,
            np.bincount(near["peak"], near["share"], len(peaks.mz)),
            measurements,
            peak,
            found["ppm"].to_numpy() + (shift - calibration.error)[peak],
            found["share"].to_numpy() * 2 * reach[peak],
        )

    def odds(self, parameters: Doubles) -> tuple[Doubles, Doubles]:
        """Each candidate's against an unlisted compound, and each peak's before its mass is seen."""
        log_odds, fall, log_scatter, rise = parameters
        faint = faintness(self.peaks.rank)
        prior_odds, scatter = np.exp(log_odds - fall * faint), np.exp(log_scatter + rise * faint)
        usual, outlying = (
            np.hypot(spread, self.calibration.uncertainty)[self.peak]
            for spread in (scatter / np.sqrt(self.measurements), scatter * OUTLIER_SCATTER)
        )
        density = (1 - OUTLIERS) * _normal(self.residual, usual)
        density += OUTLIERS * _normal(self.residual, outlying)
        return prior_odds[self.peak] * self.weight * density, prior_odds

    def fitted(self) -> Doubles:
        """The posterior mode. The weak prior matters only where the peaks are few."""
        mean = np.array([0.5, 0, np.log(self.calibration.scatter), 0])
        spread = np.array([1.5, 0.5, 0.5, 0.15])

        def loss(parameters: Doubles) -> float:
            odds, prior_odds = self.odds(parameters)
            own = np.log1p(np.bincount(self.peak, odds, len(prior_odds)))
            own -= np.log1p(prior_odds * self.listed_share)
            penalty = (((parameters - mean) / spread) ** 2).sum() / 2
            return float(penalty - own[~self.peaks.is_isotope].sum())

        bounds = [(None, None), (0, None), (None, None), (0, None)]
        return np.asarray(minimize(loss, mean, bounds=bounds).x)


def _normal(residual: Doubles, spread: Doubles) -> Doubles:
    return np.asarray(np.exp(-((residual / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi)))


def _with_ion_formulas(found: pd.DataFrame) -> pd.DataFrame:
    pairs = zip(found["formula"], found["adduct"], strict=True)
    atoms = [parse_adduct(adduct).ion(formula) for formula, adduct in pairs]
    carbons = np.array([one.get("C", 0) for one in atoms], float)
    return found.assign(ion_formula=list(map(hill, atoms)), carbons=carbons)


def _support_from_adducts(found: pd.DataFrame, peaks: Peaks) -> pd.Series:
    """Another adduct of the compound, whose image is alike."""
    pairs = found.reset_index().merge(found, on="formula")
    pairs = pairs[(pairs["peak_x"] != pairs["peak_y"]) & (pairs["adduct_x"] != pairs["adduct_y"])]
    alike = peaks.images.odds_alike(
        pairs["peak_x"].to_numpy(), pairs["peak_y"].to_numpy(), ADDUCT_SHORTFALL
    )
    support = pairs["odds_y"].clip(upper=MOST_SUPPORT) * alike / (2 + alike)
    return 1 + support.groupby(pairs["index"]).max().reindex(found.index, fill_value=0)


def _support_from_height(found: pd.DataFrame, peaks: Peaks) -> pd.Series:
    """The first isotope's height counts the carbons."""
    first = peaks.links[peaks.is_isotope[peaks.links.index]].drop_duplicates("parent")
    counted, usual = (
        found["peak"].map(first.set_index("parent")[one]) for one in ("carbons", "usual")
    )
    own = height_odds(counted / found["carbons"].clip(lower=0.1), known_formula=True)
    return (own / height_odds(counted / usual)).fillna(1)


def _support_from_series(found: pd.DataFrame, near: pd.DataFrame, peaks: Peaks) -> pd.Series:
    """A sample favours some adducts, and some homologous series in each.

    Each peak learns which from the other peaks: their matches are set against the number expected.
    """
    support = pd.Series(1.0, found.index)
    counts = ~peaks.is_isotope[found["peak"]]
    expected = {
        level: found[level].map(near.groupby(level)["expected"].sum())
        for level in ("adduct", "series")
    }
    for _ in range(ROUNDS):
        odds = found["odds"] * support
        chance = counts * odds / (1 + odds.groupby(found["peak"]).transform("sum"))
        support = pd.Series(1.0, found.index)
        for level, usual in expected.items():
            own = chance.groupby([found[level], found["peak"]]).transform("sum")
            others = chance.groupby(found[level]).transform("sum") - own
            support *= (others + 1) / (usual * support + 1)
    return support


def _with_isotopes(found: pd.DataFrame, peaks: Peaks, unlisted: Doubles) -> pd.DataFrame:
    """Each candidate's chance. An isotope peak takes those of the peak under it."""
    count = len(peaks.mz)
    own = 1 + np.bincount(found["peak"], found["odds"], count)
    odds = peaks.links["odds"].reindex(range(count), fill_value=0).to_numpy()
    heavy = odds / (odds + own * unlisted)
    chance = found["odds"] * ((1 - heavy) * (heavy < 0.5) / own)[found["peak"]]
    parts = [found.assign(chance=chance, isotope=0)]
    parents = peaks.links["parent"].rename_axis("child").reset_index()
    for isotope in range(1, HEAVIEST_ISOTOPE + 1):
        above = parts[-1].merge(parents, left_on="peak", right_on="parent")
        peak, exact = above["child"], above["exact"] + CARBON_STEP
        above = above.assign(peak=peak, exact=exact, isotope=isotope)
        above["ppm"] = 1e6 * (peaks.mz[peak] / exact - 1)
        above["chance"] *= heavy[peak]
        parts.append(above[parts[0].columns])
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
