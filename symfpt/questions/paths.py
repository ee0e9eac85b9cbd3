"""`sample_paths`: trajectories of a process."""

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.paths import sample_zero_mean
from symfpt.processes.process import Process, definition_of
from symfpt.questions.passage import as_window_times
from symfpt.support.arrays import Array, Seed, as_count, as_seed


def sample_paths(process: Process, t: ArrayLike, size: int = 1, *, rng: Seed = None) -> Array:
    """Return `size` independent paths at the times `t`, as an array of shape (size, len(t))."""
    definition, times = definition_of(process), np.atleast_1d(as_window_times(t))
    if times.ndim != 1:
        raise SymfptError(f"t has the shape {times.shape}; give a one-dimensional array of times.")
    if times.max() > 0:
        definition.law.check(float(times.max()))
    paths = sample_zero_mean(definition.law, times, as_count("size", size, 0), as_seed(rng))
    paths += definition.law.mean(times)
    for transform in definition.transforms:
        for block in np.array_split(paths, 1 + paths.size // 2**16):
            block[:] = transform.doubles(block)
        if not np.isfinite(paths).all():
            raise SymfptError(
                f"The transform {transform.text!r} overflows on these paths. Choose other units."
            )
    return paths
