"""R-hat and effective sample sizes, and the warnings that follow from them."""

from __future__ import annotations

import numpy as np

from bayescure._compat import arviz
from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.coefficients import coefficients
from bayescure.core.curves import baseline_cumulative
from bayescure.core.fits import Sample
from bayescure.core.problem import Problem
from bayescure.core.variables import constrain, log_centre, to_parameters, variables
from bayescure.errors import ConvergenceWarning, CureWarning

HIGHEST_R_HAT, LOWEST_ESS = 1.01, 400


def parameter_draws(problem: Problem, points: np.ndarray) -> Parameters:
    """The likelihood's parameters at unconstrained points, with the chains laid end to end."""
    values = constrain(variables(problem), points.reshape(-1, points.shape[-1]))
    return to_parameters(NUMPY, problem, values, log_centre(problem))


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Diagnostics of each quantity in (chains, draws, quantities); NaN for a constant one."""
    az, found = arviz(), np.full((3, draws.shape[-1]), np.nan)
    for i in range(draws.shape[-1]):
        chains = draws[..., i]
        if np.isfinite(chains).all() and np.ptp(chains) > 0:
            half = chains.shape[1] // 2
            several = chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half)
            tail = az.ess(chains, method="tail", prob=(0.05, 0.95))
            found[:, i] = az.rhat(several), az.ess(chains), tail
    return dict(zip(("r_hat", "ess_bulk", "ess_tail"), found, strict=True))


def divergence_warnings(sample: Sample) -> tuple[CureWarning, ...]:
    diverging = sample.statistics["diverging"]
    message = (
        f"{diverging.sum()} of {diverging.size} draws diverged, so the intervals may be biased. "
        "Refit with target_accept=0.999, fewer baseline terms or tighter priors."
    )
    return (ConvergenceWarning(message),) if diverging.any() else ()


def mixing_warnings(sample: Sample) -> tuple[CureWarning, ...]:
    """Whether the R-hat or the ESS is poor, in the coefficients or along the baseline."""
    problem, shape = sample.problem, sample.points.shape[:2]
    parameters = parameter_draws(problem, sample.points)
    watched = {":".join(key): v for key, v in coefficients(NUMPY, problem, parameters).items()}
    rows = problem.observations
    times = np.quantile(rows.exit[rows.event], [0.1, 0.5, 0.9], method="higher")
    for time, draws in zip(
        times, baseline_cumulative(problem.basis, parameters, times).T, strict=True
    ):
        watched[f"the baseline at time {time:g}"] = draws
    names = list(watched)
    found = diagnose(np.stack(list(watched.values()), axis=-1).reshape(*shape, -1))
    r_hat = np.nan_to_num(found["r_hat"], nan=np.inf)
    ess = np.nan_to_num(np.minimum(found["ess_bulk"], found["ess_tail"]))
    messages = []
    if r_hat.max() > HIGHEST_R_HAT:
        messages.append(
            f"R-hat is {r_hat.max():.3f} for {names[r_hat.argmax()]}, above {HIGHEST_R_HAT}: the "
            "chains disagree. Refit with larger tune= and draws=; if it stays, simplify the model."
        )
    if ess.min() < LOWEST_ESS:
        messages.append(
            f"The effective sample size is {ess.min():.0f} for {names[ess.argmin()]}, below "
            f"{LOWEST_ESS}, so the intervals are noisy. Refit with larger draws=."
        )
    return tuple(map(ConvergenceWarning, messages))
