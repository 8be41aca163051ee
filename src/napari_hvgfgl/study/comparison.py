"""Do groups of animals differ? A linear model for each ion, with the animal as the unit.

As within a section, most molecules are taken not to change: they put the sections on one scale.
With few animals each ion's variance is shrunk towards that of ions like it (Smyth 2004).
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from napari_hvgfgl.data.errors import InputError, some
from napari_hvgfgl.data.geometry import Flags
from napari_hvgfgl.data.ions import with_putative
from napari_hvgfgl.data.posterior import checked_level
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.io.saved_result import load
from napari_hvgfgl.runtime.writing import PathLike

FEWEST_IONS, FEW_IONS = 5, 30  # that set the zero: under these, a refusal and a warning
UNDER_LIMIT = 0.3  # of the detection limit: the most that an ion can be if it is never detected
ROUNDS = 30
ZERO_DOUBT = 2.0  # times its error if it were known which ions do not change
MOST_PRIOR_FREEDOM = 20.0  # ions are never quite alike in their scatter
TREND_IONS = 25  # for each term of the variance's trend
COLUMNS = ["molecule", "mz", "group", "baseline", "fold_change", "low", "high", "p", "q"]

Doubles = NDArray[np.float64]
Labels = Iterable[object]


def compare_groups(
    results: Iterable[Result | PathLike],
    groups: Labels,
    baseline: object = None,
    animals: Labels | None = None,
    batches: Labels | None = None,
    region: str | None = None,
    level: float = 0.9,
) -> pd.DataFrame:
    """Each molecule's fold change between groups of animals, with its test.

    Parameters
    ----------
    results : iterable of Result or path
        A section each, fitted on the same ions, such as those of `common_ions`.
    groups : sequence
        A label for each section.
    baseline : optional
        By default the first group.
    animals : sequence, optional
        By default each section is an animal.
    batches : sequence, optional
    region : str, optional
        Compare only the region of this name in each section.
    level : float
        Of the intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each molecule in each group but the baseline: `molecule`, `mz`, `group`,
        `baseline`, `fold_change`, `low`, `high`, `p` and `q`, the false discovery rate. `bound`
        marks a fold change that is only a bound, since one of the groups lacks the ion.

    Examples
    --------
    >>> mice = [hv.fit(hv.simulate.kidney(seed, (16, 20), 40).images) for seed in range(4)]
    >>> set(hv.compare_groups(mice, ["sham", "sham", "treated", "treated"])["group"])
    {'treated'}
    """
    if not isinstance(results, Iterable) or isinstance(results, str):
        raise InputError("results must be a list of results, or of their paths.")
    results = list(results)
    design = Design.of(len(results), groups, baseline, animals, batches)
    sections, named, normalisations = [], [], set()
    for given in results:
        result = given if isinstance(given, Result) else load(given)
        sections.append(section_levels(result, region))
        named.append(result.ions[result.ions["compound"].notna()])
        normalisations.add(result.settings.normalisation)
    found = compare_levels(sections, design, level)
    if len(normalisations) > 1:
        found.warnings.append(
            f"The results have unequal normalisations ({', '.join(sorted(normalisations))}), "
            "which can pass for a difference between the groups. Fit them all with the same one."
        )
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return with_putative(found.table, pd.concat(named[::-1]))


def section_levels(result: Result, region: str | None = None) -> pd.DataFrame:
    """By ion: its log `level` by the fit, its log detection `limit`, and the share `detected`."""
    model, detected, means = result.noise_model, result.diagnostics.detected, np.float32(1)
    if region is not None:
        inside = result.regions.get(region, np.zeros_like(result.mask))[result.mask]
        if not inside.any():
            known = f"It has {some(result.regions)}." if result.regions else "It has none."
            raise InputError(
                f"{result.source or 'A result'} has no tissue in a region named {region!r}. {known}"
            )
        means = result.posterior.median @ np.float32(inside) / inside.sum()
        detected = np.count_nonzero(result.measurements.values[:, inside], 1) / inside.sum()
    level = np.log(model.level * means, dtype=float)
    columns = {"level": level, "limit": np.log(model.limit, dtype=float), "detected": detected}
    return pd.DataFrame({**columns, "mz": result.ions["mz"].to_numpy()}, list(result.names))


@dataclass(frozen=True, eq=False)
class Design:
    """Which animal each section is of, and each animal's group and batches."""

    groups: list[Any]  # the baseline first
    animals: list[Any]
    of_sections: Doubles  # (animal, section): averages an animal's sections
    terms: Doubles  # (animal, term): the groups, then the batches but the first
    obstacle: str | None  # why there can be no p value

    @classmethod
    def of(
        cls,
        count: int,
        groups: Labels,
        baseline: object,
        animals: Labels | None,
        batches: Labels | None,
    ) -> Design:
        group, names = _coded("groups", groups, count)
        animal, animal_names = _coded(
            "animals", range(1, count + 1) if animals is None else animals, count
        )
        batch, _ = _coded("batches", [0] * count if batches is None else batches, count)
        if len(names) < 2:
            raise InputError("A comparison needs two groups or more.")
        if baseline is not None and baseline not in names:
            raise InputError(
                f"There is no group {baseline!r}. Choose one of {some(map(str, names))}."
            )
        order = np.argsort([name != baseline for name in names], kind="stable")
        of_sections = animal.T / animal.sum(0)[:, None]
        terms = of_sections @ np.c_[group[:, order], batch[:, 1:]]
        if len(split := np.flatnonzero(np.count_nonzero(terms[:, : len(names)], 1) > 1)):
            raise InputError(
                f"The animal {animal_names[split[0]]!r} is in several groups. Give each animal a "
                "name of its own."
            )
        obstacle, rank = None, np.linalg.matrix_rank(terms)
        if rank < terms.shape[1]:
            obstacle = "A group is also a batch, so the two cannot be told apart."
            terms = terms[:, : len(names)]
        elif terms[:, : len(names)].sum(0).min() < 1.5 or len(terms) - rank < 2:
            obstacle = "There are too few animals: each group needs two, and more with batches."
        return cls([names[at] for at in order], animal_names, of_sections, terms, obstacle)

    @property
    def group_of(self) -> NDArray[np.intp]:
        return np.asarray(self.terms[:, : len(self.groups)].argmax(1))


