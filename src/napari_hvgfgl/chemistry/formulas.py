"""The m/z of an ion, from a molecule's formula and an adduct."""

from __future__ import annotations

import re

from napari_hvgfgl.data.errors import InputError, quoted

ELECTRON_MASS = 0.000548579909
MAX_FORMULA_CHARACTERS = 200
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
TYPOGRAPHY = str.maketrans("−–⁻⁺₀₁₂₃₄₅₆₇₈₉", "---+0123456789", " •·")


def ion_of(formula: str, adduct: str) -> tuple[float, int]:
    """The monoisotopic m/z and the charge, for an adduct written as [M+K]+, M+K or +K."""
    text = adduct.translate(TYPOGRAPHY).removesuffix(".")
    match = ADDUCT.fullmatch(re.sub(r"^(\[?\d?)m", r"\1M", text))
    if not match or len(text) > MAX_FORMULA_CHARACTERS:
        raise InputError(
            f"The adduct {quoted(adduct)} is not understood. Write it as [M+K]+, M+K or +K."
        )
    mass = int(match["copies"] or 1) * _mass(formula.translate(TYPOGRAPHY))
    implied, all_known = 0, True
    for sign, count, written in TERM.findall(match["terms"]):
        group, times = ANY_CASE.get(written.upper(), written), int(sign + (count or "1"))
        mass += times * _mass(group)
        implied += times * CHARGES.get(group, 0)
        all_known &= group in CHARGES or group in NEUTRALS
    charge = implied if all_known else 0
    if match["sign"]:
        stated = int(match["sign"] + (match["count"] or "1"))
        if charge * stated < 0:
            raise InputError(f"The adduct {quoted(adduct)} has the wrong sign at its end. Mend it.")
        charge = stated
    if not charge or mass <= 0:
        raise InputError(
            f"The adduct {quoted(adduct)} does not say which ion is meant. "
            "Write it with its charge, as in [M+H]+, [M-H]- or [M]+."
        )
    return (mass - charge * ELECTRON_MASS) / abs(charge), charge


def _mass(formula: str) -> float:
    from molmass import Formula

    try:
        if len(formula) > MAX_FORMULA_CHARACTERS or re.search(r"[-+]|\d{6}", formula):
            raise ValueError
        # Otherwise a name in capitals, such as ATP, would be weighed as a peptide.
        parsed = Formula(formula, parse_groups=False, parse_oligos=False, allow_empty=False)
        return float(parsed.monoisotopic_mass)
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"{quoted(formula)} is not the formula of a neutral molecule. Write it as in C6H12O6."
        ) from error
