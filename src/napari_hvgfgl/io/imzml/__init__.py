"""imzML: an XML index beside an .ibd file of spectra."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_hvgfgl.data.errors import InputError, some
from napari_hvgfgl.data.images import IonImages, MeanSpectrum
from napari_hvgfgl.io.coordinates import grid_of_indices, grid_of_positions
from napari_hvgfgl.io.file_errors import existing
from napari_hvgfgl.io.imzml import binary, markup, windows
from napari_hvgfgl.io.imzml.index import LENGTH, Index, build, pixel_size_um
from napari_hvgfgl.io.imzml.windows import sum_windows
from napari_hvgfgl.io.request import Description, Request, choose_plane, plane_names
from napari_hvgfgl.io.targets import names_of, table_of, unmatched_warning, windows_of
from napari_hvgfgl.runtime.progress import Steps, within
from napari_hvgfgl.spectra import peaks
from napari_hvgfgl.spectra.recalibration import RARE, Drift, measure_drift, offsets_from_targets
from napari_hvgfgl.spectra.sampling import Doubles, Peaks, ReadSpectra

EXTENSIONS = (".imzml", ".ibd")
POLARITY_NAMES = {1: "positive", -1: "negative"}
INDEXED, MEASURED, SURVEYED = (
    0.3,
    0.55,
    0.7,
)  # how far a first reading has come after each of these stages


@dataclass
class _Opened:
    """What is kept of the last file, so that adding a target costs one pass over its spectra."""

    stamp: tuple[object, ...]
    index: Index
    ibd: Path
    drifts: dict[float, Drift | None] = field(default_factory=dict)  # by plane
    peaks: dict[tuple[float, bool], Peaks] = field(default_factory=dict)  # and whether corrected


_last: _Opened | None = None


def files(path: Path) -> list[Path]:
    return [_beside(path, suffix) or path.with_suffix(suffix) for suffix in (".imzML", ".ibd")]


def claims(path: Path) -> bool:
    return path.suffix.lower() == ".imzml" or _beside(path, ".imzML") is not None


def parts(path: Path) -> Steps[list[str]]:
    return plane_names((yield from _open(path)).index.positions[:, 2])


def verify(path: Path) -> Steps[tuple[str, list[str]]]:
    opened = yield from within(_open(path), 0, 0)
    return (yield from binary.check_sum(opened.index, opened.ibd))


def read(path: Path, request: Request) -> Steps[Description]:
    done = 0.0 if _remembered(_stamp(*_pair(path))) else INDEXED
    opened = yield from within(_open(path), 0, done)
    index, targets = opened.index, request.targets
    numbers, warnings = choose_plane(index.positions[:, 2], request.part)
    if 0 < (fragments := index.levels[numbers] > 1).sum() < len(numbers):
        numbers = numbers[~fragments]
        warnings.append(
            f"Fragment (MS/MS) spectra ({fragments.sum():,}) lie among the survey spectra, and "
            "were left out."
        )
    x, y, z = index.positions[numbers].T
    counted = (x == np.rint(x)).all() and (y == np.rint(y)).all()
    grid = (grid_of_indices if counted else grid_of_positions)(x, y)
    numbers = numbers[grid.kept]

    plane, filled = z[0], numbers[index.mz[numbers, LENGTH] > 0]
    spectra: ReadSpectra = binary.SpectrumReader(index, opened.ibd)
    if plane not in opened.drifts and len(filled) and request.recalibrate:
        measuring = measure_drift(spectra, filled, len(index.mz), index.says_profile)
        opened.drifts[plane] = yield from within(measuring, done, done := done + MEASURED - INDEXED)
    measured = opened.drifts.get(plane) if request.recalibrate else None
    listed = windows_of(targets, request.tolerance_ppm)
    half_widths = 1e6 * np.diff(listed)[:, 0] / listed.sum(1) if targets else request.tolerance_ppm
    window_ppm = float(np.median(half_widths))
    drift = measured if measured is not None and measured.matters(window_ppm) else None
    spectra = drift.corrected(spectra) if drift else spectra
    offsets = np.zeros(len(targets))
    if request.recalibrate and len(filled):
        wanted = np.array([target.mz for target in targets])
        offsets = offsets_from_targets(spectra, filled, wanted, window_ppm)

    found = None
    if request.with_peaks or not targets:
        if (key := (plane, bool(drift))) not in opened.peaks:
            finding = peaks.find(spectra, numbers, index.mz[numbers, LENGTH], index.says_profile)
            opened.peaks[key] = yield from within(finding, done, done := done + SURVEYED - MEASURED)
        found = opened.peaks[key]
    ions = windows.choose(request, offsets, found, grid.shape[0] * grid.shape[1])
    reader = binary.SpectrumReader(index, opened.ibd)
    summing = sum_windows(reader, numbers, ions.windows, grid, drift)
    values, total = yield from within(summing, done, 1)

    error = None
    if measured is not None or offsets.any():
        error = np.full(grid.shape, np.nan)
        error.flat[grid.cells] = np.median(offsets) if targets else 0
        error.flat[grid.cells] += measured.errors[numbers].mean(1) if measured else 0
    warnings += _mass_warnings(drift.errors[numbers] if drift else None, offsets)
    size, size_warnings = pixel_size_um(index.terms, grid.shape[1])
    warnings += [*binary.identity_warnings(index, opened.ibd), *grid.warnings, *size_warnings]
    warnings += [*_polarity_warnings(index, request), *ions.warnings]
    matched = [image.any() for image in values[: len(targets)]]
    warnings += unmatched_warning(targets, matched, request.tolerance_ppm)
    if reader.mended:
        warnings.append(
            f"NaN, infinite or negative intensities ({reader.mended:,}) were taken as not detected."
        )
    images = IonImages(
        values,
        ions.names,
        grid.mask(),
        ions.mz,
        size,
        total,
        warnings=warnings,
        targets=names_of(targets),
        ions=table_of(targets, np.vstack([listed, ions.windows[len(targets) :]])),
        polarity=POLARITY_NAMES[min(index.charges)] if len(index.charges) == 1 else None,
        origin=grid.origin,
        mass_error=error,
        spectrum=MeanSpectrum(*found.mean_spectrum, ions.windows) if found else None,
    )
    facts = _facts(index, found)
    if error is not None:
        facts["Mass error"] = f"{np.nanmin(error):+.1f} to {np.nanmax(error):+.1f} ppm"
    return Description(images, facts)


def _mass_warnings(drift: Doubles | None, offsets: Doubles) -> list[str]:
    said = []
    if drift is not None:
        said.append(
            f"The masses drift by {np.ptp(np.quantile(drift, [RARE, 1 - RARE])):.0f} ppm from "
            "pixel to pixel. Each spectrum was recalibrated."
        )
    if offsets.any():
        low, high = (f"{end:+z.0f}" for end in (offsets.min(), offsets.max()))
        said.append(
            f"The peaks lie {low if low == high else f'{low} to {high}'} ppm from the targets. "
            "The windows were centred on them."
        )
    return said


def _facts(index: Index, found: Peaks | None) -> dict[str, str]:
    mode = "continuous" if (index.mz == index.mz[0]).all() else "processed"
    shape = "" if found is None else ", profile" if found.profile else ", centroided"
    signs = [name for sign, name in POLARITY_NAMES.items() if sign in index.charges]
    return {
        "Format": f"imzML, {mode}{shape}",
        "Spectra": f"{len(index.positions):,}, of up to {index.mz[:, LENGTH].max():,} points",
        "Polarity": " and ".join(signs) or "not stated",
    }


def _polarity_warnings(index: Index, request: Request) -> list[str]:
    if len(index.charges) > 1:
        return [
            "The file declares both polarities. If its spectra mix them, so do the images: "
            "export each polarity by itself."
        ]
    return [
        f"The file's polarity is {POLARITY_NAMES[sign]}, but the adduct of {some(opposed)} has "
        "the opposite charge. Whatever its image shows is another ion."
        for sign in index.charges
        if (
            opposed := [
                name
                for name, target in zip(names_of(request.targets), request.targets, strict=True)
                if target.charge * sign < 0
            ]
        )
    ]


def _open(path: Path) -> Steps[_Opened]:
    global _last
    xml, ibd = _pair(path)
    stamp = _stamp(xml, ibd)
    if (opened := _remembered(stamp)) is None:
        parsed = yield from markup.parse(xml)
        opened = _last = _Opened(stamp, build(parsed, ibd.stat().st_size, ibd.name), ibd)
    return opened


def _remembered(stamp: tuple[object, ...]) -> _Opened | None:
    opened = _last  # once, since another thread may replace it
    return opened if opened is not None and opened.stamp == stamp else None


def _stamp(*paths: Path) -> tuple[object, ...]:
    """It changes when a file does. The start of each helps where clocks are coarse."""
    stamp = []
    for path in paths:
        with path.open("rb") as file:
            start, stat = hash(file.read(1 << 20)), path.stat()
        stamp.append((path.absolute(), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, start))
    return tuple(stamp)


def _pair(path: Path) -> tuple[Path, Path]:
    xml, ibd = files(path)
    for one, role in ((xml, ".imzML index"), (ibd, ".ibd file, which holds the spectra,")):
        if not one.is_file():
            raise InputError(f"Its {role} is missing. Put {one.name} in the same folder.")
    return existing(xml), existing(ibd)


def _beside(path: Path, suffix: str) -> Path | None:
    """The file with the same stem and this suffix, in whatever letter case."""
    if path.suffix.lower() == suffix.lower():
        return path
    if (exact := path.with_suffix(suffix)).is_file():
        return exact
    alike = [one for one in path.parent.iterdir() if one.name.lower() == exact.name.lower()]
    return min(alike, key=lambda one: (one.stem != path.stem, one.name), default=None)
