"""The files are packed here byte by byte, so that roifile is not its own witness."""

import struct
import zipfile

import numpy as np
import pytest

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.io.region_files import read_regions
from napari_hvgfgl.io.regions import imagej

GRID = (30, 40)
Y, X = np.indices(GRID) + 0.5
POLYGON, RECTANGLE, OVAL, LINE, POLYLINE, FREEHAND, TRACED, POINT = 0, 1, 2, 3, 5, 7, 8, 10
SPLINE, SUBPIXEL, TEXT = 1, 128, 1


def roi(kind, box=(0, 0, 0, 0), points=(), path=(), name="", arc=0, options=0, subtype=0):
    """`box` is left, top, right, bottom."""
    left, top, right, bottom = box
    header, body = bytearray(64), np.array(path, ">f4").tobytes()
    if len(points):
        whole = np.floor(points).astype(int)
        (left, top), (right, bottom) = whole.min(0), whole.max(0)
        body = (whole - [left, top]).T.astype(">u2").tobytes()
        body += np.transpose(points).astype(">f4").tobytes() if options & SUBPIXEL else b""
    elif options & SUBPIXEL:
        struct.pack_into(">4f", header, 18, left, top, right - left, bottom - top)
    body += bytes(32 if subtype == TEXT else 0)
    bounds = (int(one) % 2**16 for one in (top, left, bottom, right))
    struct.pack_into(">4shBx5H", header, 0, b"Iout", 228, kind, *bounds, len(points))
    struct.pack_into(">i8xhh2xh4xi", header, 36, len(path), subtype, options, arc, 64 + len(body))
    second = struct.pack(">16xii40x", 128 + len(body), len(name))
    return bytes(header) + body + second + name.encode("utf-16-be")


def between(left, top, right, bottom):
    return (left < X) & (right > X) & (top < Y) & (bottom > Y)


def square_path(left, top, right, bottom):
    return [0, left, top, 1, right, top, 1, right, bottom, 1, left, bottom, 4]


def zipped(path, entries):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in entries.items():
            archive.writestr(name, data)
    return path


