"""First-passage times of random processes with memory, from a covariance formula."""

__version__ = "0.1.0"
