"""Changes of state and what is made from it, which need no window."""

import numpy as np
import pytest
from made_up_files import IMAGES, PIXELS, simulated_spectra, write_imzml, write_mcd

import napari_hvgfgl as hv
from napari_hvgfgl.data.read_options import ReadOptions
from napari_hvgfgl.io import settings_file
from napari_hvgfgl.plugin import reading
from napari_hvgfgl.plugin.export_tab import study
from napari_hvgfgl.plugin.state.dataset import Source
from napari_hvgfgl.plugin.state.opening import opened
from napari_hvgfgl.plugin.state.state import State


def state_of(path, **options):
    source = Source(path, options=ReadOptions(**options))
    return opened(State(), hv.finish(reading.open_source(source)))


def saved_study(state, folder):
    study.save(state, path := folder / "study.toml")
    return settings_file.load(path), study.advice(state, path)


def test_a_study_reads_found_peaks_about_as_wide_as_they_were_seen(tmp_path):
    spectra, *_ = simulated_spectra("linear TOF", "centroids", 0, ions=20)
    state = state_of(path := write_imzml(tmp_path / "a.imzML", spectra))
    saved, _ = saved_study(state, tmp_path)
    seen, again = state.section.images, hv.read(path, saved.targets, saved.tolerance_ppm)
    assert again.names == seen.names
    assert again.values.sum() == pytest.approx(seen.values.sum(), rel=0.1)
    assert hv.read(path, seen.mz).values.sum() < 0.5 * seen.values.sum()


def test_a_study_keeps_a_chosen_part(tmp_path):
    path = write_mcd(tmp_path / "a.mcd", first=PIXELS, second=2 * PIXELS)
    assert saved_study(state_of(path), tmp_path)[0].part is None
    saved, advice = saved_study(state_of(path, part="second"), tmp_path)
    assert saved.part == "second" and "'second'" in advice


def test_a_bad_first_part_does_not_bar_the_others(tmp_path):
    def spoil_first_pixel(path):
        data = path.read_bytes()
        path.write_bytes(data[:8] + np.array(-5, "<f4").tobytes() + data[12:])
        return path

    path = spoil_first_pixel(write_mcd(tmp_path / "a.mcd", first=PIXELS, second=2 * PIXELS))
    section = state_of(path).section
    assert section.parts == ("first", "second") and section.source.options.part == "second"
    np.testing.assert_allclose(section.images.values, 2 * IMAGES)
    assert "'first' could not be read" in section.images.warnings[0]
    with pytest.raises(hv.InputError, match="damaged"):
        state_of(path, part="first")
