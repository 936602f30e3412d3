"""Pareto-smoothed leave-one-out terms for many subjects at once.

ArviZ smooths one subject at a time, which takes several times as long as the fit. This is the same
estimator (Vehtari et al., "Pareto smoothed importance sampling"), and a test holds it to ArviZ's.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from bayescure._parallel import on_threads

_SUBJECTS_AT_ONCE = 32
"""So many subjects' draws, and their tails on the grid, stay in the processor's cache."""


def _pareto_fit(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of each sorted row's generalised Pareto distribution.

    It is the estimator of Zhang and Stephens, "A new and efficient estimation method for the
    generalized Pareto distribution": a mean of theta = -shape / scale over a grid, weighted by the
    profile likelihood. The shape is then shrunk towards 0.5, as if by ten more draws.
    """
    size = excess.shape[1]
    points = 30 + int(np.sqrt(size))
    quartile, largest = excess[:, [int(size / 4 + 0.5) - 1]], excess[:, -1:]
    grid = 1 / largest + (1 - np.sqrt(points / np.arange(0.5, points))) / (3 * quartile)
    logs = -grid[..., None] * excess[:, None]
    shapes = np.log1p(logs, out=logs).mean(axis=-1)
    weights = softmax(size * (np.log(-grid / shapes) - shapes - 1), axis=1)
    theta = (grid * weights).sum(axis=1, keepdims=True)
    shape = np.log1p(-theta * excess).mean(axis=1, keepdims=True)
    return (size * shape + 5) / (size + 10), -shape / theta


def _smoothed_tail(largest: np.ndarray, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Pareto quantiles in place of sorted ratios, of which the greatest is 1; and the shape."""
    shape, scale = _pareto_fit(largest - cutoff)
    beyond = 1 - np.arange(0.5, largest.shape[1]) / largest.shape[1]
    return np.minimum(cutoff + scale * np.expm1(-shape * np.log(beyond)) / shape, 1.0), shape


def _of_subjects(terms: np.ndarray, tail: int) -> np.ndarray:
    """``terms`` has a row a subject."""
    body = terms.shape[1] - tail
    lowest, highest = terms.min(axis=1, keepdims=True), terms.max(axis=1, keepdims=True)
    within_sample = highest + np.log(np.exp(terms - highest).mean(axis=1, keepdims=True))
    ratios = np.exp(lowest - terms)
    ratios.partition(body - 1, axis=1)
    cutoff, largest = ratios[:, body - 1 : body], np.sort(ratios[:, body:], axis=1)
    smoothed, shape = _smoothed_tail(largest, cutoff)
    # A raw ratio times its likelihood is exp(lowest), whichever the draw.
    weighted = body + (smoothed / largest).sum(axis=1, keepdims=True)
    total = ratios[:, :body].sum(axis=1, keepdims=True) + smoothed.sum(axis=1, keepdims=True)
    return np.hstack([lowest + np.log(weighted / total), shape, within_sample, highest - lowest])


def smoothed_terms(terms: np.ndarray, tail: int) -> np.ndarray:
    """From (draws, subjects): the leave-one-out term, Pareto k, within-sample term and range.

    ``tail`` draws are smoothed. The first two are not finite where no tail can be fitted.
    """

    def of_some(first: int) -> np.ndarray:
        some = np.ascontiguousarray(terms[:, first : first + _SUBJECTS_AT_ONCE].T)
        return _of_subjects(some, tail)

    with np.errstate(all="ignore"):
        return np.vstack(on_threads(of_some, range(0, terms.shape[1], _SUBJECTS_AT_ONCE))).T


def smoothed_weights(terms: np.ndarray, tail: int) -> tuple[np.ndarray, np.ndarray]:
    """From (draws, subjects): the draws' weights without each subject, and its Pareto k.

    Where no tail can be fitted, as to a constant term, the weights are left as they are.
    """
    # As many cells at once as `smoothed_terms` takes of a default fit's 4,000 draws.
    step = _SUBJECTS_AT_ONCE * max(4000 // len(terms), 1)

    def of_some(first: int) -> tuple[np.ndarray, np.ndarray]:
        some = np.ascontiguousarray(terms[:, first : first + step].T)
        ratios = np.exp(some.min(axis=1, keepdims=True) - some)
        order = np.argsort(ratios, axis=1)[:, -tail - 1 :]
        top = np.take_along_axis(ratios, order, axis=1)
        smoothed, shape = _smoothed_tail(top[:, 1:], top[:, :1])
        is_fitted = np.isfinite(smoothed).all(axis=1, keepdims=True)
        np.put_along_axis(ratios, order[:, 1:], np.where(is_fitted, smoothed, top[:, 1:]), axis=1)
        return ratios / ratios.sum(axis=1, keepdims=True), np.where(is_fitted, shape, 0.0)

    with np.errstate(all="ignore"):
        weights, shapes = zip(*on_threads(of_some, range(0, terms.shape[1], step)), strict=True)
    return np.vstack(weights).T, np.vstack(shapes)[:, 0]
