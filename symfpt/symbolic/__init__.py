"""The derivation: from a covariance to conditional moments and rates, in SymPy."""
