"""Formulas, adducts and isotopes."""
