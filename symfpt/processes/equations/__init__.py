"""Processes given by linear stochastic differential equations."""
