"""The compiled building blocks of a traced likelihood, each beside its adjoint.

An adjoint takes the derivative of the total in the block's output (``seed``) and adds the
derivative in its input to ``out``.
"""

from __future__ import annotations

import math

import numpy as np

from bayescure.bayes.kernel.elementary import compiled, exp
from bayescure.core.backend import CHEBYSHEV_NODES, SPAN_MARGIN, TO_CHEBYSHEV

Array = np.ndarray


@compiled
def zeros(size: int) -> Array:
    return np.zeros(size)


@compiled
def dot(matrix: Array, vector: Array) -> Array:
    result = zeros(matrix.shape[1])
    for j in range(len(vector)):
        factor = vector[j]
        for i in range(len(result)):
            result[i] += factor * matrix[j, i]
    return result


@compiled
def dot_adjoint(matrix: Array, seed: Array, out: Array) -> None:
    for j in range(len(out)):
        total = 0.0
        for i in range(len(seed)):
            total += seed[i] * matrix[j, i]
        out[j] += total


def bands_of(matrix: Array) -> Array:
    """For each term: its number, where it stops being 0, and from where it is constant.

    The rows are in order of time, so a spline's term varies over a short run of them. The terms
    are listed in the order in which they settle.
    """
    found = []
    for j, term in enumerate(matrix):
        varies = np.flatnonzero(np.abs(term - term[-1]) > 1e-15 * abs(term[-1]))
        stop = varies[-1] + 1 if len(varies) else 0
        found.append((j, min(int(np.argmax(term != 0)), stop), stop))
    return np.array(sorted(found, key=lambda band: band[2]), dtype=np.int64)


@compiled
def banded_dot(matrix: Array, bands: Array, vector: Array) -> Array:
    result, level, done = np.empty(matrix.shape[1]), 0.0, 0
    for k in range(len(bands) + 1):
        part = result[done : bands[k, 2] if k < len(bands) else len(result)]
        for i in range(len(part)):
            part[i] = level
        if k < len(bands):
            level, done = level + vector[bands[k, 0]] * matrix[bands[k, 0], -1], bands[k, 2]
    for k in range(len(bands)):
        j, start, stop = bands[k, 0], bands[k, 1], bands[k, 2]
        factor, part, term = vector[j], result[start:stop], matrix[j, start:stop]
        for i in range(len(part)):
            part[i] += factor * term[i]
    return result


@compiled
def banded_dot_adjoint(matrix: Array, bands: Array, seed: Array, out: Array) -> None:
    later, done = 0.0, len(seed)
    for k in range(len(bands) - 1, -1, -1):
        j, start, stop = bands[k, 0], bands[k, 1], bands[k, 2]
        part, term, settled, total = seed[start:stop], matrix[j, start:stop], seed[stop:done], 0.0
        for i in range(len(settled)):
            later += settled[i]
        for i in range(len(part)):
            total += part[i] * term[i]
        out[j] += total + later * matrix[j, -1]
        done = stop


@compiled
def term_ratios(matrix: Array, steps: Array) -> Array:
    """`Backend.term_ratios`, without the tail's row."""
    each = len(steps) // len(matrix)
    table = np.zeros((each + 1, matrix.shape[1]))
    for k in range(len(matrix)):
        position = 0.0
        for m in range(each):
            position -= steps[k * each + m] * (each - m) / (each + 1)
        for j in range(each + 1):
            position += steps[k * each + j - 1] if j else 0.0
            for i in range(table.shape[1]):
                table[j, i] += position * matrix[k, i]
    for j in range(each + 1):
        for i in range(table.shape[1]):
            table[j, i] = exp(table[j, i])
    return table


@compiled
def dot_with_ratios(span: Array, table: Array, vector: Array) -> Array:
    result = zeros(span.shape[1])
    for j in range(len(vector)):
        factor, ratios = vector[j], table[min(j, len(table) - 1)]
        for i in range(len(result)):
            result[i] += factor * span[j, i] * ratios[i]
    return result


@compiled
def dot_with_ratios_adjoint(
    span: Array, table: Array, vector: Array, matrix: Array, seed: Array, out: Array, steps: Array
) -> None:
    each, pulled = len(table) - 1, zeros(len(seed))
    for j in range(len(vector)):
        term, total = min(j, each), 0.0
        for i in range(len(seed)):
            pulled[i] = seed[i] * span[j, i] * table[term, i]
            total += pulled[i]
        out[j] += total
        for k in range(len(matrix)):
            total = 0.0
            for i in range(len(seed)):
                total += pulled[i] * matrix[k, i]
            for m in range(each):
                steps[k * each + m] += vector[j] * total * ((m < term) - (each - m) / (each + 1))


