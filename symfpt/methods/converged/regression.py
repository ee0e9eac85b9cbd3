"""The compiled regressions of each node on its neighbours."""

import functools

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.converged.lanes import compiled
from symfpt.methods.converged.loops import Indices
from symfpt.support.arrays import Array
from symfpt.support.parallel import ordered_map

# Weights magnify whatever the neighbours' own law gets wrong. The sum of their squares is kept
# below these, for a midpoint and for a node that follows all its neighbours, by a larger nugget.
LARGEST_INTERPOLATION, LARGEST_EXTRAPOLATION = 10.0, 200.0
NUGGET_GROWTH = 100.0
# Nodes times neighbours cubed: enough to hide the cost of handing a task to a thread.
TASK_WORK = 10**7


def regress(
    band: Array, mean: Array, first: int, left: int, right: int, nugget: float, tolerance: float
) -> tuple[Indices, Indices, Array, Array]:
    """Regress nodes of a grid on `left` nodes before each, and `right` known ones after it.

    From `first` on, every node is regressed if `right` is 0, and else every other one.
    `band[i, k]` is the covariance of nodes i and i + k. The furthest nodes are dropped while they
    explain less than `tolerance` of a standard deviation. The weights are chosen as if an unknown
    multiple of `mean` were added to the path (ordinary kriging), but the variance is kept.
    Return where each node's weights end, their nodes, the weights, and each node's own deviation.
    """
    nodes = np.arange(first, len(band), 2 if right else 1)
    tasks = np.array_split(nodes, 1 + nodes.size * (left + right) ** 3 // TASK_WORK)
    run = functools.partial(_regress, band, mean, left, right, nugget, tolerance)
    counts, columns, weights, scales = map(
        np.concatenate, zip(*ordered_map(run, tasks), strict=True)
    )
    return np.cumsum(counts, dtype=np.uint32), columns, weights, scales


@compiled
def _regress(
    band: Array,
    mean: Array,
    left: int,
    right: int,
    nugget: float,
    tolerance: float,
    nodes: NDArray[np.intp],
) -> tuple[Indices, Indices, Array, Array]:
    size, most = len(band), left + right
    counts, scales = np.empty(len(nodes), np.uint32), np.empty(len(nodes))
    columns, weights = np.empty(len(nodes) * most, np.uint32), np.empty(len(nodes) * most)
    root, target = np.empty((most, most)), np.empty(most)
    near, chosen = np.empty(most, np.intp), np.empty(most, np.intp)
    used = 0
    for row, node in enumerate(nodes):
        found = 0
        for distance in range(1, max(left, 2 * right) + 1):
            if distance <= min(left, node):
                near[found] = node - distance
                found += 1
            if distance % 2 == 1 and distance < 2 * right and node + distance < size:
                near[found] = node + distance
                found += 1
        noise = nugget
        while True:
            count, variance = _factor(band, mean, node, near[:found], noise, root, target, chosen)
            dropped = squares = reproduced = 0.0
            while count > 2 and dropped + target[count - 1] ** 2 < tolerance**2:
                count -= 1
                dropped += target[count] ** 2
            for i in range(count - 1, -1, -1):
                for k in range(i + 1, count):
                    target[i] -= root[k, i] * target[k]
                target[i] /= root[i, i]
                squares += target[i] ** 2
                reproduced += target[i] * mean[chosen[i]]
            if not squares > (LARGEST_INTERPOLATION if right else LARGEST_EXTRAPOLATION):
                break
            noise *= NUGGET_GROWTH
        variance += (
            dropped - noise * squares - (mean[node] - reproduced) * (mean[node] + reproduced)
        )
        scales[row] = np.sqrt(variance) if variance > nugget else 0.0
        # The nearest node comes last, since it is the last to be ready.
        for i in range(count - 1, -1, -1):
            columns[used], weights[used] = chosen[i], target[i]
            used += 1
        counts[row] = count
    return counts, columns[:used], weights[:used], scales


# Sums in any order compile to vector instructions.
@functools.partial(compiled, fastmath={"reassoc", "contract"})
def _factor(
    band: Array,
    mean: Array,
    node: int,
    near: NDArray[np.intp],
    nugget: float,
    root: Array,
    target: Array,
    chosen: NDArray[np.intp],
) -> tuple[int, float]:
    """Write the Cholesky factor of the neighbours that add anything, and the node's row of it.

    Return their number, and the variance that they leave.
    """
    count, variance = 0, band[node, 0] + mean[node] ** 2
    for other in near:
        pivot = band[other, 0] + nugget + mean[other] ** 2
        shared = band[min(node, other), abs(node - other)] + mean[node] * mean[other]
        for i in range(count):
            value = (
                band[min(other, chosen[i]), abs(other - chosen[i])] + mean[other] * mean[chosen[i]]
            )
            new, old = root[count], root[i]
            for k in range(i):
                value -= new[k] * old[k]
            root[count, i] = value = value / root[i, i]
            pivot -= value * value
            shared -= value * target[i]
        if pivot > 2 * nugget:
            root[count, count] = np.sqrt(pivot)
            target[count], chosen[count] = shared / root[count, count], other
            variance -= target[count] ** 2
            count += 1
    return count, variance
