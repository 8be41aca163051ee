"""Lays a picture of the stained section over the measured one.

Outlines cannot tell which way round an oval section lies, nor refuse other tissue of its shape. So
the search is for the affine map under which the anatomy best explains the picture's colours.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image
from scipy import ndimage
from scipy.linalg import orth
from scipy.optimize import least_squares

from napari_hvgfgl.analysis.patterns import principal_patterns
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags, Floats, real_array
from napari_hvgfgl.data.result import Result
from napari_hvgfgl.io.file_errors import naming
from napari_hvgfgl.io.pictures import Picture, open_picture
from napari_hvgfgl.runtime.progress import Progress, Steps, finish
from napari_hvgfgl.runtime.writing import PathLike

PATTERNS = 8
STAGES = ((32, 6), (64, 2), (160, 1))  # cells across the section, and the guesses that are refined
ANGLES = 60
MARGIN = 0.12  # of the section's size, in which the picture should show glass
TISSUE_CELLS = 200  # across the picture, in finding its tissue
LEAST_TEXTURE = 1.5  # times the smoothest glass's
LEAST_EXPLAINED = 0.3  # of the colours' variance within the tissue
LEAST_OVERLAP = 0.75  # of the two outlines
MOST_STRETCH = 1.3
THINNEST = 0.02  # clicked points' spread across their line, over that along it
CURE = "If it does show this section, align it by three or more clicked points."

Matrix = NDArray[np.float64]


def align(picture: PathLike | ArrayLike, result: Result, points: ArrayLike | None = None) -> Matrix:
    """Find where the section lies in a picture of it, which may be turned or mirrored.

    Parameters
    ----------
    picture : path or array (y, x, colour)
        A photograph or a whole-slide image.
    result : Result
    points : sequence of ((y, x), (y, x)), optional
        Three or more places, each in the section and then in the picture. With none, it aligns by
        itself, or refuses a picture that does not match.

    Returns
    -------
    array (3, 3)
        It takes the section's (y, x, 1) to the picture's, with pixels' centres at whole numbers.

    Examples
    --------
    >>> pairs = [((0, 0), (5, 5)), ((0, 10), (5, 45)), ((10, 0), (45, 5))]
    >>> int((hv.align(np.zeros((99, 99)), result, pairs) @ [2, 2, 1]).round()[0])
    13
    """
    opened = open_picture(picture)
    if points is not None:
        return through_points(points)
    with naming(str(picture) if isinstance(picture, str | os.PathLike) else "The picture"):
        return finish(align_steps(opened, result))


def through_points(points: ArrayLike) -> Matrix:
    pairs = real_array("points", points).astype(float)
    if pairs.shape[1:] != (2, 2) or len(pairs) < 3 or not np.isfinite(pairs).all():
        raise InputError("Aligning takes three or more pairs of points, each ((y, x), (y, x)).")
    for side in pairs.swapaxes(0, 1):
        along, across = np.linalg.svd(side - side.mean(0), compute_uv=False)
        if across <= THINNEST * along:
            raise InputError("The points lie on one line. Spread them around the section.")
    found = np.linalg.lstsq(np.c_[pairs[:, 0], np.ones(len(pairs))], pairs[:, 1], rcond=None)[0]
    return np.vstack([found.T, [0, 0, 1]])


def align_steps(picture: Picture, result: Result) -> Steps[Matrix]:
    yield Progress("Finding the tissue in the picture", 0)
    features, tissue = _features(picture.overview)
    patterns = principal_patterns(result, PATTERNS).T
    anatomy = np.nan_to_num(result.geometry.images([np.ones(1), *patterns], len(patterns) + 1))
    guesses = _guesses(result, tissue)
    zoom = abs(np.linalg.det(guesses[0])) ** 0.5
    for number, (cells, kept) in enumerate(STAGES):
        match = _Match.of(anatomy, features, result.geometry.box, cells, zoom)
        refined: list[Matrix] = []
        for guess in sorted(guesses, key=match.unexplained)[:kept]:
            yield Progress("Aligning the picture", (number + len(refined) / kept) / len(STAGES))
            refined.append(match.refined(guess))
        guesses = refined
    [matrix] = guesses
    stretches = np.linalg.svd(matrix[:2, :2] / (result.pixel_size_um or 1), compute_uv=False)
    if match.overlap(matrix, tissue) < LEAST_OVERLAP or stretches[0] > MOST_STRETCH * stretches[1]:
        raise InputError(f"Its tissue does not have the section's outline. {CURE}")
    if match.explained_within(matrix) < LEAST_EXPLAINED:
        raise InputError(f"Its colours do not follow the section's anatomy. {CURE}")
    return np.asarray(np.linalg.inv(picture.to_level(picture.overview)) @ matrix)


def _features(overview: NDArray[np.uint8]) -> tuple[Floats, Flags]:
    """Each colour's density and the texture (feature, y, x), and where the tissue is.

    Tissue may be as pale as the glass, but it has texture.
    """
    density = -np.log((np.moveaxis(overview, 2, 0) + np.float32(8)) / np.float32(263))
    grey, cell = density.mean(0), max(2, max(overview.shape) // TISSUE_CELLS)
    texture = ndimage.uniform_filter(np.abs(grey - ndimage.uniform_filter(grey, 5)), cell)
    small, rough = ndimage.uniform_filter(grey, cell)[::cell, ::cell], texture[::cell, ::cell]
    rim = np.concatenate([small[[0, -1]].ravel(), small[:, [0, -1]].ravel()])
    glass = np.abs(small - np.median(rim))
    marked = np.zeros(small.shape, bool)
    for sign in (glass, rough):
        low, high = np.quantile(sign, [0.05, 0.98])
        marked |= sign > max(LEAST_TEXTURE * low + 1e-3, low + 0.1 * (high - low))
    disc = ndimage.iterate_structure(ndimage.generate_binary_structure(2, 1), 4)
    marked = ndimage.binary_closing(np.pad(marked, 5, "edge"), disc)[5:-5, 5:-5]
    # A hollow that the picture's edge cuts open is tissue too.
    for side in ((1, 0), (0, 0)), ((0, 1), (0, 0)), ((0, 0), (1, 0)), ((0, 0), (0, 1)):
        filled = ndimage.binary_fill_holes(np.pad(marked, side, constant_values=True))
        marked |= filled[side[0][0] :, side[1][0] :][: len(marked), : marked.shape[1]]
    pieces, _ = ndimage.label(ndimage.binary_opening(marked, iterations=2))
    sizes = np.bincount(pieces.ravel()) * (np.arange(pieces.max() + 1) > 0)
    if not sizes.any():
        raise InputError(f"No tissue was found in it. {CURE}")
    kept = (sizes > sizes.max() / 10)[pieces]
    tissue = np.asarray(Image.fromarray(kept).resize(grey.shape[::-1], Image.Resampling.NEAREST))
    features = np.stack([*density, 2 * texture])
    if not tissue.all():
        features -= np.median(features[:, ~tissue], 1)[:, None, None]
    return features, tissue


def _guesses(result: Result, tissue: Flags) -> list[Matrix]:
    """Every turn and its mirror image, with the two outlines' centres and areas alike."""
    shape = np.array(result.pixel_size_um or (1.0, 1.0))
    filled = ndimage.binary_fill_holes(result.mask)
    zoom = np.sqrt(tissue.sum() / filled.sum() / shape.prod())
    ours, theirs = (np.array(ndimage.center_of_mass(one)) for one in (filled, tissue))
    guesses = []
    for angle, side in product(np.linspace(0, 2 * np.pi, ANGLES, endpoint=False), (1, -1)):
        cos, sin = np.cos(angle), np.sin(angle)
        turn = zoom * np.array([[cos, -sin * side], [sin, cos * side]]) * shape
        guesses.append(np.vstack([np.c_[turn, theirs - turn @ ours], [0, 0, 1]]))
    return guesses


