"""A system's mean, covariance and transitions up to a horizon, as tables.

On each interval, Y(t) is the transition from its left end. The covariance of x at t >= s is then
response(t) . (transition between the two left ends) . memory(s), with response = h Y and
memory = Y^-1 P h^T. No transition is ever inverted over more than one interval.
"""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from symfpt.processes.equations.mesh import INTERVALS_AT_ONCE, Mesh, node_times
from symfpt.processes.equations.system import System
from symfpt.support.arrays import Array
from symfpt.support.chebyshev import POINTS, TERMS, TO_POWERS, TO_SERIES, at_sorted

Index = NDArray[np.intp]
# From the values at the nodes to the integrals from -1 to each node, and last to 1.
INTEGRALS = chebyshev.chebvander(np.append(POINTS, 1), TERMS) @ chebyshev.chebint(
    TO_SERIES.T, lbnd=-1
)
MOST_ITERATIONS = 100
LARGEST = 1e290
ENTRIES_AT_ONCE = 2**17


class Evolution:
    """The tables, which reach from 0 to `end`. `obstacle` is what stops them, if any."""

    def __init__(self, system: System, mean: Array, spread: Array, mesh: Mesh) -> None:
        self.mesh = mesh
        self.edges, self.obstacle = self.mesh.edges, self.mesh.obstacle
        self.last_mean, self._last_spread = mean, spread
        step = max(INTERVALS_AT_ONCE // (4 * system.size**2), 1)
        with np.errstate(all="ignore"):
            parts = [
                self._advance(system, self.edges[i : i + step + 1])
                for i in range(0, self.edges.size - 1, step)
            ]
            steps, *tables = (np.concatenate(each) for each in zip(*parts, strict=True))
            self.means, self.spreads, self.moments, both = map(_as_powers, tables)
            # The response and the memory, for x alone and for x and v.
            self._factors = {1: both[:, :, :, :1].copy(), 2: both}
            self._transitions = _transition_table(steps)
        sizes = abs(tables[0]).max(axis=(1, 2)) + abs(tables[1]).max(axis=(1, 2, 3))
        if (beyond := np.flatnonzero(~(sizes < LARGEST))).size:
            self.edges, self.obstacle = self.edges[: beyond[0] + 1], "the variance overflows there"
        self.end = float(self.edges[-1])

    def _advance(self, system: System, edges: Array) -> list[Array]:
        """Return each interval's transition, and the values of the four tables at its nodes."""
        now = system.at(node_times(edges[:-1], edges[1:]))
        # Nothing happens in the first interval, on which a coefficient may be singular.
        half = np.diff(edges) / 2 * (edges[:-1] > 0)
        if system.varying[: system.size, : system.size].any():
            forward, backward = _transitions(now.drift * half[:, None, None, None])
        else:
            widths, index = np.unique(half, return_inverse=True)
            both = _transitions(now.drift[0] * widths[:, None, None, None])
            forward, backward = (part[index] for part in both)
        loads = backward @ now.noise
        gained = _integrate(loads @ loads.swapaxes(2, 3) * half[:, None, None, None])
        pushed = _integrate((backward @ now.forcing[..., None])[..., 0] * half[:, None, None])
        steps, mean, spread = forward[:, -1], self.last_mean, self._last_spread
        for i, step in enumerate(steps):
            pushed[i] += mean
            gained[i] += spread
            mean, spread = step @ pushed[i, -1], step @ gained[i, -1] @ step.T
            spread = (spread + spread.T) / 2
        self.last_mean, self._last_spread = mean, spread
        forward, gained, pushed = forward[:, :-1], gained[:, :-1], pushed[:, :-1]
        responses = now.rows @ forward
        means = (responses @ pushed[..., None])[..., 0] + now.offsets
        spreads = forward @ gained @ forward.swapaxes(2, 3)
        memories = responses @ gained
        moments = memories @ responses.swapaxes(2, 3)
        return [steps, means, spreads, moments, np.stack([responses, memories], axis=2)]

    def locate(self, t: Array) -> tuple[Index, Array]:
        """Return each time's interval, and its place in that from -1 to 1."""
        piece = np.minimum(np.searchsorted(self.edges, t, "right"), self.edges.size - 1) - 1
        low, high = self.edges[piece], self.edges[piece + 1]
        return piece, np.minimum(2 * (t - low) / (high - low) - 1, 1.0)

    def between(self, times: Array, late: Index, early: Index, rows: int) -> Array:
        """Return the covariances of x, or of x and v, at pairs of indices into increasing times."""
        piece, place = self.locate(times)
        response, memory = at_sorted(self._factors[rows], piece, place).swapaxes(0, 1)
        levels = int(piece[0] ^ piece[-1]).bit_length() + 1
        size, table = response.shape[-1], self._transitions[:levels]
        # On a grid, each time has few ways to meet the others, and all are worked out first.
        is_grid = levels * times.size <= late.size
        if is_grid:
            response = np.concatenate([response @ part[piece] for part in table])
            memory = np.concatenate([memory @ part[piece].swapaxes(1, 2) for part in table])
        result = np.empty((late.size, rows, rows))
        step = max(ENTRIES_AT_ONCE // size ** (2 - is_grid), 1)
        for start in range(0, late.size, step):
            i, j = late[start : start + step], early[start : start + step]
            later, earlier = piece.take(i), piece.take(j)
            level = np.frexp(later ^ earlier)[1].astype(np.intp)
            if is_grid:
                left = response.take(level * times.size + i, axis=0)
                right = memory.take(level * times.size + j, axis=0)
            else:
                left = response[i] @ table[level, later]
                right = (table[level, earlier] @ memory[j].swapaxes(1, 2)).swapaxes(1, 2)
            for a, b in np.ndindex(rows, rows):
                result[start : start + step, a, b] = np.einsum("kc,kc->k", left[:, a], right[:, b])
        return result


def _integrate(values: Array) -> Array:
    """Integrate along the second axis, from -1 to each node and to 1."""
    flat = INTEGRALS @ values.reshape(len(values), TERMS, -1)
    return flat.reshape(len(values), TERMS + 1, *values.shape[2:])


def _transitions(drift: Array) -> tuple[Array, Array]:
    """Solve Y' = drift Y on [-1, 1]. Return Y at the nodes and at 1, and its inverse at the nodes.

    Picard's iteration keeps the digits of each entry, however small, and whatever the units.
    """
    identity = np.eye(drift.shape[-1])
    found = []
    for matrix in (drift, -drift.swapaxes(2, 3)):
        term = _integrate(matrix)
        total = identity + term
        for count in range(MOST_ITERATIONS):
            term = _integrate(matrix @ term[:, :-1])
            total += term
            if count % 4 == 3 and not np.any(abs(term[:, -1]) > 1e-17 * abs(total[:, -1])):
                break
        found.append(total)
    return found[0], found[1][:, :-1].swapaxes(2, 3)


def _as_powers(values: Array) -> Array:
    """Interpolate along the second axis. A constant stays exact."""
    first = values[:, :1]
    powers = (np.moveaxis(values - first, 1, -1) @ TO_SERIES) @ TO_POWERS
    powers[..., 0] += first[:, 0]
    return np.ascontiguousarray(np.moveaxis(powers, -1, 0))


def _transition_table(steps: Array) -> Array:
    """Return a disjoint sparse table: any run of steps is the product of two of its entries.

    From interval j to a later i, it is table[level, i] @ table[level, j], where `level` is the bit
    length of i ^ j.
    """
    index = np.arange(len(steps))
    since, until = np.broadcast_to(np.eye(steps.shape[1]), steps.shape).copy(), steps.copy()
    table = [since.copy()]
    for level in range(int(index[-1]).bit_length()):
        is_later = (index >> level & 1).astype(bool)
        table.append(np.where(is_later[:, None, None], since, until))
        neighbour = until[np.minimum((index >> level ^ 1) << level, index[-1])]
        since[is_later] = since[is_later] @ neighbour[is_later]
        until[~is_later] = neighbour[~is_later] @ until[~is_later]
    return np.array(table)
