"""Row-wise derivatives of the model's formulas.

A subject's likelihood term depends on only a handful of inputs: its linear predictors and its
baseline cumulative hazards. A jet carries a value with its partial derivatives in those inputs,
so exact derivatives cost a few array operations and no formula is differentiated by hand.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

from bayescure.core.backend import NUMPY, Backend, Value
from bayescure.core.gamma_tail import SKEW_STEP


def _times(a: Value, b: Value) -> Value:
    # Most first derivatives are the constant 1; skipping them saves a pass over the rows.
    if type(a) is float and a == 1:
        return b
    return a if type(b) is float and b == 1 else a * b


def _scaled(partials: dict[Any, Value], factor: Value) -> dict[Any, Value]:
    return {key: _times(factor, partial) for key, partial in partials.items()}


def _merged(partials: dict[Any, Value], more: Iterable[tuple[Any, Value]]) -> dict[Any, Value]:
    merged = dict(partials)
    for key, partial in more:
        merged[key] = merged[key] + partial if key in merged else partial
    return merged


class Jet:
    """A value, ``first[i]`` = d/di and, unless None, ``second[i, j]`` = d2/didj for i <= j."""

    __array_ufunc__ = None  # So that array * jet comes here, not to NumPy.

    def __init__(
        self, value: Value, first: dict[int, Value], second: dict[tuple[int, int], Value] | None
    ) -> None:
        self.value, self.first, self.second = value, first, second

    def __add__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            nothing = type(other) is float and other == 0
            return self if nothing else Jet(self.value + other, self.first, self.second)
        second = self.second
        if second is not None and other.second:
            second = _merged(second, other.second.items())
        return Jet(self.value + other.value, _merged(self.first, other.first.items()), second)

    def __mul__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            second = self.second and _scaled(self.second, other)
            return Jet(_times(self.value, other), _scaled(self.first, other), second)
        first = _merged(_scaled(self.first, other.value), _scaled(other.first, self.value).items())
        if self.second is None or other.second is None:
            return Jet(self.value * other.value, first, None)
        second = _scaled(self.second, other.value)
        second = _merged(second, _scaled(other.second, self.value).items())
        crossed = (
            ((min(i, j), max(i, j)), _times(_times(a, b), 2.0 if i == j else 1.0))
            for i, a in self.first.items()
            for j, b in other.first.items()
        )
        return Jet(self.value * other.value, first, _merged(second, crossed))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Value) -> Jet:
        return self + -other

    def __rsub__(self, other: Value) -> Jet:
        return -self + other

    def __truediv__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return self * (1 / other)
        inverse = 1 / other.value
        return self * other.through(inverse, -inverse * inverse, lambda: 2 * inverse**3)

    def through(self, value: Value, slope: Value, bend: Callable[[], Value]) -> Jet:
        """The chain rule, for a function with this value and first and second derivatives."""
        first = _scaled(self.first, slope)
        if self.second is None:
            return Jet(value, first, None)
        bent = _scaled(self.first, bend())
        squares = (
            ((i, j), _times(a, b)) for i, a in bent.items() for j, b in self.first.items() if i <= j
        )
        return Jet(value, first, _merged(_scaled(self.second, slope), squares))


def _of_jets(method: Callable[..., Value]) -> Callable[..., Value]:
    """Leave a function of the data alone to the inner back end."""

    @wraps(method)
    def chosen(self: JetBackend, x: Value, *rest: Value) -> Value:
        if isinstance(x, Jet):
            return method(self, x, *rest)
        return getattr(self.inner, method.__name__)(x, *rest)

    return chosen


class JetBackend(Backend):
    """The elementary functions on jets whose values belong to ``inner``.

    Subclasses say how parameters become inputs, by overriding `dot`, `item`, `take`,
    `sum_between` and `selection`.
    """

    inner: Backend = NUMPY

    @_of_jets
    def exp(self, x: Value) -> Value:
        value = self.inner.exp(x.value)
        return x.through(value, value, lambda: value)

    @_of_jets
    def log(self, x: Value) -> Value:
        slope = 1 / x.value
        return x.through(self.inner.log(x.value), slope, lambda: -slope * slope)

    @_of_jets
    def expm1(self, x: Value) -> Value:
        slope = self.inner.exp(x.value)
        return x.through(self.inner.expm1(x.value), slope, lambda: slope)

    @_of_jets
    def cap(self, x: Value, most: float) -> Value:
        slope = self.inner.is_below(x.value, most)
        return x.through(self.inner.cap(x.value, most), slope, lambda: 0.0)

    @_of_jets
    def is_below(self, x: Value, most: float) -> Value:
        return self.inner.is_below(x.value, most)

    def gamma_tail(self, w: Value, skew: Value) -> tuple[Value, Value]:
        inner, step = self.inner, SKEW_STEP
        below, at, above = (inner.gamma_tail(w.value, skew.value + h) for h in (-step, 0.0, step))

        def slopes(pair: tuple[Value, Value], move: float) -> tuple[Value, Value]:
            """In w: the hazard, and the hazard less the slope of minus the log density."""
            hazard, power = inner.exp(pair[1]), inner.cap((skew.value + move) * w.value, 50.0)
            return hazard, hazard - w.value * inner.exprel(power)

        in_w, across, along = slopes(at, 0.0), w - w.value, skew - skew.value
        jets = [
            across * in_w[k] + along * ((above[k] - below[k]) / (2 * step)) + at[k] for k in (0, 1)
        ]
        if w.second is not None:
            bend = in_w[0] * in_w[1]
            bends = bend, bend - inner.exp(inner.cap(skew.value * w.value, 50.0))
            low, high = slopes(below, -step), slopes(above, step)
            for k in (0, 1):
                mixed = (high[k] - low[k]) / (2 * step)
                in_skew = (above[k] - 2 * at[k] + below[k]) / step**2
                jets[k] += across * (across * (bends[k] / 2) + along * mixed)
                jets[k] += along * along * (in_skew / 2)
        return jets[0], jets[1]

    def softplus(self, x: Value) -> Value:
        slope = self.inner.sigmoid(x.value)
        return x.through(self.inner.softplus(x.value), slope, lambda: slope * (1 - slope))

    def log_normal_cdf(self, x: Value) -> Value:
        value = self.inner.log_normal_cdf(x.value)
        slope = self.inner.exp(-0.5 * x.value * x.value - value) / math.sqrt(2 * math.pi)
        return x.through(value, slope, lambda: -slope * (x.value + slope))
