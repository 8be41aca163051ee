from dataclasses import asdict
from inspect import signature

import pytest
from made_up_files import pixel_rows, section_spectra, table_text, term, write_imzml

import napari_hvgfgl as hv
from napari_hvgfgl.data.read_options import ReadOptions


@pytest.mark.parametrize("function", [hv.read, hv.read_steps, hv.StudySettings])
def test_every_way_to_read_takes_every_option_with_one_default(function):
    defaults = {name: one.default for name, one in signature(function).parameters.items()}
    assert asdict(ReadOptions()).items() <= defaults.items()


@pytest.mark.parametrize(
    "wrong", [{"polarity": "neg"}, {"max_peaks": 0}, {"max_peaks": 2.5}, {"tolerance_ppm": -1}]
)
def test_a_wrong_option_is_named(wrong):
    with pytest.raises(hv.InputError, match=next(iter(wrong))):
        hv.StudySettings(**wrong)


def test_the_polarity_is_given_to_a_file_that_states_none(tmp_path):
    (path := tmp_path / "a.csv").write_text(table_text(pixel_rows()), "utf-8")
    assert hv.read(path).polarity is None
    assert hv.read(path, polarity="Negative").polarity == "negative"


def test_a_polarity_that_contradicts_the_file_is_not_passed_over(tmp_path):
    path = write_imzml(tmp_path / "a.imzML", section_spectra(), terms=term("MS:1000130"))
    images = hv.read(path, polarity="negative")
    assert images.polarity == "positive" and "negative" in images.warnings[-1]
