import numpy as np
import pytest

from symfpt.methods.montecarlo.passage import simulate_passage
from symfpt.processes.posing import pose
from tests.reference import process_of, row_id, rows
from tests.seeds import ERRORS, shifted

# The last window of each problem.
LIKELY = {
    (row["process"], row["params"], row["barrier"], row["start"]): row
    for row in rows("first_passage")
    if float(row["cdf"]) > 1e-3
}


@pytest.mark.parametrize("row", LIKELY.values(), ids=row_id)
def test_the_reported_errors_cover_the_reference(row):
    t = float(row["t"])
    solution = simulate_passage(
        pose(process_of(row), float(row["barrier"]), t), paths=25_000, seed=shifted(0)
    )
    curves = solution.at(np.array([t]))
    allowed = ERRORS * curves.error + np.abs(curves.grid_bias)
    assert abs(curves.cdf - float(row["cdf"])) <= allowed + float(row["tolerance"])
    assert abs(curves.grid_bias) < (0.03 if row["process"] == "fbm" else 0.002)
    assert solution.notes == ()
