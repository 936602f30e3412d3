"""The log posterior as one compiled function: the density of `to_pymc()`, much sooner.

PyTensor takes tens of seconds to compile this model's graph. Tracing the same formulas into a
few plain loops takes Numba a few, and the result is kept on disk, so one compilation serves every
later fit of the same structure, in this process or another.
"""

from __future__ import annotations

import hashlib
import os
import sys
import types
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bayescure._files import replacing
from bayescure.bayes import primitives, prior_kernel
from bayescure.bayes.tracing import trace
from bayescure.core import backend
from bayescure.core.layout import layout_of
from bayescure.core.likelihood import build_likelihood
from bayescure.core.problem import Problem
from bayescure.core.variables import variables

_MODULE = """\
from math import erfc, exp, expm1, log
from bayescure.bayes.primitives import *
from bayescure.bayes.prior_kernel import log_prior, parameters, parameters_adjoint

@compiled
{likelihood}
@compiled
def log_posterior(x, tables, data):
    theta = parameters(x, tables)
    on_theta, gradient = zeros(len(theta)), zeros(len(x))
    value = log_likelihood(theta, on_theta, data) + log_prior(x, gradient, tables)
    parameters_adjoint(x, tables, theta, on_theta, gradient)
    return value, gradient
"""


class Density:
    """A problem's log posterior, up to a constant, on the unconstrained space of its variables."""

    def __init__(
        self, problem: Problem, likelihood: tuple[str, tuple[np.ndarray, ...]] | None = None
    ) -> None:
        """``likelihood`` is a stand-in for the problem's own, in the form that `trace` gives."""
        layout = layout_of(problem)
        self.variables = variables(problem)
        self.size = sum(variable.size for variable in self.variables)
        source, self._data = likelihood or trace(build_likelihood(problem, collapse=True), layout)
        self._tables = prior_kernel.tables(problem, self.variables, layout)
        self._kernel = kernel(source)
        self(np.zeros(self.size))  # Compile now, not in the sampler's threads.

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        return self._kernel.log_posterior(point, self._tables, self._data)

    def parameters(self, point: np.ndarray) -> np.ndarray:
        """The likelihood's packed parameters at a point."""
        return prior_kernel.parameters(point, self._tables)

    def log_likelihood(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The likelihood's share of the value, and its gradient in the packed parameters."""
        gradient = np.zeros(len(parameters))
        return self._kernel.log_likelihood(parameters, gradient, self._data), gradient


def _cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    default = Path(base or os.path.expanduser("~/.cache")) / "bayescure"
    return Path(os.environ.get("BAYESCURE_CACHE") or default)


@cache
def kernel(likelihood_source: str) -> Any:
    """The module for one structure. It holds code only: no data and no prior values."""
    source = _MODULE.format(likelihood=likelihood_source)
    # Numba would not notice a change in the functions that the cached code has inlined.
    inlined = (Path(str(m.__file__)).read_bytes() for m in (primitives, prior_kernel, backend))
    digest = hashlib.sha256(source.encode() + b"".join(inlined)).hexdigest()[:24]
    module = types.ModuleType(f"bayescure_kernel_{digest}")
    path = _cache_folder() / f"{module.__name__}.py"
    try:
        if not path.exists():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_text(source)
    except OSError:
        path = Path("<uncached kernel>")  # Then every process compiles for itself.
    # The file only tells Numba where to cache; what runs is the source made above.
    sys.modules[module.__name__] = module
    exec(compile(source, str(path), "exec"), vars(module))
    return module
