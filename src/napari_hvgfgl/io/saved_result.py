"""A result as one AnnData `.h5ad` file. docs/result-format.md describes the layout."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from napari_hvgfgl._version import __version__
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.ions import distinct
from napari_hvgfgl.data.posterior import Measurements
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.data.settings import PUBLISHED_METHODS
from napari_hvgfgl.io.anndata_encoding import Table, create_array, write_annotations
from napari_hvgfgl.io.file_errors import existing, naming
from napari_hvgfgl.io.result_contents import NOISE, Contents, as_json, put_together, take_apart
from napari_hvgfgl.io.stain_location import describe_location, find_stain
from napari_hvgfgl.runtime.limits import total_bytes
from napari_hvgfgl.runtime.writing import check_destination, replacing

FORMAT_VERSION = 3
SUFFIX = ".h5ad"
HEADER = "uns/hvgfgl"
SEALS = "seal"  # the layer that vouches for each number, wherever anndata has moved it
CROPPED = (
    "Only some of the fitted pixels were kept. The rates are still relative to the whole "
    "section's mean, and each ion's diagnostics are the whole section's."
)
BLOCK_VALUES = 2**20  # transposed at a time, so that a slide needs no second copy in memory
HDF5_VERSION = ("v108", "v108")  # the oldest whose own bookkeeping has checksums

# h5py and json answer a damaged file with any of these.
_DAMAGE = (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError, OverflowError)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the result whole or not at all. Only an earlier result is ever replaced."""
    path = check_result_path(path)
    contents = take_apart(result)
    if result.stain:
        contents.facts["stain_location"] = describe_location(result.stain[0], path)
    # Through a Python file, a full disk is a plain OSError and no file lock is needed.
    with (
        replacing(path) as temporary,
        temporary.open("w+b") as stream,
        h5py.File(stream, "w", libver=HDF5_VERSION) as file,
    ):
        _write_all_but_matrices(file, result, contents)
        for name, matrix in contents.matrices.items():
            _write_matrix(file, _place(name), matrix.shape, partial(_columns_of, matrix))
        rows, cells = np.arange(len(result.names)), np.flatnonzero(result.mask)
        seals = partial(contents.seals, rows, cells)
        _write_matrix(file, _place(SEALS), (len(rows), len(cells)), seals)


def check_result_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that `save` would refuse, which is worth knowing before a long fit."""
    path = check_destination(path)
    if path.suffix.lower() != SUFFIX:
        raise InputError(f"{path}: a result is saved as AnnData. Use a name that ends in {SUFFIX}.")
    if path.exists() and path.stat().st_size and not is_result(path):
        raise InputError(
            f"{path} exists and is not a readable result of napari-hvgfgl, so it may be "
            "somebody's data and was left alone. Choose another name, or remove it first."
        )
    return path


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote, or what anndata has left of one.

    Parameters
    ----------
    path : path

    Returns
    -------
    Result

    Examples
    --------
    >>> result.save("kidney.h5ad")
    >>> hv.load("kidney.h5ad").names == result.names
    True
    """
    path = existing(path)
    with naming(path):
        stream = path.open("rb")
    try:
        with stream, h5py.File(stream, "r") as file:
            version = _format_version(file, path)
            contents = _read_version_1(file) if version == 1 else _read_what_is_left(file)
            if version < 3:
                _update_to_version_3(contents.facts)
            _add_what_was_not_recorded(contents)
            if stain := contents.facts["stain"]:
                stain[0] = find_stain(stain[0], contents.facts.get("stain_location"), path)
            return put_together(contents)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(
            f"{path} does not fit in memory. Close other programs, or use a larger machine."
        ) from error
    except _DAMAGE as error:
        raise _damaged(path) from error


