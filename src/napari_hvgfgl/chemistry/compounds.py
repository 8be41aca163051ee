"""The built-in compounds: a model-written list of metabolites, and lipids by their classes."""

from functools import cache
from pathlib import Path

from napari_hvgfgl.chemistry.lipids import lipids

Compounds = dict[str, list[str]]  # the names of each formula


@cache
def metabolites() -> list[tuple[str, str]]:
    """Each one's name and formula."""
    lines = Path(__file__).with_name("metabolites.tsv").read_text("utf-8").splitlines()[2:]
    return [(name, formula) for name, formula in (line.split("\t") for line in lines)]


@cache
def built_in_compounds() -> Compounds:
    compounds: Compounds = {}
    for name, formula in [*metabolites(), *((one.name, one.formula) for one in lipids())]:
        compounds.setdefault(formula, []).append(name)
    return compounds
