"""The rows of a list that someone typed or exported, from a text table or a workbook."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.io import text_table, workbook
from napari_hvgfgl.io.text_table import Row, clean, heading_key
from napari_hvgfgl.runtime.writing import FORMULA_START


def sheets_of(path: Path) -> Iterator[list[Row]]:
    """Each sheet's rows, comments included, for the caller to look for its header in.

    Names are full of commas, so a text table comes split by each separator that it may have.
    """
    if path.is_dir():
        raise InputError("It is a folder. Give the file that holds the list.")
    text_table.check_small(path)
    if workbook.is_workbook(path):
        for name in workbook.sheet_names(path):
            yield list(workbook.sheet_rows(path, name))
        return
    likeliest, refusal = text_table.find_separator(path), None
    for separator in dict.fromkeys([likeliest, *text_table.SEPARATORS]):
        try:
            yield list(text_table.text_rows(path, separator))
        except InputError as error:
            refusal = error if separator == likeliest else refusal
    if refusal is not None:
        raise refusal


def columns_in(cells: Sequence[str], headings: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """Where each kind of column stands in a header. Of a kind's `headings`, the earlier wins."""
    keys = [heading_key(cell) for cell in cells]
    return {
        kind: keys.index(found[0])
        for kind, spellings in headings.items()
        if (found := [heading for heading in spellings if heading in keys])
    }


def is_remark(row: Row) -> bool:
    """Below a header, # also starts names and colours. These look like no row of the table."""
    alone = sum(bool(clean(cell)) for cell in row.cells) == 1
    return row.is_comment and (alone or clean(row.cells[0]).startswith("# "))


def cells_of(row: Row, header: Row, columns: Mapping[str, int]) -> dict[str, str]:
    if any(map(clean, row.cells[len(header.cells) :])):
        raise InputError(
            f"Line {row.line:,}: It has more cells than the header. "
            "Put names that hold a comma in quotes."
        )
    cells = row.cells + [""] * len(header.cells)
    return {kind: _unguarded(clean(cells[at])) for kind, at in columns.items()}


def _unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking +H for a formula."""
    return cell[1:] if cell.startswith("'") and FORMULA_START.match(cell[1:]) else cell
