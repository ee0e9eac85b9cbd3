"""The compiled inner loops. Each row of a work array holds one variable for `LANES` paths."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.converged.lanes import (
    LANES,
    compiled,
    differs,
    load,
    maximum,
    minimum,
    normal_tail,
    store,
    total,
    where_positive,
)
from symfpt.support.arrays import Array

Reals = NDArray[Any]  # single or double precision
Indices = NDArray[np.uint32]

# A limit on the integrated deviate that no path reaches.
UNLIMITED = 1e30
LANE_BITS = LANES.bit_length() - 1
# Knuth's 64-bit linear congruential generator. Its top 16 bits pick a place in the pool.
MULTIPLIER, INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
TOP_BITS = np.uint64(48)


class Regressions(NamedTuple):
    """Row i is `scales[i]` times its own deviate, plus a weighted sum of earlier rows.

    The sums are stored as a CSR matrix.
    """

    pointers: Indices
    columns: Indices
    weights: Reals
    scales: Reals


class Line(NamedTuple):
    """A direction of the paths that is integrated exactly, by node in the order of time.

    A path is `line * z + remainder`, with z = `projection @ path`; `inverse` is 1 / line.
    """

    rows: Indices
    projection: Reals
    inverse: Reals


class Views(NamedTuple):
    """Ways to read the same paths: each is a grid with its walls, and a part known in advance.

    With the remainder 0, z must stay between `lower` and `upper`. `loadings[view, i]` times the
    sample's input `extras[view, i]` is added to the path. A path's weight is input `weight[view]`.
    """

    strides: Indices
    upper: Reals
    lower: Reals
    two_sided: bool
    loadings: Reals
    extras: Indices
    weight: Indices


class Tally(NamedTuple):
    """Where the probability that leaves at each node is added up.

    It is read at every `every`-th node, into that node's cell, also times the node's entry of
    `times`. It belongs to wall `walls[node]` if z leaves upwards, and else to the other wall.
    """

    every: int
    nodes_in_a_cell: int
    walls: Indices
    times: Array


class Conditioning(NamedTuple):
    """The steps in which paths are made to cross, with `importance` and `limits` by side of z.

    `scale` gives a node unit variance and the sign of the line. `correlation` and `spread` are
    those of its regression on the node after it.
    """

    scale: Array
    correlation: Array
    spread: Array
    importance: Reals
    limits: Reals


@compiled
def forward(factor: Regressions, work: Reals) -> None:
    """Turn deviates into a path."""
    pointers, columns, weights, scales = factor
    for row in range(len(scales)):
        value = load(work, row) * scales[row]
        for k in range(pointers[row], pointers[row + 1]):
            value = value + load(work, columns[k]) * weights[k]
        store(work, row, value)


@compiled
def transposed(factor: Regressions, work: Reals) -> None:
    """Turn the weights of a sum of nodes into those of the deviates."""
    pointers, columns, weights, scales = factor
    for row in range(len(scales) - 1, -1, -1):
        value = load(work, row)
        if differs(value, value * 0):
            for k in range(pointers[row], pointers[row + 1]):
                store(work, columns[k], load(work, columns[k]) + value * weights[k])
            store(work, row, value * scales[row])


@compiled
def step_variances(factor: Regressions, rows: Indices, work: Reals) -> Array:
    """Return the variance of each node, and that of its change since the one before."""
    variances = np.zeros((2, len(rows)))
    for first in range(0, len(rows), LANES):
        for kind in range(2):
            nodes = range(first, min(first + LANES, len(rows)))
            for node in nodes:
                work[rows[node], node - first] = 1
                if kind and node:
                    work[rows[node - 1], node - first] = -1
            transposed(factor, work)
            squares = zero = load(work, 0) * 0
            for row in range(len(work)):
                squares = squares + load(work, row) * load(work, row)
                store(work, row, zero)
            store(work, 0, squares)
            for node in nodes:
                variances[kind, node] = work[0, node - first]
            store(work, 0, zero)
    return variances


@compiled
def start_net(net: NDArray[np.uint16], words: NDArray[np.uint16]) -> None:
    """Write a digital net's first block, unshifted, given its direction numbers."""
    for axis in range(len(words)):
        words[axis, 0] = 0
        for bit in range(LANE_BITS):
            for lane in range(1 << bit):
                words[axis, lane + (1 << bit)] = words[axis, lane] ^ net[axis, bit]


@compiled
def net_block(net: NDArray[np.uint16], block: int, words: NDArray[np.uint16]) -> None:
    """Turn any block of a net into another. The net's last column is its shift."""
    for axis in range(len(words)):
        change = net[axis, -1] ^ words[axis, 0]
        for bit in range(net.shape[1] - 1 - LANE_BITS):
            if block >> bit & 1:
                change ^= net[axis, bit + LANE_BITS]
        row = words[axis]
        for lane in range(LANES):
            row[lane] ^= change


