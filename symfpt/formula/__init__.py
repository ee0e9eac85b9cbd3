"""Formulas, names and numbers as people type them. `names` and `values` do not import SymPy."""
