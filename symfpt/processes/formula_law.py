"""The covariance and moments of a process as numbers, from its generated formulas."""

import functools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.codegen.cache import load_formulas
from symfpt.errors import SymfptError
from symfpt.problem.law import Diffusion
from symfpt.processes.dependence import covariance_parameters, is_linear
from symfpt.processes.features import formula_kinks
from symfpt.processes.formula_diffusion import proved_diffusion
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.recorded_formula import RecordedFormula
from symfpt.processes.validity import check_positive
from symfpt.runtime.bound import CONSTANT_BITS, PROBE_TIMES, Gaussian
from symfpt.runtime.precise import MP_LOCK, Precise
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array

QUANTITIES = {"mean": "mean", "variance": "variance", "moments_at": "velocity's variance"}


class FormulaLaw(ProcessLaw):
    """A law that runs generated source.

    Laws that differ in their means alone, as those of a fit often do, share all that is known
    about the covariance. The first of them, their `representative`, keeps it.
    """

    def __init__(self, source: str, parameters: Mapping[str, Fraction]) -> None:
        self.source = source
        self.parameters = dict(parameters)
        self.gaussian = Gaussian(load_formulas(source), parameters)
        self._recorded: dict[tuple[str, int | None], RecordedFormula] = {}
        used = sorted(covariance_parameters(self.gaussian.formulas))
        self._alike = _laws_alike(source, tuple(parameters.get(name) for name in used))
        if not self._alike:
            self._alike.append(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_law, (self.source, tuple(self.parameters.items()))

    @property
    def representative(self) -> "FormulaLaw":
        return self._alike[0]

    @property
    def precise(self) -> Gaussian:
        return self.gaussian

    @property
    def stationary(self) -> bool:
        return self.gaussian.formulas.stationary

    @property
    def constant_mean(self) -> bool:
        return self.gaussian.formulas.constant_mean

    @property
    def roughness(self) -> str | None:
        return self.representative.gaussian.roughness

    @functools.cached_property
    def markov(self) -> Diffusion | None:
        return proved_diffusion(self) if self is self.representative else self.representative.markov

    @functools.cached_property
    def brownian_intensity(self) -> float | None:
        if self is not self.representative:
            return self.representative.brownian_intensity
        if not is_linear(self.gaussian.formulas, "covariance", 3) or self._first_variance != 0:
            return None
        with MP_LOCK, Precise(CONSTANT_BITS) as m:
            zero, one = m.number(0), m.number(1)
            (with_start,) = self.gaussian.call("covariance", m, one, zero, one)
            (variance,) = self.gaussian.call("covariance", m, one, one, zero)
            doubt = abs(with_start.value) + with_start.error + variance.error
            return float(variance.value) if doubt < DOUBLES.unit * variance.value else None

    def require_velocity(self) -> None:
        self.representative.gaussian.require_velocity()

    def check(self, window: float) -> None:
        check_positive(self.representative, window)

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return formula_kinks(self.gaussian, window)

    @property
    def differentiable(self) -> bool:
        return not self.gaussian.formulas.fitted and self.roughness is None

    @functools.cached_property
    def stationary_increments(self) -> bool:
        if self is not self.representative:
            return self.representative.stationary_increments
        if self.stationary or self._first_variance != 0:
            return False
        # The branches of a formula need a probe each; without branches it is analytic.
        times = np.concatenate([PROBE_TIMES[::10], np.ravel(self.kink_probes())])
        late = np.outer(times, [1.0625, 1.75, 9.0]).astype(np.float32).astype(float)
        early = times[:, None].astype(np.float32).astype(float)
        try:
            return all(
                np.allclose(self.increment_variance(t, s), self.variance(t - s), 1e-11, 0)
                for t, s in ((late[3], early[3]), (late, early))
            )
        except SymfptError:
            return False

    def kink_probes(self) -> list[Array]:
        """Return times on both sides of each switch of the formula."""
        with np.errstate(all="ignore"):
            switches = self.gaussian.call("time_switches", DOUBLES, DOUBLES.number(PROBE_TIMES))
        turns = [np.flatnonzero(np.diff(switch.approx >= 0)) for switch in switches]
        return [PROBE_TIMES[index] * np.array([0.5, 1, 3]) for found in turns for index in found]

    def values(
        self,
        name: str,
        row: int | None,
        times: Sequence[ArrayLike],
        scales: Sequence[ArrayLike] = (0.0,),
    ) -> Array:
        """Return one output of a generated function, or all, at one time or at two in order."""
        values = self._formula(name, row, len(times))(times, scales)
        return values if row is None else values[0]

    def bounded(self, name: str, *times: Array) -> Tracked:
        """Likewise in doubles alone, with a bound on the error. NumPy's warnings must be off."""
        return self._formula(name, 0, len(times)).bounded(*times)

    def _formula(self, name: str, row: int | None, times: int) -> RecordedFormula:
        law = self if name == "mean" else self.representative
        if (name, row) not in law._recorded:
            call, rows = law.gaussian.call, slice(None) if row is None else slice(row, row + 1)

            def formula(m: Arithmetic, t: Tracked, *later: Tracked) -> list[Tracked]:
                return call(name, m, *((*later, t, later[0] - t) if later else [t]))[rows]

            what = QUANTITIES.get(name, "covariance")
            law._recorded[name, row] = RecordedFormula(
                what, formula, times, exact_times=name != "mean"
            )
        return law._recorded[name, row]

    def _at_zero(self, name: str) -> float:
        """Conditioning makes terms cancel exactly at t = 0, which no number of digits confirms."""
        with MP_LOCK, Precise(CONSTANT_BITS) as m:
            value = self.gaussian.call(name, m, m.number(0))[0]
            if abs(value.value) <= value.error < np.inf:
                return 0.0
            if value.error < DOUBLES.unit * abs(value.value):
                return float(value.value)
        return float(self.values(name, 0, [0.0]))

    @functools.cached_property
    def _first_variance(self) -> float:
        if self is not self.representative:
            return self.representative._first_variance
        variance = self._at_zero("variance")
        return variance if 0 <= variance < np.inf else float(self._variance(0.0))

    @functools.cached_property
    def at_start(self) -> tuple[float, float]:
        """Return the variance and the mean of x(0)."""
        return self._first_variance, self._at_zero("mean")

    def mean(self, t: ArrayLike) -> Array:
        return self.values("mean", 0, [t])

    def drift(self, t: ArrayLike) -> Array:
        return self.values("mean", 1, [t])

    def _variance(self, t: ArrayLike) -> Array:
        variance = self.values("variance", 0, [t])
        invalid = ~((variance >= 0) & (variance < np.inf))
        if invalid.any():
            raise SymfptError(
                f"The variance at t = {np.asarray(t)[invalid].min():.6g} is "
                f"{variance[invalid].flat[0]:.3g}, but a positive semidefinite covariance has a "
                "finite one of at least 0. Check the formula and its parameters, or keep to "
                "earlier times."
            )
        return variance

    def variance(self, t: ArrayLike) -> Array:
        if self.stationary:
            return np.full(np.shape(t), self._first_variance)
        t = np.asarray(t, dtype=float)
        if (later := t > 0).all():
            return self._variance(t)
        variance = np.full(t.shape, self._first_variance)
        if later.any():
            variance[later] = self._variance(t[later])
        return variance

    def _between(self, name: str, t: ArrayLike, s: ArrayLike, scale: Any, wanted: Any) -> Array:
        """Evaluate a function of two times where it is `wanted`, and return 0 elsewhere."""
        early, late = np.minimum(t, s, dtype=float), np.maximum(t, s, dtype=float)
        if wanted.all():
            return self.values(name, 0, [early, late], [scale])
        if not wanted.any():
            return np.zeros(early.shape)
        # A wanted point stands in for the others, which is quicker than picking the wanted ones.
        unwanted, first = ~wanted, wanted.argmax()
        early[unwanted], late[unwanted] = early.flat[first], late.flat[first]
        if np.ndim(scale):
            scale = np.where(wanted, scale, scale.flat[first])
        result = self.values(name, 0, [early, late], [scale])
        result[unwanted] = 0.0
        return result

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        variance: Any
        scale: Any
        if self.stationary:
            variance = scale = self._first_variance
        else:
            both, count = self.variance(np.append(t, s)), np.size(t)
            variance = both[:count].reshape(np.shape(t))
            scale = np.sqrt(variance) * np.sqrt(both[count:].reshape(np.shape(s)))
        apart = np.not_equal(t, s)
        result = self._between("covariance", t, s, scale, apart & (scale > 0))
        return np.asarray(result) if apart.all() else np.where(apart, result, variance)

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return np.asarray(self._between("increment_variance", t, s, 0.0, np.not_equal(t, s)))

    def _moments_at(self, t: ArrayLike) -> Array:
        """Return <x x>, <x v> and <v v>, stacked."""
        if self.stationary:
            return np.multiply.outer(self._stationary_moments, np.ones(np.shape(t)))
        return self._moments_at_each(np.ravel(t)).reshape(3, *np.shape(t))

    @functools.cached_property
    def _stationary_moments(self) -> Array:
        return self._moments_at_each(np.zeros(1))[:, 0]

    def _moments_at_each(self, t: Array) -> Array:
        moment = functools.partial(self.values, "moments_at")
        xx, xv, vv = self.variance(t), np.zeros(t.size), moment(2, [t])
        live = (xx > 0) & (vv > 0)
        xv[live] = moment(1, [t[live]], [np.sqrt(xx[live]) * np.sqrt(vv[live])])
        return np.stack([xx, xv, vv])

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.representative.gaussian.require_velocity()
        t, s, xx_t, xv_t, vv_t, xx_s, _, vv_s = np.broadcast_arrays(
            t, s, *self._moments_at(t), *self._moments_at(s)
        )
        result = np.where(t == s, np.stack([xx_t, xv_t, xv_t, vv_t]), 0.0)
        apart, swap = t != s, t < s
        if not apart.any():
            return result[0], result[1], result[2], result[3]
        late = np.sqrt([np.where(swap, b, a)[apart] for a, b in ((xx_t, xx_s), (vv_t, vv_s))])
        early = np.sqrt([np.where(swap, a, b)[apart] for a, b in ((xx_t, xx_s), (vv_t, vv_s))])
        with np.errstate(invalid="ignore"):
            scales = np.array([a * b for a in late for b in early])
        # A moment with a pinned value is 0, and asks for no accuracy.
        pinned = ~(scales > 0)
        times = np.minimum(t, s)[apart], np.maximum(t, s)[apart]
        loose = list(np.where(pinned, np.inf, scales))
        values = self.values("moments_between", None, times, loose)
        result[:, apart] = np.where(pinned, 0.0, values)
        xx, xv, vx, vv = result
        return xx, np.where(swap, vx, xv), np.where(swap, xv, vx), vv


@functools.lru_cache(maxsize=64)
def _laws_alike(source: str, values: tuple[Fraction | None, ...]) -> list[FormulaLaw]:
    """Return the place of the first law with this covariance."""
    return []


@functools.lru_cache(maxsize=64)
def shared_law(source: str, parameters: tuple[tuple[str, Fraction], ...]) -> FormulaLaw:
    """Return one law for equal arguments, so that its constants are worked out only once."""
    return FormulaLaw(source, dict(parameters))