def _coded(what: str, given: Labels, count: int) -> tuple[Doubles, list[Any]]:
    """(section, label), and the labels in their order."""
    labels = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(labels) != count or pd.isna(pd.Series(labels, dtype=object)).any():
        raise InputError(f"{what} must hold one label for each of the {count} results.")
    names = list(dict.fromkeys(labels))
    return np.eye(len(names))[[names.index(label) for label in labels]], names


@dataclass(frozen=True, eq=False)
class Comparison:
    table: pd.DataFrame
    sections: pd.DataFrame  # (section, ion): each level over the baseline's, on one scale
    design: Design
    warnings: list[str]


def compare_levels(sections: Sequence[pd.DataFrame], design: Design, level: float) -> Comparison:
    level, (names, said) = checked_level(level), _shared_ions(sections)
    logs, limits, detected = (
        np.array([one.loc[names, key] for one in sections], float)
        for key in ("level", "limit", "detected")
    )
    absent, count = ~(detected > 0), len(design.groups)
    logs = np.where(np.isnan(logs), _filled(limits) + np.log(UNDER_LIMIT), logs)
    lacks = (design.terms[:, :count].T @ design.of_sections @ ~absent) == 0  # (group, ion)
    tested, steady = ~lacks.all(0), ~absent.any(0)
    if steady.sum() < FEWEST_IONS:
        raise InputError(
            f"Only {steady.sum()} ions are detected in every section, which cannot put the "
            "sections on one scale. Fit them all on the ions of `common_ions`, and report all."
        )
    if steady.sum() < FEW_IONS:
        said.append(
            f"Only {steady.sum()} ions set the zero between sections, so every fold change may be "
            "off by a common factor."
        )
    logs, solver = np.nan_to_num(logs), np.linalg.pinv(design.terms)
    logs -= _section_scales(logs[:, steady], design)[:, None]
    means = solver @ (animals := design.of_sections @ logs)
    variance, freedom = np.full(len(names), np.nan), 1.0
    if design.obstacle is None:
        spare = len(animals) - design.terms.shape[1]
        scatter = np.square(animals - design.terms @ means).sum(0) / spare
        variance[tested], freedom = _moderated(scatter[tested], spare, detected.mean(0)[tested])
    else:
        said.append(f"{design.obstacle} There are no intervals and no p values.")
    tables = []
    for group in range(1, count):
        change, error = (
            means[group] - means[0],
            np.sqrt(variance) * np.linalg.norm(solver[group] - solver[0]),
        )
        zero, doubt = _zero(change[steady], np.nan_to_num(error[steady], nan=0.2))
        logs -= zero * (design.of_sections[design.group_of == group].any(0))[:, None]
        change = np.where(lacks[0] & lacks[group], np.nan, change - zero)
        table = _tested(change, np.hypot(error, doubt), freedom, level, lacks[0], lacks[group])
        tables.append(
            table.assign(
                molecule=names,
                mz=sections[0].loc[names, "mz"].to_numpy(),
                group=design.groups[group],
            )
        )
    table = pd.concat(tables, ignore_index=True).assign(baseline=design.groups[0], level=level)
    relative = np.exp(logs - (design.of_sections @ logs)[design.group_of == 0].mean(0))
    return Comparison(
        table[[*COLUMNS, "bound", "level"]],
        pd.DataFrame(np.where(tested, relative, np.nan), columns=names),
        design,
        said,
    )


