"""A row of a comparison, in words."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from napari_hvgfgl.analysis.readout import percent
from napari_hvgfgl.study.statistics.design import comparison_title

UPPER, LOWER = "upper", "lower"  # the change is at most, or at least, what the table says
UNKNOWN = "unknown"


def change_in_words(row: Any, title: str | None = None) -> str:
    """For a row of the table of ions or of classes, as a Series or from `itertuples`.

    `title` names the comparison, as `comparisons_in` does. By default it is made from the row.
    """
    title = title or comparison_title(row.group, row.baseline, text_of(row, "within") or None)
    return f"{title}: {estimate_in_words(row)}"


def estimate_in_words(row: Any) -> str:
    """The fold change with its interval and test, or the reason why there is none."""
    note = text_of(row, "note")
    reason = f". {note}" if note else ""
    if pd.isna(row.fold_change):
        return f"not tested{reason}"
    estimate = f"{fold_in_words(row)}-fold"
    if bound_kind(row) == UNKNOWN:
        estimate += ", which is only a bound"
    if pd.isna(row.p):
        return f"{estimate}, not tested{reason}"
    interval = f"{percent(row.level)}: {interval_in_words(row)}"
    return f"{estimate} ({interval}), p = {row.p:.2g}, q = {row.q:.2g}{reason}"


def fold_in_words(row: Any) -> str:
    """Such as "1.52" or "at most 0.31"."""
    opening = {UPPER: "at most ", LOWER: "at least "}.get(bound_kind(row) or "", "")
    return f"{opening}{_rounded(row.fold_change)}"


def interval_in_words(row: Any) -> str:
    """A bound's interval has one end."""
    has_low, has_high = row.low > 0, math.isfinite(row.high)
    if has_low and has_high:
        return f"{_rounded(row.low)} to {_rounded(row.high)}"
    if has_low:
        return f"{_rounded(row.low)} or more"
    return f"{_rounded(row.high)} or less" if has_high else "any value"


def bound_kind(row: Any) -> str | None:
    """`UPPER`, `LOWER`, or None for a fold change that is no bound.

    An earlier version's table says which way a bound points only by the open end of its
    interval. Without an interval that is `UNKNOWN`.
    """
    if stated := text_of(row, "bound_kind"):
        return stated
    is_bound = getattr(row, "bound", False)
    if pd.isna(is_bound) or not is_bound:
        return None
    if row.low == 0:
        return UPPER
    return LOWER if row.high == math.inf else UNKNOWN


def text_of(row: Any, column: str) -> str:
    """Nothing if the cell is empty, or the table has no such column."""
    value = getattr(row, column, None)
    return "" if pd.isna(value) else str(value)


def _rounded(number: float) -> str:
    """Three digits, and no exponent for a large change."""
    return f"{float(f'{number:.3g}'):,g}"
