"""The enumeration series of Baghram et al., Eq. (5), cut off at a given order.

Term p of the cdf is the integral of n_p over 0 < t1 < ... < tp < t, with the start inside the
walls. The terms alternate in sign, and by Bonferroni's inequalities the partial sums lie above
and below the truth in turn. Times and velocities are integrated together, on Sobol points.
"""

from symfpt.methods.series.sums import enumeration_series

__all__ = ["enumeration_series"]
