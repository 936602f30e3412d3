"""The special functions of the traced loops."""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import get_cython_function_address

from bayescure.bayes.kernel.elementary import compiled
from bayescure.core.gamma_tail import make_gamma_tail

__all__ = ["gamma_tail", "log_normal_cdf"]


def _from_scipy(name: str) -> Any:
    """Linked by name, since code that holds an address cannot be kept on disk."""
    symbol = f"bayescure_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.special.cython_special", name))
    signature = numba.float64(numba.float64, numba.float64, numba.int32)
    return numba.types.ExternalFunction(symbol, signature)


_lower, _upper = _from_scipy("gammainc"), _from_scipy("gammaincc")


@compiled
def log_normal_cdf(x: float) -> float:
    if x > 0:
        return math.log1p(-math.erfc(x / math.sqrt(2)) / 2)
    if x > -35:
        return math.log(math.erfc(-x / math.sqrt(2)) / 2)
    r = 1 / (x * x)  # Past where the function underflows, its asymptotic series is exact.
    series = r * (-1 + r * (3 + r * (-15 + r * 105)))
    return -x * x / 2 - math.log(-x * math.sqrt(2 * math.pi)) + math.log1p(series)


@compiled
def _incomplete(a: float, x: float) -> float:
    """For ordinary arguments, the power series: several times quicker than SciPy's route."""
    if not (0.1 < a < 150 and 0 < x < a + 3 + 2 * math.sqrt(a)):
        return _upper(a, x, np.int32(0)) if x > a else _lower(a, x, np.int32(0))
    term, total, k = 1.0, 1.0, a
    while term > 1e-16 * total:
        k += 1
        term *= x / k
        total += term
    below = total * math.exp(a * math.log(x) - x - math.lgamma(a + 1))
    return 1 - below if x > a else below


@compiled
def _where(condition: bool, one: float, other: float) -> float:
    return one if condition else other


gamma_tail = compiled(make_gamma_tail(np, _where, math.lgamma, _incomplete, log_normal_cdf))
