"""From SymPy expressions to the source of numeric kernels."""
