"""Random first-passage problems whose answers are known, for the calibration and the tests.

Each is a problem with a closed form or a quadrature, put on a random clock, scale and mirror. If x
first reaches b at time u, then a(t) x(g(t)) first reaches a(t) b(g(t)) when g(t) = u.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, log_ndtr, ndtr, roots_sh_legendre

import symfpt
from symfpt.support.arrays import Array

# Each is an increasing function of a time in [0, 1] that goes from 0 to 1, with a shape k.
CLOCKS: dict[str, Callable[[Array, float], Array]] = {
    "{t}": lambda t, k: t,
    "(exp(k*{t}) - 1)/(exp(k) - 1)": lambda t, k: np.expm1(k * t) / np.expm1(k),
    "log(1 + 9*k*{t})/log(1 + 9*k)": lambda t, k: np.log1p(9 * k * t) / np.log1p(9 * k),
    "({t} + k*Max({t} - 0.6, 0))/(1 + 0.4*k)": (
        lambda t, k: (t + k * np.maximum(t - 0.6, 0)) / (1 + 0.4 * k)
    ),
    "({t} + sin(6*k*{t})/(8*k))/(1 + sin(6*k)/(8*k))": (
        lambda t, k: (t + np.sin(6 * k * t) / (8 * k)) / (1 + np.sin(6 * k) / (8 * k))
    ),
}


@dataclass(frozen=True)
class Known:
    """A problem on [0, window]. The formulas have `{t}` and `{s}` for the times, with t >= s."""

    covariance: str
    barrier: str
    values: dict[str, float]
    window: float
    cdf: Callable[[Array], Array]
    side: str = "upper"


def brownian_line(rng: np.random.Generator) -> Known:
    """Bachelier and Lévy's law."""
    b, slope = 10 ** rng.uniform(-1, 0.7), rng.uniform(-2, 1)

    def cdf(t: Array) -> Array:
        reflected = log_ndtr((slope * t - b) / np.sqrt(t)) - 2 * b * slope
        return ndtr(-(b + slope * t) / np.sqrt(t)) + np.exp(reflected)

    return Known("{s}", "b + c*{t}", {"b": b, "c": slope}, 10 ** rng.uniform(-0.3, 1), cdf)


