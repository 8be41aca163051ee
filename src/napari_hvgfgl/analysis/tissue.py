"""Which pixels are tissue: found from the spectra, or taken from the user.

Zones differ in some of their ions. Background lacks most of the ions that the whole tissue has,
whatever matrix ions it has instead; it reaches the outside, and has no anatomy. A sample of the
pixels is grouped by spectrum, and groups count as background only on that evidence.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.cluster.vq import kmeans, vq

from napari_hvgfgl.analysis.readout import share_in_words
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.geometry import Flags
from napari_hvgfgl.data.images import IonImages
from napari_hvgfgl.io.masks import read_mask

SMALLEST_HOLE = 0.01  # of the tissue: a smaller gap inside it may be a vessel or a duct
SMALLEST_PIECE = 12  # pixels: anything smaller, alone on the background, is debris or noise
SMALLEST_SHARE = 0.002  # the same, as a share of the largest piece

Numbers = NDArray[np.float64]
Indices = NDArray[np.intp]

SAMPLED_PIXELS = 6000  # a biopsy that covers 1% of the frame still gets 60
SAMPLED_IONS = 300
GROUPS = 8  # enough for a small background to get its own beside the larger zones
FEWEST_PIXELS = 100
MISSING_FOLD = 6.0  # an ion this much weaker is missing; some always spreads off the tissue
ABSENT_FOLD = 20.0  # the same, where the background has as many ions as the tissue
SPREAD_FOLD = 30.0  # well beyond the tenfold by which a zone may be dimmer
RAISED_FOLD = 1.5  # an ion this much stronger off the tissue is a matrix ion
ABSENT_SHARE = 0.55  # of the tissue's ions
MISSING_SHARE = 0.75  # a zone lacks about half, and more if one of its ions suppresses the rest
MISSING_SHARE_IF_CUT = 0.8  # inside a drawn outline, the outer band is more likely a cortex
FEW_MATRIX_IONS, MANY_MATRIX_IONS = 0.25, 0.6  # for each ion of the tissue; a zone has about 1
OUTER = 1.1  # times more of the rim than of the area
FEWEST_MISSING = 4  # fewer ions can all be absent from one zone
THROUGHOUT = 0.3  # an ion's level "throughout" the tissue is this quantile over its area
SMEAR = 0.5  # of the root of the tissue's intensity; anything richer is tissue
FLAT = 0.005  # anatomy below this, a change of about 15%, is uneven matrix
CLEAR = 0.04  # below this, about 40%, it may be an uneven gain crossing the detection limits


def with_tissue(
    images: IonImages, tissue: str | os.PathLike[str] | ArrayLike = "auto"
) -> IonImages:
    """The images with their mask narrowed to the tissue.

    Parameters
    ----------
    images : IonImages
    tissue : "auto", "all", path or array (y, x)
        A mask file or an array is 0 off the tissue.

    Returns
    -------
    IonImages

    Examples
    --------
    >>> images = hv.with_tissue(hv.read("kidney.csv"))
    """
    if isinstance(tissue, str) and tissue in ("auto", "all"):
        return replace(images, mask=find_tissue(images)) if tissue == "auto" else images
    if isinstance(tissue, str | os.PathLike):
        name, marked = f"The mask {tissue}", read_mask(tissue, images.mask.shape)
    else:
        # IonImages takes any array as a mask, and checks it.
        name, marked = "The tissue mask", replace(images, mask=cast(Flags, tissue)).mask
    if not (marked & images.mask).any():
        raise InputError(f"{name} covers no acquired pixel. Mark the tissue, or use all pixels.")
    return replace(images, mask=marked & images.mask)


def describe_tissue(acquired: Flags, tissue: Flags) -> str:
    """A sentence that says how much of the acquired area is left out."""
    total, left_out = np.count_nonzero(acquired), np.count_nonzero(acquired & ~tissue)
    if not left_out:
        return f"All {total:,} pixels are kept as tissue."
    words = share_in_words(left_out / total)
    return f"Left out {left_out:,} of {total:,} pixels ({words}) as background."


def find_tissue(images: IonImages) -> Flags:
    """(y, x): the pixels of `images.mask`, without those that are clearly background."""
    signal = images.mask & ~_blank_areas(images)
    background = background_pixels(images, signal)
    if not background.any():
        return signal
    # A majority of the neighbours removes speckle and, unlike a blur, leaves borders in place.
    votes = signal * np.where(background, -1, 1)
    tissue = signal & (ndimage.convolve(votes, np.ones((3, 3))) >= 0)
    largest = np.bincount(ndimage.label(tissue)[0][tissue]).max(initial=0)
    tissue &= ~_small_parts(tissue, max(SMALLEST_PIECE, SMALLEST_SHARE * largest))
    holes = ndimage.binary_fill_holes(tissue) & ~tissue
    tissue |= signal & _small_parts(holes, SMALLEST_HOLE * tissue.sum())
    beside = ndimage.binary_dilation(tissue, iterations=2)
    tissue |= beside & _small_parts(signal & ~tissue, SMALLEST_PIECE)
    return tissue if tissue.any() else signal


def _blank_areas(images: IonImages) -> Flags:
    """Wide areas where nothing was recorded, as around the section in a stack of images."""
    detected = np.zeros(images.mask.shape, np.int32)
    for image in images.values:
        detected += image > 0
    blank = images.mask & (detected == 0)
    elsewhere = detected[images.mask & ~blank]
    if not elsewhere.size:
        return np.zeros(blank.shape, bool)
    if np.median(elsewhere) < FEWEST_MISSING:
        # With so few ions, blanks are common on tissue too. Only a whole spectrum can tell.
        blank &= False if images.total is None else images.total == 0
    wide = ndimage.binary_erosion(blank | ~images.mask, np.ones((3, 3)), border_value=1)
    return np.asarray(ndimage.binary_propagation(wide & blank, mask=blank))


def _small_parts(area: Flags, pixels: float) -> Flags:
    parts = ndimage.label(area)[0]
    return np.asarray(area & (np.bincount(parts.ravel()) < pixels)[parts])


@dataclass(frozen=True, eq=False)
class Groups:
    """A sample of the pixels, grouped by spectrum. A choice of groups is a flag for each."""

    rows: Indices  # (ion,): where the sampled ions stand in the images
    pairs: Numbers  # (ion, 2, pixel): each sampled pixel, and one beside it
    members: Indices  # (pixel,): each one's group
    spectra: Numbers  # (group, ion): mean intensity
    seen: Numbers  # (group, ion): share of pixels detected
    area: Numbers  # (group,): share of the pixels
    rim: Numbers  # (group,): share of the acquired area's outer edge
    frame: Numbers  # (group,): share of the image's four sides

    def mean(self, values: Numbers, chosen: Flags) -> Numbers:
        return np.asarray(np.average(values[chosen], 0, self.area[chosen]))

    def throughout(self, values: Numbers, chosen: Flags) -> Numbers:
        order = values[chosen].argsort(0)  # numpy's quantile takes weights only from 2.0 on
        area = self.area[chosen][order].cumsum(0)
        reached = (area >= THROUGHOUT * area[-1]).argmax(0, keepdims=True)
        return np.asarray(np.take_along_axis(np.sort(values[chosen], 0), reached, 0)[0])

    def missing(self, source: Flags, place: Flags, fold: float = MISSING_FOLD) -> Numbers:
        """(ion,): how widely each is seen in `source` if `place` lacks it, and otherwise 0."""
        lacked = self.throughout(self.spectra, source) > fold * self.mean(self.spectra, place)
        return np.asarray(self.throughout(self.seen, source) * lacked)

    def anatomy(self, chosen: Flags, ions: Flags) -> float:
        """The variation in these ions' proportions that neighbours share, and so is no noise."""
        pairs = self.pairs[ions][..., chosen[self.members]]
        pairs = pairs[..., pairs.any(0).all(0)]
        if not pairs.size:
            return 0.0
        here, beside = np.sqrt(pairs / pairs.sum(0)).swapaxes(0, 1)
        by_chance = here.mean(1) @ beside.mean(1)
        return float((here * beside).mean(1).sum() / by_chance - 1) if by_chance else 0.0


