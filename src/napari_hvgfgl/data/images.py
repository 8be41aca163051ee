"""The measured section: one image for each ion."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_hvgfgl.data.errors import InputError


@dataclass(frozen=True, eq=False)
class MeanSpectrum:
    """The mean spectrum of a file of spectra, and the window that each image was summed over."""

    mz: NDArray[np.float64]
    intensity: NDArray[np.float64]
    windows: NDArray[np.float64]  # (molecule, 2): lowest and highest m/z


@dataclass(frozen=True, eq=False, init=False, repr=False)
class IonImages:
    """Ion intensities on a grid of pixels, where 0 means not detected."""

    values: NDArray[np.float32]  # (molecule, y, x)
    names: tuple[str, ...]
    mask: NDArray[np.bool_]  # (y, x): the acquired pixels, or the tissue
    mz: NDArray[np.float64] | None
    pixel_size_um: tuple[float, float] | None  # (y, x)
    total: NDArray[np.float64] | None  # (y, x): each whole spectrum's sum
    warnings: tuple[str, ...]
    source: str | None  # the file's name, without its folder
    targets: tuple[str, ...]  # if any, the molecules that `fit` reports unless told otherwise
    spectrum: MeanSpectrum | None

    def __init__(
        self,
        values: ArrayLike,
        names: Sequence[str] | None = None,
        mask: ArrayLike | None = None,
        mz: ArrayLike | None = None,
        pixel_size_um: tuple[float, float] | None = None,
        total: ArrayLike | None = None,
        *,
        warnings: Iterable[str] = (),
        source: str | None = None,
        targets: Sequence[str] = (),
        spectrum: MeanSpectrum | None = None,
    ) -> None:
        values, mended = _intensities(values)
        count, grid = len(values), values.shape[1:]
        if mz is not None:
            mz = _shaped("mz", mz, (count,)).astype(np.float64)
        if total is not None:
            total = _shaped("total", total, grid).astype(np.float64)
            total[~(np.isfinite(total) & (total > 0))] = 0
        names = _names(names, mz, count)
        find_rows(names, targets)
        vars(self).update(
            values=values,
            names=names,
            mask=np.ones(grid, bool) if mask is None else _shaped("mask", mask, grid) > 0,
            mz=mz,
            pixel_size_um=checked_pixel_size(pixel_size_um),
            total=total,
            warnings=(*warnings, *mended),
            source=source,
            targets=tuple(targets),
            spectrum=spectrum,
        )

    def __repr__(self) -> str:
        return f"<IonImages: {len(self.names):,} ions, {self.mask.sum():,} pixels>"


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, with a suffix such as " (2)" on each repeat."""
    names = list(names)
    taken, repeats, unique = set(names), dict[str, int](), []
    for name in names:
        candidate = name
        if name in repeats:
            while candidate in taken:
                repeats[name] += 1
                candidate = f"{name} ({repeats[name]})"
            taken.add(candidate)
        repeats.setdefault(name, 1)
        unique.append(candidate)
    return tuple(unique)


def mz_name(mz: float) -> str:
    return f"m/z {mz:.4f}"


def find_rows(names: Sequence[str], wanted: str | Iterable[str]) -> list[int]:
    """Where each wanted molecule stands among `names`."""
    if not isinstance(wanted, Iterable):
        raise InputError(f"Molecules are chosen by a list of their names, not by {wanted!r}.")
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    row = {name: index for index, name in enumerate(names)}
    for name in wanted:
        if not isinstance(name, str) or name not in row:
            similar = get_close_matches(str(name), names) or names[:3]
            raise InputError(
                f"There is no molecule named {name!r}. "
                f"Use a name from the data, such as {', '.join(map(repr, similar))}."
            )
    return [row[name] for name in wanted]


def _real(field: str, given: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(given.filled(0) if isinstance(given, np.ma.MaskedArray) else given)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{field} must be an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{field} must hold real numbers, but holds {array.dtype}.")
    return array


def _shaped(field: str, given: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    array = _real(field, given)
    if array.shape != shape:
        raise InputError(f"{field} has the shape {array.shape}, but must have {shape}.")
    return array


def _intensities(given: ArrayLike) -> tuple[NDArray[np.float32], list[str]]:
    array = _real("values", given)
    if array.ndim != 3 or not array.size:
        raise InputError(
            f"values must be a stack of images (molecule, y, x), but has the shape {array.shape}."
        )
    try:
        with np.errstate(over="raise"):
            values = np.ascontiguousarray(array, np.float32)
    except FloatingPointError as error:
        raise InputError("values holds intensities above 3e38. Use a larger unit.") from error
    if values.min() >= 0 and np.isfinite(values.max()):
        return values, []
    sound = np.isfinite(values) & (values >= 0)
    count = sound.size - np.count_nonzero(sound)
    warning = f"NaN, infinite or negative intensities ({count:,}) were taken as not detected."
    return np.where(sound, values, np.float32(0)), [warning]


def _names(
    given: Sequence[str] | None, mz: NDArray[np.float64] | None, count: int
) -> tuple[str, ...]:
    if given is None:
        if mz is None:
            return tuple(f"ion {number}" for number in range(1, count + 1))
        return distinct(map(mz_name, mz))
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"names must be a list with one name for each image, not {given!r}.")
    names = distinct(map(str, given))
    if len(names) != count:
        raise InputError(f"names has {len(names)} entries for {count} images. Give one each.")
    return names


def checked_mask(field: str, given: ArrayLike, grid: tuple[int, ...]) -> NDArray[np.bool_]:
    array = _shaped(field, given, grid)
    return array if array.dtype == bool else array > 0


def checked_pixel_size(given: tuple[float, float] | None) -> tuple[float, float] | None:
    if given is None:
        return None
    size = _real("pixel_size_um", given)
    if size.shape != (2,) or not np.all(np.isfinite(size) & (size > 0)):
        raise InputError(f"pixel_size_um must be two positive numbers (y, x), not {given!r}.")
    return float(size[0]), float(size[1])


def as_float32(values: NDArray[Any]) -> NDArray[np.float32]:
    try:
        with np.errstate(over="raise"):
            return values.astype(np.float32, copy=False)
    except FloatingPointError as error:
        raise InputError(
            "It holds intensities above 3e38, so it is probably damaged. Export it again."
        ) from error
