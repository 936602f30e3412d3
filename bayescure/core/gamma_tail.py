"""The generalised gamma's tail in Prentice's form, for any skew: log-normal at 0, Weibull at 1.

It is written once, over a few functions that NumPy, PyTensor and the kernel each supply. Every
branch is evaluated, so each is given arguments at which it is finite.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

SKEW_STEP = 1e-4
"""The incomplete gamma function has no closed derivative in its shape, so that is a difference."""
_NEAR_NORMAL = 0.01
"""Below this skew the gamma shape passes 10,000, and an expansion about the normal takes over."""
_HALF_LOG_TAU = math.log(2 * math.pi) / 2


def make_gamma_tail(
    lib: Any, where: Any, lgamma: Any, incomplete: Any, log_normal_cdf: Any
) -> Callable[[Any, Any], tuple[Any, Any]]:
    """``incomplete(a, x)`` is the gamma law's mass beyond x, on the side away from its mean."""

    def gamma_tail(w: Any, skew: Any) -> tuple[Any, Any]:
        """The cumulative hazard and the log hazard of the standardised log time."""
        y = lib.minimum(skew * w, 50.0)
        small = abs(y) < 1e-3
        safe = where(small, 1.0, y)
        series = 1 + y * (1 / 3 + y * (1 / 12 + y / 60))
        bend = where(small, series, 2 * (lib.expm1(safe) - safe) / (safe * safe))
        root, square = w * lib.sqrt(bend), skew * skew
        near = abs(skew) < _NEAR_NORMAL
        a = 1 / where(near, 1.0, square)
        exact = lgamma(a) - (a - 0.5) * lib.log(a) + a - _HALF_LOG_TAU
        stirling = where(square < 0.01, square * (1 / 12 - square * square / 360), exact)
        log_density = -_HALF_LOG_TAU - stirling - root * root / 2
        x = a * lib.exp(lib.maximum(y, -700.0))
        beyond = lib.minimum(lib.maximum(incomplete(a, x), 1e-300), 1 - 1e-16)
        cumulative = where(where(x > a, skew, -skew) > 0, -lib.log(beyond), -lib.log1p(-beyond))
        # Near the log-normal the gamma's shape is huge. The saddlepoint is good to 1e-9 there.
        corrected = root + skew * (1 / 3 - lib.maximum(y, -1.0) / 36)
        cumulative = where(near, -log_normal_cdf(-corrected), cumulative)
        far = root > 34
        slope = where(far, w * (1 + y * bend / 2), 1.0)
        log_hazard = where(far, lib.log(slope + lib.exp(y) / slope), log_density + cumulative)
        return where(far, log_hazard - log_density, cumulative), log_hazard

    return gamma_tail
