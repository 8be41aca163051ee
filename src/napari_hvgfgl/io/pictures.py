"""Photographs and whole-slide images. Of a TIFF, only the tiles that are asked for are read."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import real_array
from napari_hvgfgl.io.file_errors import damage_refused, existing, naming
from napari_hvgfgl.runtime.writing import PathLike

SLIDES = (".tif", ".tiff", ".svs", ".ndpi", ".scn", ".qptiff", ".bif")
PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".webp", *SLIDES)
OVERVIEW = 2048  # pixels, at most, along the longer side of the coarsest level
MAX_WHOLE_PIXELS = 170_000_000  # of a photograph, or of one strip or tile: they are read whole
BLOCK_PIXELS = 2**24

Bytes = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Picture:
    """Levels (y, x, RGB) from the finest down to an overview. Only that one must be in memory."""

    levels: list[Any]

    @property
    def overview(self) -> Bytes:
        return np.asarray(self.levels[-1])

    def to_level(self, level: Any) -> NDArray[np.float64]:
        """The matrix that takes the finest level's (y, x, 1) to this one's."""
        zoom = np.divide(level.shape[:2], self.levels[0].shape[:2])
        matrix = np.diag([*zoom, 1])
        matrix[:2, 2] = (zoom - 1) / 2
        return matrix


def open_picture(given: PathLike | ArrayLike) -> Picture:
    if not isinstance(given, str | os.PathLike):
        return _with_overview([_as_rgb(real_array("The picture", given))])
    path = existing(given)
    with naming(path), damage_refused("a picture"):
        if path.suffix.lower() not in PICTURE_SUFFIXES or path.is_dir():
            raise InputError("It is no picture that can be read. Export it as TIFF, JPEG or PNG.")
        return _with_overview(_slide(path) if path.suffix.lower() in SLIDES else [_photo(path)])


def _photo(path: Path) -> Bytes:
    from PIL import Image, ImageOps

    too_large = InputError(
        f"It has over {MAX_WHOLE_PIXELS:,} pixels, which is the limit. Export it as a tiled TIFF."
    )
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            if image.width * image.height > MAX_WHOLE_PIXELS:
                raise too_large
            upright: Any = ImageOps.exif_transpose(image)
            is_deep = upright.mode[0] in "IF"
            return _as_rgb(np.asarray(upright if is_deep else upright.convert("RGBA")))
    except Image.DecompressionBombError:
        raise too_large from None


def _as_rgb(array: NDArray[Any]) -> Bytes:
    """What is transparent becomes white, as glass is."""
    array = array[..., None] if array.ndim == 2 else array
    if array.ndim != 3 or array.shape[2] > 4 or min(array.shape[:2]) < 8:
        raise InputError(f"A picture must be (y, x) or (y, x, colour), and not {array.shape}.")
    if array.dtype != np.uint8:
        array = np.nan_to_num(array.astype(np.float32))
        array = (array * (255 / (array.max() or 1))).clip(0, 255).astype(np.uint8)
    colours = array[..., :3] if array.shape[2] > 2 else array[..., :1].repeat(3, 2)
    return colours if array.shape[2] % 2 else np.maximum(colours, 255 - array[..., -1:])


def _slide(path: Path) -> list[Any]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, first = file.series[0], file.series[0].keyframe
        if first.imagelength * first.imagewidth > MAX_WHOLE_PIXELS / 10 or len(series.levels) > 1:
            return [_Level(path, level.keyframe) for level in series.levels]
        if first.colormap is not None:
            return [_photo(path)]
        # Of several channels, the first three become the colours.
        planes = np.moveaxis(series.asarray(), [series.axes.index(axis) for axis in "YX"], [0, 1])
        planes = planes.reshape(*planes.shape[:2], -1)
        if "S" not in series.axes and planes.shape[2] > 1:
            planes = planes[..., [0, 1, min(2, planes.shape[2] - 1)]]
        return [_as_rgb(planes)]


class _Level:
    """One level of a large TIFF, with as much of an array's interface as napari needs."""

    ndim, dtype = 3, np.dtype(np.uint8)

    def __init__(self, path: Path, page: Any) -> None:
        self.shape = (page.imagelength, page.imagewidth, 3)
        self.size, self._path, self._page = math.prod(self.shape), path, page
        tile = (
            (page.tilelength, page.tilewidth)
            if page.is_tiled
            else (page.rowsperstrip, page.imagewidth)
        )
        self._tile, self._decode = np.array(tile), page.decode
        self._is_plain = page.is_memmappable
        if page.dtype.kind != "u" or not (self._is_plain or self._tile.prod() <= MAX_WHOLE_PIXELS):
            raise InputError("It is too large in this form. Export it as a tiled TIFF of 8 bits.")

    def __getitem__(self, key: Any) -> Any:
        rows, columns, *rest = (
            *(key if isinstance(key, tuple) else (key,)),
            slice(None),
            slice(None),
        )
        (top, bottom, down), (left, right, across) = map(slice.indices, (rows, columns), self.shape)
        start, end = np.array([top, left]), np.array([max(top, bottom), max(left, right)])
        block = self._mapped(start, end) if self._is_plain else self._decoded(start, end)
        block = (block >> 8 * (block.itemsize - 1)).astype(np.uint8)[::down, ::across]
        return (block[..., :3] if block.shape[2] > 2 else block[..., :1].repeat(3, 2))[
            :, :, rest[0]
        ]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def _mapped(self, start: NDArray[Any], end: NDArray[Any]) -> NDArray[Any]:
        page, kind = self._page, self._page.parent.byteorder + self._page.dtype.char
        whole = np.memmap(self._path, kind, "r", page.dataoffsets[0], page.shaped)
        planes = whole[:, 0, start[0] : end[0], start[1] : end[1]]
        return np.concatenate(list(planes), 2)

    def _decoded(self, start: NDArray[Any], end: NDArray[Any]) -> NDArray[Any]:
        page, tile = self._page, self._tile
        planes, samples, tiles = (
            page.shaped[0],
            page.shaped[-1],
            -(-np.array(self.shape[:2]) // tile),
        )
        block = np.full((*(end - start), planes, samples), np.iinfo(page.dtype).max, page.dtype)
        wanted = product(range(planes), *map(range, start // tile, -(-end // tile)))
        with self._path.open("rb") as file:
            for plane, *place in wanted:
                number = int(np.ravel_multi_index((plane, *place), (planes, *tiles)))
                if not page.databytecounts[number]:  # scanners leave out bare glass
                    continue
                file.seek(page.dataoffsets[number])
                raw = file.read(page.databytecounts[number])
                found = self._decode(
                    raw, number, jpegtables=page.jpegtables, jpegheader=page.jpegheader
                )[0][0]
                corner = tile * place
                low, high = np.maximum(start, corner), np.minimum(end, corner + found.shape[:2])
                here, there = (tuple(map(slice, low - at, high - at)) for at in (start, corner))
                block[here[0], here[1], plane] = found[there]
        return block.reshape(*block.shape[:2], -1)


def _with_overview(levels: list[Any]) -> Picture:
    from PIL import Image

    coarsest = levels[-1]
    height, width, _ = coarsest.shape
    factor = math.ceil(max(height, width) / OVERVIEW)
    if factor == 1:
        return Picture([*levels[:-1], np.asarray(coarsest)])
    band = factor * max(1, BLOCK_PIXELS // (factor * width))
    bands = (Image.fromarray(coarsest[top : top + band]) for top in range(0, height, band))
    return Picture([*levels, np.vstack([np.asarray(one.reduce(factor)) for one in bands])])
