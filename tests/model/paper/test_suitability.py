"""The check that data scatter as counts would."""

import numpy as np
import pytest

from napari_hvgfgl import simulate
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.model.paper.graph import edges_of
from napari_hvgfgl.model.paper.likelihood import Counts
from napari_hvgfgl.model.paper.suitability import (
    check_totals,
    data_warnings,
    scatter_over_counts,
)


def counts_of(values):
    return Counts.of(np.float32(values), np.full(len(values), np.nan))


def scatter(images, unit=1):
    values = unit * images.values[:, images.mask]
    return scatter_over_counts(counts_of(values), edges_of(images.mask, 8))


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_counts_pass(seed):
    assert data_warnings(scatter(simulate.paper(seed).images), 1) == []


@pytest.mark.parametrize("unit", [0.01, 1, 100])
def test_counts_in_another_unit_scatter_by_its_square_root(unit):
    rng = np.random.default_rng(0)
    values = rng.poisson(rng.uniform(50, 500, (6, 1)) * rng.lognormal(0, 0.5, 900))
    found = scatter_over_counts(counts_of(unit * values), edges_of(np.ones((30, 30), bool), 8))
    assert found == pytest.approx(unit**0.5, rel=0.06)
    assert bool(data_warnings(found, 1)) == (unit != 1)


def test_maldi_like_intensities_are_warned_of():
    (warning,) = data_warnings(scatter(simulate.kidney(0, (24, 32), 12).images), 1)
    assert "do not scatter as counts" in warning and "cannot be trusted" in warning


def test_too_little_to_check_is_not_a_pass():
    (warning,) = data_warnings(scatter(simulate.paper(0, (2, 2)).images), 1)
    assert "Too little was detected" in warning


def test_separate_pieces_are_warned_of():
    (warning,) = data_warnings(1.0, 3)
    assert "3 pieces" in warning


def test_totals_beyond_float32_are_refused():
    with pytest.raises(InputError, match="Divide the data"):
        check_totals(counts_of(np.full((2, 4), 1e20)))