def background_pixels(images: IonImages, signal: Flags) -> Flags:
    """(y, x): the pixels of `signal` whose spectra are background's, each judged alone."""
    groups = _group_pixels(images, signal)
    bare = None if groups is None else _bare_groups(groups)
    if groups is None or bare is None:
        return np.zeros(signal.shape, bool)
    tissue, of_group = _likeness(images, groups, ~bare, groups.missing(~bare, bare) > 0)
    # Halfway to the faintest group of tissue, so that a dim zone stays.
    background: Flags = signal & (tissue < of_group[~bare].min() / 2)
    if (staying := _staying_ions(images, groups, bare)) is not None:
        background &= staying < 2 / SPREAD_FOLD
        spread = signal & (staying < 1 / SPREAD_FOLD)
        background = ndimage.binary_propagation(background, mask=background | spread)
    matrix_ions = groups.missing(bare, ~bare, RAISED_FOLD) > 0
    if not matrix_ions.any():
        return background
    # Lipids smear over the matrix beside a section. Unlike a dim zone, a smear is rich in matrix.
    matrix = _likeness(images, groups, bare, matrix_ions)[0]
    smear = signal & (tissue < np.minimum(matrix, SMEAR))
    open_ground = ndimage.binary_opening(background, np.ones((3, 3)))
    return np.asarray(background | ndimage.binary_propagation(open_ground, mask=background | smear))


