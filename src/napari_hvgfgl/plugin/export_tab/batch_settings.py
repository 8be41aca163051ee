"""The present choices as files for `hvgfgl fit`, which then treats many sections alike."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path

from napari_hvgfgl.io import settings_file
from napari_hvgfgl.io.targets import Target, as_targets, write_targets
from napari_hvgfgl.plugin.state.dataset import AUTOMATIC, WHOLE
from napari_hvgfgl.plugin.state.state import State


def targets(state: State) -> list[Target]:
    """The ions to list by m/z. Peaks are found anew in each file of spectra, under other names."""
    section = state.section
    if section is None or (images := section.images) is None or images.mz is None:
        return []
    if images.spectrum is None and not images.targets:
        return []
    settings = state.settings
    named = [
        *state.to_fit,
        *settings.reference,
        *settings.exclude,
        *dict(settings.detection_limits),
    ]
    rows = [section.rows[name] for name in dict.fromkeys(named)]
    return list(as_targets(state.ions.take(rows))) if rows else []


def chosen_part(state: State) -> str | None:
    """None for a file's first part, which in other files may have another name."""
    section = state.section
    if section is None or section.source.options.part in section.parts[:1]:
        return None
    return section.source.options.part


def target_list_path(path: Path) -> Path:
    return path.with_name(f"{path.stem} targets.csv")


def save(state: State, path: Path) -> None:
    assert state.section is not None and state.tissue is not None
    source, listed, to_fit = state.section.source, targets(state), state.to_fit
    available = len(listed) or len(state.section.rows) - len(state.settings.exclude)
    corrected = state.pixel_size_um != state.section.content.pixel_size_um
    if listed:
        write_targets(listed, target_list_path(path))
    options = replace(
        source.options,
        part=chosen_part(state),
        tracer=source.options.tracer if listed else None,
        polarity=state.polarity if state.section.content.polarity is None else None,
    )
    study = settings_file.StudySettings(
        state.settings,
        targets=target_list_path(path) if listed else None,
        **asdict(options),
        **state.correction,
        tissue=WHOLE if state.tissue.origin == WHOLE else AUTOMATIC,
        molecules=tuple(to_fit) if len(to_fit) < available else (),
        pixel_size_um=state.pixel_size_um if corrected else None,
    )
    settings_file.save(study, path)


def advice(state: State, path: Path) -> str:
    notes = []
    if state.tissue is not None and state.tissue.origin not in (AUTOMATIC, WHOLE):
        notes.append("Your outline suits this section only, so the tissue is set to automatic.")
    if (part := chosen_part(state)) is not None:
        notes.append(f"The part {part!r} will be read from every file.")
    return " ".join([*notes, f'Run: hvgfgl fit FILES --settings "{path.name}" -o results'])
