"""Scrambled Sobol points as 16-bit integers, and the normal deviates that they index.

At 16 bits a point costs one XOR and its deviate one table look-up. The scrambling is a random
triangular matrix and a digital shift (Matoušek 1998).
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from symfpt.methods.converged.lanes import LANES, compiled
from symfpt.methods.converged.loops import Reals, net_block, start_net

BITS = 16
NET_SIZE = 2**BITS
# Later coordinates gain little from a net, and are pseudo-random.
SOBOL_DIMENSIONS = 32

Words = NDArray[np.uint16]


@functools.cache
def normal_tables(dtype: Any) -> Reals:
    """Return the mean of a normal deviate in 2**16 equally likely cells: in order, and shuffled."""
    density = np.exp(-(ndtri(np.arange(NET_SIZE + 1) / NET_SIZE) ** 2) / 2)
    means = -np.diff(density)
    means /= means.std()
    # Any fixed order will do; the randomness is in where it is read.
    shuffled = np.random.Generator(np.random.PCG64(0)).permutation(means)
    return np.array([np.resize(row, NET_SIZE + LANES) for row in (means, shuffled)], dtype)


@functools.cache
def _directions() -> Words:
    """Return the direction numbers, by coordinate and by bit of the index."""
    from scipy.stats import qmc

    engine = qmc.Sobol(SOBOL_DIMENSIONS, scramble=False)
    rows = []
    for bit in range(BITS):
        # SciPy walks in Gray-code order, where point 2**(bit + 1) - 1 is a direction number.
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        rows.append(engine.random(1)[0])
    return np.ascontiguousarray(np.transpose(rows) * NET_SIZE).astype(np.uint16)


def scrambled_nets(rng: np.random.Generator, replicates: int, dimensions: int) -> Words:
    """Return, by replicate and coordinate, the scrambled direction numbers and a shift."""
    # The same numbers are drawn for any dimensions, so that a change of rank changes little.
    nets = rng.integers(NET_SIZE, size=(replicates, SOBOL_DIMENSIONS, BITS + 1), dtype=np.uint16)
    nets = np.ascontiguousarray(nets[:, :dimensions])
    _scramble(_directions(), nets)
    return nets


@compiled
def _scramble(directions: Words, nets: Words) -> None:
    columns = np.empty(BITS, np.uint16)
    for net in nets:
        for axis in range(len(net)):
            row, plain = net[axis], directions[axis]
            for bit in range(BITS):
                columns[bit] = (1 << bit) | (row[bit] & ((1 << bit) - 1))
                row[bit] = 0
            for bit in range(BITS):
                for i in range(BITS):
                    row[i] ^= columns[bit] * (plain[i] >> bit & 1)


@compiled
def net_points(nets: Words, first_block: int, blocks: int) -> Words:
    """Return points by coordinate, replicate, block and lane."""
    points = np.empty((nets.shape[1], len(nets), blocks, LANES), np.uint16)
    words = np.empty((nets.shape[1], LANES), np.uint16)
    for replicate in range(len(nets)):
        start_net(nets[replicate], words)
        for block in range(blocks):
            net_block(nets[replicate], first_block + block, words)
            for axis in range(len(words)):
                for lane in range(LANES):
                    points[axis, replicate, block, lane] = words[axis, lane]
    return points
