"""The model's formulas in PyTensor."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescure.core.backend import Backend, Value
from bayescure.core.gamma_tail import SKEW_STEP, make_gamma_tail


def _log_normal_cdf(x: Value) -> Value:
    # Each side sees only arguments at which it, and so its derivative, is finite.
    low, high = (pt.where(side, x, 0.0) / np.sqrt(2) for side in (x < 0, x >= 0))
    return pt.where(x < 0, pt.log(pt.erfcx(-low) / 2) - low**2, pt.log1p(-pt.erfc(high) / 2))


def _incomplete(a: Value, x: Value) -> Value:
    return pt.where(x > a, pt.gammaincc(a, x), pt.gammainc(a, x))


_gamma_tail = make_gamma_tail(pt, pt.where, pt.gammaln, _incomplete, _log_normal_cdf)


class Tensors(Backend):
    lib = pt

    def softplus(self, x: Value) -> Value:
        return pt.softplus(x)

    def dot(self, matrix: Value, vector: Value) -> Value:
        # PyTensor 2 often has no BLAS, and hands Numba's a layout that it is slow on.
        return (vector[..., None] * matrix).sum(axis=-2)

    def log_normal_cdf(self, x: Value) -> Value:
        return _log_normal_cdf(x)

    def constant(self, x: Value) -> Value:
        return disconnected_grad(x)

    def gamma_tail(self, w: Value, skew: Value) -> tuple[Value, Value]:
        fixed = self.constant(skew)
        below, at, above = (_gamma_tail(w, fixed + h) for h in (-SKEW_STEP, 0.0, SKEW_STEP))
        slopes = (self.constant(above[k] - below[k]) / (2 * SKEW_STEP) for k in (0, 1))
        first, second = (a + (skew - fixed) * slope for a, slope in zip(at, slopes, strict=True))
        return first, second


class Interpreted(Tensors):
    dot = Backend.dot

    def softplus(self, x: Value) -> Value:
        """Uncompiled, PyTensor's own softplus loops over the rows in Python."""
        shift = self.constant(pt.maximum(x, 0))
        return shift + pt.log(pt.exp(-shift) + pt.exp(x - shift))


TENSORS = Tensors()
