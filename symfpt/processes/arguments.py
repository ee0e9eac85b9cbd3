"""The types of the public functions' arguments."""

from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import sympy

Number: TypeAlias = Union[float, Fraction, str, "sympy.Expr"]  # text such as "1/3" is exact
Formula: TypeAlias = Union[str, "sympy.Expr"]
# A function takes arrays of times, and then any parameters by keyword.
TimeFunction: TypeAlias = Callable[..., ArrayLike]
CovarianceLike: TypeAlias = Union[Formula, TimeFunction]  # noqa: UP007
CurveLike: TypeAlias = Union[Number, TimeFunction]  # noqa: UP007
BarrierLike: TypeAlias = Union[CurveLike, tuple[CurveLike, CurveLike]]  # noqa: UP007


def is_function(source: object) -> TypeGuard[TimeFunction]:
    """Tell a Python function from a formula. Some SymPy expressions are callable too."""
    return callable(source) and not hasattr(source, "free_symbols")
