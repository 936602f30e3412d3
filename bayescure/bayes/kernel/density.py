"""The log posterior as one compiled function: the density of `to_pymc()`, much sooner.

PyTensor takes tens of seconds to compile this model's graph. Tracing the same formulas into a
few plain loops takes Numba a few, and the result is kept on disk, so one compilation serves every
later fit of the same structure, in this process or another.
"""

from __future__ import annotations

import hashlib
import sys
import types
from functools import cache, partial
from typing import Any

import numpy as np

from bayescure.bayes.kernel import bridge, priors
from bayescure.bayes.kernel.coordinates import Coordinates
from bayescure.bayes.kernel.elementary import callback
from bayescure.bayes.kernel.tape import Tape
from bayescure.bayes.kernel.tracing import Data, Kernel, trace
from bayescure.core.layout import layout_of, pack
from bayescure.core.likelihood import build_likelihood
from bayescure.core.problem import Problem
from bayescure.core.starts import other_starts
from bayescure.core.variables import constants, to_parameters, unconstrain

_SIGNATURE = "int64(uint64, CPointer(float64), CPointer(float64), CPointer(float64), voidptr)"
_MODULE = """\
from math import isfinite

import numba
import numpy as np

from bayescure.bayes.kernel.elementary import compiled, exp, expm1, log, pointer
from bayescure.bayes.kernel.primitives import *
from bayescure.bayes.kernel.special import *
from bayescure.bayes.kernel.tape import replay, rewind


def plain_log_likelihood(theta, gradient, data):
{body}


log_likelihood = compiled(plain_log_likelihood)


def sampled_density(size, position, gradient_out, value_out, address):
    addresses = numba.carray(address, {address_count}, np.int64)
    piece_addresses = numba.carray(pointer(addresses[-2]), (addresses[-1], {piece_size}), np.int64)
    steps, constants, seeds = {tables}
    y, gradient = numba.carray(position, size), numba.carray(gradient_out, size)
    values, slopes = replay(y, steps, constants)
    # The tape ends with the likelihood's parameters, and then the log prior.
    on_outputs = zeros(len(seeds))
    on_outputs[-1] = 1.0
    value, theta, on_theta = values[-1], values[-len(seeds) : -1], on_outputs[:-1]
    for k in range(len(piece_addresses)):
        piece = piece_addresses[k]
        value += log_likelihood(theta, on_theta, {data})
    rewind(steps, slopes, on_outputs, gradient)
    value_out[0] = value
    for j in range(size):
        value += gradient[j]
    return 0 if isfinite(value) else 4  # To nutpie, a positive code is a divergence.
"""


def declined(problem: Problem) -> str | None:
    """What the kernel cannot take in this problem, if anything."""
    return next(priors.untraceable(problem), None)


def _addresses(arrays: Data) -> list[int]:
    return [entry for array in arrays for entry in (array.ctypes.data, *array.shape)]


def _views(name: str, arrays: Data) -> str:
    """The source that makes these arrays again from their `_addresses`, held in ``name``."""
    views, at = [], 0
    for array in arrays:
        shape = "".join(f"{name}[{at + 1 + axis}], " for axis in range(array.ndim))
        views.append(f"numba.carray(pointer({name}[{at}]), ({shape}), np.{array.dtype}), ")
        at += 1 + array.ndim
    return f"({''.join(views)})"


class Density:
    """A problem's log posterior, up to a constant, in the sampler's `coordinates`.

    The sampler calls the compiled function from its own threads, without Python. The arrays are
    therefore passed by their ``addresses``, and kept alive by this object.
    """

    backend = "kernel"

    def __init__(
        self,
        problem: Problem,
        likelihood: Kernel | None = None,
        coordinates: Coordinates | None = None,
    ) -> None:
        """``likelihood`` is the problem's own if it is traced already, or a stand-in for it."""
        layout, self.problem = layout_of(problem), problem
        self.coordinates = coordinates or Coordinates(problem)
        self.whitened = self.coordinates.whitening is not None
        self.size, tape = self.coordinates.size, Tape(self.coordinates.size)
        values, slopes = self.coordinates.values(tape.inputs, tape)
        total = priors.log_prior(tape, self.coordinates.variables, values)
        total = total + sum(slope.sum() for slope in slopes)
        outputs = [*pack(layout, to_parameters(tape, problem, values, constants(problem))), total]
        self.tables = (*tape.tables(outputs), np.empty(len(outputs)))
        self.likelihood = likelihood or trace(build_likelihood(problem, collapse=True), layout)
        body, pieces = self.likelihood
        self.piece_addresses = np.array([_addresses(data) for data in pieces], dtype=np.int64)
        addresses = [*_addresses(self.tables), self.piece_addresses.ctypes.data, len(pieces)]
        self.addresses = np.array(addresses, dtype=np.int64)
        views = {"tables": _views("addresses", self.tables), "data": _views("piece", pieces[0])}
        sizes = {"address_count": len(addresses), "piece_size": self.piece_addresses.shape[1]}
        self.module = kernel(_MODULE.format(body=body, **sizes, **views))

    @property
    def callback(self) -> Any:
        """The C function, which is compiled on first use."""
        return _compiled(self.module)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        call, value, gradient = self.callback.ctypes, np.empty(1), np.empty(self.size)
        arrays = np.array(position, dtype=float).reshape(self.size), gradient, value
        pointers = (array.ctypes.data_as(call.argtypes[1]) for array in arrays)
        call(self.size, *pointers, self.addresses.ctypes.data)
        return float(value[0]), gradient

    def starts(self) -> np.ndarray:
        """The positions to seek the highest mode from, a row each. The first is the usual one."""
        others = other_starts(self.problem)
        positions = np.zeros((1 + len(others), self.size))
        for position, start in zip(positions[1:], others, strict=True):
            for name, move in start.by_variable(self.problem).items():
                position[self.coordinates.at[name]] = move
        if "entry_skew" in self.coordinates.at:  # Its formula has a hole at exactly 0.
            positions[:, self.coordinates.at["entry_skew"]] = 1.0
        return positions

    def point_at(self, positions: np.ndarray) -> np.ndarray:
        """The model's variables, unconstrained, at the sampler's positions."""
        return unconstrain(self.coordinates.variables, self.coordinates.values(positions)[0])

    def log_likelihood(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The likelihood's share of the value, and its gradient in the packed parameters."""
        gradient, parameters = np.zeros(len(parameters)), np.array(parameters, order="C")
        piece = partial(self.module.log_likelihood, parameters, gradient)
        return sum(map(piece, self.likelihood[1])), gradient

    def nutpie_model(self, counter: np.ndarray) -> Any:
        return bridge.nutpie_model(self, counter)

    def points(self, draws: Any) -> np.ndarray:
        return self.point_at(np.array(draws["position"]))


@cache
def kernel(source: str) -> Any:
    """The module for one structure. It holds code only: no data and no prior values."""
    # The name is what tells one structure's cached code from another's.
    name = f"bayescure_kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, f"<{name}>", "exec"), vars(module))
    return module


@cache
def _compiled(module: Any) -> Any:
    return callback(_SIGNATURE)(module.sampled_density)
