"""The way in to sampling: checks the request, runs a method and judges the draws."""

from __future__ import annotations

import os
import secrets
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from numbers import Real

import numpy as np

from bayescure import _compat
from bayescure._parallel import on_threads, progress_bar
from bayescure.bayes import nuts
from bayescure.core.backend import Parameters
from bayescure.core.convergence import mixing_warnings, parameter_draws, trajectory_warnings
from bayescure.core.fits import Sample
from bayescure.core.layout import layout_of, pack
from bayescure.core.likelihood import totals
from bayescure.core.problem import Problem
from bayescure.core.variables import check_draws
from bayescure.core.verdicts import interpolation_warnings
from bayescure.errors import CureWarning, ModelError, check_choice, check_count

DEFAULT_DRAWS = 1000
_MOST_CHAINS = 64
"""More is taken for a mistake, such as a number of draws in the wrong place."""
_BACKENDS = ("auto", "kernel", "pymc")


def _uses_kernel(problem: Problem, backend: str, method: str) -> bool:
    if backend == "auto":
        backend = os.environ.get("BAYESCURE_BACKEND") or backend
    check_choice("backend", backend, _BACKENDS)
    reason: str | None = "backend='pymc'"
    if backend != "pymc" and find_spec("bayescure.bayes.kernel") is None:
        reason = "any model, as it is not installed"
    elif backend != "pymc":
        # Numba takes a while to import, and only sampling needs it.
        from bayescure.bayes.kernel.density import declined

        reason = declined(problem)
    if reason and method == "laplace":
        raise ModelError(
            f"method='laplace' runs in the kernel, which cannot take {reason}. Use method='nuts'."
        )
    if reason and backend == "kernel":
        raise ModelError(f"The kernel cannot take {reason}. Use backend='auto' or 'pymc'.")
    return reason is None


def _targets(problem: Problem, kernel: bool, progress: bool) -> Sequence[nuts.Target]:
    with progress_bar("Compiling", None, progress):
        if kernel:
            from bayescure.bayes.kernel.tuning import targets

            return targets(problem)
        _compat.pymc()
        from bayescure.bayes.compiled import CompiledModel

        return [CompiledModel(problem)]


def likelihood_totals(problem: Problem, draws: Parameters) -> np.ndarray:
    """The log-likelihood at each draw. For a large cohort the kernel is many times quicker."""
    if len(problem.cohort) < 3000 or not _uses_kernel(problem, "auto", "nuts"):
        return totals(problem, draws)
    from bayescure.bayes.kernel.density import Density

    density = Density(problem)
    chunks = np.array_split(pack(layout_of(problem), draws), 16)
    found = on_threads(lambda rows: [density.log_likelihood(row)[0] for row in rows], chunks)
    return np.concatenate(found)


def judged(result: Sample, mixing: tuple[CureWarning, ...] | None = None) -> Sample:
    """The draws with every warning about their convergence."""
    draws = parameter_draws(result.problem, result.points)
    means = {name: values.mean(axis=0) for name, values in draws.items()}
    notes = result.notes + trajectory_warnings(
        result.statistics, result.settings.get("target_accept")
    )
    notes += mixing_warnings(result) if mixing is None else mixing
    return replace(result, notes=notes + interpolation_warnings(result.problem, means))


def sample(
    problem: Problem,
    *,
    draws: int | None,
    tune: int | None,
    chains: int,
    seed: int | None,
    method: str,
    progress: bool,
    target_accept: float | None = None,
    cores: int | None = None,
    backend: str = "auto",
) -> Sample:
    check_choice("method", method, ("nuts", "laplace"))
    extend, draws = draws is None, DEFAULT_DRAWS if draws is None else draws
    check_count("draws", draws, 10)
    warm_up = nuts.WARM_UP if tune is None else tune
    check_count("tune", warm_up, 10)
    check_count("chains", chains, most=_MOST_CHAINS)
    check_count("cores", 1 if cores is None else cores)
    check_draws(problem, "Chains x (draws + tune)", int(chains) * (int(draws) + int(warm_up)))
    seed = secrets.randbits(32) if seed is None else seed
    check_count("seed", seed, 0)
    if target_accept is not None and not (
        isinstance(target_accept, Real) and 0 < float(target_accept) < 1
    ):
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    if not problem.priors:
        raise ModelError(
            "priors='flat' is for map(): the posterior would be improper. For weak priors that "
            "can be sampled, use with_priors() to widen the defaults."
        )
    kernel = _uses_kernel(problem, backend, method)
    sizes = int(draws), tune and int(tune), int(chains), int(seed) % 2**63
    sampler = nuts.Sampler(*sizes, target_accept, cores and min(cores, int(chains)), progress)
    if method == "laplace":
        from bayescure.bayes.kernel.laplace import sample_laplace

        return judged(sample_laplace(problem, sampler))
    targets = _targets(problem, kernel, progress)
    result = nuts.sample(problem, targets, sampler)
    mixing = mixing_warnings(result)
    if extend and mixing:
        longer = replace(sampler, draws=3 * DEFAULT_DRAWS)
        return judged(nuts.sample(problem, targets[-1:], longer))
    return judged(result, mixing)
