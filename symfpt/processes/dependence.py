"""Which parameters a covariance depends on, as against those of the mean alone."""

import functools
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
