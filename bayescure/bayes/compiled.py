"""The PyMC model compiled by nutpie, once for each structure."""

from __future__ import annotations

import hashlib
from typing import Any

import numba
import numpy as np
import nutpie
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayescure.bayes.graph import Blueprint, build_model, data_name
from bayescure.bayes.traces import points_of
from bayescure.core.problem import Problem
from bayescure.errors import ModelError

_MOST_KEPT = 8
"""Compiled models: enough for a fit, its refits and a few causes, in bounded memory."""
_COMPILED: dict[str, Any] = {}


def _structure(model: Any) -> str:
    """A digest of the log density's graph, with its constants but without its data."""
    digest, seen = hashlib.sha256(), {}  # type: ignore[var-annotated]
    for node in toposort([model.logp()]):
        digest.update(str(node.op).encode())
        for variable in node.inputs:
            constant = isinstance(variable, Constant) and np.asarray(variable.data).tolist()
            place = seen.get(variable) or (variable.name, str(variable.type), constant)
            digest.update(repr(place).encode())
        seen |= {output: len(seen) + i + 1 for i, output in enumerate(node.outputs)}
    return digest.hexdigest()


class CompiledModel:
    backend, whitened = "pymc", False

    def __init__(self, problem: Problem) -> None:
        if getattr(numba.config, "DISABLE_JIT", False):
            raise ModelError(
                "PyTensor cannot compile the PyMC model while NUMBA_DISABLE_JIT is set. Start "
                "Python without that variable."
            )
        self.problem, blueprint = problem, Blueprint.of(problem)
        model = build_model(blueprint)
        # A variable in the user's own units starts where its prior is, since a jitter has no unit.
        scaled = {rv for rv in model.free_RVs if not rv.name.startswith("prior_")}
        key = _structure(model) + repr(model.coords)
        compiled = _COMPILED.pop(key, None) or nutpie.compile_pymc_model(model, jitter_rvs=scaled)
        _COMPILED[key] = compiled
        while len(_COMPILED) > _MOST_KEPT:
            del _COMPILED[next(iter(_COMPILED))]
        used = {
            key.name for key in getattr(compiled, "shared_var_keys", ())
        } or compiled.shared_data
        data = {data_name(name): array for name, array in blueprint.data().items()}
        self._compiled = compiled.with_data(**{k: array for k, array in data.items() if k in used})

    def nutpie_model(self, counter: np.ndarray) -> Any:
        return self._compiled

    def points(self, draws: Any) -> np.ndarray:
        return points_of(self.problem, draws)
