"""Scalar arithmetic, recorded as a table and replayed with its derivatives.

The priors and the map to the likelihood's parameters are ordinary NumPy code. Run on arrays of
`Node`, they leave a tape. The tape is data, so its two loops are compiled once for every model,
however many terms or groups it has.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayescure.bayes.kernel.elementary import compiled
from bayescure.bayes.kernel.primitives import Array, zeros
from bayescure.core.backend import Backend, Value

_ADD, _MULTIPLY, _DIVIDE, _MAXIMUM, _EXP, _LOG, _LOG1P, _SQRT = range(8)


class Node:
    """``scale`` times a register, plus ``offset``. Constants therefore cost no step."""

    __slots__ = ("offset", "register", "scale", "tape")

    def __init__(self, tape: Tape, register: int, scale: float = 1.0, offset: float = 0.0) -> None:
        self.tape, self.register, self.scale, self.offset = tape, register, scale, offset

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Node):
            return self.tape.record(_ADD, self, other)
        return Node(self.tape, self.register, self.scale, self.offset + other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Node):
            return self.tape.record(_MULTIPLY, self, other)
        return other and Node(self.tape, self.register, self.scale * other, self.offset * other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Node):
            return self.tape.record(_DIVIDE, self, other)
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Node:
        return self.tape.record(_DIVIDE, other, self)

    def __neg__(self) -> Node:
        return self * -1.0

    def __sub__(self, other: Any) -> Node:
        return self + -other

    def __rsub__(self, other: Any) -> Node:
        return -self + other

    def __abs__(self) -> Node:
        return self.tape.record(_MAXIMUM, self, -self)

    # NumPy's functions of these names call them.
    def exp(self) -> Node:
        return self.tape.record(_EXP, self)

    def log(self) -> Node:
        return self.tape.record(_LOG, self)

    def log1p(self) -> Node:
        return self.tape.record(_LOG1P, self)

    def sqrt(self) -> Node:
        return self.tape.record(_SQRT, self)


class Tape(Backend):
    def __init__(self, size: int) -> None:
        self.inputs = np.array([Node(self, register) for register in range(size)])
        self._steps: list[tuple[int, int, int]] = []
        self._constants: list[tuple[float, ...]] = []

    def record(self, operation: int, first: Any, second: Any = 0.0) -> Node:
        a, b = (x if isinstance(x, Node) else Node(self, 0, 0.0, x) for x in (first, second))
        self._steps.append((operation, a.register, b.register))
        self._constants.append((a.scale, a.offset, b.scale, b.offset))
        return Node(self, len(self.inputs) + len(self._steps) - 1)

    def largest(self, values: Value) -> Value:
        return np.array([reduce(lambda a, b: self.record(_MAXIMUM, a, b), values)])

    def tables(self, outputs: Sequence[Any]) -> tuple[Array, Array]:
        """The tape, with these values in its last registers."""
        for output in outputs:
            self.record(_ADD, output)
        return np.array(self._steps, dtype=np.uint32), np.array(self._constants, dtype=float)


@compiled
def replay(inputs: Array, steps: Array, constants: Array) -> tuple[Array, Array]:
    """Every register, and each step's derivatives in its two registers."""
    first = len(inputs)
    values, slopes = np.empty(first + len(steps)), np.empty(2 * len(steps))
    for j in range(first):
        values[j] = inputs[j]
    for k in range(len(steps)):
        operation = steps[k, 0]
        a = constants[k, 0] * values[steps[k, 1]] + constants[k, 1]
        b = constants[k, 2] * values[steps[k, 2]] + constants[k, 3]
        if operation == _ADD:
            value, in_a, in_b = a + b, 1.0, 1.0
        elif operation == _MULTIPLY:
            value, in_a, in_b = a * b, b, a
        elif operation == _DIVIDE:
            value, in_a, in_b = a / b, 1 / b, -a / b / b
        elif operation == _MAXIMUM:
            value, in_a, in_b = (a, 1.0, 0.0) if a > b else (b, 0.0, 1.0)
        elif operation == _EXP:
            value = math.exp(a)
            in_a, in_b = value, 0.0
        elif operation == _LOG:
            value, in_a, in_b = math.log(a), 1 / a, 0.0
        elif operation == _SQRT:
            value = math.sqrt(a)
            in_a, in_b = 0.5 / value, 0.0
        else:
            value, in_a, in_b = math.log1p(a), 1 / (1 + a), 0.0
        values[first + k] = value
        slopes[2 * k], slopes[2 * k + 1] = in_a * constants[k, 0], in_b * constants[k, 2]
    return values, slopes


@compiled
def rewind(steps: Array, slopes: Array, seeds: Array, out: Array) -> None:
    """Put in ``out`` the gradient in the inputs of ``seeds`` times the outputs."""
    first = len(out)
    adjoints = zeros(first + len(steps))
    for j in range(len(seeds)):
        adjoints[len(adjoints) - len(seeds) + j] = seeds[j]
    for k in range(len(steps) - 1, -1, -1):
        adjoints[steps[k, 1]] += slopes[2 * k] * adjoints[first + k]
        adjoints[steps[k, 2]] += slopes[2 * k + 1] * adjoints[first + k]
    for j in range(first):
        out[j] = adjoints[j]
