"""The likelihood's parameters laid end to end in one vector, as optimisers and kernels need."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from bayescure.core.backend import Parameters
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.likelihood import group_name, spread_name
from bayescure.core.problem import Problem

Layout: TypeAlias = dict[str, slice]


def layout_of(problem: Problem) -> Layout:
    """Where each parameter vector lies. The baseline's coefficients come last."""
    sizes = {part: len(d.names) + (part == "incidence") for part, d in problem.designs.items()}
    for part, column in problem.groups:
        sizes[group_name(part, column)] = len(problem.designs[part].levels[column])
        sizes[spread_name(part, column)] = 1
    sizes["entry"] = len(ENTRY_LAWS[problem.specification.entry_model or "uniform"])
    sizes["shape"] = len(problem.basis.shape_names)
    sizes["baseline"] = problem.basis.size
    stops = np.cumsum(list(sizes.values())).tolist()
    pairs = zip(sizes.items(), stops, strict=True)
    return {name: slice(stop - size, stop) for (name, size), stop in pairs if size}


def unpack(layout: Layout, vector: np.ndarray) -> Parameters:
    return {name: vector[..., place] for name, place in layout.items()}


def pack(layout: Layout, parameters: Parameters) -> np.ndarray:
    return np.concatenate([parameters[name] for name in layout], axis=-1)
