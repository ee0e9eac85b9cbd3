"""Stationary processes given by their spectral density."""
