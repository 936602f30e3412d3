"""Turns the likelihood's formulas into the source of one fused value-and-gradient function.

The formulas are run once on symbols. Whatever they do row by row becomes the body of a single
loop, with its derivatives supplied by jets; whatever mixes rows or parameters becomes a call to
one of the `primitives`, whose adjoints are then called in reverse order. The source holds only
generated names and numbers, never a user's text.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayescure.bayes.kernel.pieces import pieces_of
from bayescure.bayes.kernel.primitives import bands_of
from bayescure.core import entry_units
from bayescure.core.backend import Backend, Value
from bayescure.core.jets import Jet, JetBackend
from bayescure.core.layout import Layout
from bayescure.core.likelihood import Likelihood
from bayescure.core.terms.base import Arrays

Data = tuple[np.ndarray, ...]
Kernel = tuple[str, list[Data]]
"""A function's body, and for each piece of the cohort the arrays that it finds in ``data``. The
body returns the piece's weighted log-likelihood at the packed parameters ``theta``, and adds its
gradient to ``gradient``."""


def _operator(template: str) -> Callable[[Symbol, Any], Any]:
    def apply(self: Symbol, other: Any) -> Any:
        return NotImplemented if isinstance(other, Jet) else Symbol(template, self, other)

    return apply


class Symbol:
    """A scalar expression for row ``i``."""

    def __init__(self, template: str, *operands: Any) -> None:
        self.template, self.operands = template, operands

    __add__ = __radd__ = _operator("{0} + {1}")
    __mul__ = __rmul__ = _operator("{0} * {1}")
    __sub__, __rsub__ = _operator("{0} - {1}"), _operator("{1} - {0}")
    __truediv__, __rtruediv__ = _operator("{0} / {1}"), _operator("{1} / {0}")

    def __neg__(self) -> Symbol:
        return Symbol("-{0}", self)


class _Data(Symbol):
    """One of the function's array arguments, or a row of one."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name}[i]")
        self.name = name

    def __getitem__(self, row: int) -> _Data:
        line = _Data(f"{self.name}[{row}]")
        line.template = f"{self.name}[{row}, i]"
        return line


class _Scalars(Backend):
    def exp(self, x: Value) -> Value:
        return Symbol("exp({0})", x)

    def log(self, x: Value) -> Value:
        return Symbol("log({0})", x)

    def expm1(self, x: Value) -> Value:
        return Symbol("expm1({0})", x)

    def cap(self, x: Value, most: float) -> Value:
        return Symbol("min({0}, {1})", x, most)

    def is_below(self, x: Value, most: float) -> Value:
        return Symbol("1.0 if {0} < {1} else 0.0", x, most)

    # These two share one exponential, which is most of what a row costs.
    def softplus(self, x: Value) -> Value:
        return Symbol("max({0}, 0.0) + log(1.0 + {1})", x, Symbol("exp(-abs({0}))", x))

    def sigmoid(self, x: Value) -> Value:
        return Symbol("(1.0 if {0} > 0 else {1}) / (1.0 + {1})", x, Symbol("exp(-abs({0}))", x))

    def log_normal_cdf(self, x: Value) -> Value:
        return Symbol("log_normal_cdf({0})", x)

    def gamma_tail(self, w: Value, skew: Value) -> tuple[Value, Value]:
        pair = Symbol("gamma_tail({0}, {1})", w, skew)
        return Symbol("{0}[0]", pair), Symbol("{0}[1]", pair)