def _staying_ions(images: IonImages, groups: Groups, bare: Flags) -> Numbers | None:
    """(y, x): the level of the ions that stay on the tissue, which has 1, whatever else spreads.

    Only an ion far above its limit can tell a dim zone from background.
    """
    values, levels = groups.pairs[:, 0], groups.throughout(groups.spectra, ~bare)
    limits = values.min(1, where=values > 0, initial=np.inf)
    folds = levels / np.maximum(groups.spectra[np.argmax(groups.rim * bare)], limits)
    staying = np.argsort(-folds)[:FEWEST_MISSING]
    if folds[staying[-2]] < SPREAD_FOLD:
        return None
    shares = images.values[groups.rows[staying]] / levels[staying, None, None].clip(1e-30)
    return np.asarray(np.sort(shares, 0)[-2])  # one of them may be bright by chance


def _likeness(
    images: IonImages, groups: Groups, chosen: Flags, ions: Flags
) -> tuple[Numbers, Numbers]:
    """By pixel and by group, how rich in `ions`: 1 is like the chosen groups, 0 like the rest."""
    rows, levels = groups.rows[ions], groups.mean(groups.spectra, chosen)[ions]
    image = np.zeros(images.mask.shape)
    for row, level in zip(rows, levels, strict=True):
        image += np.sqrt(images.values[row] / level)
    sampled = np.sqrt(groups.pairs[ions, 0] / levels[:, None]).sum(0)
    of_group = np.bincount(groups.members, sampled) / np.bincount(groups.members)
    low, high = groups.mean(of_group, ~chosen), groups.mean(of_group, chosen)
    return (image - low) / (high - low), (of_group - low) / (high - low)


def _bare_groups(groups: Groups) -> Flags | None:
    """The groups that are clearly background, tried from the one that holds most of the rim."""
    each = np.eye(len(groups.area), dtype=bool)
    for seed in each[np.argsort(-groups.rim)]:
        richer = np.array([groups.missing(one, seed).sum() for one in each])
        bare = richer <= richer.max() / 4
        if not bare.all() and _is_background(groups, bare):
            return np.asarray(bare)
    return None


