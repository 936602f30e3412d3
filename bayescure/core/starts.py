"""Where else to start a search, for a parametric model whose likelihood may have several peaks.

A plateau can be explained by cure or by a long tail, and a Gompertz can even level off by itself.
Each explanation can be a local maximum.
"""

from __future__ import annotations

import numpy as np

from bayescure.core.layout import layout_of
from bayescure.core.problem import Problem


def other_starts(problem: Problem, usual: np.ndarray) -> list[np.ndarray]:
    """The ``usual`` packed parameters with each shape moved either way, and with little cure."""
    if not problem.specification.baseline.extrapolates:
        return []
    layout, starts = layout_of(problem), []
    for k, form in enumerate(problem.basis.forms):
        for side in (-1, 1):
            starts.append(usual.copy())
            starts[-1][layout["form"].start + k] += side * form.sd
    if "incidence" in layout:
        for start in [usual, *starts[:2]]:
            starts.append(start.copy())
            starts[-1][layout["incidence"].start] += 2.0
            starts[-1][layout["baseline"].start] /= 2
    return starts
