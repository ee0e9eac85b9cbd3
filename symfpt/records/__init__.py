"""Measured trajectories: file -> record -> crossings -> statistics -> result."""
