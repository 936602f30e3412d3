"""Choosing the sampler's coordinates from the data."""

from __future__ import annotations

from bayescure.bayes.kernel.density import Density
from bayescure.core.problem import Problem


def tuned(problem: Problem) -> Density:
    return Density(problem)
