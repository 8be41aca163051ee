"""The range of m/z that a file says was scanned."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lxml import etree
from made_up import made_up_result, small_kidney
from made_up_bruker import edit_index, write_bruker
from made_up_files import MZ, assert_is_the_section, section_spectra, term, write_imzml

import napari_hvgfgl as hv

IN_MZ = 'unitAccession="MS:1000040" unitName="m/z"'


def limits(low, high, unit=IN_MZ):
    return term("MS:1000501", low, unit) + term("MS:1000500", high, unit)


def scan_windows(*ends):
    windows = "".join(f"<scanWindow>{limits(*pair)}</scanWindow>" for pair in ends)
    return f"<scanWindowList>{windows}</scanWindowList>"


def in_spectra(path, text_of):
    """Add `text_of(number)` to each spectrum's scan."""
    numbers = iter(range(1000))
    text = re.sub("</scan>", lambda _: f"{text_of(next(numbers))}</scan>", path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    return path


@pytest.fixture
def plain(tmp_path):
    return write_imzml(tmp_path / "a.imzML", section_spectra())


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        (limits(70, "1.3e3"), (70, 1300)),
        (limits(70, 1300, unit=""), (70, 1300)),
        (limits(0, 0), None),
        (limits(0, 1300), None),
        (limits(1300, 70), None),
        (limits(70, "inf"), None),
        (limits("low", ""), None),
        (limits(200, 800, 'unitAccession="UO:0000018" unitName="nanometer"'), None),
        (term("MS:1000501", 70), None),
        (term("MS:1000528", 88) + term("MS:1000527", 1216), None),  # the observed ones
    ],
)
def test_imzml_states_it_in_the_header_or_in_the_spectra(stated, expected, plain, tmp_path):
    in_header = write_imzml(tmp_path / "b.imzML", section_spectra(), settings=stated)
    for path in (in_header, in_spectra(plain, lambda _: stated)):
        images = hv.read(path, MZ)
        assert images.mz_range == expected
        assert_is_the_section(images)


def test_it_spans_every_window_of_every_spectrum(plain):
    def windows(number):
        return scan_windows((60 if number == 9 else 70, 600), (550, 1400 if number == 15 else 1300))

    assert hv.read(in_spectra(plain, windows), MZ).mz_range == (60, 1400)


def test_spectra_may_take_it_from_a_group(plain):
    group = f'<referenceableParamGroup id="w">{limits(75, 1250)}</referenceableParamGroup>'
    end = "</referenceableParamGroupList>"
    plain.write_text(plain.read_text("utf-8").replace(end, group + end), "utf-8")
    assert hv.read(plain, MZ).mz_range is None
    in_spectra(plain, lambda _: '<referenceableParamGroupRef ref="w"/>')
    assert hv.read(plain, MZ).mz_range == (75, 1250)


def test_each_plane_has_its_own(tmp_path):
    first, second = section_spectra((1, 1, 1)), section_spectra((1, 1, 2))
    path = write_imzml(tmp_path / "a.imzML", first + second)
    in_spectra(path, lambda number: scan_windows((70, 1300) if number < len(first) else (50, 2000)))
    assert hv.read(path, MZ).mz_range == (70, 1300)
    assert hv.read(path, MZ, part="z = 2").mz_range == (50, 2000)


@pytest.mark.parametrize(("low", "expected"), [("50.000000", (50, 1500)), ("0", None), ("?", None)])
def test_bruker_states_the_range_of_the_acquisition(low, expected, tmp_path):
    folder = write_bruker(tmp_path / "a.d", section_spectra(gain=8))
    assert hv.read(folder, MZ).mz_range is None
    rows = f"('MzAcqRangeLower', '{low}'), ('MzAcqRangeUpper', '1500.000000')"
    edit_index(folder, f"INSERT INTO GlobalMetadata VALUES {rows}")
    assert hv.read(folder, MZ).mz_range == expected


def test_a_real_acquisition(real_data):
    assert hv.read(real_data / "bruker" / "tsf.d", [500]).mz_range == (300, 1500)


def test_it_is_kept_through_a_fit_a_file_and_an_export(tmp_path):
    hv.fit(replace(small_kidney(), mz_range=np.array([70, 1000]))).save(tmp_path / "a.h5ad")
    result = hv.load(tmp_path / "a.h5ad")
    assert result.mz_range == (70, 1000)
    assert hv.read(hv.export(result, tmp_path / "a.imzML")[0]).mz_range == (70, 1000)


def test_an_export_that_states_it_is_valid(tmp_path, real_data):
    hv.export(replace(made_up_result(), mz_range=(70, 1000)), path := tmp_path / "a.imzML")
    schema = etree.XMLSchema(file=str(real_data / "schema" / "mzML1.1.0.xsd"))
    schema.assertValid(etree.parse(path))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_earlier_results_have_none(version):
    samples = sorted((Path(__file__).parents[1] / f"format_{version}").glob("*.h5ad"))
    assert hv.load(samples[0]).mz_range is None


@pytest.mark.parametrize("given", [(1000, 70), (0, 70), (70,), "wide", (70, np.nan)])
def test_a_scripts_mistake_is_refused(given):
    for data in (hv.IonImages(np.ones((1, 2, 2))), made_up_result()):
        with pytest.raises(hv.InputError, match="mz_range"):
            replace(data, mz_range=given)
