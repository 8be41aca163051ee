"""Keeps an export from replacing the data that its result was fitted to."""

from __future__ import annotations

from pathlib import Path

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.runtime.writing import PathLike, check_destination


def destination(result: Result, path: PathLike) -> Path:
    """A result knows its data's name but not its folder, so no file of that name is replaced."""
    path = check_destination(path)
    if not result.source:
        return path
    source = Path(result.source.casefold())
    names = {source.name, source.name.replace("-coldata.", "-reg.")}
    if source.suffix in (".imzml", ".ibd"):
        names |= {f"{source.stem}.imzml", f"{source.stem}.ibd"}
    if path.name.casefold() in names and path.exists():
        raise InputError(
            f"Cannot write {path}: it may be the data that was fitted. Choose another name."
        )
    # A new TIFF does harm there too: the next reading would take it for an ion.
    folders = {one.name.casefold() for one in (path.absolute().parent, path.parent.resolve())}
    if path.suffix.lower() in (".tif", ".tiff") and source.name in folders:
        raise InputError(
            f"Cannot write {path}: the TIFFs in its folder may be the data that was fitted. "
            "Choose another folder."
        )
    return path
