"""Cholesky Monte Carlo. It sees the covariance and the walls, never the rates that it checks."""
