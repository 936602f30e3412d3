"""The standard laws of the event time. Each is a few lines, so they share a file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescure.core.backend import Backend, Value
from bayescure.core.baselines.base import Form
from bayescure.core.baselines.parametric import Law

Listed = dict[str, np.ndarray]
_SIGMA = Form("sigma", "baseline_sigma", 1.0, 1.0)


@dataclass(frozen=True)
class Exponential(Law):
    """A constant hazard. A latency coefficient is a log hazard ratio."""

    title: ClassVar[str] = "exponential"

    def hazards(self, xp: Backend, u: Value, form: list[Value]) -> tuple[Value, Value]:
        return xp.exp(xp.cap(u, 100.0)), u

    def listed(self, scale: np.ndarray, *shapes: np.ndarray) -> Listed:
        return {"rate": 1 / scale}


@dataclass(frozen=True)
class Gompertz(Law):
    """The hazard is rate x exp(shape x time). A latency coefficient is a log hazard ratio.

    With a negative shape the law levels off by itself, and the cure probability includes that.
    """

    title: ClassVar[str] = "Gompertz"
    levels_off: ClassVar[bool] = True

    def forms(self, reference: float) -> tuple[Form, ...]:
        shape = Form("shape", "baseline_relative_shape", 1 / reference, 0.5, positive=False)
        return (shape._replace(is_slope_of_log_hazard=True),)

    def hazards(self, xp: Backend, u: Value, form: list[Value]) -> tuple[Value, Value]:
        time = xp.exp(xp.cap(u, 30.0))
        growth = xp.cap(form[0] * time, 100.0)
        return time * xp.exprel(growth), growth + u

    def listed(self, scale: np.ndarray, *shapes: np.ndarray) -> Listed:
        return {"shape": shapes[0], "rate": 1 / scale}


@dataclass(frozen=True)
class LogNormal(Law):
    """Log time is normal, with median ``scale``. A latency coefficient is a log time ratio."""

    title: ClassVar[str] = "log-normal"
    scale_is: ClassVar[str] = "median"
    accelerated: ClassVar[bool] = True

    def forms(self, reference: float) -> tuple[Form, ...]:
        return (_SIGMA,)

    def hazards(self, xp: Backend, u: Value, form: list[Value]) -> tuple[Value, Value]:
        z = u * xp.exp(-form[0])
        cumulative = -xp.log_normal_cdf(-z)
        return cumulative, cumulative - 0.5 * z * z - form[0] - math.log(2 * math.pi) / 2

    def listed(self, scale: np.ndarray, *shapes: np.ndarray) -> Listed:
        return {"sigma": shapes[0], "scale": scale}


@dataclass(frozen=True)
class LogLogistic(Law):
    """Survival is 1 / (1 + (time / scale)^shape). A latency coefficient is a log time ratio."""

    title: ClassVar[str] = "log-logistic"
    scale_is: ClassVar[str] = "median"
    accelerated: ClassVar[bool] = True

    def forms(self, reference: float) -> tuple[Form, ...]:
        return (Form("shape", "baseline_shape", 1.0, 1.0, mean=0.5),)

    def hazards(self, xp: Backend, u: Value, form: list[Value]) -> tuple[Value, Value]:
        z = u * xp.exp(form[0])
        cumulative = xp.softplus(z)
        return cumulative, form[0] + z - cumulative

    def listed(self, scale: np.ndarray, *shapes: np.ndarray) -> Listed:
        return {"shape": shapes[0], "scale": scale}


@dataclass(frozen=True)
class Gamma(Law):
    """The gamma law. A latency coefficient is a log time ratio: the log ratio of the means."""

    title: ClassVar[str] = "gamma"
    scale_is: ClassVar[str] = "mean"
    accelerated: ClassVar[bool] = True

    def forms(self, reference: float) -> tuple[Form, ...]:
        return (Form("shape", "baseline_shape", 1.0, 1.5, mean=0.5),)

    def hazards(self, xp: Backend, u: Value, form: list[Value]) -> tuple[Value, Value]:
        log_sigma = form[0] * -0.5  # It is the generalised gamma whose skew is its sigma.
        return _generalised(xp, u, log_sigma, xp.exp(log_sigma))

    def listed(self, scale: np.ndarray, *shapes: np.ndarray) -> Listed:
        return {"shape": shapes[0], "rate": shapes[0] / scale}


@dataclass(frozen=True)
class GeneralisedGamma(Law):
    """Prentice's form: log-normal at a ``skew`` of 0, Weibull at 1, and heavier-tailed below 0.

    A latency coefficient is a log time ratio.
    """

    title: ClassVar[str] = "generalised gamma"
    accelerated: ClassVar[bool] = True

    def forms(self, reference: float) -> tuple[Form, ...]:
        return _SIGMA, Form("skew", "baseline_skew", 1.0, 1.0, positive=False)

    def hazards(self, xp: Backend, u: Value, form: list[Value]) -> tuple[Value, Value]:
        return _generalised(xp, u, *form)

    def listed(self, scale: np.ndarray, *shapes: np.ndarray) -> Listed:
        return {"sigma": shapes[0], "scale": scale, "skew": shapes[1]}


def _generalised(xp: Backend, u: Value, log_sigma: Value, skew: Value) -> tuple[Value, Value]:
    cumulative, log_hazard = xp.gamma_tail(u * xp.exp(-log_sigma), skew)
    return cumulative, log_hazard - log_sigma