def brownian_band(rng: np.random.Generator) -> Known:
    """The series of images."""
    b, odd = rng.uniform(0.6, 4), 2 * np.arange(60)[:, None] + 1

    def cdf(t: Array) -> Array:
        return 4 * ((-1) ** (odd // 2) * ndtr(-odd * b / np.sqrt(t))).sum(axis=0)

    return Known("{s}", "b", {"b": b}, 1.0, cdf, "both")


def ornstein_uhlenbeck(rng: np.random.Generator) -> Known:
    """The arcsine law of a stationary start at the barrier 0."""
    window = 10 ** rng.uniform(-2, 0.6)
    return Known("exp({s} - {t})", "0", {}, window, lambda t: 1 - np.arcsin(np.exp(-t)) / np.pi)


def slepian(rng: np.random.Generator) -> Known:
    """Slepian's (1961) process, which is rough and not Markov, within one window's length."""
    b = rng.uniform(-0.5, 5)
    nodes, weights = roots_sh_legendre(400)
    depth, weights = 14 * nodes[:, None] ** 2, 28 * nodes * weights

    def cdf(t: Array) -> Array:
        # Given its start, it is Brownian motion on the clock t / (2 - t), under a line.
        clock, start = t / (2 - t), b - depth
        height, slope = depth / 2, (b + start) / 2
        reflected = log_ndtr((slope * clock - height) / np.sqrt(clock)) - 2 * height * slope
        given = ndtr(-(height + slope * clock) / np.sqrt(clock)) + np.exp(reflected)
        return ndtr(-b) + weights @ (given * np.exp(-(start**2) / 2)) / np.sqrt(2 * np.pi)

    return Known("1 - ({t} - {s})", "b", {"b": b}, rng.uniform(0.2, 1), cdf)


def random_acceleration(rng: np.random.Generator) -> Known:
    """McKean's (1963) return to its start, from the velocity -1."""
    nodes, weights = roots_sh_legendre(160)

    def cdf(t: Array) -> Array:
        time = t[:, None, None] * nodes[:, None] ** 2
        reach = 1 + 5 * np.sqrt(time)
        speed = reach * nodes
        decay = np.exp(-2 * (1 - speed + speed**2) / time) * erf(np.sqrt(6 * speed / time))
        density = (np.sqrt(3) * speed / (np.pi * time**2) * decay * reach) @ weights
        return t * (density @ (2 * nodes * weights))

    return Known("{s}**2*(3*{t} - {s})/6", "{t}", {}, 10 ** rng.uniform(-0.6, 1.5), cdf)


def sinusoid(rng: np.random.Generator) -> Known:
    """Given its phase, a random sinusoid passes if its amplitude is large enough."""
    b, (nodes, weights) = rng.uniform(0.3, 6), roots_sh_legendre(400)

    def cdf(t: Array) -> Array:
        # Its peak is in the window, or else the nearer end is highest.
        reach = np.minimum(np.pi - t / 2, np.pi / 2)[:, None]
        ends = 2 * reach[:, 0] * (np.exp(-((b / np.cos(reach * nodes)) ** 2) / 2) @ weights)
        return (t * np.exp(-(b**2) / 2) + ends) / (2 * np.pi)

    return Known("cos({t} - {s})", "b", {"b": b}, rng.uniform(0.5, 6), cdf)


def high_barrier(rng: np.random.Generator) -> Known:
    """At these heights the crossings are Poisson's, to better than 1e-5."""
    b = rng.uniform(5.5, 8)
    rate = np.exp(-(b**2) / 2) / (2 * np.pi)
    window = 10 ** rng.uniform(0, 2)
    return Known(
        "exp(-({t} - {s})**2/2)", "b", {"b": b}, window, lambda t: ndtr(-b) - np.expm1(-rate * t)
    )


FAMILIES = (
    brownian_line,
    brownian_band,
    ornstein_uhlenbeck,
    slepian,
    random_acceleration,
    sinusoid,
    high_barrier,
)


@dataclass(frozen=True)
class Disguised:
    """What a user would type, and the true curves."""

    family: str
    process: symfpt.Process
    barrier: str
    side: str
    window: float
    cdf: Callable[[Array], Array]

    def pdf(self, t: Array, relative_step: float = 1e-4) -> Array:
        step = relative_step * t
        return (self.cdf(t + step) - self.cdf(t - step)) / (2 * step)


def random_problem(index: int, seed: int = 0) -> Disguised:
    """Return a problem. The families take turns, and so do the clocks."""
    rng = np.random.default_rng([seed, index])
    family = FAMILIES[index % len(FAMILIES)]
    known, text = family(rng), list(CLOCKS)[index // len(FAMILIES) % len(CLOCKS)]
    shape, window, size = rng.uniform(0.5, 4), 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-3, 3)
    values = {**known.values, "U": known.window, "T": window, "A": size}
    scale = "A"
    if text != "{t}":
        # The first clock stays as it is, so that stationary problems are tried too.
        scale = "A*exp(g*{t}/T)"
        values |= {"k": shape, "g": rng.uniform(-2, 2)}
    sign = int(rng.choice([1, -1])) if known.side == "upper" else 1

    def clock(time: str) -> str:
        return f"(U*{text.format(t=f'({time}/T)')})"

    paths = known.covariance.format(t=clock("Max(t, s)"), s=clock("Min(t, s)"))
    covariance = f"{scale.format(t='t')}*{scale.format(t='s')}*({paths})"
    mean = f"{-sign}*{scale.format(t='t')}*({known.barrier.format(t=clock('t'))})"
    if known.side == "both":
        mean, barrier = "0", mean.removeprefix("-1*")
        for name in ("b", "g"):
            barrier = barrier.replace(name, repr(values[name])) if name in values else barrier
        del values["b"]
    else:
        barrier = "0"
    if known.barrier == "0":
        mean = "0"
    return Disguised(
        family.__name__,
        symfpt.Process(covariance, mean=mean, **values),
        barrier,
        known.side if sign > 0 else "lower",
        window,
        lambda t: known.cdf(known.window * CLOCKS[text](t / window, shape)),
    )
