"""A generated function as a list of operations, without the branches that its parameters rule out.

Generated code computes every branch and then selects one. For a model such as the oscillator, that
is three times the work.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

# Each of these keeps the sign of its argument, and about its relative error.
ODD_FUNCTIONS = frozenset({"sinh", "tanh", "atan", "asinh", "erf"})
POSITIVE_FUNCTIONS = frozenset({"exp", "cosh", "sech", "erfc"})
# These magnify no absolute error by more than a factor that changes slowly with their argument.
ENTIRE_FUNCTIONS = ODD_FUNCTIONS | POSITIVE_FUNCTIONS | {"sin", "cos", "besselj", "besseli"}


class Step(NamedTuple):
    """An operator or a method of the arithmetic, applied to earlier values."""

    operation: Callable[..., Any] | str
    arguments: tuple[int, ...]
    result: int


class Trace:
    """The operations of one generated function, for given signs of its constants.

    A sign is 1, -1 or 0, or None where rounding leaves it open.

    Attributes
    ----------
    cancels
        Whether an output may lose digits to a sum of terms of opposite signs.
    singular
        Whether a divisor, or the argument of a root or the like, may vanish at some positive time.
    """

    def __init__(
        self, function: Callable[..., Any], signs: Sequence[int | None], times: int
    ) -> None:
        self._values: list[_Value] = []
        self._known: dict[Any, _Value] = {}
        self._constant_signs = dict(enumerate(signs, 1))
        inputs = [self._add(_Value(self, sign or None)) for sign in (None, *signs, *[1] * times)]
        self._inputs = len(inputs)
        returned = function(_Recorder(self), inputs[0], inputs[1:-times], *inputs[-times:])
        outputs = [self._value_of(value) for value in returned]
        self._outputs = [value.index for value in outputs]
        needed = set(self._outputs)
        for value in reversed(self._values):
            if value.index in needed and value.step:
                needed.update(value.step.arguments)
        used = [self._values[index] for index in sorted(needed)]
        self.steps = [value.step for value in used if value.step]
        self.cancels = not all(value.sign or value.literal == 0 for value in outputs)
        self.singular = any(value.singular for value in used)
        self.constants = [v.index - 1 for v in used if 0 < v.index <= len(signs)]
        self._literals = [value.literal for value in self._values[self._inputs :]]

    def __call__(self, m: Any, parameters: Any, constants: Sequence[Any], *times: Any) -> list[Any]:
        values = [parameters, *constants, *times, *self._literals]
        for operation, arguments, result in self.steps:
            apply = getattr(m, operation) if isinstance(operation, str) else operation
            values[result] = apply(*[values[index] for index in arguments])
        return [values[index] for index in self._outputs]

    def record(self, operation: Callable[..., Any] | str, *operands: Any) -> "_Value":
        values = [self._value_of(operand) for operand in operands]
        if (
            operation == "select"
            and (sign := self._constant_signs.get(values[0].index)) is not None
        ):
            return values[1 if sign >= 0 else 2]
        key = operation, tuple(value.index for value in values)
        if key not in self._known:
            value = self._known[key] = self._add(_Value(self, _sign(operation, values)))
            value.step = Step(*key, value.index)
            value.singular = _is_singular(operation, values)
            value.varies = any(v.varies for v in values)
            if operation is operator.neg and values[0].index in self._constant_signs:
                inner = self._constant_signs[values[0].index]
                self._constant_signs[value.index] = inner and -inner
        return self._known[key]

    def _add(self, value: "_Value") -> "_Value":
        value.index = len(self._values)
        value.varies = value.index > 0 and value.index not in self._constant_signs
        self._values.append(value)
        return value

    def _value_of(self, operand: Any) -> "_Value":
        if isinstance(operand, _Value):
            return operand
        key = type(operand), operand
        if key not in self._known:
            is_number = isinstance(operand, int | float)
            sign = (1 if operand > 0 else -1) if is_number and operand else None
            value = self._known[key] = self._add(_Value(self, sign, operand))
            value.varies = False
        return self._known[key]


traced = functools.lru_cache(maxsize=2048)(Trace)


def _recording(operation: Callable[..., Any], *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "_Value", *other: Any) -> "_Value":
        return self.trace.record(operation, *((*other, self) if reflected else (self, *other)))

    return method


class _Value:
    """A value while it is traced. It has a `sign` only if no cancellation has led to it."""

    def __init__(self, trace: Trace, sign: int | None, literal: Any = None) -> None:
        self.trace, self.sign, self.literal = trace, sign, literal
        self.index, self.singular, self.varies = 0, False, False
        self.step: Step | None = None

    __neg__, __pow__ = _recording(operator.neg), _recording(operator.pow)
    __add__, __radd__ = _recording(operator.add), _recording(operator.add, reflected=True)
    __sub__, __rsub__ = _recording(operator.sub), _recording(operator.sub, reflected=True)
    __mul__, __rmul__ = _recording(operator.mul), _recording(operator.mul, reflected=True)
    __truediv__ = _recording(operator.truediv)
    __rtruediv__ = _recording(operator.truediv, reflected=True)


class _Recorder:
    def __init__(self, trace: Trace) -> None:
        self._trace = trace

    def __getattr__(self, name: str) -> Callable[..., _Value]:
        return functools.partial(self._trace.record, name)


def _sign(operation: Any, values: Sequence[_Value]) -> int | None:
    if operation == "function":
        name, sign = values[0].literal, values[-1].sign
        return sign if name in ODD_FUNCTIONS else 1 if sign and name in POSITIVE_FUNCTIONS else None
    signs = [value.sign or 0 for value in values]
    if operation in (operator.neg, operator.sub):
        signs[-1] *= -1
    if operation in (operator.neg, operator.add, operator.sub):
        signs = [sign for sign, v in zip(signs, values, strict=True) if v.literal != 0]
        return signs[0] or None if len(set(signs)) == 1 else None
    if not all(signs):
        return None
    if operation in (operator.mul, operator.truediv):
        return signs[0] * signs[1]
    if operation is operator.pow:
        return int(signs[0] ** values[1].literal)
    return 1 if operation in ("root", "power") and signs[0] > 0 else None


def _is_singular(operation: Any, values: Sequence[_Value]) -> bool:
    if operation == "function":
        name, argument = values[0].literal, values[-1]
        is_regular = argument.sign == 1 and name not in ("tan", "asin", "acos")
        return argument.varies and not (name in ENTIRE_FUNCTIONS or is_regular)
    if operation in (operator.truediv, "root", "power"):
        critical = values[operation is operator.truediv]
        return critical.varies and not critical.sign
    return False
