"""A formula as a flat list of operations, which can be run again on any kind of number."""

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from symfpt.runtime.vector import DOUBLES

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
    "abs": operator.abs,
}
NON_NEGATIVE_FUNCTIONS = ("abs", "sqrt", "exp", "cosh", "sech", "erfc")
# A longer formula is a sum of many terms, which tracked arrays add up faster.
MOST_NODES = 10_000

# A function, the register of its result, and those of its two operands. A function of any other
# number of operands has None for both, and picks its own from the list of registers.
Step = tuple[Callable[..., Any], int, Any, Any]


class NotRecordableError(Exception):
    """The formula does something that a tape cannot hold, such as looking at a value."""


class Tape:
    """Numbered nodes: inputs, constants and operations. Equal nodes share one number.

    An operation is the name of an operator or of a function, or else a function of the arithmetic
    and the operands.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.nodes: list[tuple[Any, ...]] = [("input",)] * inputs
        self.known: dict[int, float] = {}  # the nodes that depend on no input, as doubles
        self.signs: dict[int, int] = {}  # 1 if never negative in doubles, -1 if never positive
        self._numbers: dict[tuple[Any, ...], int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def constant(self, value: float | Fraction) -> int:
        number = self._number(("constant", value))
        self._know(number, value)
        return number

    def apply(self, operation: Any, *operands: int) -> int:
        if operation in ("+", "*"):
            operands = tuple(sorted(operands))
        if (same := self._simplified(operation, operands[0], operands[-1])) is not None:
            return same
        number = self._number((operation, *operands))
        if all(operand in self.known for operand in operands):
            values = (DOUBLES.lift(self.known[operand]) for operand in operands)
            self._know(number, _function_of(DOUBLES, operation)(*values))
        elif sign := self._sign(operation, operands[0], operands[-1]):
            self.signs[number] = sign
        return number

    def _number(self, node: tuple[Any, ...]) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        if number > MOST_NODES:
            raise NotRecordableError("length")
        return number

    def _know(self, number: int, value: float | Fraction) -> None:
        self.known[number] = float(value)
        self.signs[number] = -1 if value < 0 else 1

    def _simplified(self, operation: Any, a: int, b: int) -> int | None:
        if operation == "+" and self.zero in (a, b):
            return b if a == self.zero else a
        if operation == "-" and (self.zero in (a, b) or a == b):
            return self.zero if a == b else a if b == self.zero else self.apply("negative", b)
        if operation == "*" and self.zero in (a, b):
            return self.zero
        if operation in ("*", "/") and b == self.one:
            return a
        if operation == "*" and a == self.one:
            return b
        if operation == "abs" and self.signs.get(a) == 1:
            return a
        if operation in ("abs", "negative") and self.nodes[a][0] == "negative":
            inner = self.nodes[a][1]
            return self.apply("abs", inner) if operation == "abs" else inner
        return a if operation == "negative" and a == self.zero else None

    def _sign(self, operation: Any, a: int, b: int) -> int:
        first, second = self.signs.get(a, 0), self.signs.get(b, 0)
        if operation in ("*", "/"):
            return 1 if a == b else first * second
        if operation in ("+", "-"):
            return first if first == (second if operation == "+" else -second) else 0
        if operation == "power":
            return max(first, 0)
        return -first if operation == "negative" else int(operation in NON_NEGATIVE_FUNCTIONS)


def _function_of(m: Any, operation: Any) -> Callable[..., Any]:
    if callable(operation):
        return lambda *operands: operation(m, *operands)
    return OPERATORS.get(operation) or m.named(operation)


class Program:
    """The operations of a tape that some outputs need, in the arithmetic `m`.

    A register is used again as soon as it is free, which keeps arrays in the processor's cache.
    """

    def __init__(self, tape: Tape, outputs: Sequence[int], m: Any) -> None:
        # In doubles the tape already knows the values that depend on no input.
        given = tape.known if m.unit >= DOUBLES.unit else {}
        last_use = dict.fromkeys(outputs, len(tape.nodes))
        for number in reversed(range(tape.inputs, len(tape.nodes))):
            operation, *operands = tape.nodes[number]
            if number in last_use and number not in given and operation != "constant":
                for operand in operands:
                    last_use.setdefault(operand, number)

        self._registers: list[Any] = []
        self._steps: list[Step] = []
        place, free = {number: number for number in range(tape.inputs)}, []
        for number in sorted(last_use.keys() - place.keys()):
            operation, *operands = tape.nodes[number]
            if number in given or operation == "constant":
                place[number] = tape.inputs + len(self._registers)
                self._registers.append(m.rounded(given[number] if given else operands[0]))
                continue
            free += [place[operand] for operand in set(operands) if last_use[operand] == number]
            if not free:
                free.append(tape.inputs + len(self._registers))
                self._registers.append(None)
            place[number] = free.pop()
            places = [place[operand] for operand in operands]
            self._steps.append(_step(_function_of(m, operation), place[number], places))
        self._outputs = [place[number] for number in outputs]

    def __call__(self, *inputs: Any) -> list[Any]:
        registers = [*inputs, *self._registers]
        for function, result, a, b in self._steps:
            if a is None:
                registers[result] = function(registers)
            else:
                registers[result] = function(registers[a], registers[b])
        return [registers[output] for output in self._outputs]


def _step(function: Callable[..., Any], result: int, places: Sequence[int]) -> Step:
    if len(places) == 2:
        return function, result, places[0], places[1]
    if len(places) == 1:
        (only,) = places
        return lambda registers: function(registers[only]), result, None, None
    pick = operator.itemgetter(*places)
    return lambda registers: function(*pick(registers)), result, None, None
