"""A few weighted subjects whose mean is the whole population's at every plausible parameter.

A subject's curve is smooth in its covariates and in the parameters, so the curves of a large cohort
are nearly combinations of those of a few. The exact mean is computed at some trial parameters.
Subjects are then added a few at a time, and weighted by non-negative least squares, until they give
those means too. They are accepted only if they also give the exact mean at parameters that they
were not chosen on. Since the result is still an average of real subjects' curves, it stays within
range and monotone, and the causes' incidences still sum to the risk.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from bayescure.results.estimands.sums import Draws, Population

Reported = Callable[[np.ndarray], np.ndarray]
"""From means, (..., changes, results), to every number that the user will see, (..., numbers)."""

_CHECKS, _FIRST_TRIALS = 24, 40
"""The parameter vectors at which a choice is checked, and those on which the first is made."""
_CANDIDATES_A_TRIAL = 8
"""Several times the subjects that will be chosen, so that non-negative weights can balance."""
_EQUATIONS_A_TRIAL = 16
"""Neighbouring times say much the same, so each trial gives only so many of its numbers."""
_MOST_TRIALS = 640
"""Four doublings. The next would need a matrix of over a hundred million numbers."""
_MOST_SHARE = 0.25
"""Of the exact sum's cost. A search that needs more than this is given up."""
_MARGIN = 10
"""The typical error on the trials is to be so much below the largest that is allowed elsewhere."""
_SMALLEST_SPREAD = 1e-5
"""As a share of the value, for a number that the parameters hardly move."""
_SAMPLE_CHECKS, _FIRST_SAMPLE = 10, 5000
"""For an estimate: the parameter vectors at which a sample is checked, and the first one's size."""


def _spreads(numbers: np.ndarray) -> np.ndarray:
    """Each number's standard deviation over the trials, from quartiles, which ignore outliers."""
    low, middle, high = np.quantile(
        np.nan_to_num(numbers, posinf=0, neginf=0), [0.25, 0.5, 0.75], 0
    )
    return np.maximum((high - low) / 1.349, _SMALLEST_SPREAD * np.abs(middle) + 1e-100)


def systematic_sample(population: Population, count: int) -> Population:
    """Subjects at equal shares of the population, in order of their risk.

    Those who were unlikely to be selected stand for many, and their doubtful weights widen the
    intervals, so they must be chosen in proportion.
    """
    shares, risks = population.at_centre
    order = np.argsort(risks, kind="stable")
    places = np.cumsum(shares[order]).searchsorted((np.arange(count) + 0.5) / count)
    subjects, repeats = np.unique(order[places], return_counts=True)
    return population.take(subjects, repeats * population.weights[subjects] / shares[subjects])


def _equations(
    candidates: Population,
    trials: Draws,
    exact: np.ndarray,
    reported: Reported,
    rng: np.random.Generator,
) -> np.ndarray:
    """How far each candidate, a column, pulls each number from its exact value, in spreads."""
    numbers, step, found = reported(exact), 1e-4, []
    spreads = _spreads(numbers)
    for means, own, pulls in zip(exact, numbers, candidates.influences(trials, exact), strict=True):
        chosen = rng.permutation(len(own))[:_EQUATIONS_A_TRIAL]
        moved = reported(means + step * pulls)[:, chosen]
        found.append(((moved - own[chosen]) / (step * spreads[chosen])).T)
    equations = np.vstack(found)
    return equations[np.isfinite(equations).all(axis=1)]


