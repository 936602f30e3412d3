"""What the engines hand back, before it is dressed as a `Posterior` or an `Estimate`."""

from __future__ import annotations

import platform
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from bayescure._version import __version__
from bayescure.core.problem import Problem
from bayescure.errors import CureWarning


@cache
def library_versions() -> dict[str, str]:
    """What a result was computed with, to be kept among its settings."""
    names = ("numpy", "scipy", "pandas", "formulaic", "numba", "nutpie", "pymc", "arviz")
    found = {name: metadata.version(name) for name in names}
    return {"bayescure": __version__, "python": platform.python_version(), **found}


@dataclass(frozen=True)
class Optimum:
    """A maximum, as a packed vector of the parameters of ``problem``, with its covariance."""

    problem: Problem
    point: np.ndarray
    covariance: np.ndarray
    """On the problem's axes, where round-off cannot swamp it as it can among a year's powers. NaN
    where no variance was asked for, or none exists."""
    log_likelihood: float
    converged: bool
    settings: dict[str, Any]
    """The method, algorithm, variance and so on, as JSON values."""
    history: np.ndarray = field(default_factory=lambda: np.empty(0))
    notes: tuple[CureWarning, ...] = ()


@dataclass(frozen=True)
class Sample:
    """Posterior draws of the variables of ``problem``."""

    problem: Problem
    points: np.ndarray
    """Unconstrained, of shape (chains, draws, dimensions)."""
    statistics: dict[str, np.ndarray]
    """The sampler's, each of shape (chains, draws)."""
    settings: dict[str, Any]
    notes: tuple[CureWarning, ...] = ()


@dataclass(frozen=True)
class Group:
    """Fits that form one result: "pooled", "average" or "competing"."""

    kind: str
    members: dict[str, Sample | Optimum | Group]
    weights: list[float] | None = None
    covariances: list[np.ndarray] | None = None
    """Of competing estimates' parameters, laid end to end; one for each imputation. Without them
    the causes are independent."""
    weighs_every_cause: bool = True
    """Whether one cause's own averages allow for surviving the other causes until entry."""
    cause: str | None = None
    """If the result is only this cause's fit, which needs the others for those averages."""


def single_fits(record: Sample | Optimum | Group) -> list[Sample | Optimum]:
    """Those that it is made of, however deeply."""
    if not isinstance(record, Group):
        return [record]
    return [fit for member in record.members.values() for fit in single_fits(member)]


def is_pooled(record: Sample | Optimum | Group) -> bool:
    """Whether it is of several imputed data sets."""
    if not isinstance(record, Group):
        return False
    return record.kind == "pooled" or any(map(is_pooled, record.members.values()))