def is_result(path: str | os.PathLike[str]) -> bool:
    """Whether a file says that it is a saved result, of any format version."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream, h5py.File(stream, "r") as file:
            return f"{HEADER}/format_version" in file
    except _DAMAGE:
        return False


def _damaged(path: Path) -> InputError:
    if path.suffix.lower() != SUFFIX:
        return InputError(
            f"{path} is not a saved result, whose name ends in {SUFFIX}. "
            "If it holds measurements, fit it first."
        )
    return InputError(
        f"{path} is not an intact result: it is cut short or damaged, its numbers were changed by "
        "another program, or it is another kind of file. Copy it again, or fit the data again."
    )


def _place(matrix: str) -> str:
    return "X" if matrix == "median" else f"layers/{matrix}"


def _storable(text: str) -> str:
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def _write_all_but_matrices(file: h5py.File, result: Result, contents: Contents) -> None:
    y, x = np.nonzero(result.mask)
    pixels = Table(
        [f"x{i}_y{j}" for i, j in zip(x.tolist(), y.tolist(), strict=True)],
        {"x": x, "y": y, "scale": result.scale[result.mask], "total": result.measurements.total},
    )
    names = distinct(map(_storable, result.names))
    # Columns and layers are listed, so that those which users add in anndata do no harm.
    index = {"facts": contents.facts, "var": [*contents.columns], "layers": [*contents.matrices]}
    header = {
        "format_version": FORMAT_VERSION,
        "package_version": result.version,
        "source": _storable(result.source or ""),
        "settings": json.dumps(contents.facts["settings"]),
        # As bytes, because HDF5 can loop for ever on a damaged string: `load` reads none.
        "index": np.frombuffer(as_json(index), np.uint8),
        "arrays": contents.arrays,
        "columns": contents.columns,
        "checksum": contents.checksum(),
    }
    ions = {"row": np.arange(len(names))}
    for heading, column in result.ions.drop(columns=["name", "mz"]).items():
        if column.notna().any() and heading.isidentifier() and heading[0] != "_":
            text = np.array([_storable(str(cell or "")) for cell in column], object)
            ions.setdefault(heading, text if column.dtype == object else column.to_numpy())
    write_annotations(
        file,
        obs=pixels,
        var=Table(names, ions | contents.columns),
        obsm={"spatial": np.column_stack([x, y])},
        uns={"hvgfgl": header},
    )


def _blocks(molecules: int, pixels: int) -> list[slice]:
    step = max(1, BLOCK_VALUES // max(1, molecules))
    return [slice(start, start + step) for start in range(0, pixels, step)]


def _columns_of(matrix: NDArray[Any], block: slice) -> NDArray[Any]:
    return matrix[:, block]


def _write_matrix(
    file: h5py.File, place: str, shape: tuple[int, ...], part: Callable[[slice], NDArray[Any]]
) -> None:
    """Write (molecule, pixel) as AnnData's (pixel, molecule)."""
    dataset = create_array(file, place, shape[::-1], part(slice(0)).dtype)
    for block in _blocks(*shape):
        dataset[block] = part(block).T


def _read_matrix(dataset: h5py.Dataset) -> NDArray[Any]:
    matrix = np.empty(dataset.shape[::-1], dataset.dtype)
    for block in _blocks(*matrix.shape):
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


def _read_contents(file: h5py.File, columns_in: str) -> Contents:
    header = file[HEADER]
    index = json.loads(header["index"][()].tobytes())
    columns = {name: file[columns_in][name] for name in index["var"]}
    matrices = {name: file[_place(name)] for name in index["layers"]}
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
    contents = _read_contents(file, "var")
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
    contents.facts = {"region_kinds": {}, "window_state": {}} | facts
    contents.columns.setdefault("contradicted", np.zeros(len(facts["names"]), bool))


def _read_what_is_left(file: h5py.File) -> Contents:
    """The header describes the result as it was saved. `obs` and `var` say what remains of it."""
    contents = _read_contents(file, f"{HEADER}/columns")
    _require(contents.checksum() == file[HEADER]["checksum"][()])
    facts, arrays, mask = contents.facts, contents.arrays, contents.arrays["mask"]
    rows = file["var/row"][()]
    cells = np.ravel_multi_index((file["obs/y"][()], file["obs/x"][()]), mask.shape)
    for kept in (rows, cells):
        _require(0 < len(kept) == len(np.unique(kept)))
    _require(all(one.shape == (len(rows), len(cells)) for one in contents.matrices.values()))
    seals = file[_place(SEALS)]
    for block in _blocks(len(rows), len(cells)):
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
