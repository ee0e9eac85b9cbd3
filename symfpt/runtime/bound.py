"""Generated formulas bound to values of their parameters."""

import functools
import math
import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.runtime.double_double import DoubleDouble
from symfpt.runtime.precise import MP, MP_LOCK, Precise, as_fraction
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES

CONSTANT_BITS = 128
PROBE_TIME = Fraction(5, 8)
# Probes span the time scales of any unit, so that no verdict depends on the unit.
PROBE_TIMES = 0.7310585786300049 * 3.0 ** np.arange(-30, 31)
# The earlier time of a probe over the later. Like the times, it is no value that a formula favours.
EARLIER_SHARE = 0.37
# A value this many error bounds from 0 is not rounding, even if the bound is somewhat short.
SURELY_NONZERO = 1e3
# Probes whose velocity variance is not finite in doubles, to be tried again in mpmath.
MOST_SUSPECTS = 3
# Parameters are a removable singularity if nudges of 2**-48 and 2**-96 agree to this tolerance.
NUDGE_DEPTHS = (48, 96)
NUDGE_RTOL = 1e-12
# Coefficients that are rounded to two digits or more leave a smaller kink than this.
SLIGHT_KINK = 0.05


def as_decimal(name: str, value: Any) -> Fraction:
    """Read a double by its shortest decimal, so that 0.1 is 1/10 at any precision."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    is_real = isinstance(value, numbers.Real) or hasattr(value, "_mpf_")
    if not (is_real and math.isfinite(value)):
        raise SymfptError(f"{name} is {value!r:.60}; give one finite real number.")
    return Fraction(str(value)) if isinstance(value, float | np.floating) else as_fraction(value)


def domain_rule(name: str, low: str, high: str) -> str:
    return f"{name} > {low}" if high == "inf" else f"{low} < {name} < {high}"


def check_domains(domains: Mapping[str, Any], parameters: Mapping[str, Fraction]) -> None:
    for name, (low, high) in domains.items():
        if not float(low) < float(parameters[name]) < float(high):
            raise SymfptError(
                f"{name} = {float(parameters[name]):.15g} is outside the model's domain; "
                f"choose {domain_rule(name, low, high)}."
            )


class Bound:
    """Formulas with their constants, which are worked out once, in mpmath, for each precision."""

    def __init__(self, formulas: Any, parameters: Mapping[str, Fraction]) -> None:
        self.formulas = formulas
        self.parameters = dict(parameters)
        self._prepared: dict[Any, tuple[Any, list[Tracked]]] = {}

    def call(self, name: str, m: Arithmetic, *times: Tracked) -> list[Tracked]:
        """Run one generated function."""
        parameters, constants = self._prepare(m)
        values = getattr(self.formulas, name)(m, parameters, constants, *times)
        return [m.number(value) for value in values]

    def _prepare(self, m: Any) -> tuple[Any, list[Tracked]]:
        if hasattr(m, "adopt"):  # A recorder is used once, so nothing is kept for it.
            return m.adopt(self._prepare)
        key, direction = getattr(m, "bits", m), self._nudge_direction
        if key not in self._prepared:
            if isinstance(m, Precise) and m.bits.bit_count() == 1:
                parameters = self._nudged(direction, m.bits // 2)
                self._prepared[key] = parameters, self._constants(m, parameters)
            elif isinstance(m, Precise):
                # A constant that is a limit is dear, so precisions share the next power of two.
                with MP_LOCK, Precise(2 ** m.bits.bit_length()) as finer:
                    parameters, constants = self._prepare(finer)
                rounded = [
                    Tracked(m, +c.value, c.error, int(+c.value != c.value)) for c in constants
                ]
                self._prepared[key] = parameters, rounded
            else:
                with MP_LOCK, Precise(CONSTANT_BITS) as precise:
                    parameters, constants = self._prepare(precise)
                    narrow = [
                        m.narrow(DoubleDouble.rounded(c.value), float(c.error)) for c in constants
                    ]
                self._prepared[key] = parameters, narrow
        return self._prepared[key]

    def _constants(self, m: Precise, parameters: Any) -> list[Tracked]:
        return [m.number(value) for value in self.formulas.constants(m, parameters)]

    def _nudged(self, direction: int, depth: int) -> dict[str, Fraction]:
        # Each parameter moves by its own amount, which also parts two that are equal.
        return {
            name: value * (1 + Fraction(direction * rank, 2**depth))
            for rank, (name, value) in enumerate(self.parameters.items(), 1)
        }

    @functools.cached_property
    def _nudge_direction(self) -> int:
        """Find the side from which to approach parameters that are a removable singularity."""
        with MP_LOCK, Precise(CONSTANT_BITS) as m:
            constants = self._constants(m, self.parameters)
            # The constants of a branch that is not selected may be undefined to no harm.
            if all(MP.isfinite(c.value) for c in constants) or MP.isfinite(
                self._sample_size(m, self.parameters, constants)
            ):
                self._prepared[m.bits] = self.parameters, constants
                return 0
            for direction in (-1, 1) if self.parameters else ():
                near, nearer = (self._probe(direction, depth) for depth in NUDGE_DEPTHS)
                if abs(near - nearer) < NUDGE_RTOL * abs(nearer):
                    return direction
        return 0

    def _probe(self, direction: int, depth: int) -> Any:
        # A singularity of order n costs n * depth bits, and orders up to 4 are allowed for.
        with MP_LOCK, Precise(CONSTANT_BITS + 4 * depth) as m:
            parameters = self._nudged(direction, depth)
            return self._sample_size(m, parameters, self._constants(m, parameters))

    def _sample_size(self, m: Precise, parameters: Any, constants: list[Tracked]) -> Any:
        values = self._sample((m, parameters, constants), m.exact(PROBE_TIME))
        return sum(abs(m.number(value).value) for value in values)

    def _sample(self, arguments: tuple[Any, ...], t: Tracked) -> list[Any]:
        return list(self.formulas.curve(*arguments, t))


class Gaussian(Bound):
    """The formulas of a process."""

    def _sample(self, arguments: tuple[Any, ...], t: Tracked) -> list[Any]:
        covariance = self.formulas.covariance(*arguments, 1.5 * t, t, 0.5 * t)
        return [*covariance, *self.formulas.mean(*arguments, t)]

    @functools.cached_property
    def roughness(self) -> str | None:
        """Say why the paths have no velocity, or return None if they have one."""
        with np.errstate(all="ignore"):
            *_, velocity, kink = self.call("moments_at", DOUBLES, DOUBLES.number(PROBE_TIMES))
            if np.any(abs(kink.approx) > SURELY_NONZERO * kink.error):
                return f"its covariance has a kink at t = s{self.rounding_hint}"
            suspects = PROBE_TIMES[np.broadcast_to(~np.isfinite(velocity.size), PROBE_TIMES.shape)]
        # Doubles cannot tell an infinite variance from an overflow.
        for time in sorted(suspects, key=lambda time: abs(math.log(time)))[:MOST_SUSPECTS]:
            with MP_LOCK, Precise(CONSTANT_BITS) as m:
                variance, _, velocity, kink = self.call("moments_at", m, m.number(float(time)))
                if abs(kink.value) > SURELY_NONZERO * kink.error:
                    return "its covariance has a kink at t = s"
                if MP.isfinite(variance.value) and not MP.isfinite(velocity.value):
                    return "its velocity has infinite variance"
        return None

    @functools.cached_property
    def rounding_hint(self) -> str:
        """Return a remark in brackets if a kink is so slight that rounding may have made it."""
        with np.errstate(all="ignore"):
            xx, _, vv, kink = self.call("moments_at", DOUBLES, DOUBLES.number(PROBE_TIMES))
            shares = abs(kink.approx) / np.sqrt(xx.approx * vv.approx)
            is_kink = (abs(kink.approx) > SURELY_NONZERO * kink.error) & (
                xx.approx > SURELY_NONZERO * xx.error
            )
        shares = np.extract(*np.broadcast_arrays(is_kink, shares))
        # Where the variance grows from 0, any kink is large at first.
        if not (shares.size and (share := np.sort(shares)[shares.size // 2]) < SLIGHT_KINK):
            return ""
        return (
            f" (the slope jumps there by only {share:.1g} of its usual size, as when coefficients "
            "are rounded; if the process is meant to be smooth, write them exactly, as in "
            "exp(-a*tau)*(cos(w*tau) + a/w*sin(w*tau)) with 0.1/0.995 in place of 0.1005)"
        )

    @functools.cached_property
    def _moves_without_velocity(self) -> bool:
        with np.errstate(all="ignore"):
            lags, zero = DOUBLES.number(PROBE_TIMES), DOUBLES.number(0)
            velocity = self.call("moments_at", DOUBLES, zero)[2]
            between = self.call("moments_between", DOUBLES, lags, zero, lags)[3]
            return bool(
                np.any(abs(between.approx) - between.error > SURELY_NONZERO * velocity.size)
            )

    def require_defined(self) -> None:
        with np.errstate(all="ignore"):
            times = DOUBLES.number(PROBE_TIMES)
            (covariance,) = self.call("as_typed", DOUBLES, times, EARLIER_SHARE * times)
        if not np.isfinite(covariance.size).any():
            raise SymfptError(
                "The covariance is undefined or not real at these values of its parameters. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )

    def require_velocity(self) -> None:
        if self.roughness:
            raise SymfptError(
                f"This process is rough: {self.roughness}, so it has no crossing rates. Use the "
                "method 'converged' or 'montecarlo', or a differentiable model: fbm_smoothed or "
                "fbm_baghram in place of fbm, matern32 in place of exp(-tau)."
            )
        if self.formulas.stationary and self._moves_without_velocity:
            raise SymfptError(
                "The formula gives the velocity a covariance larger than its variance, so it is "
                "not positive semidefinite. Check the formula and its parameters."
            )
