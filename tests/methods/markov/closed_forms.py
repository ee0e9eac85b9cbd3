"""First passages of Brownian motion in closed form, at 60 digits. Each gives (cdf, sf, pdf)."""

import mpmath
import numpy as np

MP = mpmath.mp.clone()
MP.dps = 60


def _table(function, t):
    return np.array([[float(x) for x in function(MP.mpf(float(time)))] for time in t]).T


def line(height, slope, t):
    """The barrier height + slope * t (the inverse Gaussian law)."""
    a, b = MP.mpf(height), MP.mpf(slope)

    def at(t):
        z, image = (a + b * t) / MP.sqrt(t), MP.exp(-2 * a * b) * MP.ncdf((b * t - a) / MP.sqrt(t))
        return MP.ncdf(-z) + image, MP.ncdf(z) - image, a * MP.npdf(z) / t**1.5

    return _table(at, t)


DANIELS = "1/2 - t*log(1/4 + sqrt(1 + 8*exp(-1/t))/4)"


def daniels(t):
    """The barrier `DANIELS`, on which two images cancel the source (Daniels 1969)."""

    def at(t):
        b = MP.mpf(1) / 2 - t * MP.log((1 + MP.sqrt(1 + 8 * MP.exp(-1 / t))) / 4)
        z = [(b - centre) / MP.sqrt(t) for centre in (0, 1, 2)]
        images = (MP.ncdf(z[1]) + MP.ncdf(z[2])) / 2
        flux = z[0] * MP.npdf(z[0]) - (z[1] * MP.npdf(z[1]) + z[2] * MP.npdf(z[2])) / 2
        return MP.ncdf(-z[0]) + images, MP.ncdf(z[0]) - images, flux / (2 * t)

    return _table(at, t)


def band(lower, upper, drift, t):
    """A fixed band. The pdf through the upper wall comes fourth."""
    a, b, v = MP.mpf(lower), MP.mpf(upper), MP.mpf(drift)
    width = b - a

    def through(distance, v, t):
        if t < width**2 / 4:
            images = [distance + 2 * k * width for k in range(-9, 10)]
            root, tilt = MP.sqrt(t), MP.exp(v * distance)
            pdf = sum(x * MP.npdf(x / root) for x in images) / t**1.5 * MP.exp(-v * v * t / 2)
            cdf = sum(
                MP.sign(x) * MP.exp(w * abs(x)) * MP.ncdf(-(abs(x) + w * t) / root)
                for x in images
                for w in (v, -v)
            )
            return tilt * cdf, None, tilt * pdf
        pdf = later = 0
        for k in range(1, 25):
            rate = v * v / 2 + (k * MP.pi / width) ** 2 / 2
            term = k * MP.pi / width**2 * MP.sinpi(k * distance / width)
            term *= MP.exp(v * distance - rate * t)
            pdf, later = pdf + term, later + term / rate
        return None, later, pdf

    def at(t):
        top, bottom = through(b, v, t), through(-a, -v, t)
        if top[0] is None:
            return 1 - top[1] - bottom[1], top[1] + bottom[1], top[2] + bottom[2], top[2]
        return top[0] + bottom[0], 1 - top[0] - bottom[0], top[2] + bottom[2], top[2]

    return _table(at, t)


def wedge(height, slope, t):
    """The band |x| < height + slope * t, which closes if the slope is negative (Anderson 1960).

    Images cancel to the size of the survival, so keep that above 1e-40.
    """
    a, b = MP.mpf(height), MP.mpf(slope)

    def at(t):
        wall, root = a + b * t, MP.sqrt(t)
        cdf, pdf = 2 * MP.ncdf(-wall / root), wall * MP.npdf(wall / root)
        for k in range(1, int(MP.sqrt(70 * t / (a * wall))) + 2):
            weight = (-1) ** k * MP.exp(-2 * a * b * k * k)
            near, far = wall - 2 * k * a, -wall - 2 * k * a
            cdf -= 2 * weight * (MP.ncdf(near / root) - MP.ncdf(far / root))
            pdf += weight * (near * MP.npdf(near / root) - far * MP.npdf(far / root))
        return cdf, 1 - cdf, pdf / t**1.5

    return _table(at, t)


def stationary_to_mean(t):
    """The stationary process exp(-tau) at the barrier 0 (the arcsine law)."""

    def at(t):
        r = MP.exp(-t)
        return 1 - MP.asin(r) / MP.pi, MP.asin(r) / MP.pi, r / MP.sqrt(1 - r * r) / MP.pi

    return _table(at, t)


def in_clock(table, speed):
    """The same law in a clock that runs at `speed`."""
    return np.array([table[0], table[1], table[2] * speed])