def _shared_ions(sections: Sequence[pd.DataFrame]) -> tuple[list[str], list[str]]:
    counts = Counter(name for section in sections for name in section.index)
    names = [name for name in sections[0].index if counts[name] == len(sections)]
    warning = f"The results have unequal ions. Only the {len(names):,} that all have were compared."
    return names, [warning] * (len(names) < len(counts))


def _filled(limits: Doubles) -> Doubles:
    """(section, ion). A limit that a section does not show follows from the others'."""
    with warnings.catch_warnings(action="ignore"):  # about ions that no section has
        usual = np.nanmedian(limits - np.nanmedian(limits, 1, keepdims=True), 0)
        return np.asarray(usual + np.nanmedian(limits - usual, 1, keepdims=True))


def _section_scales(logs: Doubles, design: Design) -> Doubles:
    """Against the section's own group and batch, in which no ion has truly changed."""
    terms = (design.of_sections > 0).T @ design.terms
    unexplained = np.eye(len(logs)) - terms @ np.linalg.pinv(terms)
    scales = np.median(logs - logs.mean(0), 1)
    for _ in range(ROUNDS // 3):
        left = unexplained @ (logs - scales[:, None])
        spread = np.square(left).mean(0)
        weight = 1 / (spread + np.median(spread) + np.square(left) + 1e-9)
        scales = scales + (weight * left).sum(1) / weight.sum(1)
    return np.asarray(scales)


def _moderated(scatter: Doubles, spare: int, detected: Doubles) -> tuple[Doubles, float]:
    """Each ion's variance, and the degrees of freedom that it then has."""
    logs = (
        np.log(scatter.clip(1e-4 * np.median(scatter) + 1e-12))
        - digamma(spare / 2)
        + np.log(spare / 2)
    )
    powers = np.vander(detected, min(4, 1 + len(logs) // TREND_IONS))
    trend = powers @ np.linalg.lstsq(powers, logs, rcond=None)[0]
    excess = (logs - trend).var(ddof=powers.shape[1]) - polygamma(1, spare / 2)
    prior = MOST_PRIOR_FREEDOM
    if excess > polygamma(1, prior / 2):
        prior = 2 * brentq(lambda half: polygamma(1, half) - excess, 1e-3, prior)
    usual = np.exp(trend + digamma(prior / 2) - np.log(prior / 2))
    return (prior * usual + spare * scatter) / (prior + spare), prior + spare


def _zero(change: Doubles, error: Doubles) -> tuple[float, float]:
    """Where the ions that do not change lie, and its error. A median follows the many that rise."""
    zero, share = float(np.median(change)), 0.75
    centre, spread = zero, 3 * float(np.median(error)) + change.std()
    for _ in range(ROUNDS):
        same = share * stats.t.pdf(change, 8, zero, error)
        same /= (
            same + (1 - share) * stats.norm.pdf(change, centre, np.hypot(spread, error)) + 1e-300
        )
        zero = float(np.average(change, weights=same / error**2 + 1e-12))
        share = float(np.clip(same.mean(), 0.5, 0.98))
        centre = float(np.average(change, weights=1 - same + 1e-9))
    return zero, ZERO_DOUBT * float((same / error**2).sum() + 1) ** -0.5


def _tested(
    change: Doubles, error: Doubles, freedom: float, level: float, rose: Flags, fell: Flags
) -> pd.DataFrame:
    """An ion that one group lacks may have changed by any amount more."""
    reach = error * stats.t.ppf((1 + level) / 2, freedom)
    p = 2 * stats.t.sf(np.abs(change) / error, freedom)
    p[(rose & (change < 0)) | (fell & (change > 0))] += 1  # the bound says nothing
    p, known = p.clip(max=1), np.isfinite(p)
    low, high = (
        np.where(fell & known, -np.inf, change - reach),
        np.where(rose & known, np.inf, change + reach),
    )
    folds = {"fold_change": np.exp(change), "low": np.exp(low), "high": np.exp(high)}
    return pd.DataFrame({**folds, "p": p, "q": _discovery_rates(p), "bound": rose ^ fell})


def _discovery_rates(p: ArrayLike) -> Doubles:
    rates = np.array(p, float)
    if (known := np.isfinite(rates)).any():
        rates[known] = stats.false_discovery_control(rates[known])
    return rates


def tested_among(table: pd.DataFrame, molecules: Sequence[str]) -> pd.DataFrame:
    """The rows of molecules that were chosen beforehand, with their own false discovery rates."""
    table = table[table["molecule"].isin(molecules)].reset_index(drop=True)
    return table.assign(q=table.groupby("group")["p"].transform(_discovery_rates))