class _Body:
    """The statements of one loop, with each distinct expression computed once."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self.seen: dict[Symbol, str] = {}

    def name(self, value: Any) -> str:
        if not isinstance(value, Symbol):
            return f"({float(value)!r})"
        if value not in self.seen:
            text = value.template.format(*map(self.name, value.operands))
            self.seen[value] = self.names.setdefault(text, f"v{len(self.names)}")
        return self.seen[value]

    def loop(self, rows: str, results: list[str]) -> list[str]:
        statements = [f"{name} = {text}" for text, name in self.names.items()] + results
        return [f"for i in range({rows}.shape[-1]):", *(f"    {line}" for line in statements)]


class _Tracer(JetBackend):
    """Input k is held in ``u{k}``, and the derivative of the total in it in ``a{k}``."""

    inner = _Scalars()

    def __init__(self, size: int, walks: slice | None, data: list[np.ndarray]) -> None:
        self.size, self.walks, self.data = size, walks, data
        self.forward: list[str] = []
        self.backward: list[list[str]] = []
        self.scalar: list[bool] = []
        self.nodes: _Data | None = None
        self.stored: dict[Jet, str] = {}
        self.items: dict[int, Jet] = {}

    def _input(self, make: str, *adjoint: str, scalar: bool = False) -> Jet:
        k = len(self.scalar)
        self.scalar.append(scalar)
        self.forward += [f"u{k} = {make}", f"a{k} = 0.0" if scalar else f"a{k} = zeros(len(u{k}))"]
        self.backward.append([line.replace("@", f"a{k}") for line in adjoint])
        return Jet(Symbol(f"u{k}" if scalar else f"u{k}[i]"), {k: 1.0}, None)

    def _index(self, position: int) -> str:
        # What follows the baseline's shape is placed at run time, as the walks vary in length.
        walked = self.walks is not None and position >= self.walks.stop
        return f"walked + {position - self.walks.stop}" if walked else str(position)  # type: ignore[union-attr]

    def _place(self, place: slice) -> str:
        # The baseline comes last, so one compilation serves any number of its terms.
        stop = "" if place.stop == self.size else self._index(place.stop)
        return f"[{self._index(place.start)}:{stop}]"

    def dot_with_ratios(
        self, span: Value, vector: Value, matrix: Value, steps: Value, positions: np.ndarray
    ) -> Value:
        assert positions[1] == 1  # Only maximum likelihood lets the first terms share an effect.
        own, walks, table = self._place(vector), self._place(steps), f"t{matrix.name}"
        if (line := f"{table} = term_ratios({matrix.name}, theta{walks})") not in self.forward:
            self.forward.append(line)
        common = f"{span.name}, {table}, theta{own}"
        adjoint = (
            f"dot_with_ratios_adjoint({common}, {matrix.name}, @, gradient{own}, gradient{walks})"
        )
        return self._input(f"dot_with_ratios({common})", adjoint)

    def _linear(self, primitive: str, place: slice, *data: _Data) -> Jet:
        at = self._place(place)
        names = ", ".join(array.name for array in data)
        make = f"{primitive}({names}, theta{at})"
        return self._input(make, f"{primitive}_adjoint({names}, @, gradient{at})")

    def dot(self, matrix: Value, vector: Value) -> Value:
        self.data.append(bands_of(self.data[int(matrix.name[1:])]))
        return self._linear("banded_dot", vector, matrix, _Data(f"d{len(self.data) - 1}"))

    def take(self, vector: Value, positions: Value) -> Value:
        return self._linear("take", vector, positions)

    def sum_between(self, jumps: Value, start: Value, stop: Value) -> Value:
        return self._linear("sum_between", jumps, start, stop)

    def item(self, vector: Value, position: int) -> Value:
        at = vector.start + position
        if at not in self.items:
            index = self._index(at)
            self.items[at] = self._input(f"theta[{index}]", f"gradient[{index}] += @", scalar=True)
        return self.items[at]

    def _spread(self, jet: Jet, body: _Body, seed: Symbol) -> list[str]:
        return [
            f"a{k}{'' if self.scalar[k] else '[i]'} += {body.name(seed * partial)}"
            for k, partial in jet.first.items()
        ]

    def _store(self, value: Value, rows: str) -> str:
        """Evaluate a row-wise value into an array; returns the number of that new input."""
        jet = value if isinstance(value, Jet) else Jet(value, {}, None)
        k, body = len(self.scalar), _Body()
        adjoint = body.loop(rows, self._spread(jet, body, Symbol(f"a{k}[i]"))) if jet.first else []
        self._input(f"zeros({rows}.shape[-1])", *adjoint)
        body = _Body()
        self.forward += body.loop(rows, [f"u{k}[i] = {body.name(jet.value)}"])
        return str(k)

    def selection(
        self, log_weights: Value, cumulative: Value, log_ratios: Sequence[Value]
    ) -> tuple[Callable[[Value], Value], Value]:
        assert self.nodes is not None
        w, c = (self._store(value, self.nodes.name) for value in (log_weights, cumulative))
        for ratio in log_ratios:
            self.stored[ratio] = self._store(ratio, f"u{min(ratio.first)}")
        arrays = "".join(f"u{k}, " for k in self.stored.values())
        self.forward += [
            f"middle, half = span(({arrays}))" if arrays else "middle, half = 0.0, 0.0",
            f"series, shares = select(u{w}, u{c}, middle, half)",
            "series_adjoint = zeros(len(series))",
        ]
        self.backward.append(
            [f"select_adjoint(u{c}, middle, half, shares, series_adjoint, a{w}, a{c})"]
        )

        def entry_hazard(log_ratio: Value) -> Value:
            if log_ratio is None:  # The span is then a point, and the series a constant.
                return self._input("series[0]", "series_adjoint[0] += @", scalar=True)
            k = self.stored[log_ratio]
            arguments = f"series, u{k}, middle, half"
            return self._input(
                f"interpolate({arguments})",
                f"interpolate_adjoint({arguments}, @, series_adjoint, a{k})",
            )

        return entry_hazard, self._input("series[-1]", "series_adjoint[-1] += @", scalar=True)

    def add_to_total(self, term: Jet, weight: _Data) -> None:
        body = _Body()
        results = [f"total += {body.name(weight * term.value)}", *self._spread(term, body, weight)]
        self.forward += body.loop(weight.name, results)


def trace(likelihood: Likelihood, layout: Layout) -> Kernel:
    """The kernel of this likelihood."""
    traced = [_trace(piece, layout) for piece in pieces_of(likelihood, layout["baseline"].stop)]
    (body,) = {body for body, _ in traced}
    return body, [data for _, data in traced]


def _trace(likelihood: Likelihood, layout: Layout) -> tuple[str, Data]:
    data: list[np.ndarray] = []

    def symbolic(arrays: Arrays) -> Arrays:
        first = len(data)
        data.extend(arrays.values())
        return {name: _Data(f"d{first + i}") for i, name in enumerate(arrays)}

    blocks = {kind: symbolic(block) for kind, block in likelihood.blocks.items()}
    traced = replace(likelihood, blocks=blocks, nodes=symbolic(likelihood.nodes))
    walks = layout.get("shape") if likelihood.basis.has_term_ratios else None
    walks = walks or layout.get(entry_units.PARAMETER)  # Their number varies too.
    tracer = _Tracer(layout["baseline"].stop, walks, data)
    if walks is not None:
        tracer.forward.append(f"walked = {symbolic({'': np.array([walks.stop])})[''].name}[0]")
    tracer.nodes = traced.nodes.get("log_share")
    for kind, term in traced.by_block(tracer, layout).items():
        tracer.add_to_total(term, blocks[kind]["weight"])
    lines = [
        "".join(f"d{i}, " for i in range(len(data))) + "= data",
        "total = 0.0",
        *tracer.forward,
        *(line for step in reversed(tracer.backward) for line in step),
        "return total",
    ]
    arrays = tuple(np.require(array, requirements=["C", "W"]) for array in data)
    return "\n".join(f"    {line}" for line in lines), arrays
