"""Formulas and adducts: their atoms, their masses and how they are written."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from molmass import Formula

from napari_hvgfgl.data.errors import InputError, quoted

ELECTRON_MASS = 0.000548579909
CARBON_STEP = 1.00335484  # from 12C to 13C
MAX_FORMULA_CHARACTERS = 200
ELEMENT_AND_COUNT = re.compile(r"([A-Z][a-z]?)(\d*)")
# A charge, an absurd count, or an isotope run into its element's count.
UNCLEAR = re.compile(r"[-+]|\d{6}|C\d*13C|N\d*15N")
PLAIN_FORMULA = re.compile(r"(?:(?:Cl|Br|Na|[CHNOPSFIK])(?:[1-9]\d*)?)+")
ADDUCT = re.compile(
    r"\[?(?:(?P<copies>[1-9]?)M)?(?P<terms>(?:[-+]\d?[A-Za-z][A-Za-z0-9]*)*)"
    r"(?:\](?P<count>[1-9]?))?(?P<sign>[-+]?)"
)
TERM = re.compile(r"([-+])(\d?)([A-Za-z][A-Za-z0-9]*)")
# Left to itself, molmass would read some of these as elements: Ac is actinium.
SHORTHAND = {
    "FA": "CH2O2",
    "HAC": "C2H4O2",
    "AC": "C2H3O2",
    "OAC": "C2H3O2",
    "ACN": "C2H3N",
    "MEOH": "CH4O",
    "TFA": "C2HF3O2",
}
CATIONS = ("H", "Li", "Na", "K", "Cs", "Ag", "NH4")
ANIONS = ("F", "Cl", "Br", "I", "OH", "HCOO", "HCO2", "CHO2", "CH3COO", "C2H3O2")
CHARGES = {**dict.fromkeys(CATIONS, 1), **dict.fromkeys(ANIONS, -1)}
NEUTRALS = ("H2O", "NH3", "CO2", "CH2O2", "HCOOH", "C2H4O2", "CH3COOH", "C2H3N", "CH4O", "C2HF3O2")
ANY_CASE = {**{group.upper(): group for group in (*CHARGES, *NEUTRALS)}, **SHORTHAND}
RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
TYPOGRAPHY = str.maketrans("−–⁻⁺₀₁₂₃₄₅₆₇₈₉", "---+0123456789", " •·")


@dataclass(frozen=True)
class Adduct:
    """What makes an ion of a neutral molecule."""

    label: str  # as in [M+K]+
    copies: int
    atoms: Mapping[str, int]  # gained, or if negative lost
    charge: int

    def mz(self, neutral_mass: Any) -> Any:
        """Monoisotopic, for one mass or an array of them."""
        mass = self.copies * neutral_mass + mass_of(self.atoms) - self.charge * ELECTRON_MASS
        return mass / abs(self.charge)

    def ion(self, formula: str) -> dict[str, int]:
        """The atoms of the ion that it makes of a formula."""
        atoms = Counter({symbol: self.copies * n for symbol, n in atoms_of(formula).items()})
        atoms.update(self.atoms)
        return dict(+atoms)


@lru_cache(1000)
def parse_adduct(adduct: str) -> Adduct:
    """Written as [M+K]+, M+K or +K."""
    text = adduct.translate(TYPOGRAPHY).removesuffix(".")
    match = ADDUCT.fullmatch(re.sub(r"^(\[?\d?)m", r"\1M", text))
    if not match or len(text) > MAX_FORMULA_CHARACTERS:
        raise InputError(
            f"The adduct {quoted(adduct)} is not understood. Write it as [M+K]+, M+K or +K."
        )
    atoms, terms, implied, all_known = Counter[str](), "", 0, True
    for sign, count, written in TERM.findall(match["terms"]):
        group, times = ANY_CASE.get(written.upper(), written), int(sign + (count or "1"))
        atoms.update({symbol: times * n for symbol, n in atoms_of(group).items()})
        terms += sign + count + group
        implied += times * CHARGES.get(group, 0)
        all_known &= group in CHARGES or group in NEUTRALS
    charge = implied if all_known else 0
    if match["sign"]:
        stated = int(match["sign"] + (match["count"] or "1"))
        if charge * stated < 0:
            raise InputError(f"The adduct {quoted(adduct)} has the wrong sign at its end. Mend it.")
        charge = stated
    if not charge:
        raise _unclear(adduct)
    ending = f"{abs(charge) if abs(charge) > 1 else ''}{'+' if charge > 0 else '-'}"
    label = f"[{match['copies'] or ''}M{terms}]{ending}"
    return Adduct(label, int(match["copies"] or 1), dict(atoms), charge)


def ion_of(formula: str, adduct: str) -> tuple[float, int]:
    """The monoisotopic m/z and the charge."""
    parsed = parse_adduct(adduct)
    if (mz := parsed.mz(mass_of(atoms_of(formula)))) <= 0:
        raise _unclear(adduct)
    return mz, parsed.charge


def _unclear(adduct: str) -> InputError:
    return InputError(
        f"The adduct {quoted(adduct)} does not say which ion is meant. "
        "Write it with its charge, as in [M+H]+, [M-H]- or [M]+."
    )


def atoms_of(formula: str) -> dict[str, int]:
    """By symbol. A stated isotope has its mass number in front, as in 13C."""
    return dict(_parsed(formula))


@lru_cache(2**16)  # a long list is parsed once to be read, and again to be weighed
def _parsed(formula: str) -> Mapping[str, int]:
    text = formula
    if not (formula.isascii() and formula.isalnum() and formula[0].isalpha()):
        # Only a space or a raised number tells C4 13C2 from C413C2.
        text = re.sub(r"[⁰¹²³⁴-⁹]+", lambda number: " " + number[0].translate(RAISED), formula)
        text = re.sub(r"(?:^|\s)(\d+[A-Z][a-z]?)", r"[\1]", text).translate(TYPOGRAPHY)
    try:
        if len(text) > MAX_FORMULA_CHARACTERS or UNCLEAR.search(text):
            raise ValueError
        if PLAIN_FORMULA.fullmatch(text):  # a hundred times quicker, for long lists
            atoms: dict[str, int] = {}
            for symbol, count in ELEMENT_AND_COUNT.findall(text):
                atoms[symbol] = atoms.get(symbol, 0) + int(count or 1)
            return atoms
        # Otherwise a name in capitals, such as ATP, would be weighed as a peptide.
        parsed = Formula(text, parse_groups=False, parse_oligos=False, allow_empty=False)
        return {symbol: item.count for symbol, item in parsed.composition().items()}
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"{quoted(formula)} is not the formula of a neutral molecule. Write it as in C6H12O6, "
            "and an isotope in brackets, as in [13C]2C4H12O6."
        ) from error


def mass_of(atoms: Mapping[str, int]) -> float:
    """Monoisotopic."""
    return sum(_atomic_mass(symbol) * count for symbol, count in atoms.items())


def hill(atoms: Mapping[str, int]) -> str:
    """Carbon, then hydrogen, then the rest by the alphabet."""
    first = ("C", "H") if atoms.get("C") else ()
    order = sorted(atoms, key=lambda symbol: (symbol not in first, symbol))
    counted = ((f"[{one}]" if one[0].isdigit() else one, atoms[one]) for one in order)
    return "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in counted if count)


@cache
def _atomic_mass(symbol: str) -> float:
    return float(Formula(f"[{symbol}]" if symbol[0].isdigit() else symbol).monoisotopic_mass)
