"""The ion table: a row for each image, shared by the data, the targets and the result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from napari_hvgfgl.data.errors import InputError

# A column added here is read from target lists, kept through a fit, saved and exported.
COLUMNS: dict[str, type] = {
    "name": str,  # the key, which never changes
    "mz": float,
    "compound": str,
    "formula": str,  # the neutral one
    "adduct": str,
    "isotope": float,  # how many heavy atoms
    "tracer": str,  # their kind, if the ion was read as an isotopologue; else natural 13C
    "mz_low": float,  # the window that the image was summed over
    "mz_high": float,
}


def ion_table(
    names: Sequence[str], mz: NDArray[np.float64] | None, known: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for each name, with whatever is `known` of it. Unknown cells are None or NaN."""
    if not isinstance(known, pd.DataFrame | None):
        raise InputError(f"ions must be a pandas table, not {type(known).__name__}.")
    columns: dict[str, Any] = {}
    if known is not None:
        rows = _rows_in(known, names)
        for heading, column in known.items():
            if heading not in ("name", "mz"):
                columns[str(heading)] = _cells(str(heading), column, rows)
    blank = {str: np.full(len(names), None), float: np.full(len(names), np.nan)}
    columns = {heading: blank[kind] for heading, kind in COLUMNS.items()} | columns
    columns |= {"name": np.array(names, object), "mz": blank[float] if mz is None else mz}
    # Explicit types, or a later pandas would infer its own for text.
    return pd.DataFrame({key: pd.Series(one, dtype=one.dtype) for key, one in columns.items()})


def _rows_in(known: pd.DataFrame, names: Sequence[str]) -> NDArray[np.intp]:
    """Each name's row, or -1. Ions that were renamed keep their places."""
    places = np.arange(len(names))
    if "name" not in known:
        if len(known) != len(names):
            raise InputError(f"ions has {len(known)} rows for {len(names)} images. Give one each.")
        return places
    row = {name: at for at, name in enumerate(known["name"].tolist())}
    rows = np.array([row.get(name, -1) for name in names], np.intp)
    in_place = len(known) == len(names) and ((rows == places) | (rows < 0)).all()
    return places if in_place else rows


def _cells(heading: str, column: pd.Series, rows: NDArray[np.intp]) -> NDArray[Any]:
    kind = COLUMNS.get(heading) or (float if column.dtype.kind in "fiu" else object)
    if kind is float:
        try:
            return np.append(column.to_numpy(float, na_value=np.nan), np.nan)[rows]
        except (TypeError, ValueError) as error:
            raise InputError(f"The column {heading} of ions must hold numbers.") from error
    cells = column.to_numpy(object, na_value=None).tolist()
    if kind is str or not all(isinstance(cell, str | bool | Real | None) for cell in cells):
        cells = [None if cell is None else str(cell) or None for cell in cells]
    return np.array([*cells, None], object)[rows]


def checked_names(
    given: Sequence[str] | None, mz: NDArray[np.float64] | None, count: int
) -> tuple[str, ...]:
    if given is None:
        if mz is None:
            return tuple(f"ion {number}" for number in range(1, count + 1))
        return distinct(map(mz_name, mz))
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"names must be a list with one name for each image, not {given!r}.")
    names = distinct(map(str, given))
    if len(names) != count:
        raise InputError(f"names has {len(names)} entries for {count} images. Give one each.")
    return names


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, with a suffix such as " (2)" on each repeat."""
    names = list(names)
    taken, repeats, unique = set(names), dict[str, int](), []
    for name in names:
        candidate = name
        if name in repeats:
            while candidate in taken:
                repeats[name] += 1
                candidate = f"{name} ({repeats[name]})"
            taken.add(candidate)
        repeats.setdefault(name, 1)
        unique.append(candidate)
    return tuple(unique)


def mz_name(mz: float) -> str:
    return f"m/z {mz:.4f}"


def find_rows(names: Sequence[str], wanted: str | Iterable[str]) -> list[int]:
    """Where each wanted molecule stands among `names`."""
    if not isinstance(wanted, Iterable):
        raise InputError(f"Molecules are chosen by a list of their names, not by {wanted!r}.")
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    row = {name: index for index, name in enumerate(names)}
    for name in wanted:
        if not isinstance(name, str) or name not in row:
            similar = get_close_matches(str(name), names) or names[:3]
            raise InputError(
                f"There is no molecule named {name!r}. "
                f"Use a name from the data, such as {', '.join(map(repr, similar))}."
            )
    return [row[name] for name in wanted]


def putative_names(ions: pd.DataFrame) -> dict[str, str]:
    """For each ion whose own name does not say what it is thought to be."""
    named = ions[ions["compound"].notna()].to_dict("records")
    return {
        row["name"]: _described(row) for row in named if not row["name"].startswith(row["compound"])
    }


def _described(ion: Mapping[Any, Any]) -> str:
    """The false discovery rate holds for the compound and its alternatives together."""
    best = " ".join(filter(None, [ion["compound"], ion["adduct"]]))
    others = ion.get("alternatives")
    either = " or ".join([best, *others.split("; ")]) if isinstance(others, str) else best
    return f"{either} M+{ion['isotope']:g}" if ion["isotope"] > 0 else either


def ions_by_compound(ions: pd.DataFrame, strength: Callable[[str], float]) -> dict[str, list[str]]:
    """The ions of each compound that has several, under the strongest of its lightest isotope."""
    found = {}
    for _, own in ions.dropna(subset=["compound", "formula"]).groupby(["compound", "formula"]):
        if len(own) > 1:
            isotopes = own["isotope"].fillna(0)
            found[max(own["name"][isotopes == isotopes.min()], key=strength)] = list(own["name"])
    return found


def ion_label(ions: pd.DataFrame, name: str) -> str:
    return ion_labels(ions[ions["name"] == name], [name])[0]


def ion_labels(ions: pd.DataFrame, names: Iterable[str]) -> list[str]:
    putative = putative_names(ions)
    return [f"{name}, putative {putative[name]}" if putative.get(name) else name for name in names]


def with_putative(table: pd.DataFrame, ions: pd.DataFrame) -> pd.DataFrame:
    """A table of molecules, with a last column for their names if they have any."""
    names = putative_names(ions)
    return table.assign(putative=table["molecule"].map(names)) if names else table


def renamed(ions: pd.DataFrame, candidates: Mapping[str, Mapping[str, Any] | None]) -> pd.DataFrame:
    """With a row of `annotate`'s table for each of some ions. None clears a name."""
    rows = ions.to_dict("records")
    for row in rows:
        row.update({key: row.get(key) for key in ("isomers", "alternatives")})
        row.update(fdr=row.get("fdr", np.nan))
        if row["name"] in candidates:
            given = candidates[row["name"]] or {}
            first, _, rest = given.get("compounds", "").partition("; ")
            row.update(compound=first or None, isomers=rest or None)
            row.update({key: given.get(key) for key in ("formula", "adduct", "alternatives")})
            row.update({key: given.get(key, np.nan) for key in ("isotope", "fdr")})
    return pd.DataFrame(rows)
