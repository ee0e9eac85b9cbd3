"""`Process`: a Gaussian process as its user describes it."""

from symfpt.errors import SymfptError
from symfpt.processes.arguments import CurveLike, Formula, Number
from symfpt.processes.definition import Definition


class Process:
    """A Gaussian process on t >= 0.

    Parameters
    ----------
    covariance : str or sympy.Expr
        A formula in ``t`` and ``s`` or in ``tau`` = |t - s|, or the name of a model.
    mean : str, number or sympy.Expr
        A formula in ``t``.
    **parameters : number
        A value for every other name in the two formulas. Pass a Python keyword with a trailing
        underscore, as in ``lambda_=2``.

    Examples
    --------
    >>> Process("exp(-tau**2/(2*ell**2))", ell=2.0).stationary
    True
    """

    def __init__(self, covariance: Formula, /, mean: CurveLike = 0, **parameters: Number) -> None:
        self._definition = Definition.read(covariance, mean, parameters).checked()

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the parameters, a model's defaults included."""
        return {name: float(value) for name, value in self._definition.values.items()}

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on the lag alone, and the mean is constant."""
        law = self._definition.law
        return law.stationary and law.constant_mean

    @property
    def differentiable(self) -> bool:
        """Whether the paths have a velocity."""
        return self._definition.law.differentiable

    def given(self, x0: Number | None = None, v0: Number | None = None) -> "Process":
        """Return the process conditioned on its position, its velocity or both at t = 0.

        Where a value is not random to begin with, it is set by adding a constant or a constant
        drift to the mean, provided that the increments are stationary.
        """
        return process_of(self._definition.given(x0, v0))

    def transformed(self, transform: Formula, /, **parameters: Number) -> "Process":
        """Return a monotone function of the process, such as ``"exp(x)"`` for a log-normal one.

        Barriers and sampled paths are then in the units of the transformed process.
        """
        return process_of(self._definition.transformed(transform, parameters))

    def __repr__(self) -> str:
        return self._definition.as_code()


def process_of(definition: Definition) -> Process:
    """Return the public face of a definition."""
    process = Process.__new__(Process)
    process._definition = definition
    return process


def definition_of(process: "Process | Definition | Formula") -> Definition:
    """Look inside a `Process`. A model's name or a formula without parameters will do as well."""
    if isinstance(process, Definition):
        return process
    if isinstance(process, Process):
        return process._definition
    if isinstance(process, str) or hasattr(process, "free_symbols"):
        return Process(process)._definition
    raise SymfptError(f"The process is {process!r:.60}; give a symfpt.Process.")
