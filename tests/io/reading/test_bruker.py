import numpy as np
import pytest
from made_up_bruker import PITCH_UM, edit_index, write_bruker
from made_up_files import (
    IMAGES,
    MASK,
    MZ,
    assert_is_the_section,
    list_parts,
    refusal,
    section_spectra,
    simulated_spectra,
    write_imzml,
)

import napari_hvgfgl as hv
from napari_hvgfgl.io.reading import describe_steps

GAIN = 8  # which makes whole counts of the section's values


@pytest.fixture(params=["tsf", "tdf"])
def folder(request, tmp_path):
    return write_bruker(tmp_path / "brain.d", section_spectra((800, 350), GAIN), request.param)


def test_the_folder_and_each_file_in_it_give_the_section(folder):
    for path in (folder, *folder.iterdir()):
        images = hv.read(path, MZ)
        assert_is_the_section(images, GAIN * IMAGES)
        assert images.polarity == "positive" and images.pixel_size_um == (PITCH_UM, PITCH_UM)
        assert any("mobility" in one for one in images.warnings) == any(folder.glob("*.tdf"))


def test_a_renamed_folder_with_capitals_is_read(folder):
    for file in list(folder.iterdir()):
        file.rename(file.with_name(file.name.upper()))
    assert_is_the_section(hv.read(folder.rename(folder.with_name("a#b?c %41")), MZ), GAIN * IMAGES)


def test_nothing_is_written_into_the_folder(folder):
    edit_index(folder, "PRAGMA journal_mode = WAL")
    before = {file: file.read_bytes() for file in folder.iterdir()}, folder.stat().st_mtime_ns
    hv.read(folder, MZ)
    after = {file: file.read_bytes() for file in folder.iterdir()}, folder.stat().st_mtime_ns
    assert after == before


def test_peaks_are_those_of_the_same_spectra_as_imzml(tmp_path):
    spectra, _, _ = simulated_spectra("TOF", "centroids", seed=3, side=8)
    ours = hv.read(write_bruker(tmp_path / "a.d", spectra))
    theirs = hv.read(write_imzml(tmp_path / "a.imzML", spectra))
    np.testing.assert_allclose(ours.mz, theirs.mz, rtol=1e-9)
    np.testing.assert_allclose(ours.values, theirs.values, rtol=1e-5)


@pytest.mark.parametrize("kind", ["tsf", "tdf"])
def test_a_frame_without_peaks_stays_in_the_mask(tmp_path, kind):
    *spectra, (place, mz, heights) = section_spectra(gain=GAIN)
    images = hv.read(write_bruker(tmp_path / "a.d", [*spectra, (place, mz, 0 * heights)], kind), MZ)
    assert (images.mask == MASK).all() and not images.values[:, place[1] - 1, place[0] - 1].any()


def test_regions_are_parts(tmp_path):
    first, second = section_spectra(), section_spectra((50, 9), 2)
    regions = [0] * len(first) + [3] * len(second)
    folder = write_bruker(tmp_path / "a.d", first + second, regions=regions)
    assert list_parts(folder) == ("R00", "R03")
    assert_is_the_section(hv.read(folder, MZ, part="R03"), 2 * IMAGES)
    assert "R03" in hv.read(folder, MZ).warnings[0]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("UPDATE MzCalibration SET ModelType = 2", "ModelType 2"),
        ("UPDATE MzCalibration SET C3 = 1e-9", "C3"),
        ("UPDATE GlobalMetadata SET Value = '1' WHERE Key LIKE 'Tims%'", "TimsCompressionType"),
        ("UPDATE Frames SET Polarity = '-' WHERE Id = 2", "both polarities"),
        ("UPDATE Frames SET T1 = NULL WHERE Id = 2", "without T1"),
        ("UPDATE Frames SET NumPeaks = NumPeaks + 1", "size"),
        ("DROP TABLE MaldiFrameInfo", "without images"),
    ],
)
def test_what_is_not_understood_is_refused_with_the_way_to_imzml(folder, statement, cause):
    message = refusal(edit_index(folder, statement), MZ)
    assert cause in message and "imzML" in message


@pytest.mark.parametrize(
    ("pattern", "spoil", "cause"),
    [
        ("*_bin", lambda data: data[:-9], "truncated"),
        ("*_bin", lambda data: data[:8] + bytes(12) + data[20:], "damaged"),
        ("*.t?f", lambda data: data[: len(data) // 2], "damaged"),
        ("*.t?f", lambda data: b"no database" * 99, "damaged"),
    ],
)
def test_damage_is_refused(folder, pattern, spoil, cause):
    (file,) = folder.glob(pattern)
    file.write_bytes(spoil(file.read_bytes()))
    assert cause in refusal(folder, MZ)


def test_an_incomplete_folder_is_refused(folder):
    next(folder.glob("*_bin")).unlink()
    assert "_bin is missing" in refusal(folder)
    next(folder.iterdir()).rename(folder / "analysis.baf")
    assert "not from a timsTOF" in refusal(folder)


def test_the_sums_in_the_index_are_checked(tmp_path):
    folder = write_bruker(tmp_path / "a.d", section_spectra())
    assert "matches" in hv.finish(describe_steps(folder)).facts["Checksum"]
    edit_index(folder, "UPDATE Frames SET SummedIntensities = 1 WHERE Id < 3")
    assert "2 spectra" in hv.finish(describe_steps(folder)).images.warnings[-1]


@pytest.mark.parametrize("kind", ["tsf", "tdf"])
def test_real_files_agree_with_the_vendors_library(real_data, kind):
    folder, vendor = real_data / "bruker" / f"{kind}.d", np.load(real_data / f"bruker/{kind}.npz")
    ours = hv.read(folder, vendor["mz"], 30, recalibrate=False).values
    np.testing.assert_allclose(ours / ours.sum(), vendor["sums"] / vendor["sums"].sum(), atol=1e-6)
    found = hv.read(folder).mz
    assert (np.abs(found[:, None] / vendor["mz"] - 1).min(0) < 15e-6).all()
