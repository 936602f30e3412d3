"""Iterating an EM map to its fixed point, with Anderson extrapolation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayescure.frequentist.newton import Ascent
from bayescure.frequentist.objective import Objective

_MEMORY = 12
"""The updates that an extrapolation combines. With many more, its equations are near singular."""
_RUNAWAY = 15.0
"""A log ratio of this size is one of millions, and so is on its way to infinity."""


def _is_flat(objective: Objective, point: np.ndarray, image: np.ndarray) -> bool:
    return abs(objective.value(image) - objective.value(point)) < 1e-9 * objective.unit


def _rooted(point: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    """Square roots let a jump approach zero without an extrapolation making it negative."""
    return np.where(bounded, np.sqrt(np.abs(point)), point)


def _extrapolated(
    images: list[np.ndarray], residuals: list[np.ndarray], bounded: np.ndarray
) -> np.ndarray:
    """Anderson's combination of the last few `_rooted` updates, back on the parameters' scale."""
    mixing = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
    leap = images[-1] - mixing @ np.diff(images, axis=0)
    return np.where(bounded, leap**2, leap)


def iterate(
    objective: Objective,
    update: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    *,
    monotone: bool,
    tolerance: float = 1e-10,
    most: int = 5000,
) -> Ascent:
    """Repeat ``update`` until it stops moving.

    If ``monotone``, an extrapolation is kept only when it does not lower the likelihood, so EM's
    guarantee stands. The ghost algorithms climb no such likelihood; for them it is kept unless
    it lands much further from a fixed point.
    """
    bounded = objective.bounded

    point = start
    images: list[np.ndarray] = []
    residuals: list[np.ndarray] = []
    history = [objective.value(start)] if monotone else []
    fallback, least = None, np.inf
    for _ in range(most):
        with np.errstate(all="ignore"):  # An extrapolation may be impossible; it is rejected.
            image = update(point)
        residual = _rooted(image, bounded) - _rooted(point, bounded)
        size = np.linalg.norm(residual)
        if fallback is not None and not size < 3 * least:
            point, fallback, images, residuals = fallback, None, [], []
            continue
        if not np.isfinite(size):
            break
        if np.abs(image - point).max() < tolerance:
            return Ascent(image, [*history, objective.value(image)] if monotone else [], True)
        if np.abs(image[~bounded]).max(initial=0) > _RUNAWAY and _is_flat(objective, point, image):
            break
        least = size if fallback is None else min(least, size)
        images, residuals = (
            [*images[-_MEMORY:], _rooted(image, bounded)],
            [*residuals[-_MEMORY:], residual],
        )
        point = image
        if len(images) > 1:
            leap = _extrapolated(images, residuals, bounded)
            if not monotone:
                point, fallback = leap, image
            elif (value := objective.value(leap)) >= history[-1] - 1e-14 * abs(value):
                point = leap
                history.append(value)
                continue
        if monotone:
            history.append(objective.value(point))
    return Ascent(point, history, False)
