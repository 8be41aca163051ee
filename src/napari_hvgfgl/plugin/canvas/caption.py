"""The line that names the ion on the canvas. It carries the doubts, so a screenshot does too."""

from collections.abc import Iterator, Sequence

from napari_hvgfgl.analysis.maps import Map
from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.data.ions import mz_name
from napari_hvgfgl.data.settings import FITTED, normalisation_in_words
from napari_hvgfgl.plugin.state.state import State

LONGEST_NAME = 60  # characters that fit across a laptop's canvas
KEPT_END = 14


def caption(state: State, shown: Sequence[Map]) -> str:
    return " · ".join(
        [
            _subject(state),
            *_remarks(state, bool(shown)),
            *filter(None, (one.finding for one in shown)),
        ]
    )


def _subject(state: State) -> str:
    view, ions = (
        state.shown_view,
        state.result.ions if state.result and state.is_fitted else state.ions,
    )
    if view.value.blended:
        return "overlay"
    if view is View.STAIN and state.fade == 0 and state.stain is not None:
        return state.stain.path.name
    line = " ".join(view.subject(ions, state.choice).split())
    if len(line) > LONGEST_NAME:  # its end tells an isotopologue from its parent
        line = f"{line[: LONGEST_NAME - KEPT_END - 1]}…{line[-KEPT_END:]}"
    mz = ions["mz"][ions["name"] == state.molecule].dropna()
    if view.value.ions != (1, 1) or view.value.of_compound or line.startswith("m/z ") or mz.empty:
        return line
    return f"{line}   {mz_name(mz.iloc[0])}"


def _remarks(state: State, has_picture: bool) -> Iterator[str]:
    view, result = state.shown_view, state.result
    if state.section is not None and state.section.truth is not None:
        yield "simulated data"
    if len(view.ions(state.choice)) < view.value.ions[0]:
        yield "choose two different ions"
    if result is not None and not state.is_fitted:
        yield "not fitted yet" if state.preview else "not fitted"
    elif result is not None and view is not View.MEASURED:
        own = result.ions["name"].isin(view.ions(state.choice))
        if not result.diagnostics.converged:
            yield "unconverged"
        if view is View.TWO_FITS and state.earlier_fit is not None:
            if not has_picture:
                yield "not in the kept fit"
            if not state.earlier_fit.diagnostics.converged:
                yield "the kept fit is unconverged"
        if view in (View.ENRICHMENT, View.FRACTION) and not has_picture:
            yield "no compound with all its isotopologues fitted"
        if not view.value.of_compound and not result.diagnostics.detected[own].all():
            yield "never detected"
        elif not view.value.of_compound and result.diagnostics.contradicted[own].any():
            yield "do not trust: detected most where it is lowest"
        elif view.is_faint(result, state.choice):
            yield "too little data"
        if result.settings.normalisation != FITTED:
            yield f"normalisation: {normalisation_in_words(result.settings)}"
