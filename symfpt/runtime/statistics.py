"""The standardised Gaussian statistics of one or two crossings, with what their errors can do.

Everything here works in any arithmetic. A rate is `scale * exp(-exponent) * moment`, where the
moment is E[(h + X)+] for n1 and E[(h + X)+ (k + Y)+] for n2, with X and Y standard normal.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from symfpt.runtime.bound import SURELY_NONZERO, Gaussian
from symfpt.runtime.tracked import Arithmetic, Tracked

# A quantity is surely negative when it is this many error bounds below 0.
SURELY_NEGATIVE = 8
# A first-order bound is trusted up to this relative error.
LARGEST_FIRST_ORDER = 0.1


class Statistics(NamedTuple):
    exponent: Any
    scale: Any  # still lacks the density's power of 2 pi
    shape: tuple[Any, ...]  # (h,), or (h, k, h + k, 1 + r, 1 - r), each to full relative accuracy
    relative_error: Any  # of the rate; valid when it is small
    absolute_error: Any  # of the rate; valid for a large error too
    least_exponent: Any  # from the positions alone, so valid where the variance is 0
    indefinite: Any  # the moments are not those of any process


class Velocity(NamedTuple):
    """A conditional velocity, relative to the barrier, in units of its standard deviation."""

    deviation: Any
    mean: Any
    mean_error: Any
    deviation_error: Any  # relative
    reach: Any  # bounds E[(mean + X)+ ** 2] ** 0.5, but for the factor `tail`
    tail: Any


def _standardised(m: Arithmetic, mean: Tracked, variance: Tracked) -> Velocity:
    # A variance that rounding cannot tell from 0 is raised to its error, which then counts as 100%.
    floor = variance.error + (m.unit * mean.size) ** 2
    raised = m.choose(variance.approx > floor, variance.value, m.lift(floor))
    deviation = m.apply("sqrt", raised)
    standard = m.over(mean.value, deviation)
    h, mean_error = m.approx(standard), m.over(mean.error, m.approx(deviation))
    deviation_error = m.over(variance.error, m.approx(raised)) + 2 * m.unit
    below = m.maximum(-h - mean_error, 0) / (1 + deviation_error)
    reach = m.maximum(h, 0) + mean_error + 2
    return Velocity(deviation, standard, mean_error, deviation_error, reach, -below * below / 4)


def _least_exponent(m: Arithmetic, height: Tracked, variance: Tracked) -> Any:
    least = m.over(m.maximum(abs(height.approx) - height.error, 0) ** 2, 2 * variance.size)
    return m.where(least > 0, least, 0)


def _is_negative(number: Tracked) -> Any:
    return number.approx < -SURELY_NEGATIVE * number.error


def _spread(m: Arithmetic, exponent: Tracked, determinant: Tracked) -> Any:
    """Bound the relative error of the density of the positions."""
    return exponent.error + m.over(determinant.error, m.maximum(determinant.approx, 0))


def single_statistics(
    gaussian: Gaussian, m: Arithmetic, t: Tracked, height: Tracked, slope: Tracked
) -> Statistics:
    xx, xv, vv, kink = gaussian.call("moments_at", m, t)
    exponent, mean, variance = gaussian.formulas.condition_on_one(xx, xv, vv, height, slope)
    v = _standardised(m, mean, variance)
    h, scale = m.approx(v.mean), m.over(m.approx(v.deviation), m.sqrt(xx.approx))
    spread = _spread(m, exponent, xx)
    shift = v.mean_error + (abs(h) + 1) * v.deviation_error
    relative = spread + v.deviation_error + shift * (m.maximum(-h, 0) + 2) / m.maximum(h, 1)
    absolute = spread * v.reach + v.mean_error + v.deviation_error
    absolute = scale * m.exp(exponent.error - exponent.approx + v.tail) * absolute
    still = m.where(mean.size + variance.size == 0, math.inf, 0)
    has_kink = abs(kink.approx) > SURELY_NONZERO * kink.error
    indefinite = _is_negative(xx) | _is_negative(variance) | has_kink
    return Statistics(
        exponent.approx,
        scale,
        (h,),
        relative,
        absolute,
        _least_exponent(m, height, xx) + still,
        False if gaussian.formulas.fitted else indefinite,
    )


def pair_statistics(
    gaussian: Gaussian, m: Arithmetic, times: Sequence[Tracked], walls: Sequence[Tracked], sign: int
) -> Statistics:
    """`times` is (earlier, later) and `walls` is (height, slope) at each of them in turn.

    `sign` is -1 if the two crossings are of opposite walls.
    """
    early, late = times
    *moments, last_variance = gaussian.call("pair_moments", m, late, early, late - early)
    second = walls[2:] if sign > 0 else [-part for part in walls[2:]]
    determinant, exponent, mean1, mean2, variance1, variance2, covariance = (
        gaussian.formulas.condition_on_two(*moments, *walls[:2], *second)
    )
    if sign < 0:
        mean2, covariance = -mean2, -covariance
    u, v = _standardised(m, mean1, variance1), _standardised(m, mean2, variance2)
    deviations = u.deviation * v.deviation
    r, one = m.over(covariance.value, deviations), m.lift(1)
    deviation_errors = u.deviation_error + v.deviation_error
    r_error = m.over(covariance.error, m.approx(deviations)) + deviation_errors
    h, k, total = m.approx(u.mean), m.approx(v.mean), m.approx(u.mean + v.mean)
    above, below = m.approx(one + r), m.approx(one - r)
    indefinite = _is_negative(determinant) | _is_negative(variance1) | _is_negative(variance2)
    indefinite = indefinite | (m.minimum(above, below) < -SURELY_NEGATIVE * r_error)
    # Rounding can carry r past -1 or 1, by no more than its error.
    above, below = (m.minimum(m.maximum(gap, m.unit), 2) for gap in (above, below))

    narrowest = m.minimum(above, below)
    distance = m.sqrt(total * total / (2 * above) + (h - k) ** 2 / (2 * below))
    shift = u.mean_error + abs(h) * u.deviation_error + v.mean_error + abs(k) * v.deviation_error
    spread = _spread(m, exponent, determinant)
    shape_error = (distance + 2) * (
        shift / m.sqrt(narrowest) + (distance + 1) * r_error / narrowest
    )
    scale = m.over(m.approx(deviations), m.sqrt(determinant.approx))
    absolute = spread * u.reach * v.reach + r_error
    absolute += (u.mean_error + u.deviation_error) * v.reach
    absolute += (v.mean_error + v.deviation_error) * u.reach
    absolute *= scale * m.exp(exponent.error - exponent.approx + m.minimum(u.tail, v.tail))

    least = m.maximum(
        _least_exponent(m, walls[0], moments[0]), _least_exponent(m, walls[2], last_variance)
    )
    surprise = (second[0] - walls[0]) * moments[0] - walls[0] * moments[1]
    least = m.maximum(least, _least_exponent(m, surprise, moments[0] * determinant))
    still = (mean1.size + variance1.size == 0) | (mean2.size + variance2.size == 0)
    if gaussian.formulas.fitted:
        still, indefinite = still | indefinite, False
    return Statistics(
        exponent.approx,
        scale,
        (h, k, total, above, below),
        spread + deviation_errors + shape_error,
        absolute,
        m.where(still, math.inf, least),
        indefinite,
    )


def rate_error(m: Arithmetic, statistics: Statistics, rate: Any) -> Any:
    """Return the smaller of the two error bounds that hold."""
    relative, absolute = statistics.relative_error, statistics.absolute_error
    return m.where(
        (relative < LARGEST_FIRST_ORDER) & (relative * rate < absolute), relative * rate, absolute
    )
