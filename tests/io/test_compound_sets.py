import openpyxl
import pytest

from napari_hvgfgl.data.errors import InputError, InputWarning
from napari_hvgfgl.io.compound_sets import read_compound_sets

pytestmark = pytest.mark.filterwarnings("error::napari_hvgfgl.data.errors.InputWarning")


@pytest.fixture
def read(tmp_path):
    def read(*lines, name="sets.csv"):
        (tmp_path / name).write_text("\n".join(lines), "utf-8")
        return read_compound_sets(tmp_path / name)

    return read


def test_gmt(read):
    lines = [
        "# pathways",
        "Glycolysis\tna\tglucose\tfructose 1,6-bisphosphate\t\t",
        "Ceramides\t\tCer 34:1;O2",
        "Glycolysis\thttps://example.org\tglucose\tlactate",
    ]
    assert read(*lines, name="sets.GMT") == {
        "Glycolysis": ["glucose", "fructose 1,6-bisphosphate", "lactate"],
        "Ceramides": ["Cer 34:1;O2"],
    }
    with pytest.warns(InputWarning, match="no members.*'Empty'"):
        assert list(read("Empty\tglucose", "Full\t\tATP", name="a.gmt")) == ["Full"]
    with pytest.raises(InputError, match="a.gmt: Line 1.*tabs"):
        read("Glycolysis,na,glucose", name="a.gmt")


@pytest.mark.parametrize(
    "lines",
    [
        ["Metabolite,Pathway", "ATP,energy", "ADP,energy", "ATP,purines", "urea,NA"],
        ["My pathways", "", "pathway;name", "energy;ATP", "energy;ADP", "purines;ATP"],
        ["name,pathways", "ATP,energy; purines", "ADP,energy"],
        ["name,members", "energy,ATP;ADP", "purines,ATP"],
    ],
)
def test_a_users_table(read, lines):
    assert read(*lines) == {"energy": ["ATP", "ADP"], "purines": ["ATP"]}


def test_a_database_with_a_hierarchy(read):
    lines = [
        "LM_ID\tNAME\tABBREVIATION\tCATEGORY\tMAIN_CLASS\tSUB_CLASS\tFORMULA",
        "LMSP02010004\tCer(d18:1/16:0)\tCer 34:1;O2\tSphingolipids\tCeramides\tN-acyl\tC34H67NO3",
        "LMSP02010000\tceramide\t-\tSphingolipids\tCeramides\tN-acyl\tC19H36NO3R",
        "LMFA01010001\t\t\tFatty Acyls\tFatty acids\tStraight\tC16H32O2",
    ]
    with pytest.warns(InputWarning, match="'MAIN_CLASS' was taken.*'SUB_CLASS', 'CATEGORY'"):
        assert read(*lines) == {
            "Ceramides": ["Cer(d18:1/16:0)", "Cer 34:1;O2", "C34H67NO3", "ceramide"],
            "Fatty acids": ["LMFA01010001", "C16H32O2"],
        }


def test_formulas_are_neutral_and_in_hills_order(read):
    assert read("formula,class", "O6C6H12,sugars") == {"sugars": ["C6H12O6"]}
    assert read("name,formula,charge,class", "lactate,C3H5O3,-1,acids") == {
        "acids": ["lactate", "C3H6O3"]
    }


def test_lipid_maps_identifiers_hold_the_class(read):
    with pytest.warns(InputWarning, match="LIPID MAPS identifiers"):
        sets = read("id,name", "LMFA01010001,palmitate", "LMFA01030002,oleate", "LMST01010001,chol")
    assert sets == {"LMFA01": ["palmitate", "oleate"], "LMST01": ["chol"]}


def test_a_metabolic_model(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["#", "ID", "NAME", "EQUATION", "SUBSYSTEM"])
    book.active.append([None, "R1", "LDH", "lactate[c] + NAD+[c] <=> 2 H+[c]", "Glycolysis"])
    book.active.append([None, "R2", "uptake", "0.5 2-oxoglutarate[e] => ", "Exchange"])
    compounds = book.create_sheet()
    compounds.append(["#", "ID", "NAME", "COMPOSITION", "CHARGE"])
    compounds.append([None, "lactate[c]", "lactate", "C3H5O3", -1])
    book.save(tmp_path / "model.xlsx")
    assert read_compound_sets(tmp_path / "model.xlsx") == {
        "Glycolysis": ["lactate", "NAD+", "H+", "C3H6O3"],
        "Exchange": ["2-oxoglutarate"],
    }


def test_classes_that_differ_in_case_are_one(read):
    with pytest.warns(InputWarning, match="'tca' was taken for 'TCA'"):
        assert read("name,set", "citrate,TCA", "malate,tca") == {"TCA": ["citrate", "malate"]}
    with pytest.warns(InputWarning, match="'ＴＣＡ.' was taken for 'TCA'"):
        assert list(read("name,set", "citrate,TCA", "malate,ＴＣＡ.")) == ["TCA"]


def test_refusals(read):
    with pytest.raises(InputError, match="sets.csv.*name and class.*'name', 'formula'"):
        read("name,formula", "ATP,C10H16N5O13P3")
    with pytest.raises(InputError, match="no compound in any class"):
        read("name,class", "ATP,")
