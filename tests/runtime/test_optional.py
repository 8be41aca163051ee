import json

import pytest

import napari_hvgfgl as hv
from napari_hvgfgl import InputError
from napari_hvgfgl.runtime import optional
from napari_hvgfgl.runtime.optional import require


def test_an_installed_package_is_returned():
    assert require("json", "Reading") is json


def test_a_missing_package_is_named_with_its_cure():
    with pytest.raises(
        InputError, match="^Reading needs absent_one, which is not installed"
    ) as info:
        require("absent_one.reader", "Reading")
    assert "pip install absent_one\n" in str(info.value)


def test_a_broken_package_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "broken_one.py").write_text("import absent_one")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="broken_one, which cannot be loaded.*absent_one"):
        require("broken_one", "Reading")


def test_a_torch_that_windows_cannot_load_gets_its_cure(monkeypatch):
    def fail(_):
        error = OSError(
            "[WinError 1114] A dynamic link library (DLL) initialization routine failed"
        )
        error.winerror = 1114
        raise error

    monkeypatch.setattr(optional, "import_module", fail)
    with pytest.raises(hv.InputError, match="1114.*before Qt.*hvgfgl view"):
        optional.load_torch()
