"""Whole sample paths."""

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.blocks import draw_blocks, paths_at_once
from symfpt.methods.montecarlo.correlation import Correlation
from symfpt.methods.montecarlo.factor import factorise
from symfpt.methods.montecarlo.normals import batch_generator
from symfpt.problem.law import Law
from symfpt.support.arrays import Array, as_count, as_times
from symfpt.support.parallel import ordered_map, single_blas_thread

MAX_VALUES = 2**30
BATCH = 1024


def sample_zero_mean(law: Law, t: ArrayLike, size: int, seed: int) -> Array:
    """Draw paths of a zero-mean process.

    Parameters
    ----------
    t
        A 1-d array of times, in any order. A repeated time repeats its value.

    Returns
    -------
    ndarray of shape (size, len(t))
    """
    wanted, size = np.atleast_1d(as_times(t)), as_count("size", size, least=0)
    if wanted.ndim != 1:
        raise SymfptError(f"The times have shape {wanted.shape}; give a 1-d array.")
    if size * len(wanted) > MAX_VALUES:
        raise SymfptError(
            f"{size:,} paths of {len(wanted):,} times need {8e-9 * size * len(wanted):,.0f} GB of "
            f"memory; the limit is {MAX_VALUES:,} values. Draw them in several calls."
        )
    paths = np.empty((size, len(wanted)))
    if paths.size == 0:
        return paths
    times, place = np.unique(wanted, return_inverse=True)
    with single_blas_thread():
        matrix = Correlation(law, times)
        blocks = factorise(matrix)
    by_time = np.argsort(place, kind="stable")
    sorted_place = place[by_time]
    in_order = np.array_equal(times, wanted)

    width = min(BATCH, paths_at_once(blocks))

    def fill(batch: int) -> None:
        rows = paths[batch * width : (batch + 1) * width]
        rng = batch_generator(seed, batch)
        for points, values in draw_blocks(blocks, len(rows), lambda x: rng.standard_normal(out=x)):
            values *= matrix.sd[points, None]
            if in_order:
                rows[:, points] = values.T
            else:
                share = slice(*np.searchsorted(sorted_place, [points.start, points.stop]))
                rows[:, by_time[share]] = values[sorted_place[share] - points.start].T

    for _ in ordered_map(fill, range(-(-size // width))):
        pass
    return paths
