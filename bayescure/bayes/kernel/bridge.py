"""Handing a compiled density to nutpie."""

from __future__ import annotations

import dataclasses
from functools import cache
from typing import Any

import numba
import numpy as np

from bayescure.bayes.kernel.elementary import callback, pointer

_NATIVE_SERIES = "0.16."
"""The nutpie releases whose calling convention for C functions is known."""


def nutpie_model(density: Any, counter: np.ndarray, *, native: bool = True) -> Any:
    """A model whose one variable is the position. ``counter[0]`` counts the draws made.

    nutpie's public way in takes Python functions, and so one chain at a time and some 20 µs a
    step. Where it can be, the density is instead passed as nutpie's own PyMC models pass theirs.
    The draws are the same either way.
    """
    from nutpie.compiled_pyfunc import from_pyfunc

    size, reach = density.size, 3 if density.whitened else 1

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-reach, reach, size)

    def record(position: np.ndarray) -> dict[str, np.ndarray]:
        counter[0] += 1
        return {"position": position}

    # Both callbacks get one address: that of the density's addresses, with the counter's before it.
    addresses = np.append(counter.ctypes.data, density.addresses)
    fields = {
        "dims": {},
        "compiled_logp_func": density.callback,
        "compiled_expand_func": _recorder(),
        "initial_point_func": start,
        "user_data": addresses[1:],
        "shared_data": {"density": density, "counter": counter},
        "n_expanded": size,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {},
    }
    if native and (model_class := _native_class()):
        names = {field.name for field in dataclasses.fields(model_class)}
        if names >= fields.keys():
            return model_class(**dict.fromkeys(names) | fields)
    return from_pyfunc(
        size,
        lambda: density,
        lambda *_: record,
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=start,
    )


def _native_class() -> Any:
    """nutpie's private class for compiled densities, in the releases where it is known."""
    import nutpie

    if not nutpie.__version__.startswith(_NATIVE_SERIES):
        return None
    try:
        from nutpie.compile_pymc import CompiledPyMCModel
    except ImportError:
        return None
    return CompiledPyMCModel


def _record(size: int, _: int, position: Any, out: Any, address: Any) -> int:
    for j in range(size):
        out[j] = position[j]
    numba.carray(pointer(address[-1]), 1, np.int64)[0] += 1
    return 0


@cache
def _recorder() -> Any:
    signature = "int64(uint64, uint64, CPointer(float64), CPointer(float64), CPointer(int64))"
    return callback(signature)(_record)