@dataclass(frozen=True)
class _Match:
    """The section and the picture, equally blurred, at some places in and around the section."""

    places: Matrix  # (3, place): y, x and 1
    anatomy: Matrix  # (place, image); the first is the mask
    basis: Matrix  # the same with a constant, orthonormal
    features: Floats

    @classmethod
    def of(
        cls, anatomy: Floats, features: Floats, box: tuple[slice, ...], cells: int, zoom: float
    ) -> _Match:
        size = max(side.stop - side.start for side in box)
        step, margin = max(1, round(size / cells)), round(MARGIN * size)
        places = np.mgrid[tuple(slice(s.start - margin, s.stop + margin, step) for s in box)]
        places = places.reshape(2, -1)
        blur = 0.6 * step
        padded = (np.pad(image, margin) for image in anatomy)
        columns = np.array(
            [ndimage.gaussian_filter(one, blur)[*(places + margin)] for one in padded]
        ).T
        basis = orth(np.c_[columns, np.ones(len(columns))], 1e-6)
        # A pixel of the section is already a mean over its square.
        sigma = zoom * np.hypot(blur, 0.3)
        blurred = ndimage.gaussian_filter(features, (0, sigma, sigma), mode="constant", truncate=3)
        return cls(np.vstack([places, np.ones(places.shape[1])]), columns, basis, blurred)

    def seen(self, matrix: Matrix, images: NDArray[Any]) -> Matrix:
        """(place, image), with glass beyond the picture's edge."""
        at = matrix[:2] @ self.places
        return np.array(
            [ndimage.map_coordinates(one, at, float, 1, "grid-constant") for one in images]
        ).T

    def residuals(self, matrix: Matrix) -> Matrix:
        seen = self.seen(matrix, self.features)
        seen -= seen.mean(0)
        left = seen - self.basis @ (self.basis.T @ seen)
        return np.asarray(
            left.ravel() / size if (size := np.linalg.norm(seen)) else left.ravel() + 1
        )

    def unexplained(self, matrix: Matrix) -> float:
        return float(np.square(self.residuals(matrix)).sum())

    def refined(self, matrix: Matrix) -> Matrix:
        centre, reach = self.places[:2].mean(1), self.places[:2].std(1).mean()

        def moved(by: Matrix) -> Matrix:
            """In the section's pixels, at a typical distance from its centre."""
            linear = by[:4].reshape(2, 2) / reach
            return np.asarray(
                matrix
                @ (np.eye(3) + np.vstack([np.c_[linear, by[4:] - linear @ centre], [0, 0, 0]]))
            )

        found = least_squares(
            lambda by: self.residuals(moved(by - 1)),
            np.ones(6),
            diff_step=0.05,
            ftol=1e-4,
            max_nfev=30,
        )
        return moved(found.x - 1)

    def explained_within(self, matrix: Matrix) -> float:
        inside = self.anatomy[:, 0] > 0.99
        if inside.sum() < 10 * self.anatomy.shape[1]:
            return 0
        seen, given = self.seen(matrix, self.features)[inside], self.anatomy[inside]
        left = seen - given @ np.linalg.lstsq(given, seen, rcond=None)[0]
        return float(1 - left.var(0).sum() / (seen.var(0).sum() + 1e-9))

    def overlap(self, matrix: Matrix, tissue: Flags) -> float:
        ours, theirs = self.anatomy[:, 0] > 0.5, self.seen(matrix, tissue[None])[:, 0] > 0.5
        return float((ours & theirs).sum() / (ours | theirs).sum())


