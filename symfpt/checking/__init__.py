"""High-precision checks of the kernels."""
