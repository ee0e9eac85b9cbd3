"""The support code that evaluates generated formulas to a guaranteed accuracy.

The library imports these files, and `symfpt generate` copies them into standalone modules. So
they import only each other, `symfpt.errors`, NumPy, SciPy and mpmath, and share one namespace.
"""
