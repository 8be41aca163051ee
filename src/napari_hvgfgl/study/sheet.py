"""A sample sheet as people type it: a row for each section, with its file and its group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from napari_hvgfgl.data.errors import InputError, quoted, some
from napari_hvgfgl.io.file_errors import existing, naming
from napari_hvgfgl.io.reading import formats
from napari_hvgfgl.io.region_files import READ_SUFFIXES
from napari_hvgfgl.io.saved_result import is_result
from napari_hvgfgl.io.small_table import cells_of, columns_in, sheets_of
from napari_hvgfgl.io.text_table import Row, clean, heading_key
from napari_hvgfgl.runtime.writing import PathLike, expanded

HEADINGS = {
    "file": ("file", "files", "filename", "path", "datafile", "section"),
    "group": ("group", "groups", "condition", "treatment", "genotype"),
    "animal": ("animal", "animalid", "mouse", "mouseid", "subject", "patient", "donor"),
    "batch": ("batch", "batches"),
    "regions": ("regions", "regionsfile", "regionfile", "roi", "rois"),
}
LABELS = ("group", "animal", "batch")
HEADER_WITHIN = 30  # rows
MAX_SECTIONS = 10_000


@dataclass(frozen=True)
class Sample:
    file: Path
    labels: dict[str, str]
    regions: Path | None = None


@dataclass(frozen=True)
class SampleSheet:
    path: Path
    samples: list[Sample]
    left_out: list[str]  # a sentence for each row that cannot be used
    warnings: list[str]


def read_sample_sheet(path: PathLike, headings: Mapping[str, str] | None = None) -> SampleSheet:
    """`headings` names the columns that have other headings than ours, as {"group": "Diet"}."""
    named = dict(headings or {})
    if unknown := named.keys() - HEADINGS:
        raise InputError(f"There is no column {min(unknown)!r} to name. Use {', '.join(HEADINGS)}.")
    wanted = HEADINGS | {kind: (heading_key(str(heading)),) for kind, heading in named.items()}
    path, seen = existing(path).absolute(), list[str]()
    with naming(path):
        for rows in sheets_of(path):
            for at, row in enumerate(rows[:HEADER_WITHIN]):
                columns, seen = columns_in(row.cells, wanted), max(seen, row.cells, key=len)
                body = [one for one in rows[at + 1 :] if not one.is_comment]
                if len(body) > MAX_SECTIONS:
                    raise InputError(
                        f"It has over {MAX_SECTIONS:,} rows, so it is no sample sheet."
                    )
                if {"group", *named} <= columns.keys() and len(row.cells) > 1:
                    columns = {"file": _column_of_files(path.parent, body)} | columns
                    if columns["file"] >= 0:
                        return _sheet(
                            path, [(one.line, cells_of(one, row, columns)) for one in body]
                        )
        lacking = " and ".join(
            dict.fromkeys(named.get(kind, kind) for kind in ("file", "group", *named))
        )
        raise InputError(
            f"It needs the columns {lacking}, and has {some(seen, 12)}. Rename them, or say which "
            "is which, as in group=Diet."
        )


def _column_of_files(folder: Path, rows: list[Row]) -> int:
    """Whatever its heading, or -1."""
    found = [
        at
        for row in rows[:10]
        for at, cell in enumerate(row.cells)
        if _locate(folder, clean(cell), formats())
    ]
    return max(found, key=found.count, default=-1)


def _sheet(path: Path, rows: list[tuple[int, dict[str, str]]]) -> SampleSheet:
    sheet, spellings = SampleSheet(path, [], [], []), dict[tuple[str, str], str]()
    used = [kind for kind in LABELS if kind == "group" or any(cells.get(kind) for _, cells in rows)]
    for line, cells in rows:
        file = _locate(path.parent, cells["file"], formats())
        regions = _locate(path.parent, cells.get("regions", ""), READ_SUFFIXES)
        if file is None:
            problem = "there is no such file, or several that it could mean"
        elif any(file.samefile(sample.file) for sample in sheet.samples):
            problem = "it is listed before"
        elif empty := [kind for kind in used if not cells[kind]]:
            problem = f"its {empty[0]} is not filled in"
        elif cells.get("regions") and regions is None:
            problem = f"there is no file of regions {quoted(cells['regions'])}"
        else:
            labels = {
                kind: spellings.setdefault((kind, cells[kind].casefold()), cells[kind])
                for kind in used
            }
            typed = {cells[kind]: labels[kind] for kind in used}
            if not file.name.startswith(name := Path(cells["file"].replace("\\", "/")).name):
                typed[name] = file.name
            sheet.warnings.extend(
                f"Line {line} of the sheet: {quoted(ours)} was taken for {quoted(theirs)}."
                for ours, theirs in typed.items()
                if ours != theirs
            )
            sheet.samples.append(Sample(file, labels, regions))
            continue
        sheet.left_out.append(f"{quoted(cells['file'])}, on line {line} of the sheet: {problem}.")
    if not sheet.samples:
        raise InputError(f"None of its rows can be used. {''.join(sheet.left_out[:1])}")
    return sheet


def _locate(folder: Path, typed: str, suffixes: Iterable[str]) -> Path | None:
    """A file that is named in any letter case, and perhaps without its extension."""
    if not typed:
        return None
    with suppress(OSError, ValueError):
        path = folder / expanded(typed.replace("\\", "/"))
        if path.exists() and path.name not in ("", ".."):
            return path
        names = {f"{path.name}{suffix}".casefold() for suffix in ("", *suffixes)}
        alike = [
            one
            for one in path.parent.iterdir()
            if one.name.casefold() in names and not is_result(one)
        ]
        alike = [one for one in alike if one.suffix.lower() != ".ibd"] or alike
        alike = [one for one in alike if one.name.startswith(path.name)] or alike
        return alike[0] if len(alike) == 1 else None
    return None