def stain_on_section(result: Result, longest: int) -> NDArray[np.uint8]:
    """The aligned stain within the tissue's box, at most `longest` pixels long."""
    if result.stain is None:
        raise InputError("The result has no stain. Open a picture of one, and align it.")
    picture, box = open_picture(result.stain[0]), result.geometry.box
    start, size = np.array([(side.start, side.stop - side.start) for side in box]).T
    step = size.max() / longest
    to_section = np.array([[step, 0, 0], [0, step, 0], [0, 0, 1]])
    to_section[:2, 2] = start - 0.5 + step / 2
    matrices = [picture.to_level(level) @ result.stain[1] @ to_section for level in picture.levels]
    zooms = np.sqrt(np.abs(np.linalg.det(matrices)))
    chosen = int(np.abs(np.log(zooms)).argmin())
    level, matrix, shape = (
        picture.levels[chosen],
        matrices[chosen],
        np.rint(size / step).astype(int),
    )
    corners = matrix[:2] @ np.array([(y, x, 1) for y in (0, shape[0]) for x in (0, shape[1])]).T
    low, high = (
        np.clip(end, 0, level.shape[:2]).astype(int)
        for end in (corners.min(1) - 1, corners.max(1) + 2)
    )
    matrix[:2, 2] -= low
    part = np.moveaxis(level[low[0] : high[0], low[1] : high[1]], 2, 0)
    if not part.size:
        return np.full((*shape, 3), 255, np.uint8)
    options = {"output_shape": tuple(shape.clip(1)), "order": 1, "cval": 255}
    return np.dstack([ndimage.affine_transform(colour, matrix, **options) for colour in part])
