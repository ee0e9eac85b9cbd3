"""The support code that evaluates generated formulas with a running estimate of their error.

The library imports these files, and `symfpt generate` copies what a module reaches into it. So
they import only each other, `symfpt.errors`, NumPy, SciPy and mpmath, and share one namespace.
"""
