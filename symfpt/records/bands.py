"""99% confidence bands from groups of data that are taken as independent."""

import numpy as np
from scipy import special

from symfpt.support.arrays import Array

TAIL = 0.005
NORMAL_QUANTILE = float(special.ndtri(1 - TAIL))
# Few blocks are long ones, which a record's memory is least likely to span.
BLOCKS = 20


def jackknife_variance(left_out: Array) -> Array:
    """Return the variance from estimates that each leave one group out (along axis 0).

    It is widened by Student's factor, to be used as if it were known exactly.
    """
    groups = len(left_out)
    widening = (special.stdtrit(groups - 1, 1 - TAIL) / NORMAL_QUANTILE) ** 2
    return np.asarray((groups - 1) * left_out.var(axis=0) * widening)


def binomial_band(share: Array, trials: Array) -> tuple[Array, Array]:
    """Return the Clopper-Pearson band of a share of `trials`, which need not be whole."""
    hits, misses = share * trials, (1 - share) * trials
    low = np.where(hits > 0, special.betaincinv(hits, misses + 1, TAIL), 0.0)
    high = np.where(misses > 0, special.betaincinv(hits + 1, misses, 1 - TAIL), 1.0)
    return low, high


def poisson_band(count: float) -> tuple[float, float]:
    """Return the exact band of a Poisson mean, for a count that need not be whole."""
    low = special.gammaincinv(count, TAIL) if count else 0.0
    return float(low), float(special.gammaincinv(count + 1, 1 - TAIL))