@compiled
def simulate(
    factor: Regressions,
    line: Line,
    views: Views,
    tally: Tally,
    conditioning: Conditioning,
    inputs: Reals,
    steps: NDArray[np.int32],
    nets: NDArray[np.uint16],
    first_block: int,
    streams: NDArray[np.uint64],
    normals: Reals,
    work: Reals,
    sums: Array,
) -> None:
    """Add up, for each replicate, the probability that leaves in each cell.

    Parameters
    ----------
    inputs
        By replicate and block, rows of numbers that come with each path. Row 0 is a weight.
    steps
        Likewise, if paths are conditioned, the node at which each crosses. Rows 1 and 2 of `inputs`
        are then its signed value there and its innovation at the node before.
    nets, streams
        By replicate: the net for the first deviates, and the seed of the others. A path
        is the same however many rows and blocks there are.
    normals
        The normal quantiles in order, and then shuffled.
    sums
        By replicate, view, wall, power of the time and knot. The first knot gets the start.
    """
    quantiles, pool = normals[0], normals[1]
    words = np.empty((nets.shape[1], LANES), np.uint16)
    path, spare = work[0], work[-1]
    for replicate in range(len(nets)):
        start_net(nets[replicate], words)
        for block in range(inputs.shape[1]):
            net_block(nets[replicate], first_block + block, words)
            state = _mixed(streams[replicate] + np.uint64(first_block + block))
            for row in range(len(words)):
                for lane in range(LANES):
                    path[row, lane] = quantiles[words[row, lane]]
            # A run of the shuffled quantiles from a random place gives each path a fresh deviate.
            for row in range(len(words), len(factor.scales)):
                state = state * MULTIPLIER + INCREMENT
                store(path, row, load(pool, state >> TOP_BITS))
            forward(factor, path)
            given = inputs[replicate, block]
            if steps.size:
                _condition(factor, line, conditioning, given, steps[replicate, block], path, spare)
            z = load(path, 0) * 0
            for node in range(len(line.rows)):
                z = z + load(path, line.rows[node]) * line.projection[node]
            if steps.size:
                count = _crossings(line, conditioning, path, z)
                store(given, 0, where_positive(load(given, 0) / count, count))
            for view in range(len(views.strides)):
                _scan(line, views, view, tally, path, z, given, sums[replicate, view])


@compiled
def _mixed(seed: np.uint64) -> np.uint64:
    """Return a state that bears no linear relation to those of the next seeds."""
    for _ in range(3):
        seed = (seed ^ (seed >> np.uint64(32))) * MULTIPLIER
    return seed


@compiled
def _condition(
    factor: Regressions,
    line: Line,
    conditioning: Conditioning,
    given: Reals,
    steps: NDArray[np.int32],
    path: Reals,
    change: Reals,
) -> None:
    """Give each path its two values around the crossing, by kriging (Matheron's rule)."""
    change[:] = 0
    for lane in range(LANES):
        node = steps[lane]
        after, before = line.rows[node], line.rows[node - 1]
        scale, scale_before = conditioning.scale[node], conditioning.scale[node - 1]
        correlation, spread = conditioning.correlation[node], conditioning.spread[node]
        value = scale * path[after, lane]
        innovation = (scale_before * path[before, lane] - correlation * value) / spread
        pull = (given[2, lane] - innovation) / spread
        change[before, lane] = scale_before * pull
        change[after, lane] = scale * (given[1, lane] - value - correlation * pull)
    transposed(factor, change)
    forward(factor, change)
    for row in range(len(path)):
        store(path, row, load(path, row) + load(change, row))


@compiled
def _crossings(line: Line, conditioning: Conditioning, path: Reals, z: Any) -> Any:
    """Return the mean, over z, of the weighted number of crossings."""
    count, importance = z * 0, conditioning.importance
    for side in range(len(importance)):
        limits, sign = conditioning.limits[side], 1 - 2 * side
        limit = (z + limits[0] - load(path, line.rows[0]) * line.inverse[0]) * sign
        tail = normal_tail(limit)
        for node in range(1, len(line.rows)):
            limit_before, tail_before = limit, tail
            limit = (z + limits[node] - load(path, line.rows[node]) * line.inverse[node]) * sign
            tail = normal_tail(limit)
            rise = where_positive(tail - tail_before, limit_before - limit)
            count = count + rise * importance[side, node]
    return count


@compiled
def _scan(
    line: Line,
    views: Views,
    view: int,
    tally: Tally,
    path: Reals,
    z: Any,
    given: Reals,
    sums: Array,
) -> None:
    """Follow the range of z for which a path has stayed inside."""
    upper, lower, loadings = views.upper[view], views.lower[view], views.loadings[view]
    weight = load(given, views.weight[view])
    stride: Any = np.intp(views.strides[view])
    above = below = z * 0
    high, low = above + UNLIMITED, above - UNLIMITED
    high_read, low_read = high, low
    last = len(line.rows) - 1
    every = max(tally.every, stride)
    for node in range(0, last + 1, stride):
        value = load(path, line.rows[node])
        for i in range(len(loadings)):
            value = value + load(given, views.extras[view, i]) * loadings[i, node]
        value = value * line.inverse[node]
        high = minimum(high, upper[node] - value)
        if views.two_sided:
            high = maximum(high, low)
            low = minimum(maximum(low, lower[node] - value), high)
        wall = tally.walls[node]
        if node & (every - 1) and tally.walls[min(node + stride, last)] == wall:
            continue
        knot = (node + tally.nodes_in_a_cell - 1) // tally.nodes_in_a_cell
        time = (tally.times[node] + tally.times[max(node - every, 0)]) / 2
        if differs(high, high_read):
            before, above, high_read = above, normal_tail(high + z), high
            lost = total((above - before) * weight)
            sums[wall, 0, knot] += lost
            sums[wall, 1, knot] += lost * time
        if views.two_sided and differs(low, low_read):
            before, below, low_read = below, normal_tail(0 - low - z), low
            lost = total((below - before) * weight)
            sums[len(sums) - 1 - wall, 0, knot] += lost
            sums[len(sums) - 1 - wall, 1, knot] += lost * time
