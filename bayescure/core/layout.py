"""The likelihood's parameters laid end to end in one vector, as optimisers and kernels need."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from bayescure.core import entry_units
from bayescure.core.backend import Parameters
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.problem import Problem

Layout: TypeAlias = dict[str, slice]


def layout_of(problem: Problem) -> Layout:
    """Where each parameter vector lies. The baseline's coefficients come last."""
    sizes = {name: size for term in problem.terms for name, size in term.sizes().items()}
    sizes["entry"] = len(ENTRY_LAWS[problem.specification.entry_model or "uniform"])
    sizes[entry_units.PARAMETER] = len(problem.entry_units)
    sizes["form"] = len(problem.basis.forms)
    sizes["baseline"] = problem.basis.size
    stops = np.cumsum(list(sizes.values())).tolist()
    pairs = zip(sizes.items(), stops, strict=True)
    return {name: slice(stop - size, stop) for (name, size), stop in pairs if size}


def unpack(layout: Layout, vector: np.ndarray) -> Parameters:
    return {name: vector[..., place] for name, place in layout.items()}


def pack(layout: Layout, parameters: Parameters) -> np.ndarray:
    return np.concatenate([parameters[name] for name in layout], axis=-1)


def axis_loadings(problem: Problem) -> dict[str, np.ndarray]:
    """For each part with marginal terms, the matrix from its axes to its scaled columns."""
    mixed = ((part, axes) for part, axes in problem.axes.items() if axes.projections)
    return {part: axes.loadings(problem.designs[part], ()) for part, axes in mixed}


def from_axes(problem: Problem, values: np.ndarray, *, back: bool = False) -> np.ndarray:
    """Take packed parameters, along the first dimension, from the axes to the columns; or back."""
    values, layout = values.copy(), layout_of(problem)
    for part, loadings in axis_loadings(problem).items():
        at = slice(layout[part].stop - len(loadings), layout[part].stop)
        values[at] = np.linalg.solve(loadings, values[at]) if back else loadings @ values[at]
    return values
