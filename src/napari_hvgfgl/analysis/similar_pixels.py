"""How often a compound's peaks are detected in the pixels that are most like each pixel."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

SIMILAR_PIXELS = 60
COMPONENTS = 3  # principal ones, of the spectra: a k-d tree is slow in many dimensions
DISTANCE = 60  # in pixels: it counts as much as one standard deviation of the spectra
SLACK = 1  # a neighbour may be twice as far as the true one, which halves the time
CHUNK = 10_000  # pixels


def similar_detections(
    spectra: NDArray[np.float64], detected: NDArray[np.bool_], mask: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], int]:
    """Each peak's detections among each pixel's nearest neighbours, and how many those are.

    `spectra` (as fitted), `detected` and the counts are (peak, pixel). Neighbours are alike in
    amounts and not merely in fractions, or a bright labelled area would vouch for a dim one in
    which nothing is detected. They are also near in the section.
    """
    points = np.hstack([_principal_components(np.sqrt(spectra).T), np.argwhere(mask) / DISTANCE])
    tree, neighbours = KDTree(points, leafsize=32), min(SIMILAR_PIXELS, len(points))
    counts = np.zeros(detected.shape)
    for start in range(0, len(points), CHUNK):
        chunk = slice(start, start + CHUNK)
        _, similar = tree.query(points[chunk], range(1, neighbours + 1), eps=SLACK)
        counts[:, chunk] = [peak[similar].sum(1) for peak in detected]
    return counts, neighbours


def _principal_components(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """(point, component), scaled to a total variance of 1."""
    centred = points - points.mean(0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    spread = np.sqrt(variances[-COMPONENTS:].sum())
    return np.asarray(centred @ axes[:, -COMPONENTS:] / (spread or 1))
