"""Laws and walls written by hand, so that these tests rest on no derivation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symfpt.problem import law
from symfpt.problem.problem import Problem


@dataclass(frozen=True)
class Law(law.Law):
    """`formula` takes the later time first."""

    formula: Callable
    stationary: bool = False
    stationary_increments: bool = False

    def covariance(self, t, s):
        return self.formula(np.maximum(t, s), np.minimum(t, s))

    def increment_variance(self, t, s):
        if self.stationary_increments:
            return self.covariance(abs(t - s), abs(t - s))
        return self.covariance(t, t) + self.covariance(s, s) - 2 * self.covariance(t, s)


@dataclass(frozen=True)
class Wall:
    level: float | Callable
    sign: int = 1

    @property
    def constant(self):
        return not callable(self.level)

    def height(self, t):
        return np.full(np.shape(t), float(self.level)) if self.constant else self.level(t)


def stationary(of_lag):
    return Law(lambda t, s: of_lag(t - s), stationary=True)


def increments(variance):
    return Law(
        lambda t, s: (variance(t) + variance(s) - variance(t - s)) / 2, stationary_increments=True
    )


def fbm(hurst):
    return increments(lambda lag: lag ** (2 * hurst))


def problem(of, level, window, signs=(1,)):
    # The simulation reads the start's probabilities only where it has no variance.
    return Problem(of, tuple(Wall(level, sign) for sign in signs), window, 1.0, 0.0)


BROWNIAN = fbm(0.5)
GAUSSIAN = stationary(lambda lag: np.exp(-(lag**2) / 2))
ORNSTEIN = stationary(lambda lag: np.exp(-lag))
SINUSOID = stationary(np.cos)
ACCELERATION = Law(lambda t, s: s**2 * (3 * t - s) / 6)