def _balancing_weights(equations: np.ndarray, shares: np.ndarray, error: float) -> np.ndarray:
    """Few non-negative weights that keep the shares' sum at 1, and under which the pulls cancel."""
    scaled = equations / np.sqrt(max(len(equations), 1))
    if len(scaled) > len(shares):
        scaled = np.linalg.qr(scaled, mode="r")
    matrix = np.vstack([shares, scaled])
    wanted, lengths = np.eye(1, len(matrix))[0], np.linalg.norm(matrix, axis=0)
    matrix, chosen, left = matrix / lengths, np.empty(0, dtype=int), wanted
    for _ in range(len(shares)):
        best_first = np.argsort(-(left @ matrix))
        chosen = np.union1d(chosen, best_first[: 1 + len(chosen) // 5])
        found = nnls(matrix[:, chosen], wanted, maxiter=100 * len(chosen))[0]
        left, before = wanted - matrix[:, chosen] @ found, left
        weights = np.bincount(chosen, found, len(shares)) / lengths
        chosen = chosen[found > 0]
        if np.linalg.norm(left[1:]) <= error * (weights @ shares) or left @ left >= before @ before:
            break
    return weights


def _largest_error(found: np.ndarray, exact: np.ndarray, spreads: np.ndarray) -> float:
    same = (found == exact) | (np.isnan(found) & np.isnan(exact))
    return float(np.where(same, 0.0, np.abs(found - exact) / spreads).max())


def representatives(
    population: Population, draws: int, reported: Reported, tolerance: float
) -> Population | None:
    """Subjects who are within ``tolerance`` standard deviations at every check.

    It is None if finding them would save little on the exact sum over so many ``draws``.
    """
    component, rng = population.component, np.random.default_rng(0)
    trials = Draws.of(component, lambda cause: cause.plausible(_MOST_TRIALS + _CHECKS, rng))
    exact = np.empty((0, len(population.covariates), 0))
    count = _FIRST_TRIALS
    while count <= min(_MOST_TRIALS, _MOST_SHARE * draws):
        more = population.means(trials.take(slice(len(exact), count + _CHECKS)))
        exact = np.vstack([exact, more]) if len(exact) else more
        candidates = systematic_sample(population, _CANDIDATES_A_TRIAL * count)
        with np.errstate(all="ignore"):  # Ratios of 0, and infinite times, are left to the check.
            equations = _equations(
                candidates, trials.take(slice(count)), exact[:count], reported, rng
            )
            weights = _balancing_weights(equations, candidates.at_centre[0], tolerance / _MARGIN)
            chosen = np.flatnonzero(weights)
            few = candidates.take(chosen, (weights * candidates.weights)[chosen])
            found = reported(few.means(trials.take(slice(count, count + _CHECKS))))
            error = _largest_error(found, reported(exact[count:]), _spreads(reported(exact)))
        if few.cost > 2 * _MOST_SHARE * population.cost:
            return None
        if error <= tolerance:
            return few
        count *= 2
    return None


def sample_for_errors(
    population: Population, reported: Reported, tolerance: float
) -> Population | None:
    """For an estimate, whose own value is exact: subjects whose mean moves as the population's.

    A plain sample is enough for that, and needs no search. It is None if none is small enough.
    """
    count, most = _FIRST_SAMPLE, _MOST_SHARE * len(population)
    if count > most:
        return None
    component, rng = population.component, np.random.default_rng(0)
    centre = Draws.of(component, lambda cause: cause.central())
    trials = Draws.of(component, lambda cause: cause.plausible(_SAMPLE_CHECKS, rng))
    at_centre = population.means(centre)
    with np.errstate(all="ignore"):  # Ratios of 0, and infinite times, fail the check.
        value, exact = reported(at_centre), reported(population.means(trials))
        spreads = np.maximum(_root_mean_square(exact - value), _SMALLEST_SPREAD * np.abs(value))
        while count <= most:
            few = systematic_sample(population, count)
            moved = reported(few.means(trials) + np.nan_to_num(at_centre - few.means(centre)))
            # This bounds the error of a standard error, and an interval's end is two of them out.
            errors = _root_mean_square(np.where(moved == exact, 0.0, moved - exact))
            if (2 * errors <= tolerance * spreads).all():
                return few
            count *= 3
    return None


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=0))
