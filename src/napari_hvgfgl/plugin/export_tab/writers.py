"""From the state to the arguments of `exports`, which is imported only when it is needed."""

from __future__ import annotations

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from napari_hvgfgl.analysis.metabolites import metabolite_table_steps
from napari_hvgfgl.analysis.readout import line_profile
from napari_hvgfgl.analysis.views import Choice, View
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.plugin.state.dataset import AUTOMATIC, WHOLE
from napari_hvgfgl.plugin.state.state import State
from napari_hvgfgl.runtime.progress import Steps
from napari_hvgfgl.runtime.writing import write_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def chosen_names(state: State) -> list[str]:
    return [name for name in state.fit.result.names if name in state.ticked] if state.fit else []


def figure(state: State) -> Figure:
    """Of the view on screen."""
    from napari_hvgfgl.plotting.figures import view_figure

    return view_figure(_on_screen(state)[0], state.shown_view, state.choice)


def figure_png(state: State) -> bytes:
    from napari_hvgfgl.plotting import figures

    return figures.figure_bytes(figure(state))


def save_figure(state: State, path: Path) -> None:
    from napari_hvgfgl.plotting import figures

    figures.save_figure(figure(state), path)


def comparison_png(state: State, comparison: pd.DataFrame) -> bytes:
    from napari_hvgfgl.plotting import figures, plots

    return figures.figure_bytes(plots.comparison_figure(comparison, result=state.result))


def mass_error_png(images: IonImages) -> bytes:
    from napari_hvgfgl.plotting import figures

    return figures.figure_bytes(figures.mass_error_figure(images))


def labelling_png(state: State) -> bytes:
    from napari_hvgfgl.plotting import figures, labelling

    return figures.figure_bytes(labelling.labelling_figure(_labelling(state)))


def save_labelling(state: State, path: Path) -> None:
    from napari_hvgfgl.plotting import figures, labelling

    if path.suffix.lower() == ".csv":
        write_table(_labelling(state), path)
    else:
        figures.save_figure(labelling.labelling_figure(_labelling(state)), path)


def _labelling(state: State) -> pd.DataFrame:
    from napari_hvgfgl.analysis.labelling import region_labelling

    assert state.result is not None
    return region_labelling(state.result, state.level)


def profile_figure(state: State) -> Figure:
    from napari_hvgfgl.plotting import plots

    return plots.profile_figure(*_on_screen(state), state.line, state.level)


def save_profile(state: State, path: Path) -> None:
    from napari_hvgfgl.plotting import figures

    if path.suffix.lower() == ".csv":
        write_table(line_profile(*_on_screen(state), state.line, state.level), path)
    else:
        figures.save_figure(profile_figure(state), path)


def export(state: State, path: Path) -> Steps[object]:
    from napari_hvgfgl.exports.saving import export_steps

    if path.suffix.lower() == ".pdf" and len(state.regions) > 1 and state.baseline_name is None:
        raise InputError("The report compares the regions. Choose their baseline under Compare.")
    steps = export_steps(_chosen(state), path, state.level, baseline=state.baseline_name)
    return (yield from steps)


def save_figures(state: State, folder: Path) -> Steps[object]:
    from napari_hvgfgl.exports.saving import export_figures_steps

    return (
        yield from export_figures_steps(
            _chosen(state), folder, "png", state.level, relative_width=state.relative_width
        )
    )


def save_table(state: State, path: Path) -> Steps[None]:
    write_table((yield from metabolite_table_steps(_chosen(state), state.level)), path)


def new_folder(parent: Path, name: str) -> Path:
    """One that does not exist yet, so that no earlier figure is replaced."""
    names = (name if number == 1 else f"{name} {number}" for number in count(1))
    return next(parent / one for one in names if not (parent / one).exists())


def methods(state: State) -> str:
    from napari_hvgfgl.exports.methods import methods_text

    assert state.result is not None
    return methods_text(state.result, state.level)


def script(state: State) -> str:
    """Repeats the fit on show, even if the controls have moved on since."""
    from napari_hvgfgl.exports.script import Recipe, python_script

    assert state.fit is not None and state.result is not None and state.section is not None
    source, tissue = state.fit.source, state.fit.tissue
    view = state.shown_view
    ions = view.ions(state.choice)
    like = state.likeness and state.likeness.subject
    if view is View.TRUTH or not view.value.offered(state.result) or len(ions) < view.value.ions[0]:
        view, ions = View.THREE_PANELS, ()
    recipe = Recipe(
        path=source.path,
        saved=state.section.images is None,
        read_options=source.read_keywords if source.path else {},
        sample=source.sample,
        layer=source.layer,
        tissue=tissue.origin if tissue.origin in (AUTOMATIC, WHOLE) else tissue.mask,
        level=state.level,
        molecule=state.molecule if state.is_fitted else None,
        view=view.value.key,
        baseline=state.baseline_name,
        others=ions[1:],
        line=state.line or None,
        figure_options={
            key: value
            for key in ("relative_width", "fade", "outlines")
            if (value := getattr(state.choice, key)) != getattr(Choice, key)
        },
        like=like if like in (*state.result.names, *state.result.regions) else None,
    )
    return python_script(state.result, recipe)


def _on_screen(state: State) -> tuple[Result, str]:
    if state.result is None or state.molecule is None or not state.is_fitted:
        raise InputError(f"{state.molecule} was not fitted. Choose a metabolite that was.")
    return state.result, state.molecule


def _chosen(state: State) -> Result:
    names = chosen_names(state)
    if state.result is None or not names:
        raise InputError("No fitted metabolite is ticked. Tick the ones to export, under Data.")
    # Selecting copies, which for a whole slide would double the memory.
    return state.result if len(names) == len(state.result.names) else state.result.select(names)
