"""Standalone kernels of the built-in models. `symfpt generate --all` writes them."""
