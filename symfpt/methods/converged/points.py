"""Scrambled Sobol points as 16-bit integers, and the normal deviates that they index.

At 16 bits a point costs one XOR and its deviate one table look-up, some ten times less than
floating-point points and an inverse normal distribution function.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

BITS = 16
NET_SIZE = 2**BITS
# Later coordinates gain nothing from a net, and are pseudo-random.
SOBOL_DIMENSIONS = 128

Words = NDArray[np.uint16]
Singles = NDArray[np.float32]


@functools.cache
def normal_table() -> Singles:
    """Return the mean of a normal deviate in each of 2**16 equally likely cells."""
    density = np.exp(-(ndtri(np.arange(NET_SIZE + 1) / NET_SIZE) ** 2) / 2)
    means = -np.diff(density)
    return (means / means.std()).astype(np.float32)


@functools.cache
def _directions() -> Words:
    """Return the direction numbers, by bit of the index and by coordinate."""
    from scipy.stats import qmc

    engine = qmc.Sobol(SOBOL_DIMENSIONS, scramble=False)
    rows = []
    for bit in range(BITS):
        # SciPy walks in Gray-code order, where point 2**(bit + 1) - 1 is a direction number.
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        rows.append(engine.random(1)[0])
    return (np.array(rows) * NET_SIZE).astype(np.uint16)


class Nets:
    """Independent scramblings (a triangular matrix and a digital shift) of one Sobol net."""

    def __init__(self, rng: np.random.Generator, replicates: int, dimensions: int) -> None:
        self.dimensions = dimensions
        plain = _directions()[:, :dimensions, None]
        shape = (plain.shape[1], replicates)
        self.directions = np.zeros((BITS, *shape), dtype=np.uint16)
        for bit in range(BITS):
            column = rng.integers(2**bit, 2 ** (bit + 1), shape, dtype=np.uint16)
            self.directions ^= (plain >> bit & 1) * column
        self.shift = rng.integers(NET_SIZE, size=shape, dtype=np.uint16)

    def block(self, replicates: slice, start: int, size: int, rng: np.random.Generator) -> Words:
        """Return points by coordinate and then by (replicate, index).

        `size` is a power of two that divides `start`.
        """
        directions = self.directions[:, :, replicates]
        sobol, count = directions.shape[1:]
        words = np.empty((self.dimensions, count, size), dtype=np.uint16)
        first = self.shift[:, replicates].copy()
        for bit in range(BITS):
            if start >> bit & 1:
                first ^= directions[bit]
        words[:sobol, :, 0] = first
        for bit in range(size.bit_length() - 1):
            done = 2**bit
            words[:sobol, :, done : 2 * done] = words[:sobol, :, :done] ^ directions[bit, ..., None]
        rest = words[sobol:]
        raw = rng.bit_generator.random_raw((rest.size + 3) // 4)
        rest[...] = raw.view(np.uint16)[: rest.size].reshape(rest.shape)
        return words.reshape(self.dimensions, -1)


def uniforms(words: Words, rng: np.random.Generator) -> NDArray[np.float64]:
    """Fill in the digits below the sixteenth, for a coordinate whose far tail matters."""
    return np.clip((words + rng.random(words.shape)) / NET_SIZE, 2.0**-53, 1 - 2.0**-53)
