"""Where else to start a search, for a parametric model whose likelihood may have several peaks.

A plateau can be explained by cure or by a long tail, and a covariate can act through either. A
Gompertz can also level off by itself. Each explanation can be a local maximum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescure.core.layout import layout_of
from bayescure.core.problem import Problem


class Start(NamedTuple):
    """Moves from the usual start."""

    shape: float = 0.0
    incidence: float = 0.0
    log_level: float = 0.0

    def by_variable(self, problem: Problem) -> dict[str, float]:
        """The moves of the Bayesian model's variables, on their unconstrained scale."""
        moves = {"incidence_at_means": self.incidence, "baseline_level": self.log_level}
        moves |= {form.variable: self.shape for form in problem.basis.forms[:1]}
        return {name: move for name, move in moves.items() if move}

    def packed(self, problem: Problem, usual: np.ndarray) -> np.ndarray:
        """The likelihood's parameters at this start."""
        layout, point = layout_of(problem), usual.copy()
        point[layout["baseline"].start] *= np.exp(self.log_level)
        for name, move in (("form", self.shape), ("incidence", self.incidence)):
            if move:
                point[layout[name].start] += move
        return point


def other_starts(problem: Problem) -> list[Start]:
    baseline = problem.specification.baseline
    levels_off = getattr(baseline, "levels_off", False)
    has_covariates = any(design.names for design in problem.designs.values())
    if not (levels_off or (baseline.extrapolates and has_covariates)):
        return []
    shapes = [0.0, -0.5, 0.5] if levels_off else [0.0]
    starts = [Start(shape) for shape in shapes[1:]]
    if "incidence" in problem.designs:  # Few are cured, and the events come more slowly.
        starts += [Start(shape, incidence=2.0, log_level=-0.7) for shape in shapes[:2]]
    elif levels_off and problem.family.bounded:
        starts += [Start(shape, log_level=1.0) for shape in shapes[:2]]
    return starts
