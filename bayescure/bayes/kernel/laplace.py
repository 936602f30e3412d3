"""A normal approximation, corrected by Pareto-smoothed importance sampling.

It is the *likelihood* that is taken to be normal, since that is what a large cohort makes so.
The priors are kept exact: the baseline's roughness and any group spread stay far from normal at
every cohort size. Drawing from the product costs the same whatever the number of rows, and the
real likelihood is then evaluated once for each draw to weight it.
"""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayescure import _syntax as syntax
from bayescure._compat import pareto_smooth
from bayescure._manual import Section
from bayescure._parallel import on_threads, progress_bar
from bayescure.bayes import nuts
from bayescure.bayes.kernel.density import Density
from bayescure.bayes.search import loss_of, lowest_point
from bayescure.core.convergence import parameter_draws
from bayescure.core.fits import Sample
from bayescure.core.layout import layout_of, pack
from bayescure.core.problem import Problem
from bayescure.errors import ConvergenceWarning, ModelError

HIGHEST_K_HAT, LEAST_EFFICIENCY = 0.7, 0.1
"""Vehtari et al.'s limit; and the share of the draws' worth that leaves 400 of the usual 4,000."""
_MOST_PARAMETERS = 300
"""Importance weights degenerate as the dimension grows, and the expansion is a dense matrix."""

_QUADRATIC = """\
    centre, slope, information, rooted = data
    offset = zeros(len(theta))
    for t in range(len(theta)):
        offset[t] = (theta[t] ** 0.5 if rooted[t] else theta[t]) - centre[t]
    pull, total = dot(information, offset), 0.0
    for t in range(len(theta)):
        total += offset[t] * (slope[t] - pull[t] / 2)
        gradient[t] += (slope[t] - pull[t]) * (0.5 / theta[t] ** 0.5 if rooted[t] else 1.0)
    return total
"""


def _expand(problem: Problem, exact: Density, parameters: np.ndarray, roots: bool) -> Density:
    """The posterior with the likelihood replaced by its second-order expansion.

    With ``roots`` the expansion is in the square roots of the baseline's coefficients, which
    suits coefficients that rest on few events.
    """
    positive = np.arange(len(parameters)) >= layout_of(problem)["baseline"].start
    rooted = positive & roots
    centre = np.where(rooted, np.sqrt(np.abs(parameters)), parameters)

    def slope(at: np.ndarray) -> np.ndarray:
        return exact.log_likelihood(np.where(rooted, at**2, at))[1] * np.where(rooted, 2 * at, 1)

    steps = 1e-4 * np.where(positive, centre, 1.0)
    columns = np.array([slope(centre - move) - slope(centre + move) for move in np.diag(steps)])
    information = columns / (2 * steps[:, None])
    sizes, axes = np.linalg.eigh((information + information.T) / 2)
    information = (axes * np.abs(sizes)) @ axes.T  # Concave, so that the product stays proper.
    return Density(problem, (_QUADRATIC, [(centre, slope(centre), information, rooted)]))


def _packed(problem: Problem, points: np.ndarray) -> np.ndarray:
    return pack(layout_of(problem), parameter_draws(problem, points))


def _log_weights(
    exact: Density, approximate: Density, points: np.ndarray, sampler: nuts.Sampler
) -> np.ndarray:
    def weigh(parameters: np.ndarray) -> float:
        return exact.log_likelihood(parameters)[0] - approximate.log_likelihood(parameters)[0]

    flat = list(_packed(exact.problem, points))
    with progress_bar("Weighting the draws", len(flat), sampler.progress) as report:
        weights = on_threads(weigh, flat, sampler.cores or os.cpu_count(), report)
    return np.nan_to_num(np.array(weights), nan=-np.inf, neginf=-np.inf)


def _centre(problem: Problem, exact: Density, sampler: nuts.Sampler) -> Density:
    """Expand at the mode, then twice at the mean of a short weighted run; keep the best."""
    loss = loss_of(exact, scale=float(problem.cohort.weights.sum()))
    mode = lowest_point(loss, exact.starts(), reach=15)
    pilot = replace(sampler, draws=250, tune=250, chains=1, target_accept=0.9, progress=False)
    candidates: list[tuple[float, int, Density]] = []
    for roots in (False, True):
        centre = _packed(problem, exact.point_at(mode))[0]
        for _ in range(2):
            approximate = _expand(problem, exact, centre, roots)
            points = nuts.run([approximate], pilot)[0]
            log_weights = _log_weights(exact, approximate, points, pilot)
            if not (possible := np.isfinite(log_weights)).any():
                candidates.append((np.inf, len(candidates), approximate))
                break
            # A poor expansion can wander to where the parameters overflow.
            weights = softmax(log_weights[possible])
            candidates.append((weights @ weights, len(candidates), approximate))
            centre = weights @ _packed(problem, points)[possible]
    return min(candidates)[2]


def sample_laplace(problem: Problem, sampler: nuts.Sampler) -> Sample:
    if layout_of(problem)["baseline"].stop > _MOST_PARAMETERS:
        raise ModelError(
            f"method='laplace' takes at most {_MOST_PARAMETERS} parameters, groups and baseline "
            "jumps included. Use method='nuts'."
        )
    if sampler.draws * sampler.chains < 100:
        raise ModelError("method='laplace' needs at least 100 draws in all to judge its weights.")
    exact = Density(problem)
    with progress_bar("Fitting the approximation", None, sampler.progress):
        approximate = _centre(problem, exact, sampler)
    points, statistics, settings = nuts.run([approximate], sampler)
    log_weights, k_hat = pareto_smooth(_log_weights(exact, approximate, points, sampler))
    weights = softmax(log_weights)
    # Systematic resampling keeps the draws in order, so R-hat and ESS see the repeats.
    marks = (np.arange(len(weights)) + np.random.default_rng(sampler.seed).random()) / len(weights)
    chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
    points = points.reshape(len(weights), -1)[chosen].reshape(points.shape)
    settings = {"method": "laplace", **settings, "k_hat": k_hat}
    # An approximation that is far too wide has bounded weights, and so a good k-hat.
    efficiency = 1 / (weights @ weights) / len(weights)
    shown = f"{k_hat:.2f}" if np.isfinite(k_hat) else "too large to estimate"
    exact_method = syntax.spelt("method='nuts'", "--method nuts")
    warning = ConvergenceWarning(
        f"The Laplace approximation cannot be trusted here: its Pareto k-hat is {shown} (at "
        f"most {HIGHEST_K_HAT} is safe), and its weights keep {efficiency:.0%} of the draws' worth "
        f"(at least {LEAST_EFFICIENCY:.0%}). Refit with {exact_method}.",
        see=Section.SAMPLER,
    )
    notes = () if k_hat <= HIGHEST_K_HAT and efficiency >= LEAST_EFFICIENCY else (warning,)
    return Sample(problem, points, {"diverging": statistics["diverging"]}, settings, notes)
