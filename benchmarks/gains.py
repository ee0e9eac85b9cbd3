"""Refit GAIN_BY_EXPONENT of symfpt/methods/converged/continuity.py, from exact fBm paths.

The gain is the rise of a path's mean highest value when the step is halved, over the standard
deviation of a midpoint's offset from its chord. At H = 1/2 it is known to be 0.34128.
"""

import argparse

import numpy as np
import scipy.fft

STEPS = 2**12
# The gains of this many of the finest halvings are pooled.
HALVINGS = 3
PATHS_AT_ONCE = 128


def gain(hurst: float, paths: int, rng: np.random.Generator) -> tuple[float, float]:
    """Return the gain and its standard error, from paths by circulant embedding."""
    variances = np.arange(STEPS + 2.0) ** (2 * hurst)
    noise = np.append(1.0, np.diff(variances, 2) / 2)
    amplitudes = np.sqrt(scipy.fft.fft(np.append(noise, noise[-2:0:-1])).real / (2 * STEPS))
    # Steps that add up to 0 close the path into a loop, which has no ends to bias the gain.
    amplitudes[0] = 0
    rises = []
    for _ in range(paths // (2 * PATHS_AT_ONCE)):
        deviates = rng.standard_normal((PATHS_AT_ONCE, 4 * STEPS), np.float32).view(np.complex64)
        steps = scipy.fft.fft(deviates * amplitudes.astype(np.float32))
        x = np.cumsum(np.vstack([steps.real, steps.imag]), axis=1)
        # Every coarse grid within the fine one is as good as any other.
        coarse = x.reshape(len(x), -1, 2**HALVINGS).max(axis=1)
        rises.append(coarse.max(axis=1) - coarse.mean(axis=1))
    offsets = np.sqrt(1 - 4 ** (hurst - 1)) * sum(2 ** (hurst * k) for k in range(HALVINGS))
    gains = np.concatenate(rises) / offsets
    return float(gains.mean()), float(gains.std() / np.sqrt(gains.size))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exponents", type=float, nargs="*", default=[0.05, 0.1, 0.2, 0.3, 0.4, 0.5])
    parser.add_argument("--paths", type=int, default=50_000)
    arguments = parser.parse_args()
    for hurst in arguments.exponents:
        value, error = gain(hurst, arguments.paths, np.random.default_rng(0))
        print(f"{hurst}: {value:.4f} +- {error:.4f}", flush=True)


if __name__ == "__main__":
    main()
