"""Means in a Gaussian window about each pixel, to which only the tissue contributes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from napari_hvgfgl.data.geometry import Floats, Geometry

WINDOW_SD, WINDOW_RADIUS = 1.5, 5  # pixels: the standard window of SSIM


class GaussianWindow:
    """Made once for a section, and used for all its ions."""

    def __init__(self, geometry: Geometry) -> None:
        offsets = np.arange(-WINDOW_RADIUS, WINDOW_RADIUS + 1, dtype=np.float32)
        self._weights = np.exp(-((offsets / WINDOW_SD) ** 2) / 2)
        mask = geometry.mask[geometry.box]
        self._padded_mask = np.pad(mask, WINDOW_RADIUS)
        y, x = np.nonzero(mask)
        self._places_when_transposed = x * len(mask) + y
        self._tissue_weight = self._sums(1.0)

    def means(self, values: ArrayLike) -> Floats:
        """(pixel,), from values (pixel,)."""
        return self._sums(values) / self._tissue_weight

    def _sums(self, values: ArrayLike) -> Floats:
        image = np.zeros(self._padded_mask.shape, np.float32)
        image[self._padded_mask] = values
        transposed = np.ascontiguousarray(self._filter_columns(image).T)
        return self._filter_columns(transposed).take(self._places_when_transposed)

    def _filter_columns(self, image: Floats) -> Floats:
        """Without the padding rows. Several times quicker than scipy's filter, as it is in BLAS."""
        return sliding_window_view(image, len(self._weights), axis=0) @ self._weights
