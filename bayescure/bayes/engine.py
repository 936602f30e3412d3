"""The way in to sampling: checks the request, runs a method and judges the draws."""

from __future__ import annotations

import secrets
from dataclasses import replace
from numbers import Real

from bayescure.core.convergence import mixing_warnings, parameter_draws, trajectory_warnings
from bayescure.core.fits import Sample
from bayescure.core.problem import Problem
from bayescure.core.variables import check_draws
from bayescure.core.verdicts import interpolation_warnings
from bayescure.errors import ModelError, check_choice, check_count

DEFAULT_DRAWS = 1000
_MOST_CHAINS = 64


def sample(
    problem: Problem,
    *,
    draws: int | None,
    tune: int,
    chains: int,
    seed: int | None,
    method: str,
    progress: bool,
    target_accept: float | None = None,
    cores: int | None = None,
) -> Sample:
    check_choice("method", method, ("nuts", "laplace"))
    extend, draws = draws is None and method == "nuts", DEFAULT_DRAWS if draws is None else draws
    check_count("draws", draws, 10)
    check_count("tune", tune, 10)
    check_count("chains", chains, most=_MOST_CHAINS)
    check_count("cores", 1 if cores is None else cores)
    check_draws(problem, "Chains x (draws + tune)", int(chains) * (int(draws) + int(tune)))
    seed = secrets.randbits(32) if seed is None else seed
    check_count("seed", seed, 0)
    if target_accept is not None and not (
        isinstance(target_accept, Real) and 0 < float(target_accept) < 1
    ):
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    # Numba takes a while to import, and only sampling needs it.
    from bayescure.bayes.kernel.laplace import sample_laplace
    from bayescure.bayes.kernel.nuts import Sampler, sample_nuts

    sizes = int(draws), int(tune), int(chains), int(seed) % 2**63
    sampler = Sampler(*sizes, target_accept, cores and min(cores, int(chains)), progress)
    result = (sample_nuts if method == "nuts" else sample_laplace)(problem, sampler)
    mixing = mixing_warnings(result)
    if extend and mixing:
        result = sample_nuts(problem, replace(sampler, draws=3 * DEFAULT_DRAWS))
        mixing = mixing_warnings(result)
    means = {name: v.mean(axis=0) for name, v in parameter_draws(problem, result.points).items()}
    notes = result.notes + trajectory_warnings(result.statistics) + mixing
    return replace(result, notes=notes + interpolation_warnings(problem, means))
