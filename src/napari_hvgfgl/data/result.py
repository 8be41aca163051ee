"""A fitted section. Images are made on request from the numbers in `estimates`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np

from napari_hvgfgl._version import __version__
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.images import checked_mask, checked_pixel_size, find_rows
from napari_hvgfgl.data.posterior import Diagnostics, Flags, Floats, NoiseModel, Posterior, take
from napari_hvgfgl.data.settings import Settings

MAX_REACH = 30.0  # on the log scale: keeps the ends of any interval finite in float32


@dataclass(frozen=True)
class Display:
    """How the user chose to show one molecule's TIC and median. None means automatic."""

    limits: tuple[float, float] | None = None
    colormap: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.colormap, str | None):
            raise InputError(f"colormap cannot be {self.colormap!r}. Use a name, such as 'magma'.")
        if self.limits is not None:
            ends = list(self.limits) if isinstance(self.limits, Iterable) else []
            if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
                raise InputError(f"limits cannot be {self.limits!r}. Use two numbers, as (0, 3).")
            vars(self)["limits"] = float(ends[0]), float(ends[1])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Relative rates with their uncertainty. Made by `fit` or `load`.

    Images are (molecule, y, x), have mean 1 over the mask, and are NaN outside it.
    """

    names: tuple[str, ...]
    mask: Flags
    settings: Settings
    warnings: tuple[str, ...]
    diagnostics: Diagnostics
    mz: np.typing.NDArray[np.float64] | None = None
    pixel_size_um: tuple[float, float] | None = None
    source: str | None = None  # the input file's name
    version: str = __version__  # of the package that fitted it
    tic_from_spectra: bool = False
    regions: Mapping[str, Flags] = field(default_factory=dict)  # name: (y, x)
    display: Mapping[str, Display] = field(default_factory=dict)  # by molecule name

    _posterior: Posterior
    _noise: NoiseModel
    _measured: Floats  # (molecule, pixel)
    _total: np.typing.NDArray[np.float64]  # (pixel,): what the TIC images are divided by
    _origin: str | None = None  # digests the input and settings, so a study can skip what is done
    _reusable: object = None  # lets a later fit skip work; never saved

    def __post_init__(self) -> None:
        """Check what users set with `replace`, since a saved file would keep their mistakes."""
        for label, named in (("regions", self.regions), ("display", self.display)):
            if not isinstance(named, Mapping) or not all(isinstance(key, str) for key in named):
                raise InputError(f"{label} must be a dict whose keys are names in quotes.")
        for name, shown in self.display.items():
            if not isinstance(shown, Display):
                raise InputError(
                    f"display[{name!r}] cannot be {shown!r}. Use a Display(limits, colormap)."
                )
        vars(self).update(
            pixel_size_um=checked_pixel_size(self.pixel_size_um),
            regions={
                name: checked_mask(f"The region {name!r}", area, self.mask.shape)
                for name, area in self.regions.items()
            },
        )

    @cached_property
    def median(self) -> Floats:
        """The posterior median relative rate."""
        return self._images(self._posterior.median)

    @cached_property
    def tic(self) -> Floats:
        """Each measured image over the total ion count; `tic_basis` says which total."""
        return self._images(map(self._tic_pixels, range(len(self.names))))

    @cached_property
    def measured(self) -> Floats:
        """The intensities as they were read, where 0 means not detected."""
        return self._images(self._measured)

    @cached_property
    def scale(self) -> Floats:
        """(y, x): the fitted pixel gain."""
        image = np.full(self.mask.shape, np.nan, np.float32)
        image[self.mask] = np.exp(self._posterior.log_scale)
        return image

    @property
    def tic_basis(self) -> str:
        """What the TIC images were divided by, in words."""
        return "each whole spectrum's sum" if self.tic_from_spectra else "the sum of all ions read"

    def interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """The low and high ends of the equal-tailed credible interval."""
        low, high = self._blank(), self._blank()
        for row in range(len(self.names)):
            low[row][self.mask], high[row][self.mask] = self._interval_pixels(row, level)
        return low, high

    def width(self, level: float = 0.9) -> Floats:
        """The credible interval's high end minus its low end."""
        ends = (self._interval_pixels(row, level) for row in range(len(self.names)))
        return self._images(high - low for low, high in ends)

    def select(self, molecules: str | Iterable[str]) -> Result:
        """The result for some molecules, which is the quick way to one molecule's images."""
        rows = list(dict.fromkeys(find_rows(self.names, molecules)))
        return replace(
            self,
            names=tuple(self.names[row] for row in rows),
            mz=None if self.mz is None else self.mz[rows],
            diagnostics=take(self.diagnostics, rows),
            _posterior=take(self._posterior, rows),
            _noise=take(self._noise, rows),
            _measured=self._measured[rows],
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one AnnData `.h5ad` file, which `load` reads back."""
        from napari_hvgfgl.io.saved_result import save

        save(self, path)

    def __repr__(self) -> str:
        size = f"{len(self.names):,} molecules, {self.mask.sum():,} pixels"
        return f"<Result of {self.settings.method}: {size}>"

    def _tic_pixels(self, row: int) -> Floats:
        share = self._measured[row] / np.where(self._total > 0, self._total, np.inf)
        relative: Floats = (share / (share.mean() or np.nan)).astype(np.float32)
        return relative

    def _interval_pixels(self, row: int, level: float) -> tuple[Floats, Floats]:
        reach = self._posterior.reach(row, checked_level(level))
        factor, median = np.exp(np.minimum(reach, MAX_REACH)), self._posterior.median[row]
        return median / factor, median * factor

    def _blank(self) -> Floats:
        return np.full((len(self.names), *self.mask.shape), np.nan, np.float32)

    def _images(self, rows: Iterable[Floats]) -> Floats:
        images = self._blank()
        for image, pixels in zip(images, rows, strict=True):
            image[self.mask] = pixels
        return images


def checked_level(level: object) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(
            f"The credible level cannot be {level!r}. Use a number between 0 and 1, such as 0.9."
        )
    return float(level)
