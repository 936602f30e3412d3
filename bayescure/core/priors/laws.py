"""The distributions that are known without importing PyMC. Names and arguments are PyMC's."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats


class Law(NamedTuple):
    positive: bool
    defaults: dict[str, float | None]
    """None marks an argument that must be given, and be positive."""
    scipy: Callable[..., Any]
    log_kernel: Callable[..., Any]
    """The log density up to a constant, in arithmetic that the kernel can trace."""


def _normal(x: Any, mu: float, sigma: float) -> Any:
    z = (x - mu) / sigma
    return -0.5 * z * z


def _student(x: Any, nu: float, mu: float, sigma: float) -> Any:
    return -(nu + 1) / 2 * np.log1p(-2 / nu * _normal(x, mu, sigma))


LAWS = {
    "Normal": Law(False, {"mu": 0, "sigma": None}, stats.norm, _normal),
    "StudentT": Law(False, {"nu": None, "mu": 0, "sigma": None}, stats.t, _student),
    "Cauchy": Law(
        False, {"alpha": 0, "beta": None}, stats.cauchy, lambda x, at, b: _student(x, 1, at, b)
    ),
    "Laplace": Law(False, {"mu": 0, "b": None}, stats.laplace, lambda x, mu, b: -abs(x - mu) / b),
    "HalfNormal": Law(
        True, {"sigma": None}, lambda s: stats.halfnorm(0, s), lambda x, s: _normal(x, 0, s)
    ),
    "HalfCauchy": Law(
        True, {"beta": None}, lambda b: stats.halfcauchy(0, b), lambda x, b: _student(x, 1, 0, b)
    ),
    "Exponential": Law(
        True, {"lam": None}, lambda lam: stats.expon(0, 1 / lam), lambda x, lam: -lam * x
    ),
    "Gamma": Law(
        True,
        {"alpha": None, "beta": None},
        lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta),
        lambda x, alpha, beta: (alpha - 1) * np.log(x) - beta * x,
    ),
    "LogNormal": Law(
        True,
        {"mu": 0, "sigma": None},
        lambda mu, sigma: stats.lognorm(sigma, 0, math.exp(mu)),
        lambda x, mu, sigma: _normal(logged := np.log(x), mu, sigma) - logged,
    ),
}


def location_name(distribution: str) -> str:
    """The argument that locates a distribution on the whole line."""
    return "alpha" if distribution == "Cauchy" else "mu"


def stretched(name: str, values: dict[str, float], factor: float) -> dict[str, float]:
    """The arguments of ``factor`` times a variable of this law."""
    if name == "LogNormal":
        return values | {"mu": values["mu"] + math.log(factor)}
    if name in ("Gamma", "Exponential"):
        rate = "beta" if name == "Gamma" else "lam"
        return values | {rate: values[rate] / factor}
    return {key: value * (1 if key == "nu" else factor) for key, value in values.items()}
