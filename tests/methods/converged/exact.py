"""First-passage distributions known in closed form or by a one-dimensional quadrature."""

import numpy as np
from scipy.integrate import dblquad
from scipy.optimize import brentq
from scipy.special import erf, log_ndtr, ndtr, pbdv


def brownian(t, height, slope=0.0):
    """Bachelier and Levy's law for Brownian motion and the barrier height + slope * t."""
    reflected = log_ndtr((slope * t - height) / np.sqrt(t)) - 2 * height * slope
    return ndtr(-(height + slope * t) / np.sqrt(t)) + np.exp(reflected)


def brownian_band(t, height):
    odd = 2 * np.arange(200)[:, None] + 1
    modes = (-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi / height) ** 2) * t / 8)
    return 1 - 4 / np.pi * modes.sum(axis=0)


def ornstein_uhlenbeck_at_zero(t):
    """The covariance exp(-tau) is Brownian motion on a logarithmic clock."""
    return 1 - np.arcsin(np.exp(-t)) / np.pi


def mckean(t):
    """McKean's (1963) return to 0 of random acceleration from x = 0, v = -1."""

    def density(speed, time):
        decay = np.exp(-2 * (1 - speed + speed**2) / time)
        return np.sqrt(3) * speed / (np.pi * time**2) * decay * erf(np.sqrt(6 * speed / time))

    return np.array([dblquad(density, 0, end, 0, np.inf, epsabs=1e-10)[0] for end in t])


def sinusoid(t, barrier, both=False):
    """The covariance cos(tau): given its phase, a path passes if its amplitude is large enough."""
    phases = (np.arange(2000)[:, None] + 0.5) * 2 * np.pi / 2000
    cdf = []
    for end in t:
        times = np.linspace(0, end, 4001)
        shape = np.cos(times - phases)
        reach = ((np.abs(shape) if both else shape) / barrier(times)).max(axis=1)
        cdf.append(np.exp(-0.5 / np.maximum(reach, 1e-3) ** 2).mean())
    return np.array(cdf)


def ornstein_uhlenbeck_late(t, barrier):
    """The slowest mode of the covariance exp(-tau), which is all that is left at long times."""
    rate = brentq(lambda order: pbdv(order, -barrier)[0], 1e-12, 1.0, xtol=1e-15)
    x = np.linspace(-12, barrier, 20001)
    mode, root = pbdv(rate, -x)[0], np.exp(-x * x / 4) / (2 * np.pi) ** 0.25
    weight = np.trapezoid(mode * root, x) ** 2 / np.trapezoid(mode**2, x)
    return 1 - weight * np.exp(-rate * t)
