"""The types of the public functions' arguments."""

from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias, Union

from numpy.typing import ArrayLike

from symfpt.support.arrays import Array

if TYPE_CHECKING:
    import sympy

Number: TypeAlias = Union[float, Fraction, str, "sympy.Expr"]  # text such as "1/3" is exact
Formula: TypeAlias = Union[str, "sympy.Expr"]
CurveLike: TypeAlias = Union[Number, Callable[[Array], ArrayLike]]  # noqa: UP007
BarrierLike: TypeAlias = Union[CurveLike, tuple[CurveLike, CurveLike]]  # noqa: UP007
