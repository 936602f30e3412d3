"""exp, expm1 and log for the traced loops, and the way that kernels are compiled.

Calls to the C library stop a loop from being vectorised, and these three are most of a row's
cost. The versions here are branch-free polynomials that inline, good to a few units in the last
place.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types
from numba.extending import intrinsic

from bayescure.bayes.kernel.code_cache import cached_callback, cached_function, uncached_function


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, keeping the machine code on disk where there is a place for it."""
    # Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    return cached_function(function, no_cfunc_wrapper=True, **options)


def callback(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, as a C function."""
    return partial(cached_callback, signature=signature, error_model="numpy")


# No reordering here: it would undo the rounding tricks.
_inlined = partial(uncached_function, forceinline=True, error_model="numpy", fastmath={"contract"})

_intrinsic: Any = intrinsic  # Callers do not pass an intrinsic's first argument.


@_intrinsic
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda c, b, s, a: b.bitcast(
        a[0], c.get_value_type(types.int64)
    )


@_intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), lambda c, b, s, a: b.bitcast(
        a[0], c.get_value_type(types.float64)
    )


@_intrinsic
def pointer(context: Any, address: Any) -> Any:
    return types.voidptr(types.int64), lambda c, b, s, a: b.inttoptr(
        a[0], c.get_value_type(types.voidptr)
    )


_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Adding this rounds to a whole number, which is left in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF = 0x3FE6A09E667F3BCD


@_inlined
def _small_expm1(r: float) -> float:
    """Taylor's series to r^12, for |r| <= log(2) / 2, in independent pieces that overlap."""
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r * (1 / 2)) + r2 * (1 / 6 + r * (1 / 24))
    middle = (1 / 120 + r * (1 / 720)) + r2 * (1 / 5040 + r * (1 / 40320))
    high = (1 / 362880 + r * (1 / 3628800)) + r2 * (1 / 39916800 + r * (1 / 479001600))
    return r * (low + r4 * (middle + r4 * high))


@_inlined
def exp(x: float) -> float:
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    power = _from_bits((_bits(rounded) + 1023) << 52)
    value = power * (1 + _small_expm1(x - k * _LN2_HIGH - k * _LN2_LOW))
    value = 0.0 if x < -708 else value
    return math.inf if x > 709 else value


@_inlined
def expm1(x: float) -> float:
    near, far = _small_expm1(x), exp(x) - 1
    return near if abs(x) < 0.34 else far


@_inlined
def log(x: float) -> float:
    # x = m 2^k with m in [sqrt(1/2), sqrt(2)), and log m = 2 artanh((m - 1) / (m + 1)).
    moved = _bits(x) + (0x3FF0000000000000 - _ROOT_HALF)
    k = _from_bits((moved >> 52) & 0xFFF | 0x4330000000000000) - (2.0**52 + 1023)
    m = _from_bits((moved & 0xFFFFFFFFFFFFF) + _ROOT_HALF)
    s = (m - 1) / (m + 1)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    middle = (2 / 9 + z * (2 / 11)) + z2 * (2 / 13 + z * (2 / 15))
    value = k * _LN2_HIGH + (
        s * (low + z4 * (middle + z4 * (2 / 17 + z * (2 / 19)))) + k * _LN2_LOW
    )
    value = value if x < math.inf else x
    value = -math.inf if x < 2.3e-308 else value
    return math.nan if x < 0 else value
