import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.io.coordinates import axis_of, grid_of_indices, grid_of_positions


def assert_cells(grid, x, y):
    np.testing.assert_array_equal(np.divmod(grid.cells, grid.shape[1]), [y - y.min(), x - x.min()])


def two_sections(rng):
    """Discs with holes in them, and empty columns between."""
    y, x = np.indices((14, 40))
    discs = (np.hypot(y - 6, x - 6) < 6) | (np.hypot(y - 8, x - 31) < 5)
    y, x = rng.permutation(np.argwhere(discs & (rng.random(discs.shape) < 0.9))).T
    return x, y


@settings(max_examples=100)
@given(st.integers(0), st.floats(1e-3, 500), st.floats(0.1, 10), st.floats(0, 0.04))
def test_any_pitch_is_found_through_jitter_and_gaps(seed, pitch, aspect, jitter):
    rng = np.random.default_rng(seed)
    x, y = two_sections(rng)
    dx, dy = rng.uniform(-jitter, jitter, (2, len(x))) + rng.uniform(-5000, 5000, (2, 1))
    grid = grid_of_positions(pitch * (x + dx), pitch * aspect * (y + dy))
    assert_cells(grid, x, y)
    assert grid.pitch == pytest.approx((pitch * aspect, pitch), rel=0.01) and not grid.warnings


@pytest.mark.parametrize("pitch", [1, 2, 2.5, 3.3, 7.5, 12.5, 33.3])
def test_positions_may_be_rounded_to_whole_numbers(pitch):
    x, y = two_sections(np.random.default_rng(0))
    grid = grid_of_positions(np.rint(pitch * x + 100.2), np.rint(pitch * y - 50.3))
    assert_cells(grid, x, y)
    assert grid.pitch == pytest.approx((pitch, pitch), rel=0.03)


def test_regions_with_their_own_origins_share_one_grid():
    y, x = np.indices((8, 8)).reshape(2, -1)
    grid = grid_of_positions(20.0 * np.r_[x, x + 12.3], 20.0 * np.r_[y, y + 0.35])
    assert_cells(grid, np.r_[x, x + 12], np.r_[y, y])
    assert "moved" in grid.warnings[0]


def test_one_line_and_one_pixel_are_images():
    line = grid_of_positions(np.arange(5) * 7.0, np.full(5, 3.0))
    assert (line.shape, line.pitch) == ((1, 5), (7, 7))
    assert grid_of_positions(np.ones(1), np.ones(1)).shape == (1, 1)


ROW, COLUMN = np.indices((12, 12), float).reshape(2, -1)
RANDOM = np.random.default_rng(0).random((2, 144))


@pytest.mark.parametrize(
    "positions",
    [
        1000 * RANDOM,
        np.rint(1000 * RANDOM),
        (RANDOM[0], ROW),
        (2 * COLUMN + ROW % 2, ROW),
        (100 * COLUMN + 50 * (ROW % 2), 86.6 * ROW),
        (COLUMN + 0.3 * ROW, ROW - 0.3 * COLUMN),
        (ROW[::12], ROW[::12]),
        (0 * ROW, 0 * ROW),
    ],
    ids=["cells", "whole", "one axis", "chequers", "hexagons", "turned", "diagonal", "one place"],
)
def test_positions_off_a_grid_are_refused(positions):
    with pytest.raises(InputError, match="coordinates do not lie on a rectangular grid"):
        grid_of_positions(*positions)


def test_indices_keep_their_gaps_but_not_a_stray():
    assert grid_of_indices(np.array([-2.0, 0, 2]), np.zeros(3)).shape == (1, 5)
    with pytest.raises(InputError, match="stray"):
        grid_of_indices(np.array([0.0, 1, 5e3]), np.array([0.0, 0, 5e3]))


@pytest.mark.parametrize(
    ("heading", "axis"),
    [
        ("X", ("x", None)),
        ("pixel_y", ("y", None)),
        ("Stage X Position [µm]", ("x", 1)),
        ("yCoordinate(MM)", ("y", 1000)),
        *((name, None) for name in ("xanthine", "max", "xy", "x1", "mz", "Y89")),
    ],
)
def test_headings_of_coordinates(heading, axis):
    assert axis_of(heading) == axis
