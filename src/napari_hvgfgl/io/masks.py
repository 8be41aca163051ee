"""Tissue masks and regions: label images, and the shapes that napari saves as CSV."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags
from napari_hvgfgl.data.ions import distinct
from napari_hvgfgl.io.soft_edges import has_soft_edges, sharpened
from napari_hvgfgl.runtime.writing import PathLike, replacing

MASK_EXTENSIONS = (".tif", ".tiff", ".png", ".npy", ".csv")
MAX_REGIONS = 100  # more labels than this are a photograph's shades or a segmentation of cells
MAX_VALUES = 500_000_000  # in one file: a slide's labels, painted on a stack of 500 ions

Grid = tuple[int, ...]  # (y, x)

SHAPE_TYPES = ("polygon", "rectangle", "ellipse", "line", "path")
ELLIPSE_VERTICES = 256  # the polygon then strays under a twentieth of a pixel on a whole slide


def read_mask(path: PathLike, shape: Grid) -> Flags:
    """Everything that the file marks, on a grid of `shape` (y, x)."""
    marked = _read(Path(path), tuple(shape))
    if isinstance(marked, dict):
        return np.asarray(np.any(list(marked.values()), axis=0))
    if marked.all() and marked.min() != marked.max():
        raise InputError(f"{path} has no pixel of value 0. Give the background that value.")
    return np.asarray(marked.any(0))


def read_regions(paths: PathLike | Iterable[PathLike], shape: Grid) -> dict[str, Flags]:
    """A region for each label, colour or shape in some files.

    A file with one unnamed region lends it its own name, such as "cortex" for cortex.png.

    Parameters
    ----------
    paths : path or iterable of paths
    shape : (int, int)
        The section's grid, as (y, x).

    Returns
    -------
    dict of str to array (y, x)

    Examples
    --------
    >>> list(hv.read_regions(["cortex.png", "medulla.png"], hv.read("kidney.csv").mask.shape))
    ['cortex', 'medulla']
    """
    names, regions = list[str](), list[Flags]()
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        marked = _read(path, tuple(shape), as_regions=True)
        found = marked if isinstance(marked, dict) else regions_from_labels(marked, str(path))
        unnamed = len(found) == 1 and next(iter(found)).removeprefix("region ").isdigit()
        names += [path.stem] if unnamed else found
        regions += found.values()
    return dict(zip(distinct(names), regions, strict=True))


def write_regions(regions: Mapping[str, Flags], path: PathLike) -> None:
    """Write a TIFF with a named page for each region, which keeps overlaps."""
    import tifffile

    if Path(path).suffix.lower() not in (".tif", ".tiff") or not regions:
        raise InputError(f"Cannot write {path}: give one or more regions, and a .tif file's name.")
    pages = np.array(list(regions.values()), bool).astype(np.uint8) * 255
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            pages,
            ome=False,
            photometric="minisblack",
            compression="zlib",
            metadata={"regions": list(regions)},
        )


def regions_from_labels(labels: ArrayLike, source: str = "The layer") -> dict[str, Flags]:
    """A region for each label but 0. Labels on any page of a stack (..., y, x) count."""
    pages = np.asarray(labels)
    pages = pages.reshape(-1, *pages.shape[-2:])
    pages = pages[pages.any((1, 2))]
    values = np.unique(pages[pages != 0])
    _check_count(len(values), source)
    return {f"region {int(value)}": np.asarray((pages == value).any(0)) for value in values}


def regions_from_shapes(shapes: Iterable[tuple[str, ArrayLike]], shape: Grid) -> dict[str, Flags]:
    """A region for each (shape type, vertices in pixels) that encloses an area."""
    areas = [(kind, points) for kind, points in shapes if kind not in ("line", "path")]
    return {f"region {n}": rasterise(*area, shape) for n, area in enumerate(areas, 1)}


def _read(path: Path, shape: Grid, as_regions: bool = False) -> dict[str, Flags] | NDArray[Any]:
    """Regions where the file tells them apart by itself, or else labels (page, y, x)."""
    suffix = path.suffix.lower()
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an impossible name)
        raise InputError(f"There is no mask file {path}. Check its name and folder.")
    if suffix not in MASK_EXTENSIONS:
        raise InputError(
            f"{path} is not a kind of mask file. Save the mask as TIFF or PNG, "
            "or save a Shapes layer from napari as CSV."
        )
    if suffix == ".csv":
        return _read_outlines(path, shape)
    try:
        read = {".png": _read_png, ".npy": _read_npy}.get(suffix, _read_tiff)
        pages, names = read(path, shape)
    except InputError:
        raise
    except Exception as error:  # the image libraries raise many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as an image ({error}). Save it again as a plain TIFF or PNG."
        ) from error
    is_coloured = pages.shape[-1] > 1
    pages = pages if is_coloured else _whole_numbers(pages, path)
    pages = _with_sharp_edges(pages.reshape(-1, *shape, pages.shape[-1]), path, as_regions)
    pages = _labels_of_colours(pages) if is_coloured else pages[..., 0]
    if not pages.any():
        raise InputError(f"{path} marks no pixel. Give the pixels to use a value above 0.")
    if len(names) == len(pages):
        return dict(zip(distinct(map(str, names)), pages > 0, strict=True))
    return pages


def _with_sharp_edges(pages: NDArray[Any], path: Path, as_regions: bool) -> NDArray[Any]:
    """Of (page, y, x, channel). Where several regions were smoothed, none can be told exactly."""
    pages = np.require(pages, requirements="W")
    for page in pages:
        if page.shape[2] > 1 or not _has_one_value(page):
            page[:] = sharpened(page)
            if as_regions and has_soft_edges(page):
                raise InputError(
                    f"{path} has smoothed edges, whose shades cannot be told from regions. "
                    "Resize it without interpolation (nearest neighbour), or save each region "
                    "in a file of its own."
                )
    return pages


def _has_one_value(page: NDArray[Any]) -> bool:
    """Besides 0."""
    return len(np.unique(page[page != 0])) < 2


def _read_outlines(path: Path, shape: Grid) -> dict[str, Flags]:
    outlines = read_shapes(path)
    _check_count(len(outlines), str(path))
    far_outside = any((abs(points / shape - 0.5) > 1.5).any() for _, points in outlines)
    regions = {} if far_outside else regions_from_shapes(outlines, shape)
    if not regions and not far_outside:
        raise InputError(f"{path} encloses no area. Draw polygons, rectangles or ellipses.")
    if far_outside or not all(region.any() for region in regions.values()):
        raise InputError(
            f"{path} has a shape that covers no pixel, or lies far outside the section's "
            f"{shape[1]} x {shape[0]} pixels. Its coordinates must count pixels: in napari, give "
            "the Shapes layer the scale of the image before you draw."
        )
    return regions


def _read_tiff(path: Path, shape: Grid) -> tuple[NDArray[Any], list[str]]:
    """Like the readers below: the pages (..., y, x, channel), and their names if they have any."""
    import tifffile

    from napari_hvgfgl.io.stacks import tiff

    with tifffile.TiffFile(path) as file:
        # Pages that were saved one by one each make a series. So does a thumbnail, of another size.
        first = file.series[0]
        parts = [one for one in file.series if (one.shape, one.axes) == (first.shape, first.axes)]
        coloured = first.axes.endswith("YXS") and first.shape[-1] > 1
        size = first.shape[:-1] if coloured or first.shape[-3:] == (*shape, 1) else first.shape
        _check_size((len(parts), *size), shape, path)
        pages = np.array([one.asarray() for one in parts])
        if first.axes == "SYX" and not file.is_shaped:
            pages, coloured = np.moveaxis(pages, 1, -1), True
        names = (file.shaped_metadata or [{}])[0].get("regions", [])
        if not names and not coloured and pages.size > np.prod(shape):
            channels = pages.reshape(-1, *shape, 1)
            if all(_has_one_value(one) or _has_one_value(sharpened(one)) for one in channels):
                with tiff.opened(path) as stacks:
                    names = stacks[0].channels
    return (pages if coloured else pages[..., None]), list(names)


def _read_png(path: Path, shape: Grid) -> tuple[NDArray[Any], list[str]]:
    from PIL import Image

    with Image.open(path, formats=["PNG"]) as image:
        _check_size((image.height, image.width), shape, path)
        if image.mode not in ("P", "LA", "RGB", "RGBA"):
            return np.asarray(image)[..., None], []
        colours = np.asarray(image.convert("RGBA"))
        # Indices are labels, as from QuPath, and in a mask from ImageJ, which shows 255 as black.
        if image.mode == "P" and (image.getpalette() or [])[:3] in ([0] * 3, [255] * 3):
            indices, sharp = np.asarray(image)[..., None], sharpened(colours)
            if sharp is colours or indices.all():
                return indices, []
            return (sharp != sharp[indices[..., 0] == 0][0]).any(2, keepdims=True), []
        return colours, []


def _read_npy(path: Path, shape: Grid) -> tuple[NDArray[Any], list[str]]:
    pages = np.load(path, mmap_mode="r", allow_pickle=False)
    pages = pages[..., 0] if pages.shape[-3:] == (*shape, 1) else pages  # as ilastik writes
    _check_size(pages.shape, shape, path)
    return np.array(pages)[..., None], []


def _labels_of_colours(image: NDArray[Any]) -> NDArray[Any]:
    """Number the colours of (..., channel). The background is transparent, black or white."""
    has_alpha = image.shape[-1] in (2, 4)
    channels = image[..., :-1] if has_alpha else image
    labels = np.zeros(image.shape[:-1], np.int64)
    for channel in np.moveaxis(channels, -1, 0):
        shades, shade = np.unique(channel, return_inverse=True)
        labels = labels * len(shades) + shade.reshape(labels.shape)
    brightest = np.iinfo(image.dtype).max if image.dtype.kind in "iu" else 1
    black, white = (channels == 0).all(-1), (channels == brightest).all(-1)
    if has_alpha and not image[..., -1].all():
        background = image[..., -1] == 0
    elif (black | white).all():
        background = black
    else:  # colours on white paper may have black outlines, and the other way round
        background = max(black, white, key=np.count_nonzero)
    labels[~background] = np.unique(labels[~background], return_inverse=True)[1] + 1
    return np.where(background, 0, labels)


def _whole_numbers(pages: NDArray[Any], path: Path) -> NDArray[Any]:
    if pages.dtype.kind == "f":
        pages = np.nan_to_num(pages, posinf=-1)
    if pages.dtype.kind not in "biuf" or pages.min() < 0 or (pages % 1).any():
        raise InputError(
            f"{path} is not a mask: it holds values other than 0, 1, 2 and so on. "
            "Threshold it first, with 0 for the background."
        )
    return pages


def _check_size(found: Grid, shape: Grid, path: Path) -> None:
    if found[-2:] != shape:
        size = " x ".join(map(str, found[:-3:-1]))
        cure = "Transpose it" if found[:-3:-1] == shape else "Draw it on the section's own grid"
        raise InputError(
            f"{path} has {size} pixels, but the section has {shape[1]} x {shape[0]}. {cure}."
        )
    if np.prod(found, dtype=float) > MAX_VALUES:
        raise InputError(f"{path} holds over {MAX_VALUES:,} values. Save one page of it.")


def _check_count(count: int, source: str) -> None:
    if count > MAX_REGIONS:
        raise InputError(
            f"{source} has {count:,} labels or shapes, and at most {MAX_REGIONS} are taken as "
            "regions. Give each region one value, with no smoothed edges."
        )


def read_shapes(path: Path) -> list[tuple[str, NDArray[np.float64]]]:
    """Each shape's type and its vertices (y, x), from the CSV file of a Shapes layer."""
    from napari_hvgfgl.io.text_table import read_rows

    rows = iter([cell.strip().lower() for cell in row] for row in read_rows(path))
    header = next((row for row in rows if "shape-type" in row), [])
    axes = sorted(name for name in header if re.fullmatch(r"axis-\d", name))[-2:]
    if len(axes) < 2 or not {"index", "vertex-index"} <= set(header):
        raise InputError(
            f"{path} is not a table of shapes: it needs the columns index, shape-type, "
            "vertex-index, axis-0 and axis-1. Save a Shapes layer from napari as CSV."
        )
    shapes: dict[tuple[float, str], list[list[float]]] = {}
    for row in rows:
        cells = dict(zip(header, row, strict=False))
        index, *vertex = (_number(cells.get(name, "")) for name in ("index", "vertex-index", *axes))
        if cells.get("shape-type") not in SHAPE_TYPES or not np.isfinite([index, *vertex]).all():
            raise InputError(
                f"{path} has a row that is not a shape's vertex: {', '.join(row)[:200]!r}. "
                "Mend it, or save the Shapes layer again."
            )
        shapes.setdefault((index, cells["shape-type"]), []).append(vertex)
    return [(key[1], _in_order(shapes[key], *key, path)) for key in sorted(shapes)]


