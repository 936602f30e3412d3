"""The log posterior as one compiled function: the density of `to_pymc()`, much sooner.

PyTensor takes tens of seconds to compile this model's graph. Tracing the same formulas into a
few plain loops takes Numba a few, and the result is kept on disk, so one compilation serves every
later fit of the same structure, in this process or another.
"""

from __future__ import annotations

import hashlib
import sys
import types
from functools import cache
from typing import Any

import numpy as np

from bayescure.bayes.kernel import coordinates, prior_kernel
from bayescure.bayes.kernel.tracing import Kernel, trace
from bayescure.core.layout import layout_of
from bayescure.core.likelihood import build_likelihood
from bayescure.core.problem import Problem
from bayescure.core.variables import variables

_MODULE = """\
from math import erfc, isfinite
import numba
import numpy as np
from bayescure.bayes.kernel.coordinates import to_variables, to_variables_adjoint
from bayescure.bayes.kernel.elementary import callback, compiled, exp, expm1, log, pointer
from bayescure.bayes.kernel.primitives import *
from bayescure.bayes.kernel.prior_kernel import log_prior, parameters, parameters_adjoint

@compiled
def log_likelihood(theta, gradient, book):
    data = {data}
{body}

@callback("int64(uint64, CPointer(float64), CPointer(float64), CPointer(float64), voidptr)")
def sampled_density(size, position, gradient_out, value_out, address):
    book = numba.carray(address, {pages}, np.int64)
    tables = {tables}
    coordinates = {coordinates}
    y, gradient = numba.carray(position, size), numba.carray(gradient_out, size)
    for j in range(size):
        gradient[j] = 0.0
    x, value = to_variables(y, coordinates)
    theta = parameters(x, tables)
    on_theta = zeros(len(theta))
    value += log_likelihood(theta, on_theta, book) + log_prior(x, gradient, tables)
    parameters_adjoint(x, tables, theta, on_theta, gradient)
    to_variables_adjoint(y, x, coordinates, gradient)
    value_out[0] = value
    for j in range(size):
        value += gradient[j]
    return 0 if isfinite(value) else 4  # To nutpie, a positive code is a divergence.
"""


class Density:
    """A problem's log posterior, up to a constant, in the sampler's `coordinates`.

    The sampler calls the compiled function from its own threads, without Python. The arrays are
    therefore passed by address, in ``book``, and kept alive by this object.
    """

    def __init__(self, problem: Problem, likelihood: Kernel | None = None) -> None:
        """``likelihood`` is a stand-in for the problem's own."""
        layout, found = layout_of(problem), variables(problem)
        self.size = sum(variable.size for variable in found)
        body, data = likelihood or trace(build_likelihood(problem, collapse=True), layout)
        self._arrays = {
            name: tuple(np.array(array, order="C") for array in arrays)
            for name, arrays in {
                "data": data,
                "tables": prior_kernel.tables(problem, found, layout),
                "coordinates": coordinates.tables(problem, found),
            }.items()
        }
        book: list[int] = []
        views = {}
        for name, arrays in self._arrays.items():
            pieces = []
            for array in arrays:
                at = len(book)
                shape = "".join(f"book[{at + 1 + axis}], " for axis in range(array.ndim))
                pieces.append(f"numba.carray(pointer(book[{at}]), ({shape}), np.{array.dtype}), ")
                book += [array.ctypes.data, *array.shape]
            views[name] = f"({''.join(pieces)})"
        self.book = np.array(book, dtype=np.int64)
        self._kernel = kernel(_MODULE.format(body=body, pages=len(book), **views))
        self.callback = self._kernel.sampled_density

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        call, value, gradient = self.callback.ctypes, np.empty(1), np.empty(self.size)
        arrays = np.array(position, dtype=float).reshape(self.size), gradient, value
        pointers = (array.ctypes.data_as(call.argtypes[1]) for array in arrays)
        call(self.size, *pointers, self.book.ctypes.data)
        return float(value[0]), gradient

    def point_at(self, position: np.ndarray) -> np.ndarray:
        """The model's variables, unconstrained, at one of the sampler's positions."""
        return coordinates.to_variables(position, self._arrays["coordinates"])[0]

    def parameters(self, point: np.ndarray) -> np.ndarray:
        """The likelihood's packed parameters at a point."""
        return prior_kernel.parameters(point, self._arrays["tables"])

    def log_likelihood(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The likelihood's share of the value, and its gradient in the packed parameters."""
        gradient = np.zeros(len(parameters))
        return self._kernel.log_likelihood(parameters, gradient, self.book), gradient


@cache
def kernel(source: str) -> Any:
    """The module for one structure. It holds code only: no data and no prior values."""
    # The name is what tells one structure's cached code from another's.
    name = f"bayescure_kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, f"<{name}>", "exec"), vars(module))
    return module
