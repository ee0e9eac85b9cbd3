"""The distribution of a maximum, from its file."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtri

from symfpt.output.stored import UNRECORDED, number_columns, numbers
from symfpt.questions.maximum_curve import Curve, Node, piece_between
from symfpt.questions.maximum_distribution import Distribution
from symfpt.questions.maximum_result import COLUMNS, FACTOR_PREFIX, Maximum
from symfpt.support.arrays import Array


class _LevelAxis:
    floor = -np.inf

    def position(self, level: Array) -> Array:
        return level

    def level(self, position: Array) -> Array:
        return position


@dataclass(frozen=True)
class _StoredTotals:
    values: Mapping[str, float]

    def mean(self) -> tuple[float, float]:
        return self.values["mean"], self.values["mean_error"]

    def peak_factors(self) -> dict[str, float]:
        named = self.values.items()
        return {n.removeprefix(FACTOR_PREFIX): x for n, x in named if n.startswith(FACTOR_PREFIX)}


def restore(content: Mapping[str, Any]) -> Maximum:
    """Return the result in a JSON document, or in the columns of a CSV file."""
    table, about = number_columns(content, COLUMNS), content if "format" in content else UNRECORDED
    if not np.all(np.diff(table["level"]) > 0):
        raise ValueError("its levels do not rise")
    names = ["mean", "mean_error", *(name for name in content if name.startswith(FACTOR_PREFIX))]
    totals = _StoredTotals({name: float(numbers(np.ravel(content[name]))[0]) for name in names})
    smaller = np.minimum(table["cdf"], table["sf"])
    known = smaller > table["error"]
    probit = ndtri(smaller[known])
    error = probit - ndtri((smaller - table["error"])[known])
    y = probit * np.sign(table["sf"] - table["cdf"])[known]
    nodes = list(map(Node, table["level"][known], y, error))
    curve = Curve([piece_between(low, high, nodes) for low, high in pairwise(nodes)])
    described = tuple(about["notes"]), dict(about["settings"]), dict(about["inputs"])
    return Maximum(Distribution(curve, _LevelAxis()), totals, *described, _stored_table=table)
