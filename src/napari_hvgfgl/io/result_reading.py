"""Reads the contents of a result's file, in any format version, and checks them."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from napari_hvgfgl._version import __version__
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.posterior import Measurements
from napari_hvgfgl.data.settings import PUBLISHED_METHODS
from napari_hvgfgl.io.result_contents import NOISE, Contents
from napari_hvgfgl.io.result_layout import FORMAT_VERSION, HEADER, SEALS, blocks, place_of
from napari_hvgfgl.runtime.limits import total_bytes

CROPPED = (
    "Only some of the fitted pixels were kept. The rates are still relative to the whole "
    "section's mean, and each ion's diagnostics are the whole section's."
)


def read_contents(file: h5py.File, path: Path) -> Contents:
    """Brought up to the present format. `path` is for messages."""
    version = _format_version(file, path)
    contents = _read_version_1(file) if version == 1 else _read_what_is_left(file)
    if version < 3:
        _update_to_version_3(contents.facts)
    _add_what_was_not_recorded(contents)
    return contents


def read_region_names(file: h5py.File) -> tuple[list[str], tuple[int, ...]]:
    """The regions' names and the grid's shape, from the header alone. They are not checked."""
    header = file[HEADER]
    return json.loads(header["index"][()].tobytes())["facts"]["regions"], header[
        "arrays/mask"
    ].shape


def _read_matrix(dataset: h5py.Dataset) -> NDArray[Any]:
    matrix = np.empty(dataset.shape[::-1], dataset.dtype)
    for block in blocks(*matrix.shape):
        matrix[:, block] = dataset[block].T
    return matrix


def _format_version(file: h5py.File, path: Path) -> int:
    if "obs" in file and HEADER not in file:
        raise InputError(
            f"{path} is an AnnData file, but not a result of napari-hvgfgl. "
            "If it holds measurements, fit it first."
        )
    version = int(file[HEADER]["format_version"][()])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} was saved in format version {version}, by a newer napari-hvgfgl. This one "
            f"({__version__}) reads up to version {FORMAT_VERSION}. Update napari-hvgfgl."
        )
    return version


def _read_listed(file: h5py.File, columns_in: str) -> Contents:
    header = file[HEADER]
    index = json.loads(header["index"][()].tobytes())
    columns = {name: file[columns_in][name] for name in index["var"]}
    matrices = {name: file[place_of(name)] for name in index["layers"]}
    arrays = dict(header["arrays"])
    size = sum(one.nbytes for group in (columns, matrices, arrays) for one in group.values())
    if size > total_bytes():
        raise MemoryError
    return Contents(
        facts=index["facts"],
        columns={name: dataset[()] for name, dataset in columns.items()},
        matrices={name: _read_matrix(dataset) for name, dataset in matrices.items()},
        arrays={name: dataset[()] for name, dataset in arrays.items()},
    )


def _require(intact: object) -> None:
    if not intact:
        raise ValueError("the file does not match its checksums")


def _read_version_1(file: h5py.File) -> Contents:
    """It has one checksum for everything, so no part of it can be vouched for."""
    contents = _read_listed(file, "var")
    _require(contents.checksum(with_matrices=True) == file[HEADER]["checksum"][()])
    measured = Measurements.of(contents.matrices["measured"], contents.arrays["total"])
    contents.columns["mean_share"] = measured.mean_share
    ions = {"compound": [None] * len(measured.values)}
    contents.facts |= {"ions": ions, "polarity": None, "grid_origin": (0, 0), "sample": {}}
    contents.facts |= {"stain": None, "correction": {}}
    return contents


def _update_to_version_3(facts: dict[str, Any]) -> None:
    """Before it, the paper's methods took any intensities for counts."""
    facts["scalars"] |= {"converted_to_counts": False, "freed_pixels": 0}
    if facts["settings"]["method"] in PUBLISHED_METHODS:
        facts["settings"]["convert_to_counts"] = False


def _add_what_was_not_recorded(contents: Contents) -> None:
    facts = contents.facts
    facts["scalars"] = {"upper_bound": None, "ions_used": None, "data_warnings": 0} | facts[
        "scalars"
    ]
    contents.facts = {"region_kinds": {}, "window_state": {}, "mz_range": None} | facts
    contents.columns.setdefault("contradicted", np.zeros(len(facts["names"]), bool))


def _read_what_is_left(file: h5py.File) -> Contents:
    """The header describes the result as it was saved. `obs` and `var` say what remains of it."""
    contents = _read_listed(file, f"{HEADER}/columns")
    _require(contents.checksum() == file[HEADER]["checksum"][()])
    facts, arrays, mask = contents.facts, contents.arrays, contents.arrays["mask"]
    rows = file["var/row"][()]
    cells = np.ravel_multi_index((file["obs/y"][()], file["obs/x"][()]), mask.shape)
    for kept in (rows, cells):
        _require(0 < len(kept) == len(np.unique(kept)))
    _require(all(one.shape == (len(rows), len(cells)) for one in contents.matrices.values()))
    seals = file[place_of(SEALS)]
    for block in blocks(len(rows), len(cells)):
        _require(np.array_equal(contents.seals(rows, cells, block), seals[block].T))

    for name, column in contents.columns.items():
        contents.columns[name] = column[rows]
        _require(np.array_equal(column[rows], file["var"][name][()], equal_nan=True))
    facts["names"] = [facts["names"][row] for row in rows]
    facts["ions"] = {key: [column[row] for row in rows] for key, column in facts["ions"].items()}

    fitted = np.flatnonzero(mask)
    if not np.array_equal(cells, fitted):
        order = np.argsort(cells)
        pixels = fitted.searchsorted(cells[order])
        contents.matrices = {name: one[:, order] for name, one in contents.matrices.items()}
        for name in ("log_scale", "scale_errors", "total", f"{NOISE}pixel_unit"):
            arrays[name] = arrays[name][..., pixels]
        arrays["mask"] = np.isin(np.arange(mask.size), cells).reshape(mask.shape)
        if len(cells) < len(fitted):
            facts["warnings"], facts["origin"] = [*facts["warnings"], CROPPED], None
    return contents
