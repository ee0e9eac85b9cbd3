"""What generated formulas depend on: on which parameters, and whether linearly on time."""

import functools
import math
from typing import Any


class _Names:
    """Stands for a value that depends on some parameters, and for the arithmetic of such values."""

    def __init__(self, names: frozenset[str], every: frozenset[str]) -> None:
        self.names, self.every = names, every

    def _joined(self, *operands: Any) -> "_Names":
        names = self.names
        for operand in operands:
            if not isinstance(operand, int | float | str):
                # A limit or a sum is handed a function, which may use anything.
                names |= operand.names if isinstance(operand, _Names) else self.every
        return _Names(names, self.every)

    def __getattr__(self, name: str) -> Any:
        return self._joined

    __neg__ = __pow__ = __add__ = __radd__ = __sub__ = __rsub__ = _joined
    __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _joined


@functools.lru_cache(maxsize=256)
def covariance_parameters(formulas: Any) -> frozenset[str]:
    every = frozenset(formulas.parameters)
    m = _Names(frozenset(), every)
    parameters = {name: _Names(frozenset([name]), every) for name in every}
    arguments = m, parameters, formulas.constants(m, parameters)
    return m._joined(
        *formulas.as_typed(*arguments, m, m),
        *formulas.moments_at(*arguments, m),
        *formulas.moments_between(*arguments, m, m, m),
    ).names


class _Degree:
    """Stands for a polynomial in the times, and for their arithmetic. Others have degree inf."""

    def __init__(self, degree: float) -> None:
        self.degree = degree

    def _function(self, *operands: Any) -> "_Degree":
        return _Degree(math.inf if any(map(_degree, (self, *operands))) else 0)

    def __getattr__(self, name: str) -> Any:
        return self._function

    def __add__(self, other: Any = 0) -> "_Degree":
        return _Degree(max(self.degree, _degree(other)))

    def __mul__(self, other: Any) -> "_Degree":
        return _Degree(self.degree + _degree(other))

    def __truediv__(self, other: Any) -> "_Degree":
        return _Degree(math.inf) if _degree(other) else self

    __neg__ = __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__
    __pow__ = __rtruediv__ = _function


def _degree(operand: Any) -> float:
    if isinstance(operand, _Degree):
        return operand.degree
    return 0 if isinstance(operand, int | float | str) else math.inf


@functools.lru_cache(maxsize=256)
def is_linear(formulas: Any, name: str, times: int = 1) -> bool:
    """Whether a generated function is linear in its times, whatever the parameters."""
    m = _Degree(0)
    parameters = dict.fromkeys(formulas.parameters, m)
    constants = [m] * len(formulas.constants(m, parameters))
    value = getattr(formulas, name)(m, parameters, constants, *[_Degree(1)] * times)[0]
    return _degree(value) <= 1
