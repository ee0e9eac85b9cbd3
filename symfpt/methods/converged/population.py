"""The compiled loop of splitting: one population of paths, taken through the window."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.converged.lanes import LANES, compiled, load, store, total, where_positive
from symfpt.methods.converged.loops import INCREMENT, MULTIPLIER, TOP_BITS, Indices, Reals
from symfpt.support.arrays import Array


class Stages(NamedTuple):
    """The recursion of one grid, as the rows of a CSR matrix.

    A stage's rows give its nodes and then its next state, from its state and then its deviates.
    `sizes` has those four counts, in the order state, deviates, nodes, next state. The other arrays
    are by node, from the second on.
    """

    sizes: NDArray[np.intp]
    pointers: Indices
    columns: Indices
    weights: Reals
    upper: Reals
    lower: Reals
    cells: NDArray[np.intp]


@compiled
def survive(stages: Stages, states: Reals, pool: Reals, stream: np.uint64, hazards: Array) -> None:
    """Add each cell's share of -log(survival) to `hazards`, by wall, or infinity once all are gone.

    `states` holds the paths by block, entry of the state, and lane.
    """
    sizes, pointers, columns, weights, upper, lower, cells = stages
    size = len(states) * LANES
    given = np.empty((states.shape[1] + sizes[:, 1].max(), LANES), np.float32)
    alive = np.empty((len(states), LANES), np.float32)
    lost, survivors = np.zeros((2, sizes[:, 2].max())), np.empty(size, np.intp)
    first_row = first_node = 0
    for stage in range(len(sizes)):
        entries, deviates, nodes, next_entries = sizes[stage]
        for block in range(len(states)):
            state = states[block]
            for i in range(entries):
                store(given, i, load(state, i))
            for i in range(deviates):
                stream = stream * MULTIPLIER + INCREMENT
                store(given, entries + i, load(pool, stream >> TOP_BITS))
            zero = load(pool, 0) * 0
            inside, above, below = zero + 1, zero, zero
            for i in range(nodes + next_entries):
                value = zero
                for k in range(pointers[first_row + i], pointers[first_row + i + 1]):
                    value = value + load(given, columns[k]) * weights[k]
                if i >= nodes:
                    store(state, i - nodes, value)
                    continue
                node = first_node + i
                under = where_positive(inside, upper[node] - value)
                above, inside = above + inside - under, where_positive(under, value - lower[node])
                below = below + under - inside
                if i == nodes - 1 or cells[node + 1] != cells[node]:
                    lost[0, i] += total(above)
                    lost[1, i] += total(below)
                    above = below = zero
            store(alive, block, inside)

        left = size
        for i in range(nodes):
            gone, cell = lost[0, i] + lost[1, i], cells[first_node + i]
            if gone == left:
                hazards[:, cell:] = np.inf
                return
            if gone:
                for wall in range(len(hazards)):
                    hazards[wall, cell] -= np.log1p(-gone / left) * lost[wall, i] / gone
            left -= int(gone)
            lost[0, i] = lost[1, i] = 0
        first_row, first_node = first_row + nodes + next_entries, first_node + nodes

        # Every survivor stays, and systematic resampling fills the other places.
        found, flags = 0, alive.ravel()
        for path in range(size):
            survivors[found] = path
            found += flags[path] > 0
        stream = stream * MULTIPLIER + INCREMENT
        place = stream / 2.0**64
        for path in range(size if left < size else 0):
            if not flags[path]:
                source = survivors[min(int(place * left / (size - left)), left - 1)]
                place += 1
                for i in range(next_entries):
                    states[path // LANES, i, path % LANES] = states[
                        source // LANES, i, source % LANES
                    ]
