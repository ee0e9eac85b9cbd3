"""Each batch's stream of normal numbers, whose start a spare core may draw ahead."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from symfpt.methods.montecarlo.blocks import Values

# At most 128 MB are drawn ahead, and no more for a path than most paths go on to use.
MOST_AHEAD = 2**25
AHEAD_FOR_A_PATH = 192


def batch_generator(seed: int, batch: int) -> np.random.Generator:
    """Return the random stream of one batch, which is the same wherever the batch runs."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(batch,))))


class Normals:
    """Standard normals in single precision. They are the same however many were drawn ahead."""

    def __init__(self, seed: int, batch: int, ahead: int = 0) -> None:
        self._rng = batch_generator(seed, batch)
        self._stock = self._rng.standard_normal(ahead, np.float32)

    def fill(self, out: Values) -> Values:
        """Fill a contiguous array, and return it."""
        if out.dtype != np.float32:
            out[...] = self.fill(np.empty(out.shape, np.float32))
            return out
        rest = out.reshape(-1)
        if count := min(rest.size, self._stock.size):
            rest[:count], self._stock, rest = self._stock[:count], self._stock[count:], rest[count:]
        self._rng.standard_normal(out=rest, dtype=np.float32)
        return out


@contextmanager
def drawing_ahead(seed: int, batches: int, size: int) -> Iterator[dict[int, Normals]]:
    """Start the streams of the first batches on a thread, for as long as the block runs.

    The factor is serial and mostly holds the GIL. Drawing needs none, so it can use the idle core.
    """
    streams: dict[int, Normals] = {}
    stop, count = threading.Event(), AHEAD_FOR_A_PATH * size

    def draw() -> None:
        for batch in range(min(batches, MOST_AHEAD // count)):
            if stop.is_set():
                return
            streams[batch] = Normals(seed, batch, count)

    thread = threading.Thread(target=draw, name="symfpt-normals")
    thread.start()
    try:
        yield streams
    finally:
        stop.set()
        thread.join()
