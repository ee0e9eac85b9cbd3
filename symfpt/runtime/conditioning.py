"""The statistics of a crossing at regular points, with one bound on the error of its rate.

A rate is an integral of the normal density of positions and velocities. Changing their covariance
matrix by e changes its logarithm by sum(e_ij * mean(y_i y_j - P_ij)) / 2, where P is the inverse
matrix, y is P times the vector, and the mean is over the crossings. Changing a height or a slope
by e changes it by e * mean(y_i). Each `gain` below bounds one y_i. The bound is of first order, so
it holds where it is small; a negative variance makes it NaN.

`distance` is the squared Mahalanobis distance from the velocities' mean to where they are positive.
"""

import math
from collections.abc import Sequence
from typing import Any

# The roundings of the elimination itself, as errors of its inputs: of the variances and slopes.
SINGLE_UNITS = (4, 0, 4, 0, 0, 2)
PAIR_UNITS = (8, 0, 8, 0, 0, 0, 0, 8, 0, 8, 0, 0, 2, 2)
# Weighting by the velocities adds at most this to the mean square of a whitened velocity, less 1.
SINGLE_WEIGHTING = 3
PAIR_WEIGHTING = 7


def single_crossing(m: Any, values: Sequence[Any], errors: Sequence[Any]) -> list[Any]:
    """Return the relative error, the distance, and the exponent, scale and h of `Statistics`."""
    xx, xv, vv, kink, height, slope = values
    on_x = xv / xx
    deviation = m.root_of(vv - on_x * xv)
    h = (on_x * height - slope) / deviation
    xx, kink, height, on_x, deviation, h = map(m.approx, (xx, kink, height, on_x, deviation, h))

    of_xx, of_xv, of_vv, of_kink, of_height, of_slope = errors
    root_xx, tail = m.sqrt(xx), m.minimum(h, 0.0)
    standard, distance = height / root_xx, tail * tail
    gain_v = m.sqrt(distance + SINGLE_WEIGHTING) / deviation
    gain_x = (abs(standard) + 1) / root_xx + abs(on_x) * gain_v
    error = gain_x * (0.5 * of_xx * gain_x + of_xv * gain_v + of_height)
    error += gain_v * (0.5 * of_vv * gain_v + of_slope)
    # A kink that is not surely 0 is left to the general statistics.
    error = m.where(abs(kink) <= of_kink, error, math.nan)
    return [error, distance, 0.5 * standard * standard, deviation / root_xx, h]


def pair_crossing(m: Any, values: Sequence[Any], errors: Sequence[Any], sign: int) -> list[Any]:
    """Return the relative error, the distance, and the exponent, scale and shape of `Statistics`.

    The position x at the earlier time is eliminated first, and then the increment d.
    """
    xx, xd, dd, xv1, dv1, xv2, dv2, v1v1, v1v2, v2v2, height, rise, slope1, slope2 = values
    d_on_x, v1_on_x, v2_on_x = xd / xx, xv1 / xx, xv2 / xx
    dd, dv1, dv2 = dd - d_on_x * xd, dv1 - d_on_x * xv1, dv2 - d_on_x * xv2
    rise = rise - d_on_x * height
    v1_on_d, v2_on_d = dv1 / dd, dv2 / dd
    deviation1 = m.root_of(v1v1 - v1_on_x * xv1 - v1_on_d * dv1)
    deviation2 = m.root_of(v2v2 - v2_on_x * xv2 - v2_on_d * dv2)
    deviations = deviation1 * deviation2
    r = (v1v2 - v1_on_x * xv2 - v1_on_d * dv2) / deviations
    h = (v1_on_x * height + v1_on_d * rise - slope1) / deviation1
    k = (v2_on_x * height + v2_on_d * rise - slope2) / deviation2
    if sign < 0:
        r, k = -r, -k
    h, k, total, above, below = map(m.approx, (h, k, h + k, m.one + r, m.one - r))
    xx, dd, height, rise, r = map(m.approx, (xx, dd, height, rise, r))
    d_on_x, v1_on_d, v2_on_d = map(m.approx, (d_on_x, v1_on_d, v2_on_d))

    q, tail = m.sqrt(above * below), m.minimum(m.minimum(h, k), 0.0)
    other_tail = m.minimum(m.maximum(h, k) - r * tail, 0.0) / q
    distance = tail * tail + other_tail * other_tail
    root_xx, root_dd = m.sqrt(xx), m.sqrt(dd)
    standard_x, standard_d = height / root_xx, rise / root_dd

    gain = m.sqrt(distance + PAIR_WEIGHTING) / q
    gain1, gain2 = gain / m.approx(deviation1), gain / m.approx(deviation2)
    gain_d = (abs(standard_d) + 1) / root_dd
    gain_x = (abs(standard_x) + 1) / root_xx + abs(d_on_x) * gain_d
    gain_x += abs(m.approx(v1_on_x) - v1_on_d * d_on_x) * gain1
    gain_x += abs(m.approx(v2_on_x) - v2_on_d * d_on_x) * gain2
    gain_d += abs(v1_on_d) * gain1 + abs(v2_on_d) * gain2

    of_xx, of_xd, of_dd, of_xv1, of_dv1, of_xv2, of_dv2, of_v1v1, of_v1v2, of_v2v2 = errors[:10]
    of_height, of_rise, of_slope1, of_slope2 = errors[10:]
    error = gain_x * (
        0.5 * of_xx * gain_x + of_xd * gain_d + of_xv1 * gain1 + of_xv2 * gain2 + of_height
    )
    error += gain_d * (0.5 * of_dd * gain_d + of_dv1 * gain1 + of_dv2 * gain2 + of_rise)
    error += gain1 * (0.5 * of_v1v1 * gain1 + of_v1v2 * gain2 + of_slope1)
    error += gain2 * (0.5 * of_v2v2 * gain2 + of_slope2)
    exponent = 0.5 * (standard_x * standard_x + standard_d * standard_d)
    scale = m.approx(deviations) / (root_xx * root_dd)
    return [error, distance, exponent, scale, h, k, total, above, below]
