"""`sample_paths`: trajectories of a process."""

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.paths import sample_zero_mean
from symfpt.processes.process import Process, definition_of
from symfpt.questions.arguments import as_window_times
from symfpt.support.arrays import Array, Seed, as_count, as_seed
from symfpt.support.notes import warn_of


def sample_paths(process: Process, t: ArrayLike, size: int = 1, *, rng: Seed = None) -> Array:
    """Return independent paths of a process, which are exact at the times asked for.

    Parameters
    ----------
    process : Process
    t : array_like
        The times, in any order.
    size : int
        The number of paths.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    ndarray
        Of the shape ``(size, len(t))``.

    Examples
    --------
    >>> import symfpt
    >>> symfpt.sample_paths(symfpt.Process("matern32"), [0, 0.5, 1], 4, rng=0).shape
    (4, 3)
    """
    definition, times = definition_of(process), np.atleast_1d(as_window_times(t))
    if times.ndim != 1:
        raise SymfptError(f"t has the shape {times.shape}; give a one-dimensional array of times.")
    if times.max() > 0:
        definition.check(float(times.max()))
    law = definition.law.at_times(np.unique(times))
    warn_of(law.accuracy(np.unique(times)).notes)
    paths = sample_zero_mean(law, times, as_count("size", size, 0), as_seed(rng))
    paths += law.mean(times)
    for transform in definition.transforms:
        for block in np.array_split(paths, 1 + paths.size // 2**16):
            block[:] = transform.doubles(block)
        if not np.isfinite(paths).all():
            raise SymfptError(
                f"The transform {transform.text!r} overflows on these paths. Choose other units."
            )
    return paths
