import numpy as np
import pytest
from napari.layers import Shapes
from napari_builtins.io import napari_write_shapes

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.io.masks import read_mask
from napari_hvgfgl.io.region_files import read_regions

GRID = (30, 40)
Y, X = np.indices(GRID)
TABLE = """index,shape-type,vertex-index,axis-0,axis-1
0,rectangle,0,1.5,2.5
0,rectangle,1,1.5,8.5
0,rectangle,2,4.5,8.5
0,rectangle,3,4.5,2.5
"""
RECTANGLE = (Y >= 2) & (Y <= 4) & (X >= 3) & (X <= 8)


@pytest.mark.parametrize("ion_axis", [0, 1])
def test_what_napari_saves_covers_the_pixels_whose_centres_are_inside(ion_axis, tmp_path):
    drawn = [
        ("rectangle", [(1.5, 2.5), (1.5, 8.5), (4.5, 8.5), (4.5, 2.5)]),
        ("line", [(0, 0), (9, 9)]),
        ("ellipse", [(9.5, 9.7), (9.5, 30.3), (20.5, 30.3), (20.5, 9.7)]),
        ("polygon", [(19.5, -3), (19.5, 10), (32.5, -3)]),
    ]
    corners = [np.pad(points, [(0, 0), (ion_axis, 0)], constant_values=7) for _, points in drawn]
    data, meta, _ = Shapes(corners, shape_type=[kind for kind, _ in drawn]).as_layer_data_tuple()
    path = napari_write_shapes(str(tmp_path / "shapes.csv"), data, meta)
    inside = [RECTANGLE, np.hypot((Y - 15) / 5.5, (X - 20) / 10.3) < 1, (Y > 19) & (X + Y < 30)]
    assert np.array_equal(list(read_regions(path, GRID).values()), inside)
    assert np.array_equal(read_mask(path, GRID), np.any(inside, 0))


@pytest.mark.parametrize(
    "content",
    [
        TABLE.replace(",", ";").replace(".", ",").encode("cp1252"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        f"My cortex\n\n{TABLE.upper()},,,,\n".encode("utf-8-sig"),
        "\n".join(TABLE.split()[i] for i in (0, 3, 1, 4, 2)).encode(),
    ],
    ids=["decimal commas", "UTF-16", "title and capitals", "sorted"],
)
def test_a_spreadsheet_may_have_saved_it_again(content, tmp_path):
    (tmp_path / "cortex.csv").write_bytes(content)
    [(name, region)] = read_regions(tmp_path / "cortex.csv", GRID).items()
    assert name == "cortex" and np.array_equal(region, RECTANGLE)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x,y,glucose\n1,2,3\n", "not a table of shapes"),
        (TABLE.split()[0], "encloses no area"),
        (TABLE.replace("rectangle", "path"), "encloses no area"),
        (TABLE.replace("8.5", "eight"), "not a shape's vertex"),
        (TABLE.rpartition("0,rec")[0], "lacks or repeats vertices"),
        (TABLE.replace("rectangle,3", "rectangle,2"), "lacks or repeats vertices"),
        (TABLE.replace(".5", "50"), "coordinates must count pixels"),
        (TABLE.replace("8.5", "1e300"), "coordinates must count pixels"),
        (TABLE.replace("4.5", "1.6"), "covers no pixel"),
    ],
    ids=lambda one: "" if "," in one else one,
)
def test_a_damaged_table_is_refused(content, words, tmp_path):
    (tmp_path / "shapes.csv").write_text(content)
    with pytest.raises(InputError, match=f"shapes.csv.*{words}"):
        read_regions(tmp_path / "shapes.csv", GRID)


def test_shapes_on_the_stain_count_from_its_pixels_centres(tmp_path):
    (tmp_path / "cortex.csv").write_text(TABLE)
    # Rows 2 to 4 and columns 3 to 8 of the stain, which is the section turned over its diagonal.
    matrix = [[0, 1, -10.4], [1, 0, -5.4], [0, 0, 1]]
    region = read_regions(tmp_path / "cortex.csv", GRID, matrix)["cortex"]
    assert np.array_equal(region, (X >= 12) & (X <= 14) & (Y >= 8) & (Y <= 13))
