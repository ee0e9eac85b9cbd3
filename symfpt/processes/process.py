"""`Process`: a Gaussian process as its user describes it."""

from collections.abc import Mapping, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.arguments import CovarianceLike, CurveLike, Formula, Number
from symfpt.processes.curves import exact_parameters
from symfpt.processes.definition import Definition
from symfpt.processes.spectra.description import SpectrumLike, read_spectrum
from symfpt.processes.spelling import as_code


class Process:
    """A Gaussian process on t >= 0.

    Parameters
    ----------
    covariance : str, sympy.Expr or callable
        The name of a model, a formula in ``t`` and ``s`` or in ``tau = |t - s|``, or a function
        of two times or of the lag alone. A function works on NumPy arrays, element by element.
    mean : number, str, sympy.Expr or callable
        A formula or a function of ``t``, such as a SciPy spline.
    **parameters : number
        A value for every other name in the formulas, and for every further argument of the
        functions. Pass a Python keyword with a trailing underscore, as in ``lambda_=2``.

    Examples
    --------
    >>> import numpy as np
    >>> from symfpt import Process
    >>> Process("exp(-tau**2/(2*ell**2))", ell=2.0).stationary
    True
    >>> Process(lambda t, s: np.minimum(t, s), mean=np.sin).differentiable
    False
    """

    def __init__(
        self, covariance: CovarianceLike, /, mean: CurveLike = 0, **parameters: Number
    ) -> None:
        self._definition = Definition.read(covariance, mean, parameters).checked()

    @classmethod
    def from_spectrum(
        cls,
        spectrum: SpectrumLike,
        /,
        unit: Literal["Hz", "rad/s"],
        *,
        two_sided: bool = False,
        band: tuple[float, float] | None = None,
        mean: CurveLike = 0,
        **parameters: Number,
    ) -> "Process":
        """Return the stationary process with a spectral density S(f).

        Its covariance is the integral over f >= 0 of S(f) cos(2 pi f tau), or of S(f) cos(f tau)
        in rad/s. A rational or Gaussian formula gives it in closed form; any other spectrum is
        integrated numerically. The paths have a velocity if S falls faster than f**-3.

        Parameters
        ----------
        spectrum : str, sympy.Expr, (array_like, array_like) or callable
            A formula in ``f``, a table ``(f, S)`` or a vectorised function. A table is a density
            that is linear between its points and 0 outside them.
        unit : {"Hz", "rad/s"}
            Whether f counts cycles or radians per unit of time. S is per that unit.
        two_sided : bool
            Whether the variance is the integral of S over all f, and so twice that over f >= 0.
        band : (float, float), optional
            S is taken as 0 outside these frequencies.
        mean : str, number, sympy.Expr or callable
            The mean, as a function of ``t``.
        **parameters : number
            A value for every other name in the formulas.

        Returns
        -------
        Process

        References
        ----------
        L. N. G. Filon, Proc. R. Soc. Edinburgh 49, 38 (1930).

        Examples
        --------
        >>> from symfpt import Process
        >>> Process.from_spectrum("1/(1 + (f/f0)**2)", "Hz", f0=2).differentiable
        False
        >>> Process.from_spectrum(([0.05, 0.1, 0.3], [0, 4, 0]), "Hz").differentiable
        True
        """
        description = read_spectrum(spectrum, unit, two_sided, band, exact_parameters(parameters))
        return process_of(Definition.of(description, mean, parameters).checked())

    @classmethod
    def from_equation(
        cls,
        equations: str | Sequence[str],
        /,
        *,
        observe: str | None = None,
        start: Literal["stationary", "rest"] | Mapping[str, Number] | None = None,
        mean: CurveLike = 0,
        **parameters: Number,
    ) -> "Process":
        """Return the solution of linear stochastic differential equations in ``t``.

        ``xi``, ``xi1``, ``xi2``, ... are independent white noises, with <xi(t) xi(s)> =
        delta(t - s). Coefficients, forcing and the noises' strengths may depend on ``t``. Small
        systems with constant coefficients are solved in closed form, and others numerically.

        Parameters
        ----------
        equations : str or sequence of str
            One for each variable, with derivatives written as ``x'``, ``x''`` or ``dx/dt``.
        observe : str, optional
            The variable, or a linear combination of variables and their derivatives, that meets
            the barrier. A system needs it.
        start : {"stationary", "rest"} or dict, optional
            By default the system has been running for ever. "rest" sets the whole state to 0. A
            dict such as ``{"x": 1}`` sets the values that it names, and draws the others from their
            own stationary law. That is a reset, whereas `given` is a condition.
        mean : str, number, sympy.Expr or callable
            A function of ``t`` that is added to the solution.
        **parameters : number
            A value for every other name in the formulas.

        Returns
        -------
        Process

        Examples
        --------
        >>> from symfpt import Process
        >>> Process.from_equation("x'' + 2*zeta*x' + x = xi", zeta=0.1).stationary
        True
        >>> neuron = Process.from_equation(
        ...     ["10*v' = 12 - v + I", "2*I' = -I + 16*xi"], observe="v", start={"v": 0}
        ... )
        >>> neuron.stationary, neuron.differentiable
        (False, True)
        """
        from symfpt.processes.equations.description import read_equations

        description = read_equations(equations, observe, start)
        return process_of(Definition.of(description, mean, parameters).checked())

    @classmethod
    def from_matrix(
        cls,
        t: ArrayLike,
        covariance: ArrayLike,
        mean: "ArrayLike | CurveLike" = 0,
        **parameters: Number,
    ) -> "Process":
        """Return the process that has a covariance matrix at some times.

        It is defined from the first time to the last, and watched from the first. Between the
        times, smooth paths are splines and rough ones are bridges; a result's `error` includes
        what that may change. With ``at=`` on the matrix's own times nothing is interpolated.

        Parameters
        ----------
        t : array_like
            Up to 6,000 increasing times. They need not be evenly spaced.
        covariance : array_like
            Symmetric and positive semidefinite, but for rounding, which is repaired and reported.
        mean : array_like, number, str or callable
            One value for each time, or a mean as `Process` takes it.
        **parameters : number
            Values for the names in a mean that is a formula or a function.

        Returns
        -------
        Process

        Examples
        --------
        >>> import numpy as np
        >>> from symfpt import Process
        >>> t = np.linspace(0, 5, 51)
        >>> covariance = np.exp(-np.subtract.outer(t, t) ** 2)
        >>> Process.from_matrix(t, covariance, mean=0.1 * t).differentiable
        True
        """
        from symfpt.processes.numeric.matrix import read_matrix, read_mean

        description = read_matrix(t, covariance)
        return process_of(Definition.of(description, read_mean(t, mean), parameters).checked())

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the parameters, a model's defaults included."""
        return {name: float(value) for name, value in self._definition.values.items()}

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on the lag alone, and the mean is constant.

        It is False for a function of two times and for a matrix, of which that is not known.
        """
        law = self._definition.law
        return law.stationary and law.constant_mean

    @property
    def differentiable(self) -> bool:
        """Whether the paths have a velocity."""
        return self._definition.law.differentiable

    def given(self, x0: Number | None = None, v0: Number | None = None) -> "Process":
        """Return the process conditioned on its position, its velocity or both at the start.

        Where a value is not random to begin with, it is set by adding a constant or a constant
        drift to the mean, provided that the increments are stationary.

        Parameters
        ----------
        x0, v0 : number, optional
            The values at t = 0, or at the first time of a matrix. They come before any transform.

        Returns
        -------
        Process

        Examples
        --------
        >>> from symfpt import Process
        >>> Process("brownian").given(x0=2)
        Process('brownian', sigma=1.0).given(x0=2.0)
        """
        return process_of(self._definition.given(x0, v0))

    def observed(self, t: ArrayLike, x: ArrayLike, noise: ArrayLike = 0.0) -> "Process":
        """Return the process conditioned on readings: the posterior of Gaussian-process regression.

        The result describes the process itself, without the readings' noise. To ask what happens
        after the last reading, pass its time as ``t0=``.

        Parameters
        ----------
        t, x : array_like
            The times, in any order, and the values before any transform. Up to 5,000 in all.
        noise : float or array_like
            The standard deviation of independent Gaussian errors: one for all, or one for each.

        Returns
        -------
        Process

        References
        ----------
        C. E. Rasmussen and C. K. I. Williams, Gaussian Processes for Machine Learning (2006),
        section 2.2.

        Examples
        --------
        >>> import symfpt
        >>> wear = symfpt.Process("brownian", mean="0.1*t").observed([2, 5], [0.1, 0.8])
        >>> float(symfpt.sample_paths(wear, [5], rng=0)[0, 0])
        0.8
        """
        from symfpt.processes.numeric.readings import Readings

        return process_of(self._definition.observed(Readings.read(t, x, noise)))

    def transformed(self, transform: Formula, /, **parameters: Number) -> "Process":
        """Return a monotone function of the process.

        Barriers and sampled paths are then in the units of the transformed process. A start and
        readings stay in those of the Gaussian one.

        Parameters
        ----------
        transform : str or sympy.Expr
            A formula in ``x`` that only rises or only falls.
        **parameters : number
            Values for its other names. It may use the process's parameters too.

        Returns
        -------
        Process

        Examples
        --------
        >>> import symfpt
        >>> price = symfpt.Process("brownian", sigma=0.2).transformed("S0*exp(x)", S0=100)
        >>> float(symfpt.sample_paths(price, [0], rng=0)[0, 0])
        100.0
        """
        return process_of(self._definition.transformed(transform, parameters))

    def __repr__(self) -> str:
        return as_code(self._definition)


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
