"""Everything that is simulated or integrated for one Hurst exponent."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtri

import symfpt
from symfpt.support.arrays import Array

BARRIER = 1.0
Z99 = float(ndtri(0.995))
# The logarithmic grid. Before its first time, fewer than one path in 1e8 has crossed.
TAIL_GRID = np.geomspace(0.05, 1e6, 3652)
TAIL_FIT = (1e4, 1e6)
# Counting follows every path to the end, so it gets this share of the window.
COUNTED_SHARE = 0.25
# Runs that only qualify a result get one path in this many.
SIDE_SHARE = 20
OTHER_STEPS = (4.0, 0.25)
SHOWN_PATHS = 6


class Approximations(NamedTuple):
    hertz: symfpt.FirstPassage
    stratonovich: symfpt.FirstPassage


class Exponent(NamedTuple):
    value: float
    error: float  # a 99% sampling half-width


@dataclass(frozen=True)
class Study:
    """The first-passage results share the equal-step grid, but for the two `tail` ones."""

    H: float
    velocity_variance: float
    delta: float
    samples: Array
    simulated: symfpt.FirstPassage
    smoothed_simulated: symfpt.FirstPassage
    approximations: dict[str, Approximations]
    tail: symfpt.FirstPassage
    tail_hertz: symfpt.FirstPassage
    counts: dict[str, symfpt.CrossingCounts]
    simulated_counts: dict[float, symfpt.CrossingCounts]  # by the step, in units of delta

    def exponent(self, span: tuple[float, float] = TAIL_FIT, *, unbiased: bool = False) -> Exponent:
        sf = self.tail.sf
        if unbiased and self.tail.grid_bias is not None:
            sf = sf - self.tail.grid_bias
        return tail_exponent(self.tail.t, sf, self.tail.settings["paths"], span)


def run_study(H: float, paths: int, window: float, seed: int) -> Study:
    # The results keep their warnings as notes, and the page prints those.
    with warnings.catch_warnings(action="ignore", category=symfpt.SymfptWarning):
        return _run_study(H, paths, window, np.random.default_rng([seed, round(100 * H)]))


def _run_study(H: float, paths: int, window: float, rng: np.random.Generator) -> Study:
    variance = -2.47 + 2.88 * H**-4.72
    # A difference quotient of fBm over a step delta has the variance delta**(2H - 2).
    delta = float(f"{variance ** (1 / (2 * H - 2)):.4g}")
    fbm, fitted = symfpt.Process("fbm", H=H), symfpt.Process("fbm_baghram", H=H)
    smoothed = symfpt.Process("fbm_smoothed", H=H, delta=delta)
    models = {"fbm_baghram": fitted, "fbm_smoothed": smoothed}
    steps, side_paths = round(window / delta), paths // SIDE_SHARE
    t = np.linspace(0, window, steps + 1)

    def simulate(process: symfpt.Process, t: Array, paths: int) -> symfpt.FirstPassage:
        return symfpt.first_passage(
            process, BARRIER, t, "montecarlo", paths=paths, steps=t, rng=rng
        )

    def approximate(source: symfpt.Process | symfpt.Rates, barrier: float | None) -> Approximations:
        methods = Approximations._fields
        return Approximations(*(symfpt.first_passage(source, barrier, t, m) for m in methods))

    def count(step: float, paths: int) -> symfpt.CrossingCounts:
        end = COUNTED_SHARE * window
        ends, steps = np.geomspace(0.3, end, 14), round(end / (step * delta))
        return symfpt.crossing_counts(
            fbm, BARRIER, ends, "montecarlo", paths=paths, steps=steps, rng=rng
        )

    approximations = {name: approximate(model, BARRIER) for name, model in models.items()}
    misprinted = symfpt.Rates(
        lambda t: printed_n1(t, H, variance), symfpt.crossing_rates(fitted, BARRIER).n2
    )
    approximations["misprinted"] = approximate(misprinted, None)
    ends = np.union1d(np.geomspace(0.1, window, 80), [COUNTED_SHARE * window])
    return Study(
        H,
        variance,
        delta,
        symfpt.sample_paths(fbm, t, SHOWN_PATHS, rng=rng),
        simulate(fbm, t, paths),
        simulate(smoothed, t, side_paths),
        approximations,
        simulate(fbm, TAIL_GRID, paths),
        symfpt.first_passage(fitted, BARRIER, TAIL_GRID, "hertz"),
        {name: symfpt.crossing_counts(model, BARRIER, ends) for name, model in models.items()},
        {1.0: count(1.0, paths)} | {step: count(step, side_paths) for step in OTHER_STEPS},
    )


def big_gamma(t: Array | float, H: float, velocity_variance: float) -> Array:
    """The paper's Gamma, for times at which the correlation of x and v is below 1."""
    explained = H**2 * np.power(t, 2 * H - 2)
    return np.sqrt(explained / (velocity_variance - explained))


def printed_n1(t: Array, H: float, velocity_variance: float) -> Array:
    """The explicit n1 as printed, and 0 in the first instants, where Gamma is not real."""
    real = t > 1.000001 * (velocity_variance / H**2) ** (1 / (2 * H - 2))
    t = np.where(real, t, 1.0)
    gamma, y = big_gamma(t, H, velocity_variance), BARRIER / t**H
    spread = H**2 * t ** (2 * H - 2) / gamma**2 * np.exp(-((y * gamma) ** 2) / 2)
    drift = H**2 * BARRIER / (2 * gamma) * t ** (H - 2) * np.sqrt(2 * np.pi)
    drift *= 1 + erf(y * gamma / np.sqrt(2))
    scale = gamma**2 / (2 * np.pi * H * t ** (2 * H - 1)) * np.exp(-(y**2) / 2)
    return np.where(real, scale * (spread + drift), 0.0)


def tail_exponent(t: Array, sf: Array, paths: int, span: tuple[float, float]) -> Exponent:
    """Fit a density t**exponent to the passages within `span`, by censored maximum likelihood.

    In log time a power law has a constant hazard, whose estimate is passages over exposure.
    """
    log_t = np.linspace(np.log(span[0]), np.log(span[1]), 2001)
    surviving = paths * np.interp(log_t, np.log(t), sf)
    passages = surviving[0] - surviving[-1]
    if passages <= 0:
        raise symfpt.SymfptError(
            f"No path crossed between t = {span[0]:g} and {span[1]:g}. Use more paths."
        )
    hazard = float(passages / np.trapezoid(surviving, log_t))
    return Exponent(-1 - hazard, Z99 * hazard / float(np.sqrt(passages)))


def distance(first: symfpt.FirstPassage, second: symfpt.FirstPassage) -> tuple[float, float]:
    """Return the Kolmogorov-Smirnov distance of two results on one grid, and where it is taken."""
    gaps = abs(first.cdf - second.cdf)
    return float(gaps.max()), float(first.t[gaps.argmax()])
