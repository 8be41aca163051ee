from dataclasses import replace

import numpy as np
import pytest
from made_up import stained
from PIL import Image

import napari_hvgfgl as hv
from napari_hvgfgl.analysis.stain import stain_on_section

KIDNEY = hv.simulate.kidney(shape=(40, 60), molecules=24)
PLACES = np.c_[np.argwhere(KIDNEY.images.mask), np.ones(KIDNEY.images.mask.sum())].T


@pytest.fixture(scope="module")
def result():
    return hv.fit(KIDNEY.images)


@pytest.mark.parametrize(("angle", "mirrored"), [(0.4, False), (3.7, True)])
def test_a_turned_or_mirrored_picture_is_aligned(result, angle, mirrored):
    picture, matrix = stained(KIDNEY, angle, mirrored)
    assert np.abs((hv.align(picture, result) - matrix) @ PLACES).max() < 3  # half a pixel


def test_other_tissue_of_the_same_outline_is_refused(result):
    zone = np.digitize(
        hv.simulate.smooth_noise(np.random.default_rng(0), (40, 60), 2), [-0.7, 0, 0.7]
    )
    other = replace(KIDNEY, regions={k: KIDNEY.images.mask & (zone == k) for k in range(4)})
    with pytest.raises(hv.InputError, match="anatomy.*clicked points"):
        hv.align(stained(other)[0], result)


def test_the_alignment_is_saved_and_lays_the_stain_under_a_figure(result, tmp_path):
    picture, matrix = stained(KIDNEY, 1.0)
    Image.fromarray(picture).save(tmp_path / "a.png")
    replace(result, stain=(tmp_path / "a.png", matrix)).save(tmp_path / "a.h5ad")
    saved = hv.load(tmp_path / "a.h5ad")
    inside = saved.mask[saved.geometry.box]
    is_stained = stain_on_section(saved, max(inside.shape)).min(2) < 235
    assert (is_stained == inside).mean() > 0.97
    assert len(hv.molecule_figure(saved, "glucose", view="stain").axes[0].images) == 2


def test_a_damaged_picture_is_refused_by_name(result, tmp_path):
    for name in ("a.jpg", "a.svs", "a.doc"):
        (tmp_path / name).write_bytes(b"no picture at all")
        with pytest.raises(hv.InputError, match=name):
            hv.align(tmp_path / name, result)