BOX = roi(RECTANGLE, (3, 2, 11, 7))
TRIANGLE, IN_TRIANGLE = [(2, 3), (23, 3), (2, 13)], (X > 2) & (Y > 3) & (Y < 13 - (X - 2) / 2.1)
ON_CIRCLE = [(20 + 9 * np.cos(turn), 15 + 9 * np.sin(turn)) for turn in np.arange(8) * np.pi / 4]
UNDER_PARABOLA = (Y > 2) & (Y < 2 + 12 * (1 - ((X - 16) / 12) ** 2))
SHAPES = {
    "rectangle": (BOX, between(3, 2, 11, 7)),
    "over the edge": (roi(RECTANGLE, (-2, -1, 5, 4)), between(0, 0, 5, 4)),
    "subpixel rectangle": (
        roi(RECTANGLE, (3.6, 2.4, 11.6, 7.4), options=SUBPIXEL),
        between(4, 2, 12, 7),
    ),
    "rounded": (
        roi(RECTANGLE, (4, 2, 34, 22), arc=14),
        np.hypot((abs(X - 19) - 8).clip(0), (abs(Y - 12) - 3).clip(0)) < 7,
    ),
    "oval": (roi(OVAL, (4, 2, 34, 20)), np.hypot((X - 19) / 15, (Y - 11) / 9) < 1),
    "subpixel oval": (
        roi(OVAL, (4.75, 2.75, 14.75, 12.75), options=SUBPIXEL),
        np.hypot(X - 9.75, Y - 7.75) < 5,
    ),
    "polygon": (roi(POLYGON, points=TRIANGLE), IN_TRIANGLE),
    "traced": (roi(TRACED, points=TRIANGLE), IN_TRIANGLE),
    "subpixel freehand": (
        roi(FREEHAND, points=[(2.7, 3.7), (9.7, 3.7), (9.7, 8.2), (2.7, 8.2)], options=SUBPIXEL),
        between(3, 4, 10, 8),
    ),
    "spline": (
        roi(POLYGON, points=ON_CIRCLE, options=SUBPIXEL | SPLINE),
        np.hypot(X - 20, Y - 15) < 9,
    ),
    "composite": (
        roi(
            RECTANGLE,
            (2, 2, 30, 20),
            path=square_path(2, 2, 30, 20) + square_path(5, 5, 20, 15) + square_path(8, 8, 9, 11),
        ),
        between(2, 2, 30, 20) & ~between(5, 5, 20, 15) | between(8, 8, 9, 11),
    ),
    "quadratic": (roi(RECTANGLE, path=[0, 4, 2, 2, 16, 26, 28, 2, 4]), UNDER_PARABOLA),
    "cubic": (roi(RECTANGLE, path=[0, 4, 2, 3, 12, 18, 20, 18, 28, 2, 4]), UNDER_PARABOLA),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_holds_the_centres_that_its_equation_gives(name, tmp_path):
    data, expected = SHAPES[name]
    (tmp_path / "cortex.ROI").write_bytes(data)
    assert np.array_equal(read_regions(tmp_path / "cortex.ROI", GRID)["cortex"], expected)


@pytest.mark.parametrize(("shift", "options"), [(20_000, 0), (100_000, SUBPIXEL)])
def test_places_beyond_16_bits(shift, options, tmp_path):
    points = np.array(TRIANGLE) * 1600 + shift
    (tmp_path / "a.roi").write_bytes(roi(POLYGON, points=points, options=options))
    matrix = [[1600, 0, shift + 799.5], [0, 1600, shift + 799.5], [0, 0, 1]]
    assert np.array_equal(read_regions(tmp_path / "a.roi", GRID, matrix)["a"], IN_TRIANGLE)


def test_a_box_whose_far_side_is_beyond_16_bits(tmp_path):
    (tmp_path / "a.roi").write_bytes(roi(RECTANGLE, (59_000, 2000, 68_000, 7000)))
    matrix = [[1000, 0, 499.5], [0, 1000, 50_499.5], [0, 0, 1]]
    assert np.array_equal(read_regions(tmp_path / "a.roi", GRID, matrix)["a"], between(9, 2, 18, 7))


def test_the_roi_managers_set(tmp_path):
    entries = {
        "set/Tumor.roi": roi(RECTANGLE, (3, 2, 11, 7), name="Tumor"),
        "set/Tumor-1.roi": roi(POLYGON, points=TRIANGLE, name="Tumor"),
        "0010-0010.roi": roi(OVAL, (5, 5, 15, 15), name="0010-0010"),
        "0010-0010-1.roi": roi(OVAL, (8, 8, 12, 12), name="0010-0010"),
        "line.roi": roi(LINE, (3, 2, 11, 7)),
        "bends.roi": roi(POLYLINE, points=TRIANGLE),
        "points.roi": roi(POINT, points=TRIANGLE),
        "caption.roi": roi(RECTANGLE, (3, 2, 11, 7), subtype=TEXT),
        "__MACOSX/set/._Tumor.roi": b"\0\5\26\7",
    }
    found = read_regions(zipped(tmp_path / "RoiSet.zip", entries), GRID)
    assert list(found) == ["Tumor", "0010-0010", "0010-0010-1"]
    assert np.array_equal(found["Tumor"], between(3, 2, 11, 7) | IN_TRIANGLE)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.roi", b"", "damaged"),
        ("a.roi", roi(POLYGON, points=TRIANGLE)[:70], "damaged"),
        ("a.roi", roi(77), "damaged"),
        ("a.roi", roi(RECTANGLE, path=[0, 4, 2, 1, 9]), "damaged"),
        ("a.roi", roi(RECTANGLE, path=[0, 4, 2, 7, 9, 9]), "path is broken"),
        ("a.roi", roi(LINE, (3, 2, 11, 7)), "encloses no area"),
        ("a.roi", roi(OVAL, (10, 20, 900, 700)), "--on-stain"),
        ("a.zip", BOX, "damaged"),
        ("a.zip", {"a.roi": BOX, "b.roi": b"text"}, "damaged"),
        ("a.zip", {"a.geojson": "[]"}, "no .roi file.*unpack"),
        ("a.zip", {f"{n}.roi": BOX for n in range(101)}, "101 outlines"),
        ("a.zip", {f"{n}.roi": BOX for n in range(imagej.MAX_ROIS + 1)}, "the limit"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_what_is_no_area_is_refused(name, content, words, tmp_path):
    path = tmp_path / name
    zipped(path, content) if isinstance(content, dict) else path.write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read_regions(path, GRID)


def test_imagejs_own_file(real_data):
    found = read_regions(real_data / "regions" / "imagej.zip", (600, 800))
    assert list(found) == ["oval", "rect"]
    assert found["rect"].sum() == found["rect"][60:115, 661:722].sum() == 55 * 61
    assert found["oval"].sum() == pytest.approx(np.pi / 4 * 65 * 91, rel=0.005)
