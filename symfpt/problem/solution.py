"""What every first-passage method returns: curves that can be read at any time in the window."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from symfpt.support.arrays import Array
from symfpt.support.notes import Note


class Curves(NamedTuple):
    """The distribution at some times. `error` bounds the numerical error of `cdf` and `sf`."""

    cdf: Array
    sf: Array
    pdf: Array
    error: Array
    grid_bias: Array | None = None
    series: "Series | None" = None
    pdf_error: Array | None = None


class Series(NamedTuple):
    """The terms of the enumeration series, one row an order, and the bounds that they give."""

    terms: Array
    term_errors: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Solution:
    """A method's answer on its whole window, so that no result depends on the times asked for.

    Attributes
    ----------
    at
        Maps a 1-d array of times in the window, in any order, to the curves. It can be pickled.
    knots
        Increasing times from 0 to the window's end, between which the curves are smooth.
    settings
        What is needed to repeat the run (paths, steps, seed, ...), as JSON values.
    notes
        Caveats. Each is raised as a `SymfptWarning` and stored with the result.
    converged
        False if a work limit came before the tolerance.
    sides
        Like `at`, for the passages through each of the problem's walls. Their `cdf` and `pdf` add
        up to the whole, and `sf` is that of the whole. Empty if the method cannot tell them apart.
    """

    at: Callable[[Array], Curves]
    knots: Array
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    converged: bool = True
    sides: tuple[Callable[[Array], Curves], ...] = ()
