"""What must not get lost when a picture leaves the program without its warnings."""

from __future__ import annotations

import math

from napari_hvgfgl.analysis.readout import share_in_words
from napari_hvgfgl.images import find_rows, mz_name
from napari_hvgfgl.result import Result
from napari_hvgfgl.settings import DEFAULT_METHOD


def about(result: Result, molecule: str) -> str:
    """Its m/z, unless the name says it, and how widely it was detected."""
    [row] = find_rows(result.names, molecule)
    seen = f"detected in {share_in_words(result.diagnostics.detected[row])} of the pixels"
    if result.mz is None or not math.isfinite(mz := result.mz[row]) or molecule == mz_name(mz):
        return seen
    return f"{mz_name(mz)}, {seen}"


def faintness(result: Result, *molecules: str) -> str:
    """A caution if the picture of any of these molecules cannot be trusted, or else nothing."""
    faint = result.diagnostics.too_little_data[find_rows(result.names, molecules)].any()
    return "Too little data to trust this picture." if faint else ""


def caution(result: Result, *, of_scale: bool = True) -> str:
    """The doubts about the whole fit. Those `of_scale` do not touch a ratio of two ions."""
    checks, method = result.diagnostics, result.settings.method
    doubts = {
        f"The method {method} takes intensities for counts.": method != DEFAULT_METHOD,
        "The fit had not converged.": not checks.converged,
        "The pixel scale is uncertain: see the fit's warnings.": of_scale
        and checks.scale_ambiguous,
        "Separate pieces of tissue may not be comparable.": of_scale and checks.pieces_apart,
    }
    return " ".join(sentence for sentence, applies in doubts.items() if applies)
