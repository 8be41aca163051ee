from collections import Counter

import pytest
from molmass import Formula

from napari_hvgfgl.chemistry.compounds import built_in_compounds
from napari_hvgfgl.chemistry.formulas import atoms_of
from napari_hvgfgl.io.compound_list import read_compounds

FORMULAS = {name: formula for formula, names in built_in_compounds().items() for name in names}
# Each is its parts, less a water for each bond between them.
CONDENSED = {
    "glutathione": "glutamate + cysteine + glycine",
    "carnosine": "β-alanine + histidine",
    "ATP": "adenine + ribose + phosphate + phosphate + phosphate",
    "UDP-glucose": "uracil + ribose + pyrophosphate + glucose",
    "maltotriose": "glucose + glucose + glucose",
    "taurocholate": "cholate + taurine",
    "PC 34:1": "glycerophosphocholine + palmitate + oleate",
    "LPE 18:0": "glycerophosphoethanolamine + stearate",
    "PS 36:1": "glycerol + phosphate + serine + stearate + oleate",
    "PI 38:4": "glycerol 3-phosphate + myo-inositol + stearate + arachidonate",
    "CL 72:8": "PA 36:4 + glycerol + PA 36:4",
    "PG 34:1": "PA 34:1 + glycerol",
    "TG 52:2": "DG 34:1 + oleate",
    "DG 34:1": "MG 16:0 + oleate",
    "SM 34:1;O2": "sphingosine + palmitate + phosphocholine",
    "SHexCer 42:2;O2": "sphingosine + nervonate + glucose + sulfate",
    "GM3 36:1;O2": "Hex2Cer 36:1;O2 + N-acetylneuraminate",
    "GM1 36:1;O2": "GM3 36:1;O2 + N-acetylglucosamine + glucose",
    "CE 18:1": "cholesterol + FA 18:1",
    "CAR 16:0": "carnitine + palmitate",
}


@pytest.mark.parametrize("name", CONDENSED)
def test_a_compound_is_the_sum_of_its_parts(name):
    parts = CONDENSED[name].split(" + ")
    whole = Formula("".join(FORMULAS[part] for part in parts)) - Formula("H2O") * (len(parts) - 1)
    assert whole.formula == FORMULAS[name]


def test_every_formula_is_a_neutral_molecule_in_hill_order():
    for formula in built_in_compounds():
        atoms = Counter(atoms_of(formula))
        twice_the_rings = 2 * atoms["C"] + 2 + atoms["N"] + atoms["P"] - atoms["H"]
        assert twice_the_rings >= 0 and twice_the_rings % 2 == 0, formula
        assert Formula(formula).formula == formula


@pytest.mark.filterwarnings("ignore")
def test_the_names_that_human_gem_has_too_have_its_formulas(real_data):
    theirs = read_compounds(real_data / "formulas" / "Human-GEM.xlsx")
    known = {
        name.lower().removeprefix("l-"): formula
        for formula, names in theirs.items()
        for name in names
    }
    shared = [name for name in FORMULAS if name.lower() in known]
    assert len(shared) > 120
    assert {name: FORMULAS[name] for name in shared} == {
        name: known[name.lower()] for name in shared
    }
