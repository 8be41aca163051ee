"""Tracers, and the correction for the heavy atoms that nature and an impure tracer put in."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from molmass import ELEMENTS
from numpy.typing import ArrayLike, NDArray

from napari_hvgfgl.chemistry.adducts import parse_adduct
from napari_hvgfgl.chemistry.formulas import RAISED, atoms_of, hill, mass_of
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import real_array

TRACERS = {"13C": ("C", 13), "15N": ("N", 15), "2H": ("H", 2)}
RAREST = 1e-7  # of the other elements' isotope peaks that are followed
ORBITRAP = 1.66  # peak widths at half height within which two peaks are taken for one

Doubles = NDArray[np.float64]


def checked_tracer(given: object) -> str:
    """Spelled as 13C, C13 or ¹³C; D is 2H."""
    text = str(given).translate(RAISED).upper().strip()
    for tracer, (symbol, number) in TRACERS.items():
        if text in (tracer, f"{symbol}{number}", "D" * (tracer == "2H") or tracer):
            return tracer
    raise InputError(f"The tracer cannot be {given!r}. Use one of {', '.join(TRACERS)}.")


def tracer_step(tracer: str) -> float:
    symbol, number = TRACERS[tracer]
    isotopes = ELEMENTS[symbol].isotopes
    return float(isotopes[number].mass - isotopes[number - 1].mass)


def check_correction(purity: Any = 0.99, resolution: Any = None, resolution_at: Any = 200) -> None:
    if not isinstance(purity, Real) or not 0.1 <= float(purity) <= 1:
        raise InputError(f"purity cannot be {purity!r}. Use a share from 0.1 to 1, such as 0.99.")
    for name, value in (
        ("resolution", 1 if resolution is None else resolution),
        ("resolution_at", resolution_at),
    ):
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise InputError(f"{name} cannot be {value!r}. Use a number above 0.")


def mixing_matrix(
    atoms: Mapping[str, int],
    tracer: str,
    purity: float = 0.99,
    resolution: float | None = None,
    resolution_at: float = 200,
) -> Doubles:
    """Column k is the spectrum M+0, M+1, ... of an ion with k atoms from the tracer."""
    from scipy.stats import binom

    check_correction(purity, resolution, resolution_at)
    symbol, number = TRACERS[tracer]
    if not (count := atoms.get(symbol, 0)):
        raise InputError(f"{hill(atoms)} holds no {symbol}, so {tracer} cannot label it.")
    others: NDArray[Any] = np.ones(1)
    if resolution is not None:
        width = ORBITRAP * mass_of(atoms) ** 1.5 / (resolution * resolution_at**0.5)
        shifts, chances = _fine_structure({**atoms, symbol: 0})
        peaks = np.rint(shifts / tracer_step(tracer)).astype(int)
        merged = (np.abs(shifts - peaks * tracer_step(tracer)) < width) & (peaks >= 0)
        others = np.bincount(peaks[merged], chances[merged])
    natural, heavy = ELEMENTS[symbol].isotopes[number].abundance, np.arange(count + 1)
    columns = (
        np.convolve(binom.pmf(heavy, k, purity), binom.pmf(heavy, count - k, natural))
        for k in heavy
    )
    return np.transpose([np.convolve(column, others)[: count + 1] for column in columns])


def _fine_structure(atoms: Mapping[str, int]) -> tuple[Doubles, Doubles]:
    """Each isotope peak's distance from the monoisotopic one, and its share."""
    shifts: NDArray[Any] = np.zeros(1)
    chances: NDArray[Any] = np.ones(1)
    for symbol, count in atoms.items():
        if symbol[0].isdigit():  # a stated isotope has no others
            continue
        isotopes = ELEMENTS[symbol].isotopes.values()
        steps = np.array([one.mass for one in isotopes]) - mass_of({symbol: 1})
        for _ in range(count):
            shifts, place = np.unique(
                np.add.outer(shifts, steps).ravel().round(6), return_inverse=True
            )
            chances = np.bincount(
                place, np.outer(chances, [one.abundance for one in isotopes]).ravel()
            )
            shifts, chances = shifts[chances > RAREST], chances[chances > RAREST]
    return shifts, chances


def correct_natural_abundance(
    intensities: ArrayLike,
    formula: str,
    tracer: str = "13C",
    purity: float = 0.99,
    resolution: float | None = None,
    resolution_at: float = 200,
) -> Doubles:
    """The shares of molecules with 0, 1, ... atoms from the tracer.

    Parameters
    ----------
    intensities : array (isotope, ...)
        M+0, M+1 and so on. They may stop early.
    formula : str
        The measured ion's.
    tracer : {"13C", "15N", "2H"}
    purity : float
        The share of the tracer's atoms that are heavy.
    resolution : float, optional
        An Orbitrap's. By default the other elements' isotopes count as resolved.
    resolution_at : float
        The m/z at which it holds.

    Returns
    -------
    array
        Never negative, and summing to 1 along the first axis. NaN where nothing was measured.

    Examples
    --------
    >>> hv.correct_natural_abundance([96.8, 3.1, 0, 0], "C3H5O3").round(2).tolist()
    [1.0, 0.0, 0.0, 0.0]
    """
    from scipy.optimize import nnls

    matrix = mixing_matrix(
        atoms_of(str(formula)), checked_tracer(tracer), purity, resolution, resolution_at
    )
    given = real_array("intensities", intensities)
    if not given.ndim or not 0 < len(given) <= len(matrix) or (given < 0).any():
        raise InputError(
            f"intensities must hold M+0 and at most M+{len(matrix) - 1} of {formula} along its "
            "first axis, and none may be negative."
        )
    matrix, spectra = (
        matrix[: len(given), : len(given)],
        given.reshape(len(given), -1).astype(float),
    )
    spectra /= np.where((total := spectra.sum(0)) > 0, total, np.nan)
    amounts = np.linalg.inv(matrix) @ spectra
    for at in np.flatnonzero((amounts < 0).any(0)):
        amounts[:, at] = nnls(matrix, spectra[:, at], maxiter=30 * len(matrix))[0]
    return np.asarray(amounts / amounts.sum(0)).reshape(given.shape)


def ion_atoms(formula: str, adduct: str | None) -> dict[str, int]:
    return parse_adduct(adduct).ion(formula) if adduct else atoms_of(formula)


def labelled_atoms(formula: str, adduct: str | None, tracer: str) -> int:
    """How many of an ion's atoms a tracer can reach: the adduct's own come from the matrix."""
    symbol, copies = TRACERS[tracer][0], parse_adduct(adduct).copies if adduct else 1
    return min(copies * atoms_of(formula).get(symbol, 0), ion_atoms(formula, adduct).get(symbol, 0))
