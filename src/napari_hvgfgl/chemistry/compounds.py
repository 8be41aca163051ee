"""The built-in compounds: a model-written list of metabolites, and lipids by their classes."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from napari_hvgfgl.chemistry.formulas import atoms_of, hill

Compounds = dict[str, list[str]]  # the names of each neutral formula, the likeliest first

ONE_CHAIN, TWO_CHAINS, SPHINGOID = (14, 24, 6), (28, 42, 9), (30, 44, 3)
# What a class holds beside C(n)H(2n - 2d); the fewest and most carbons n, and most double bonds d.
LIPID_CLASSES = {
    "PC {}": ("C8H16NO8P", TWO_CHAINS),
    "PE {}": ("C5H10NO8P", TWO_CHAINS),
    "PS {}": ("C6H10NO10P", TWO_CHAINS),
    "PI {}": ("C9H15O13P", TWO_CHAINS),
    "PG {}": ("C6H11O10P", TWO_CHAINS),
    "PA {}": ("C3H5O8P", TWO_CHAINS),
    "PC O-{}": ("C8H18NO7P", (30, 42, 8)),
    "PE O-{}": ("C5H12NO7P", (32, 42, 8)),
    "LPC {}": ("C8H18NO7P", ONE_CHAIN),
    "LPE {}": ("C5H12NO7P", ONE_CHAIN),
    "LPS {}": ("C6H12NO9P", ONE_CHAIN),
    "LPI {}": ("C9H17O12P", ONE_CHAIN),
    "LPG {}": ("C6H13O9P", ONE_CHAIN),
    "LPA {}": ("C3H7O7P", ONE_CHAIN),
    "SM {};O2": ("C5H13N2O6P", SPHINGOID),
    "Cer {};O2": ("HNO3", SPHINGOID),
    "CerP {};O2": ("H2NO6P", SPHINGOID),
    "HexCer {};O2": ("C6H11NO8", SPHINGOID),
    "HexCer {};O3": ("C6H11NO9", SPHINGOID),
    "Hex2Cer {};O2": ("C12H21NO13", SPHINGOID),
    "SHexCer {};O2": ("C6H11NO11S", SPHINGOID),
    "SHexCer {};O3": ("C6H11NO12S", SPHINGOID),
    "GM3 {};O2": ("C23H38N2O21", (34, 42, 2)),
    "GM1 {};O2": ("C37H61N3O31", (34, 40, 2)),
    "MG {}": ("C3H6O4", ONE_CHAIN),
    "DG {}": ("C3H4O5", TWO_CHAINS),
    "TG {}": ("C3H2O6", (44, 58, 10)),
    "CL {}": ("C9H14O17P2", (60, 78, 12)),
    "CE {}": ("C27H44O2", ONE_CHAIN),
    "FA {}": ("O2", (10, 26, 6)),
    "CAR {}": ("C7H13NO4", (2, 20, 4)),
}
WITH_ODD_CHAINS = ("PC {}", "PE {}", "SM {};O2", "SHexCer {};O2", "LPC {}", "FA {}", "CAR {}")


@cache
def built_in_compounds() -> Compounds:
    lines = Path(__file__).with_name("metabolites.tsv").read_text("utf-8").splitlines()[2:]
    listed = [(name, formula) for name, formula in (line.split("\t") for line in lines)]
    compounds: Compounds = {}
    for name, formula in [*listed, *_lipids(odd=False), *_lipids(odd=True)]:
        compounds.setdefault(formula, []).append(name)
    return compounds


def _lipids(odd: bool) -> Iterator[tuple[str, str]]:
    for name, (head, (fewest, most, bonds)) in LIPID_CLASSES.items():
        if odd and name not in WITH_ODD_CHAINS:
            continue
        for carbons in range(fewest + odd, most + 1, 2):
            # Short chains hold few double bonds.
            for doubles in range(min(bonds, 1 + 2 * (carbons - fewest) // 3) + 1):
                atoms = Counter(atoms_of(head)) + Counter(C=carbons, H=2 * (carbons - doubles))
                yield name.format(f"{carbons}:{doubles}"), hill(atoms)
