"""Figures 1 to 4 of Baghram et al., Phys. Rev. E 99, 062101 (2019), through the public API."""