def _is_background(groups: Groups, bare: Flags) -> bool:
    rim, frame, area = (share[bare].sum() for share in (groups.rim, groups.frame, groups.area))
    raised = groups.mean(groups.spectra, bare) > RAISED_FOLD * groups.mean(groups.spectra, ~bare)
    of_tissue = groups.throughout(groups.seen, ~bare)[~raised].sum()
    needed = of_tissue * (MISSING_SHARE if frame > rim / 3 else MISSING_SHARE_IF_CUT)
    lost = groups.missing(~bare, bare)
    if np.count_nonzero(lost) < FEWEST_MISSING or lost.sum() < needed or rim < area / 2:
        return False
    richness = groups.throughout(groups.seen, bare)[raised].sum() / lost.sum()
    if richness < FEW_MATRIX_IONS:
        return True
    # With many ions of its own, this may be a zone, or the tissue as seen from the background.
    its_anatomy, other_anatomy = groups.anatomy(bare, raised), groups.anatomy(~bare, lost > 0)
    if richness < MANY_MATRIX_IONS and rim > OUTER * area:
        return its_anatomy < max(FLAT, other_anatomy)
    absent = groups.missing(~bare, bare, ABSENT_FOLD).sum() >= ABSENT_SHARE * of_tissue
    as_many = np.count_nonzero(raised) > MANY_MATRIX_IONS * np.count_nonzero(lost)
    least = CLEAR if as_many else FLAT
    return bool(absent and rim >= area and other_anatomy > max(least, 2 * its_anatomy))


def _group_pixels(images: IonImages, signal: Flags) -> Groups | None:
    if min(signal.shape) < 3 or signal.sum() < FEWEST_PIXELS:
        return None
    rng = np.random.default_rng(0)
    on_rim = signal & ~ndimage.binary_erosion(ndimage.binary_fill_holes(signal))
    on_frame = ~ndimage.binary_erosion(np.ones_like(signal))
    inside, rim = (rng.permutation(np.flatnonzero(a))[:SAMPLED_PIXELS] for a in (signal, on_rim))
    ions = rng.permutation(len(images.values))
    rows = np.array([row for row in ions if images.values[row].take(inside).any()][:SAMPLED_IONS])
    if len(rows) < FEWEST_MISSING:
        return None
    around = _neighbourhoods(np.concatenate([inside, rim]), signal)
    pairs = np.array([images.values[row].take(around[:2, : len(inside)]) for row in rows], float)
    # The root steadies the noise, and the mean gives faint ions the same say as bright ones.
    features = np.array([np.sqrt(images.values[row].take(around)).mean(0) for row in rows])
    features = features / np.sqrt(pairs[:, 0].mean(1, keepdims=True))
    features -= features.mean(1, keepdims=True)
    scores = features.T @ np.linalg.eigh(features @ features.T)[1][:, -GROUPS:]
    centres = kmeans(scores[: len(inside)], GROUPS, iter=3, thresh=1e-3, seed=rng)[0]
    centres = centres[np.unique(vq(scores[: len(inside)], centres)[0])]
    members, of_rim = np.split(vq(scores, centres)[0], [len(inside)])
    each = range(len(centres))
    rim_shares = np.equal.outer(each, of_rim) / len(rim)
    return Groups(
        rows,
        pairs,
        members,
        spectra=np.array([pairs[:, 0, members == one].mean(1) for one in each]),
        seen=np.array([(pairs[:, 0, members == one] > 0).mean(1) for one in each]),
        area=np.bincount(members) / len(members),
        rim=rim_shares.sum(1),
        frame=rim_shares @ on_frame.take(rim) * on_rim.sum() / on_frame.sum(),
    )


def _neighbourhoods(cells: Indices, signal: Flags) -> Indices:
    """(9, cell): each flat index, then its neighbours; it stands in for any that has no signal."""
    y, x = np.unravel_index(cells, signal.shape)
    steps = [(y + down, x + right) for right in (0, 1, -1) for down in (0, 1, -1)]
    around = np.array([np.ravel_multi_index(step, signal.shape, "wrap") for step in steps])
    within = [(v >= 0) & (v < signal.shape[0]) & (u >= 0) & (u < signal.shape[1]) for v, u in steps]
    return np.where(signal.take(around) & within, around, cells)
