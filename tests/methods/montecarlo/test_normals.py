import time

import numpy as np

from symfpt.methods.montecarlo.normals import Normals, drawing_ahead


def test_drawing_ahead_changes_no_number():
    with drawing_ahead(5, 2, 3) as streams:
        while len(streams) < 2:
            time.sleep(0.001)
    ahead, plain = streams[1], Normals(5, 1)
    for shape in [(7,), (3, 101), (0, 4), (500,), (9,)]:
        first, second = (stream.fill(np.empty(shape, np.float32)) for stream in (ahead, plain))
        assert np.array_equal(first, second)
