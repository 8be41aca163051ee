"""Whether data are counts, and what the user is told."""

import numpy as np
import pytest
from made_up_counts import counts_of

from napari_hvgfgl import simulate
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.model.paper.graph import edges_of
from napari_hvgfgl.model.paper.suitability import Suitability, scatter_over_counts

SQUARE = np.ones((30, 30), bool)


def poisson(mean=200.0):
    rng = np.random.default_rng(0)
    return rng.poisson(mean * rng.uniform(0.3, 2, (6, 1, 1)) * rng.lognormal(0, 0.5, SQUARE.shape))


def verdict(values, mask=SQUARE, **settings):
    chosen = Settings("paper-hv-gfgl", **settings)
    return Suitability.of(counts_of(values[:, mask]), mask, edges_of(mask, 8), chosen)


@pytest.mark.parametrize("side", [20, 40, 100])
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_counts_are_left_as_they_are(seed, side):
    images = simulate.paper(seed, (side, side)).images
    assert verdict(images.values, images.mask) == Suitability(False, ())


@pytest.mark.parametrize("mean", [0.05, 0.5, 3, 200, 1e6])
def test_counts_of_any_size_are_not_converted(mean):
    assert not verdict(poisson(mean)).converts


@pytest.mark.parametrize("unit", [0.01, 1, 100])
def test_counts_in_another_unit_scatter_by_its_square_root(unit):
    found = scatter_over_counts(counts_of(unit * poisson()[:, SQUARE]), edges_of(SQUARE, 8))
    assert found == pytest.approx(unit**0.5, rel=0.06)


@pytest.mark.parametrize(
    "values",
    [100 * poisson(), 1.1 * poisson(), np.rint(poisson(1e5) / 100)],
    ids=["whole but too noisy", "as noisy as counts but not whole", "whole but too smooth"],
)
def test_other_data_are_converted_and_the_user_is_told(values):
    found = verdict(values)
    assert found.converts and "converted to the counts" in found.warnings[0]


def test_without_conversion_maldi_like_intensities_are_warned_of():
    images = simulate.kidney(0, (24, 32), 12).images
    found = verdict(images.values, images.mask, convert_to_counts=False)
    (warning,) = found.warnings
    assert not found.converts
    assert "do not scatter as counts" in warning and "Turn on the setting" in warning


def test_too_little_to_check_is_not_a_pass():
    (warning,) = verdict(poisson(0.02)).warnings
    assert "Too little was detected" in warning


def test_separate_pieces_are_warned_of():
    torn = SQUARE.copy()
    torn[:, [10, 20]] = False
    (warning,) = verdict(poisson(), torn).warnings
    assert "3 pieces" in warning


def test_totals_beyond_float32_are_refused_unless_they_are_converted():
    assert verdict(1e20 * poisson()).converts
    with pytest.raises(InputError, match="convert_to_counts"):
        verdict(1e20 * poisson(), convert_to_counts=False)
