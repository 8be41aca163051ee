"""Quick looks at a study's files: when each was written, and which regions it names."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from napari_hvgfgl.data.errors import InputError, input_warnings
from napari_hvgfgl.io.region_files import read_regions
from napari_hvgfgl.io.saved_result import region_names_and_grid
from napari_hvgfgl.plugin.state.study import Stamps

MOST_REMEMBERED = 4096  # sections


def stamp(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


def stamps_of(paths: Iterable[Path]) -> dict[Path, int | None]:
    return {path: stamp(path) for path in paths}


def changed_since(stamps: Stamps) -> tuple[Path, ...]:
    return tuple(path for path, then in stamps.items() if stamp(path) != then)


def is_newer(path: Path, other: Path) -> bool:
    return (stamp(path) or 0) > (stamp(other) or 0)


def region_names(result: Path, regions_file: Path | None) -> tuple[str, ...]:
    """Those saved in a result, and those of the file that the sheet gives for it."""
    return _region_names(
        result, regions_file, (stamp(result), regions_file and stamp(regions_file))
    )


@lru_cache(MOST_REMEMBERED)
def _region_names(result: Path, regions_file: Path | None, _written: object) -> tuple[str, ...]:
    """Only the result's header is read. A damaged file is for the next comparison to report."""
    names: list[str] = []
    with suppress(InputError):
        names, shape = region_names_and_grid(result)
        if regions_file is not None:
            with input_warnings():
                names += read_regions(regions_file, shape)
    return tuple(dict.fromkeys(names))