@compiled
def take(positions: Array, vector: Array) -> Array:
    result = zeros(len(positions))
    for i in range(len(positions)):
        result[i] = vector[positions[i]]
    return result


@compiled
def take_adjoint(positions: Array, seed: Array, out: Array) -> None:
    for i in range(len(positions)):
        out[positions[i]] += seed[i]


@compiled
def sum_between(start: Array, stop: Array, jumps: Array) -> Array:
    running, result = zeros(len(jumps) + 1), zeros(len(start))
    for k in range(len(jumps)):
        running[k + 1] = running[k] + jumps[k]
    for i in range(len(start)):
        result[i] = running[stop[i]] - running[start[i]]
    return result


@compiled
def sum_between_adjoint(start: Array, stop: Array, seed: Array, out: Array) -> None:
    changes, running = zeros(len(out) + 1), 0.0
    for i in range(len(start)):
        changes[start[i]] += seed[i]
        changes[stop[i]] -= seed[i]
    for k in range(len(out)):
        running += changes[k]
        out[k] += running


@compiled
def span(arrays: tuple[Array, ...]) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for values in arrays:
        for value in values:
            low, high = min(low, value), max(high, value)
    return (low + high) / 2, (high - low) / 2 + SPAN_MARGIN


@compiled
def select(
    log_weights: Array, cumulative: Array, middle: float, half: float
) -> tuple[Array, Array]:
    """`Backend.selection` as a Chebyshev series, with the log total weight appended to it.

    Also returns each quadrature node's share of each sum, which the adjoint needs.
    """
    count = len(CHEBYSHEV_NODES)
    shares, logs = np.empty((count + 1, len(cumulative))), zeros(count + 1)
    for c in range(count + 1):
        ratio = math.exp(middle + half * CHEBYSHEV_NODES[c]) if c < count else 0.0
        total = 0.0
        for j in range(len(cumulative)):
            shares[c, j] = exp(log_weights[j] - ratio * cumulative[j])
            total += shares[c, j]
        for j in range(len(cumulative)):
            shares[c, j] /= total
        logs[c] = math.log(total)
    series = zeros(count + 1)
    for k in range(count):
        for c in range(count):
            series[k] += TO_CHEBYSHEV[k, c] * (logs[count] - logs[c])
    series[count] = logs[count]
    return series, shares


@compiled
def select_adjoint(
    cumulative: Array,
    middle: float,
    half: float,
    shares: Array,
    seed: Array,
    out_weights: Array,
    out_cumulative: Array,
) -> None:
    count = len(CHEBYSHEV_NODES)
    on_total = seed[count]
    for c in range(count):
        on_node = 0.0
        for k in range(count):
            on_node += TO_CHEBYSHEV[k, c] * seed[k]
        on_total += on_node
        ratio = math.exp(middle + half * CHEBYSHEV_NODES[c])
        for j in range(len(cumulative)):
            out_weights[j] -= on_node * shares[c, j]
            out_cumulative[j] += on_node * ratio * shares[c, j]
    for j in range(len(cumulative)):
        out_weights[j] += on_total * shares[count, j]


@compiled
def _polynomials(values: Array, middle: float, half: float) -> Array:
    """The Chebyshev polynomials at ``values``, a row for each degree."""
    table = np.empty((len(CHEBYSHEV_NODES), len(values)))
    for i in range(len(values)):
        table[0, i], table[1, i] = 1.0, (values[i] - middle) / half
    for k in range(2, len(table)):
        for i in range(len(values)):
            table[k, i] = 2 * table[1, i] * table[k - 1, i] - table[k - 2, i]
    return table


@compiled
def interpolate(series: Array, values: Array, middle: float, half: float) -> Array:
    return dot(_polynomials(values, middle, half), series[:-1])


@compiled
def interpolate_adjoint(
    series: Array,
    values: Array,
    middle: float,
    half: float,
    seed: Array,
    out_series: Array,
    out_values: Array,
) -> None:
    table = _polynomials(values, middle, half)
    dot_adjoint(table, seed, out_series[:-1])
    derivative = zeros(len(series))
    for k in range(len(table) - 1, 0, -1):
        derivative[k - 1] = derivative[k + 1] + 2 * k * series[k]
    derivative[0] /= 2
    slopes = dot(table, derivative[:-1])
    for i in range(len(values)):
        out_values[i] += seed[i] * slopes[i] / half
