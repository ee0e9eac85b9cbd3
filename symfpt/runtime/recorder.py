"""The bounds of tracked arithmetic, with most of their cost paid once.

A formula is run once on placeholders, which write its operations on a tape. Relative errors pass
through products, and through sums of like signs, as plain numbers that are added up there and
then. Only a sum that may cancel puts operations on the tape to bound its error.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.runtime.bound import CONSTANT_BITS
from symfpt.runtime.precise import MP_LOCK, Precise, as_fraction
from symfpt.runtime.tape import NotRecordableError, Tape
from symfpt.runtime.tracked import (
    DERIVATIVE_BOUNDS,
    ELEMENTARY_UNITS,
    SPECIAL_UNITS,
    Arithmetic,
    Tracked,
)
from symfpt.runtime.vector import DOUBLE_DOUBLES, DOUBLES

# A tape's bounds are those of doubles. In a wider arithmetic they shrink with its rounding unit,
# but no further than the constants' digits allow.
WIDEST_UNIT = 2.0 ** (8 - CONSTANT_BITS)
# An error that does not shrink with the unit is entered this much larger.
UNSHRINKING = DOUBLES.unit / WIDEST_UNIT
# Pairs of doubles cannot hold a smaller constant.
LEAST_CONSTANT = DOUBLE_DOUBLES.underflow

# Maps a node to its weight in a sum of absolute values.
Weights = dict[int, float]


class Recorded(Tracked):
    """A node of a tape, with an error of at most `relative * abs(node)` plus the sum `absolute`."""

    __slots__ = ("absolute", "node", "relative")
    m: "Recorder"

    def __init__(self, m: "Recorder", node: int, relative: float, absolute: Weights) -> None:
        self.m, self.node, self.relative, self.absolute = m, node, relative, absolute

    def __getattr__(self, name: str) -> Any:
        raise NotRecordableError(name)

    @property
    def weights(self) -> Weights:
        """The whole error."""
        return merged(self.absolute, {self.node: self.relative})

    def __neg__(self) -> "Recorded":
        node = self.m.tape.apply("negative", self.node)
        return Recorded(self.m, node, self.relative, self.absolute)

    def __add__(self, other: Any) -> "Recorded":
        return self._sum("+", self.m.number(other))

    def __sub__(self, other: Any) -> "Recorded":
        return self._sum("-", self.m.number(other))

    def _sum(self, operation: str, other: "Recorded") -> "Recorded":
        m, tape = self.m, self.m.tape
        if operation == "-" and self is other:
            return m.number(0)
        node = tape.apply(operation, self.node, other.node)
        has_zero = tape.zero in (self.node, other.node)
        rounding = 0 if has_zero else m.unit
        signs = tape.signs.get(self.node, 0) * tape.signs.get(other.node, 0)
        if has_zero or signs == (1 if operation == "+" else -1):
            relative = max(self.relative, other.relative) + rounding
            return Recorded(m, node, relative, merged(self.absolute, other.absolute))
        return Recorded(m, node, rounding, merged(self.weights, other.weights))

    def __mul__(self, other: Any) -> "Recorded":
        m, other = self.m, self.m.number(other)
        absolute = merged(m.times(self.absolute, other.node), m.times(other.absolute, self.node))
        if self.absolute and other.absolute:
            absolute = merged(absolute, m.times(self.absolute, m.total(other.absolute)))
        exact = m.is_power_of_two(self.node) or m.is_power_of_two(other.node)
        relative = self.relative + other.relative + (0 if exact else m.unit)
        return Recorded(m, m.tape.apply("*", self.node, other.node), relative, absolute)

    def __truediv__(self, other: Any) -> "Recorded":
        m, apply, other = self.m, self.m.tape.apply, self.m.number(other)
        node, least = apply("/", self.node, other.node), other.node
        if other.absolute:
            least = apply(_excess, apply("abs", least), m.total(other.absolute))
        absolute = m.times(merged(self.absolute, m.times(other.absolute, node)), least, "/")
        return Recorded(m, node, self.relative + other.relative + m.unit, absolute)

    __radd__ = __add__
    __rmul__ = __mul__


def merged(first: Weights, second: Weights) -> Weights:
    total = {node: first.get(node, 0) + second.get(node, 0) for node in first | second}
    return {node: weight for node, weight in total.items() if weight}


def _excess(m: Any, a: Any, b: Any) -> Any:
    return m.maximum(a - b, 0.0)


def _branch(m: Any, switch: Any, upper: Any, lower: Any) -> Any:
    # An undefined switch must not pass for a negative one.
    return m.choose(m.approx(switch) >= 0, upper, lower) + (switch - switch)


class _OnDemand(dict[int, Recorded]):
    """The constants, each put on the tape when it is first used. A formula needs few of them."""

    def __init__(self, adopt: Callable[[Tracked], Recorded], constants: Sequence[Tracked]) -> None:
        self._adopt, self._constants = adopt, constants

    def __missing__(self, index: int) -> Recorded:
        return self.setdefault(index, self._adopt(self._constants[index]))


class Recorder(Arithmetic):
    """The arithmetic that writes on a tape."""

    unit = DOUBLES.unit

    def __init__(self, inputs: int) -> None:
        self.tape = Tape(inputs)
        self._adopted: dict[Any, tuple[Any, _OnDemand]] = {}

    def __getattr__(self, name: str) -> Any:
        raise NotRecordableError(name)

    def total(self, weights: Weights) -> int:
        """Write a weighted sum of absolute values on the tape."""
        tape, groups = self.tape, dict[float, int]()
        for node, weight in weights.items():
            groups[weight] = tape.apply("+", groups.get(weight, tape.zero), tape.apply("abs", node))
        total = tape.zero
        for weight, group in groups.items():
            total = tape.apply("+", total, tape.apply("*", tape.constant(weight), group))
        return total

    def times(self, weights: Weights, node: int, operation: str = "*") -> Weights:
        """Multiply or divide a sum of absolute values by that of a node."""
        tape = self.tape
        if node in tape.known:
            size = abs(np.float64(tape.known[node]))
            factor = float(size if operation == "*" else 1 / size)
            return {term: weight * factor for term, weight in weights.items() if factor}
        if len(weights) > 1:
            weights = {self.total(weights): 1.0}
        size_node = tape.apply("abs", node)  # Shared, where a product's own would not be.
        return {
            tape.apply(operation, tape.apply("abs", x), size_node): w for x, w in weights.items()
        }

    def roundings(self, node: int, units: float) -> Weights:
        """Return the error of some more roundings of a node, which may have underflowed."""
        floor = DOUBLES.underflow if units and node != self.tape.zero else 0
        return merged({node: units * self.unit}, {self.tape.one: floor})

    def is_power_of_two(self, node: int) -> bool:
        return node in self.tape.known and abs(np.frexp(self.tape.known[node])[0]) == 0.5

    def adopt(self, prepare: Callable[..., tuple[Any, list[Tracked]]]) -> tuple[Any, Any]:
        if prepare not in self._adopted:
            with MP_LOCK, Precise(CONSTANT_BITS) as m:
                parameters, constants = prepare(m)
            self._adopted[prepare] = parameters, _OnDemand(self._adopted_constant, constants)
        return self._adopted[prepare]

    def _adopted_constant(self, constant: Tracked) -> Recorded:
        if not LEAST_CONSTANT < abs(float(constant.value)) < math.inf and constant.value:
            return self.number(math.nan)
        exact, error = self.exact(as_fraction(constant.value)), float(constant.error) * UNSHRINKING
        size = abs(self.tape.known[exact.node])
        if error < self.unit * size:
            return Recorded(self, exact.node, exact.relative + error / size, {})
        return Recorded(self, exact.node, exact.relative, {self.tape.one: error} if error else {})

    def number(self, value: Any) -> Recorded:
        if isinstance(value, Recorded):
            return value
        if not isinstance(value, int | float):
            raise NotRecordableError(type(value))
        return Recorded(self, self.tape.constant(float(value)), 0.0, {})

    def exact(self, value: Fraction) -> Recorded:
        if float(value) == value:
            return self.number(float(value))
        return Recorded(self, self.tape.constant(value), self.unit, {})

    def select(self, switch: Any, at_or_above_zero: Any, below_zero: Any) -> Recorded:
        tape = self.tape
        switch, upper, lower = map(self.number, (switch, at_or_above_zero, below_zero))
        if not np.isnan(tape.known.get(switch.node, np.nan)):
            return upper if tape.known[switch.node] >= 0 else lower
        if upper.node == switch.node and lower.node == tape.apply("negative", switch.node):
            return Recorded(self, tape.apply("abs", switch.node), upper.relative, upper.absolute)
        node, absolute = tape.apply(_branch, switch.node, upper.node, lower.node), {}
        if upper.absolute or lower.absolute:
            errors = self.total(upper.absolute), self.total(lower.absolute)
            absolute[tape.apply(_branch, switch.node, *errors)] = 1.0
        return Recorded(self, node, max(upper.relative, lower.relative), absolute)

    def function(self, name: str, *arguments: Any) -> Recorded:
        *orders, x = map(self.number, arguments)
        tape, nodes = self.tape, [number.node for number in (*orders, x)]
        if any(order.node not in tape.known for order in orders):
            raise NotRecordableError(name)
        node, bound = tape.apply(name, *nodes), DERIVATIVE_BOUNDS[name]
        sizes = (tape.apply("abs", each) for each in (*nodes, node))
        slope = node if name == "exp" else tape.apply(bound, *sizes)
        tape.signs[slope] = 1
        shift = merged(x.weights, {x.node: self.unit * (2 if name in SPECIAL_UNITS else 1)})
        relative = self.unit * SPECIAL_UNITS.get(name, ELEMENTARY_UNITS)
        underflow = {tape.one: DOUBLE_DOUBLES.underflow * UNSHRINKING}
        error = self.total(merged(self.times(shift, slope), underflow))
        return Recorded(self, node, relative, {error: 1.0})

    def root(self, x: Any) -> Recorded:
        x = self.number(x)
        node = self.tape.apply("sqrt", x.node)
        return Recorded(self, node, x.relative / 2 + self.unit, self.times(x.absolute, node, "/"))

    def power(self, base: Any, exponent: Any) -> Recorded:
        tape, base, exponent = self.tape, self.number(base), self.number(exponent)
        node = tape.apply("power", base.node, exponent.node)
        from_base = self.times(base.absolute, base.node, "/")
        relative = ELEMENTARY_UNITS * self.unit
        if exponent.node in tape.known:
            relative += abs(tape.known[exponent.node]) * base.relative
        else:
            from_base = merged(from_base, {tape.one: base.relative})
        logarithm = tape.apply("log", tape.apply("abs", base.node))
        # Wider arithmetics round exponent * log(base), even if the exponent is exact.
        shift = merged(exponent.absolute, {exponent.node: max(exponent.relative, self.unit)})
        shares = self.times(from_base, exponent.node), self.times(shift, logarithm)
        return Recorded(self, node, relative, self.times(merged(*shares), tape.apply("abs", node)))
