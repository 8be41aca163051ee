"""A user's own database of compounds, such as an export of HMDB, LIPID MAPS or METASPACE."""

import re
import warnings

from napari_hvgfgl.chemistry.compounds import Compounds
from napari_hvgfgl.chemistry.formulas import atoms_of, hill
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.io.cells import MISSING
from napari_hvgfgl.io.file_errors import existing, naming
from napari_hvgfgl.io.small_table import cells_of, columns_in, sheets_of
from napari_hvgfgl.io.text_table import Row
from napari_hvgfgl.runtime.writing import PathLike

HEADINGS = {
    "formula": (
        "formula",
        "molformula",
        "sumformula",
        "molecularformula",
        "chemicalformula",
        "composition",
    ),
    "name": (
        "name",
        "commonname",
        "compound",
        "compoundname",
        "metabolite",
        "molecule",
        "moleculenames",
        "abbreviation",
        "systematicname",
        "id",
    ),
    "charge": ("charge", "formalcharge"),
}
HEADER_WITHIN = 30  # rows
CHARGE = re.compile(r"([-+]?\d)([.,]0*)?")
UNSPECIFIED = re.compile(r"R\d*(?![a-z])|X(?!e)|\)n|[*.]")  # a class or a salt, with no one mass


def read_compounds(path: PathLike) -> Compounds:
    """Neutral formulas with their names. Rows for a whole class of compounds are passed over."""
    path = existing(path)
    with naming(path):
        for rows in sheets_of(path):
            for at, row in enumerate(rows[:HEADER_WITHIN]):
                if {"formula", "name"} <= (columns := columns_in(row.cells, HEADINGS)).keys():
                    return _compounds(
                        [one for one in rows[at + 1 :] if not one.is_comment], row, columns
                    )
        raise InputError("It is no list of compounds. Give it the columns name and formula.")


def _compounds(rows: list[Row], header: Row, columns: dict[str, int]) -> Compounds:
    names: dict[str, dict[str, None]] = {}
    unread = []
    for row in rows:
        cells = cells_of(row, header, columns)
        if cells["formula"].lower() in MISSING or UNSPECIFIED.search(cells["formula"]):
            continue
        try:
            formula = _neutral(cells["formula"], cells.get("charge", ""))
        except InputError as error:
            unread.append(f"Line {row.line:,}: {error}")
        else:
            names.setdefault(formula, {})[cells["name"] or formula] = None
    names.pop("", None)  # the proton
    if not names:
        raise InputError(unread[0] if unread else "It lists no formula. Add some.")
    if unread:
        warnings.warn(
            f"{len(unread):,} of the compounds were passed over. {unread[0]}", stacklevel=2
        )
    return {formula: list(own) for formula, own in names.items()}


def _neutral(formula: str, charge: str) -> str:
    """Databases often give an acid as its anion."""
    bare, sign = (formula[:-1], formula[-1] + "1") if formula[-1] in "+-" else (formula, "0")
    stated = CHARGE.fullmatch(charge.replace("−", "-"))
    protons = int(stated[1] if stated else sign)
    atoms = atoms_of(bare)
    return hill(atoms | {"H": max(0, atoms.get("H", 0) - protons)})
