import pytest

import napari_hvgfgl as hv
from napari_hvgfgl.io.compound_list import read_compounds


def compounds_in(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "list.tsv").write_text(text, encoding)
    return read_compounds(path)


def test_a_database_as_it_is_exported(tmp_path):
    text = (
        "Exported today\n\nID\tName\tChemical formula\tCharge\n1\t1,2,3-citrate\tC6H5O7\t-3\n"
        "2\tisocitric acid\tC6H8O7\t\n3\ta class\tC5H8NO2R\t0\n4\tcholine\tC5H14NO+\t\n"
        "5\ta hydrate\tC2H2O4·2H2O\t0\n"
    )
    assert compounds_in(tmp_path, text, "utf-16") == {
        "C6H8O7": ["1,2,3-citrate", "isocitric acid"],
        "C5H13NO": ["choline"],
    }


@pytest.mark.parametrize("heading", ["charge", "Charge (pH7.3)", "CHARGE_PH7", "Formal charge"])
@pytest.mark.parametrize("charge", ["-2", "2-", "−2", "-2.0"])
def test_an_anion_gets_its_protons_back(tmp_path, heading, charge):
    text = f"Name\tFormula (pH7.3)\t{heading}\nmalate\tC4H4O5\t{charge}\n"
    assert compounds_in(tmp_path, text) == {"C4H6O5": ["malate"]}


@pytest.mark.parametrize("formula", ["C4H4O5-2", "C4H4O5 2-", "C4H5O5-"])
def test_a_charge_may_follow_the_formula(tmp_path, formula):
    assert compounds_in(tmp_path, f"name\tformula\nmalate\t{formula}\n") == {"C4H6O5": ["malate"]}


def test_a_neutral_formula_stays_beside_the_charge_of_its_ion(tmp_path):
    text = "name\tformula\tcharge state\nlactate\tC3H6O3\t-1\nheme\tC34H32FeN4O4\t1\n"
    assert list(compounds_in(tmp_path, text)) == ["C3H6O3", "C34H32FeN4O4"]


def test_a_row_without_a_name_takes_its_abbreviation_or_else_its_number(tmp_path):
    text = "LM_ID\tNAME\tABBREVIATION\tFORMULA\nL1\t\tFA 2:0\tC2H4O2\nL2\t\t-\tC3H6O2\n"
    assert compounds_in(tmp_path, text) == {"C2H4O2": ["FA 2:0"], "C3H6O2": ["L2"]}


def test_below_the_header_a_row_may_start_with_a_hash(tmp_path):
    text = "# a list\nid\tname\tformula\n#1\turea\tCH4N2O\n# the acids follow\n"
    assert compounds_in(tmp_path, text) == {"CH4N2O": ["urea"]}


def test_rows_that_are_not_understood_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="1 of the compounds.*Line 3: 'two' is not a charge"):
        compounds_in(tmp_path, "name\tformula\tcharge\nurea\tCH4N2O\t0\nmalate\tC4H4O5\ttwo\n")
    with pytest.raises(hv.InputError, match="list.tsv.*Line 2.*Qq3"):
        compounds_in(tmp_path, "name,formula\na,Qq3\n")