def _in_order(rows: list[list[float]], index: float, kind: str, path: Path) -> NDArray[np.float64]:
    """A shape's vertices (y, x), from its rows of (vertex-index, y, x)."""
    vertices = np.array(sorted(rows))
    whole = len(rows) == 4 if kind in ("rectangle", "ellipse") else len(rows) >= 2
    if not whole or (np.diff(vertices[:, 0]) != 1).any():
        raise InputError(
            f"{path} lacks or repeats vertices of its {kind} with the index {index:g}. "
            "Save the Shapes layer again."
        )
    return vertices[:, 1:]


def rasterise(kind: str, vertices: ArrayLike, grid: tuple[int, ...]) -> Flags:
    """The pixels whose centres lie in a shape. An ellipse is given by its box's four corners."""
    from skimage.draw import polygon

    points = np.asarray(vertices, float)[:, -2:]
    if kind == "ellipse" and len(points) == 4:
        angle = np.linspace(0, 2 * np.pi, ELLIPSE_VERTICES, endpoint=False)
        half_sides = (points[[1, 3]] - points[0]) / 2
        points = points.mean(0) + np.column_stack([np.cos(angle), np.sin(angle)]) @ half_sides
    covered = np.zeros(grid, bool)
    if len(points) >= 3:
        covered[polygon(points[:, 0], points[:, 1], grid)] = True  # type: ignore[no-untyped-call]
    return covered


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
