"""The one list of methods. A new method takes a folder and a row."""

from typing import NamedTuple


class Method(NamedTuple):
    """A row of the table.

    Attributes
    ----------
    entry
        ``module:function`` within this folder, imported on use since it may bring in much of SciPy.
        The function takes a `Problem`, and by keyword the `options` given and its `context`.
    line
        The colour and the dashes of its curve in a plot.
    context
        Which of `seed`, `executor` and `stop_at_breakdown` it takes.
    from_rates
        Likewise, a function that takes a `RateModel`, if n1 and n2 are all that the method needs.
    shown
        The columns that the terminal prints beside the cdf.
    """

    title: str
    entry: str
    line: tuple[str, str]
    options: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    from_rates: str | None = None
    needs_rates: bool = False
    takes_jumps: bool = False
    takes_looks: bool = False
    by_default: bool = True
    shown: tuple[str, ...] = ()


SAMPLED = ("seed", "executor")
METHODS = {
    "hertz": Method(
        "Hertz",
        "approximations.survival:solve_hertz",
        ("#D55E00", ":"),
        from_rates="approximations.survival:hertz",
        needs_rates=True,
    ),
    "stratonovich": Method(
        "Stratonovich",
        "approximations.survival:solve_stratonovich",
        ("#0072B2", "--"),
        context=("stop_at_breakdown",),
        from_rates="approximations.survival:stratonovich",
        needs_rates=True,
    ),
    "series": Method(
        "Series",
        "series:enumeration_series",
        ("#CC79A7", "-."),
        ("order",),
        ("seed",),
        needs_rates=True,
        by_default=False,
        shown=("lower", "upper"),
    ),
    "montecarlo": Method(
        "Monte Carlo",
        "montecarlo.passage:simulate_passage",
        ("#009E73", "-"),
        ("paths", "steps"),
        SAMPLED,
        takes_jumps=True,
        takes_looks=True,
        shown=("error", "grid_bias"),
    ),
    "converged": Method(
        "Converged",
        "converged.solve:converge",
        ("black", "-"),
        ("rtol", "relative_to"),
        SAMPLED,
        takes_looks=True,
        shown=("error",),
    ),
}
METHODS["sampled"] = METHODS["converged"]._replace(
    title="Sampled", entry="converged.solve:sample", line=("#E69F00", "-"), by_default=False
)
OPTIONS = {name: method.options for name, method in METHODS.items()}
