"""R-hat and effective sample sizes, and the warnings that follow from them."""

from __future__ import annotations

import numpy as np

from bayescure import _syntax as syntax
from bayescure._compat import diagnostics
from bayescure._manual import Section
from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import coefficients
from bayescure.core.curves import baseline_cumulative
from bayescure.core.fits import Sample
from bayescure.core.problem import Problem
from bayescure.core.variables import constants, constrain, to_parameters, variables
from bayescure.errors import ConvergenceWarning, CureWarning

HIGHEST_R_HAT, LOWEST_ESS, LOWEST_BFMI, DEEPEST_TREE = 1.01, 400, 0.3, 10
"""The limits of Vehtari et al. for R-hat and ESS, Betancourt's for BFMI, and the sampler's own."""
_MOST_CAREFUL = 0.999
"""The highest target_accept that is worth advising."""


def parameter_draws(problem: Problem, points: np.ndarray) -> Parameters:
    """The likelihood's parameters at unconstrained points, with the chains laid end to end."""
    values = constrain(variables(problem), points.reshape(-1, points.shape[-1]))
    return to_parameters(NUMPY, problem, values, constants(problem))


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Diagnostics of each quantity in (chains, draws, quantities); NaN for a constant one."""
    found = np.full((3, draws.shape[-1]), np.nan)
    for i in range(draws.shape[-1]):
        chains = draws[..., i]
        if np.isfinite(chains).all() and np.ptp(chains) > 0:
            half = chains.shape[1] // 2
            several = chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half)
            halves = np.vstack(np.split(several[:, several.shape[1] % 2 :], 2, axis=1))
            if not np.ptp(halves, axis=1).any():  # Stuck, so R-hat would divide by zero.
                found[:, i] = np.inf, len(chains), len(chains)
                continue
            found[:, i] = diagnostics(chains, several)
    return dict(zip(("r_hat", "ess_bulk", "ess_tail"), found, strict=True))


def trajectory_warnings(
    statistics: dict[str, np.ndarray], target_accept: float | None = None
) -> tuple[CureWarning, ...]:
    """Divergences, trajectories cut short, and energies that the sampler crosses too slowly.

    ``target_accept`` is the sampler's, if it is known.
    """
    diverging, notes = statistics["diverging"], []
    if diverging.any():
        remedy = f"Refit with {syntax.setting('target_accept', _MOST_CAREFUL, 'fit')}."
        if target_accept is not None and target_accept >= _MOST_CAREFUL:
            remedy = "Refit with tighter priors or a simpler baseline."
        notes.append(
            ConvergenceWarning(
                f"{diverging.sum()} of {diverging.size} draws diverged, so the intervals may be "
                f"biased. {remedy}",
                see=Section.SAMPLER,
            )
        )
    if "depth" in statistics and (share := (statistics["depth"] >= DEEPEST_TREE).mean()) > 0.01:
        notes.append(
            ConvergenceWarning(
                f"{share:.0%} of the draws reached the maximum tree depth, {DEEPEST_TREE}, so the "
                "sampler may not have crossed the posterior. Refit with larger "
                f"{syntax.key('tune', 'fit')}; if it stays, "
                "remove nearly collinear terms or tighten the priors.",
                see=Section.SAMPLER,
            )
        )
    if "energy" in statistics:
        energy = statistics["energy"]
        bfmi = ((np.diff(energy) ** 2).mean(axis=1) / (energy.var(axis=1) + 1e-300)).min()
        if bfmi < LOWEST_BFMI:
            notes.append(
                ConvergenceWarning(
                    f"A chain's BFMI is {bfmi:.2f}, below {LOWEST_BFMI}, so it may have missed the "
                    "posterior's tails. Refit with fewer parameters, as with "
                    f"{syntax.baseline('Spline')} in place of {syntax.baseline('Steps')}, or with "
                    "lighter-tailed priors.",
                    see=Section.SAMPLER,
                )
            )
    return tuple(notes)


def mixing_warnings(sample: Sample) -> tuple[CureWarning, ...]:
    """Whether the R-hat or the ESS is poor, in the coefficients or along the baseline."""
    problem, shape = sample.problem, sample.points.shape[:2]
    parameters = parameter_draws(problem, sample.points)
    watched = {":".join(key): v for key, v in coefficients(NUMPY, problem, parameters).items()}
    rows = problem.observations
    times = np.quantile(rows.exit[rows.event], [0.1, 0.5, 0.9], method="higher")
    times = times[(times > problem.basis.start) & ~problem.basis.exhausted(times)]
    if isinstance(problem.basis, StepBasis):  # A window's middle can precede every jump.
        times = np.maximum(times, problem.basis.times[0])
    for time, draws in zip(
        times, baseline_cumulative(problem.basis, parameters, times).T, strict=True
    ):
        watched[f"the baseline at time {time:g}"] = draws
    for k, form in enumerate(problem.basis.forms):
        watched[f"baseline:{form.name}"] = parameters["form"][:, k]
    names = list(watched)
    found = diagnose(np.stack(list(watched.values()), axis=-1).reshape(*shape, -1))
    r_hat = np.nan_to_num(found["r_hat"], nan=np.inf, posinf=np.inf)
    ess = np.nan_to_num(np.minimum(found["ess_bulk"], found["ess_tail"]))
    notes = []
    if r_hat.max() > HIGHEST_R_HAT:
        notes.append(
            ConvergenceWarning(
                f"R-hat is {r_hat.max():.3f} for {names[r_hat.argmax()]}, above {HIGHEST_R_HAT}: "
                f"the chains disagree. Refit with larger {syntax.key('tune')} and "
                f"{syntax.key('draws', 'fit')}; if it stays, simplify the model.",
                see=Section.SAMPLER,
            )
        )
    if ess.min() < LOWEST_ESS:
        notes.append(
            ConvergenceWarning(
                f"The effective sample size is {ess.min():.0f} for {names[ess.argmin()]}, below "
                f"{LOWEST_ESS}, so the intervals are noisy. Refit with larger "
                f"{syntax.key('draws', 'fit')}.",
                see=Section.SAMPLER,
            )
        )
    for note in notes:
        note.needs_longer_chains = True
    return tuple(notes)
