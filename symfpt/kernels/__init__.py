"""`generate`, `derive` and `check`: the kernels as users see them."""
