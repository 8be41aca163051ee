import pytest

from napari_hvgfgl.chemistry.lipid_classes import class_title, lipid_class
from napari_hvgfgl.chemistry.lipids import lipids


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("PE 38:4", "PE"),
        ("PE P-36:4", "PE P"),
        ("PC(O-16:0/18:1)", "PC O"),
        ("SM d34:1", "SM"),
        ("SHexCer 42:2;O2 [M-H]-", "SHexCer"),
        ("glucose 6-phosphate", None),
        ("m/z 885.5499", None),
    ],
)
def test_the_class_of_a_name(name, expected):
    assert lipid_class(name) == expected


def test_every_built_in_class_is_spelled_out():
    assert all(class_title(lipid_class(lipid.name)) for lipid in lipids())
    assert class_title("LPE P") == "plasmalogen lysophosphatidylethanolamines"
    assert class_title("PE heavy") == ""
