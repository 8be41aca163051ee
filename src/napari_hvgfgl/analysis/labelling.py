"""What share of a compound came from the tracer, pixel by pixel and in regions.

Isotopologues compare by amount, so each is its level times its median, and the pixel scale cancels.
Where one is never detected its fitted rate is only an upper bound. It then follows the detected
ones, down to natural abundance, and the bound goes into the interval.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, uniform_filter1d
from scipy.special import ndtri

from napari_hvgfgl.analysis.ratio import scale_variance
from napari_hvgfgl.chemistry.isotopes import ion_atoms, labelled_atoms, mixing_matrix
from napari_hvgfgl.data.errors import InputError, some
from napari_hvgfgl.data.geometry import Floats
from napari_hvgfgl.data.posterior import checked_level
from napari_hvgfgl.data.result import Result

SEEN_ENOUGH = 0.2  # of nearby pixels, and of those with a like rate: the rate is then measured
NEARBY = 2.0  # pixels
LEVEL_DOUBT = (0.02, 0.1)  # of an ion's log level, and of one that is hardly ever detected
UNSEEN = 0.1  # of the detection limit: the doubt in an isotopologue that is detected nowhere
SLIGHTEST = 0.002  # enrichment: natural abundance itself varies by nearly this
PLAIN = (1.0, 2.0)  # deviations over which a label goes from none to its estimate

Doubles = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Labelling:
    """Images are NaN off the tissue."""

    compound: str
    level: float
    fractions: Floats  # (isotope, y, x)
    enrichment: Floats  # (y, x), as are the ends of its interval
    low: Floats
    high: Floats


def labelling(
    result: Result,
    compound: str,
    purity: float = 0.99,
    resolution: float | None = None,
    resolution_at: float = 200,
    level: float = 0.9,
) -> Labelling:
    """Maps of a compound's labelled fractions, and of its enrichment with a credible interval.

    Parameters
    ----------
    result : Result
        Of data that were read with a `tracer`.
    compound : str
        A target's name.
    purity, resolution, resolution_at
        As for `correct_natural_abundance`.
    level : float
        Of the credible intervals.

    Returns
    -------
    Labelling
        With `fractions` (isotope, y, x), `enrichment`, `low` and `high`. The enrichment is the
        mean share of the element's atoms that came from the tracer.

    Examples
    --------
    >>> traced = hv.fit(hv.simulate.labelled(shape=(24, 32)).images)
    >>> hv.labelling(traced, "lactate").fractions.shape
    (4, 24, 32)
    """
    family = Family.of(result, compound, purity, resolution, resolution_at)
    amounts, images = family.amounts, result.geometry.images
    maps = images(amounts.share(family.weights(None), level), 3)
    fractions = images(amounts.fractions(), len(family.rows))
    return Labelling(compound, checked_level(level), fractions, *maps)


def traced_compounds(result: Result) -> list[str]:
    """Those whose isotopologues were all fitted, and of which one at least was detected."""
    names = result.ions["compound"][result.ions["tracer"].notna()].unique()
    found = []
    for name in names:
        with suppress(InputError):
            found += [name] * bool(len(_rows(result, name)))
    return found


def _rows(result: Result, compound: str) -> NDArray[np.intp]:
    """From M+0 up. Of several adducts, the strongest."""
    traced = result.ions[result.ions["tracer"].notna()]
    own = traced[traced["compound"] == compound]
    if own.empty:
        known = f"Choose one of {some(traced['compound'].unique())}."
        cure = known if len(traced) else "Read the data with a tracer, and targets with formulas."
        raise InputError(f"There are no isotopologues of {compound!r}. {cure}")
    signal = pd.Series(np.nan_to_num(result.noise_model.level[own.index]), own.index)
    adducts = own["adduct"].fillna("")
    own = own[adducts == signal.groupby(adducts).sum().idxmax()].sort_values("isotope")
    count = labelled_atoms(*own[["formula", "adduct", "tracer"]].iloc[0])
    if list(own["isotope"]) != list(range(count + 1)):
        raise InputError(f"{compound} needs all its isotopologues, M+0 to M+{count}. Fit them all.")
    if not signal.any():
        raise InputError(f"{compound} was never detected. Check its formula and its adduct.")
    return np.asarray(own.index)


@dataclass(frozen=True, eq=False)
class Amounts:
    """Of each isotopologue in some places, as (isotope, place)."""

    unmixing: NDArray[Any]  # takes a spectrum to the amounts with 0, 1, ... atoms from the tracer
    best: NDArray[Any]
    variance: NDArray[Any]
    hidden: NDArray[Any]  # how much more there may be, under the detection limit

    def share(self, weights: Doubles, level: float) -> tuple[Doubles, Doubles, Doubles]:
        """A weighted sum of the fractions, and its interval. It is clipped only at the end."""
        z = ndtri((1 + checked_level(level)) / 2)
        raw, deviation, slopes = self._linear(weights)
        down, up = (
            np.linalg.norm(np.maximum(sign * slopes, 0) * self.hidden, axis=0) for sign in (-1, 1)
        )
        unlabelled = weights[0]
        best = (unlabelled + self._belief * (raw - unlabelled)).clip(0, 1)
        low, high = raw - z * np.hypot(deviation, down), raw + z * np.hypot(deviation, up)
        return best, np.minimum(low.clip(0), best), np.maximum(high.clip(max=1), best)

    def fractions(self) -> Doubles:
        amounts = (self.unmixing @ self.best).clip(0)
        fractions = self._belief * amounts / amounts.sum(0).clip(1e-30)
        fractions[0] = 1 - fractions[1:].sum(0)
        return np.asarray(fractions.clip(0))

    @cached_property
    def _belief(self) -> Doubles:
        """0 where noise would explain the label, since clipping that noise would show as some."""
        raw, deviation, _ = self._linear(np.linspace(0, 1, len(self.best)))
        return np.asarray(np.interp(raw / deviation, PLAIN, (0, 1)))

    def _linear(self, weights: Doubles) -> tuple[Doubles, Doubles, Doubles]:
        above, under = weights @ self.unmixing, self.unmixing.sum(0)
        total = (under @ self.best).clip(1e-30)
        raw = above @ self.best / total
        slopes = (above[:, None] - raw * under[:, None]) / total
        return raw, np.sqrt((slopes**2 * self.variance).sum(0)) + 1e-9, slopes


@dataclass(frozen=True, eq=False)
class Family:
    """One compound's isotopologues in a result."""

    result: Result
    rows: NDArray[np.intp]
    mixing: Doubles

    @classmethod
    def of(cls, result: Result, compound: str, *correction: Any, **keywords: Any) -> Family:
        rows = _rows(result, compound)
        formula, adduct, tracer = result.ions[["formula", "adduct", "tracer"]].iloc[rows[0]]
        mixing = mixing_matrix(ion_atoms(formula, adduct), tracer, *correction, **keywords)
        return cls(result, rows, mixing[: len(rows), : len(rows)])

    def weights(self, isotope: int | None) -> Doubles:
        """Of the fractions, in one of them or with None in the enrichment."""
        count = len(self.rows)
        return np.linspace(0, 1, count) if isotope is None else np.eye(count)[isotope]

    def is_labelled(self, level: float) -> bool:
        """In more pixels than chance would give."""
        low = self.amounts.share(self.weights(None), level)[1]
        return bool(np.mean(low > SLIGHTEST) > (1 - level) / 2)

    def pixel_wise(self, isotope: int | None) -> Doubles:
        """As other tools show it: each pixel's own values, corrected and clipped."""
        amounts = np.linalg.solve(self.mixing, self.result.measurements.values[self.rows]).clip(0)
        total = amounts.sum(0)
        return np.asarray(self.weights(isotope) @ amounts / np.where(total > 0, total, np.nan))

    @cached_property
    def fitted(self) -> Floats:
        level = self.result.noise_model.level[self.rows, None]
        return np.nan_to_num(level * self.result.posterior.median[self.rows])

    @cached_property
    def amounts(self) -> Amounts:
        result, fitted = self.result, self.fitted
        seen = np.array([self._seen(row) for row in self.rows])
        natural = self.mixing[:, :1] / self.mixing[0, 0] * fitted[0]
        excess = (fitted - natural)[1:]
        # Labelled molecules are much alike throughout, so the detected ones tell of the rest.
        measured = (seen[1:] * excess).clip(0)
        shares = measured.sum(1, keepdims=True) / (measured.sum() + 1e-30)
        labelled = (seen[1:] * excess).sum(0).clip(0)
        followed = natural[1:] + np.minimum(shares * labelled, excess.clip(0))
        best = np.vstack([fitted[:1], seen[1:] * fitted[1:] + (1 - seen[1:]) * followed])
        detected = result.diagnostics.detected[self.rows, None]
        own = np.nan_to_num(
            [
                result.posterior.deviation(row) ** 2 - scale_variance(result, row)
                for row in self.rows
            ]
        ).clip(0)
        variance = best**2 * (own + self.level_variance)
        unseen = UNSEEN * np.nanmedian(result.noise_model.limit[self.rows]) * (detected == 0)
        hidden = (fitted - best).clip(0) + unseen
        return Amounts(np.linalg.inv(self.mixing), best, variance, hidden)

    @property
    def level_variance(self) -> Doubles:
        missed = 1 - self.result.diagnostics.detected[self.rows, None]
        return np.asarray(LEVEL_DOUBT[0] ** 2 + (LEVEL_DOUBT[1] * missed) ** 2)

    def _seen(self, row: int) -> Floats:
        """(pixel,): from 0 where the fitted rate is a mere bound, to 1 where it is measured."""
        result, hits = self.result, np.sign(self.result.measurements.values[row])
        if not hits.any():
            return np.asarray(hits)
        tissue, around = (
            gaussian_filter(np.nan_to_num(result.geometry.image(one)), NEARBY)[result.mask]
            for one in (np.ones_like(hits), hits)
        )
        order, alike = np.argsort(result.posterior.median[row]), np.empty_like(hits)
        alike[order] = uniform_filter1d(hits[order], max(20, len(hits) // 50))
        return np.asarray((np.minimum(around / tissue, alike) / SEEN_ENOUGH).clip(0, 1) ** 2)


def region_labelling(result: Result, level: float = 0.9) -> pd.DataFrame:
    """Each traced compound's labelling in each region, corrected as `result.correction` says.

    Parameters
    ----------
    result : Result
        Without regions, the whole tissue is one.
    level : float
        Of the credible intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each `compound`, `region` and `quantity`, which is "enrichment", "M+0", "M+1"
        and so on, with its `value`, `low` and `high`.

    Examples
    --------
    >>> traced = hv.fit(hv.simulate.labelled(shape=(24, 32)).images)
    >>> hv.region_labelling(traced)["quantity"][:2].tolist()
    ['enrichment', 'M+0']
    """
    from napari_hvgfgl.model.default.region_means import Regions

    if not (compounds := traced_compounds(result)):
        raise InputError(
            "No compound was traced. Read the data with a tracer, and fit all its isotopologues."
        )
    areas = {
        name: np.flatnonzero(area[result.mask])
        for name, area in (result.regions or {"tissue": result.mask}).items()
    }
    areas = {name: pixels for name, pixels in areas.items() if len(pixels)}
    measured, rows = Regions(result, list(areas.values())), []
    for compound in compounds:
        family = Family.of(result, compound, **result.correction)
        best, hidden, fitted = (
            np.transpose([images[:, pixels].mean(1, np.float64) for pixels in areas.values()])
            for images in (family.amounts.best, family.amounts.hidden, family.fitted)
        )
        variance = np.zeros_like(best) + family.level_variance
        for at, row in enumerate(family.rows):
            if result.diagnostics.detected[row]:  # smoothing pulls a small region towards the rest
                means = measured.means(row)
                refitted = result.noise_model.level[row] * np.exp(means.log_mean) / fitted[at]
                best[at] *= refitted ** (best[at] / fitted[at]).clip(0, 1)
                variance[at] += means.variance
        amounts = Amounts(family.amounts.unmixing, best, best**2 * variance, hidden)
        fractions = amounts.fractions()
        for place, region in enumerate(areas):
            for isotope in (None, *range(len(best))):
                value, low, high = (
                    one[place] for one in amounts.share(family.weights(isotope), level)
                )
                value = value if isotope is None else fractions[isotope, place]
                quantity = "enrichment" if isotope is None else f"M+{isotope}"
                rows.append((compound, region, quantity, value, min(low, value), max(high, value)))
    return pd.DataFrame(
        rows, columns=["compound", "region", "quantity", "value", "low", "high"]
    ).assign(level=level)
