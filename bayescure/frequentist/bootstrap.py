"""The nonparametric bootstrap: subjects are resampled, and a failed refit is counted."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayescure._parallel import run_tasks
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.errors import DataError, ModelError, check_count
from bayescure.frequentist.variance import Pooling

Refit = Callable[[Problem], tuple[Problem, np.ndarray] | None]
"""Fits a problem, giving the one it really fitted and the maximum, or None if there is none."""


@dataclass(frozen=True)
class Resampling:
    replicates: int = 200
    seed: int | None = None
    n_jobs: int | None = None
    progress: bool = True

    @classmethod
    def checked(
        cls, replicates: int, seed: int | None, n_jobs: int | None, progress: bool
    ) -> Resampling:
        """From the user's arguments. Without a seed, one is chosen."""
        check_count("replicates", replicates, 2, most=100_000)
        seed = secrets.randbits(32) if seed is None else seed
        check_count("seed", seed, 0)
        return cls(replicates, seed, n_jobs, progress)


def _replicate(
    problem: Problem, refit: Refit, ends: np.ndarray | None, seed: np.random.SeedSequence
) -> np.ndarray | None:
    try:
        fitted = refit(problem.resampled(np.random.default_rng(seed)))
    except (DataError, ModelError):  # This resample has no events, or no finite maximum.
        return None
    if fitted is None or ends is None:
        return fitted and fitted[1]
    (resampled, point), count = fitted, fitted[0].basis.size
    reached = np.searchsorted(resampled.basis.breaks, ends, side="right")
    running = np.append(0, np.cumsum(point[-count:]))[reached]
    return np.append(point[:-count], np.diff(running, prepend=0))


def bootstrap(
    problem: Problem, pooling: Pooling, refit: Refit, resampling: Resampling
) -> np.ndarray:
    """The replicates of the reported parameters, a row each. One that failed is all NaN."""
    reported, ends = pooling.problem, None
    if isinstance(reported.basis, StepBasis):
        progress = reported.basis.progress  # type: ignore[attr-defined]
        ends = reported.basis.times[np.searchsorted(progress, np.arange(reported.basis.size) + 1)]
        ends[-1] = np.inf
    results = run_tasks(
        partial(_replicate, problem, refit, ends),
        np.random.SeedSequence(resampling.seed).spawn(resampling.replicates),
        description="Bootstrapping",
        n_jobs=resampling.n_jobs,
        progress=resampling.progress,
    )
    failure = np.full(pooling.size, np.nan)
    return np.array([failure if result is None else result for result in results])
