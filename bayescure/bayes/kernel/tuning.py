"""Choosing the sampler's coordinates from the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescure.bayes.kernel.coordinates import Coordinates
from bayescure.bayes.kernel.density import Density
from bayescure.bayes.kernel.whitening import MOST_TURNED, Whitening
from bayescure.core.convergence import parameter_draws
from bayescure.core.problem import Problem

_FEWEST_EVENTS = 30
"""With fewer the posterior is too far from normal for its curvature at the mode to help."""
_MOST_COORDINATES = 1500
"""Finding the mode costs their cube."""
_MOST_PRODUCTS = 200_000
"""In the map, which runs at every step."""
_NEGLIGIBLE = 6.0
"""A mode that is lower by so much in log density holds next to none of the posterior."""
_HEAVY = ("StudentT", "Cauchy")
_SPREADS = np.geomspace(0.003, 30, 120)


def _is_too_large(coordinates: Coordinates) -> bool:
    unturned = sum(len(at) ** 2 for at in coordinates.effects.values() if len(at) > MOST_TURNED)
    return coordinates.size > _MOST_COORDINATES or coordinates.size**2 - unturned > _MOST_PRODUCTS


def targets(problem: Problem) -> list[Density]:
    """The density whitened, if there are enough events and a mode, and then as it comes."""
    plain = Density(problem)
    coordinates, events = plain.coordinates, problem.cohort.weights @ problem.observations.event
    if events < _FEWEST_EVENTS or _is_too_large(coordinates) or not coordinates.can_be_centred:
        return [plain]
    if any(p.components or p.distribution in _HEAVY for p in problem.priors.values()):
        return [plain]  # There may be a second mode, which chains that start at one would miss.

    def density(**choices: Any) -> Density:
        return Density(problem, plain.likelihood, Coordinates(problem, centred=True, **choices))

    centred, bends = density(), None
    start = _highest_start(centred)
    whitening = None if start is None else _whitening(centred, start)
    if whitening and "baseline_walk" in coordinates.at:
        bends, start = _bends(centred, whitening)
        whitening = _bent_whitening(density(bends=bends), start, whitening.spread_scales)
    return [density(bends=bends, whitening=whitening), plain] if whitening else [plain]


def _highest_start(density: Density) -> np.ndarray | None:
    """Near the highest mode; or None if there is another that chains from it would miss."""
    starts = density.starts()
    if len(starts) == 1:
        return starts[0]
    free = np.setdiff1d(range(density.size), [*density.coordinates.effects])
    modes = [found for start in starts if (found := _mode(density, start, free)) is not None]
    if not modes:
        return None
    heights = np.array([density(point)[0] for point, _ in modes])
    best, information = modes[heights.argmax()]
    apart = np.array([(point - best) @ information @ (point - best) > 1 for point, _ in modes])
    return None if (apart & (heights > heights.max() - _NEGLIGIBLE)).any() else best


def _whitening(density: Density, start: np.ndarray) -> Whitening | None:
    """Alternate between the mode given the spreads, and the spreads' own marginal means."""
    effects = density.coordinates.effects
    point, scales = start.copy(), dict.fromkeys(effects, 1.0)
    for rounds_left in range(2 if effects else 0, -1, -1):
        if (found := _mode(density, point, np.setdiff1d(range(density.size), [*effects]))) is None:
            return None
        point, information = found
        whitening = Whitening(point.copy(), information, effects, scales)
        for k in effects if rounds_left else ():
            point[k], scales[k] = _spread(density, whitening, k)
    return whitening


def _bends(density: Density, whitening: Whitening) -> tuple[np.ndarray, np.ndarray]:
    """Each baseline coefficient's bend, at twice its standard error; and the mode, so bent."""
    noise = np.random.default_rng(0).normal(size=(400, density.size))
    points = density.point_at(whitening(noise)[0])
    logs = np.log(parameter_draws(density.problem, points)["baseline"])
    terms, unseen = len(density.problem.basis.flat), len(density.problem.basis.unseen_stretches)
    logs = np.delete(logs, slice(terms, terms + unseen), axis=1)  # Those are not bent.
    shares, start = np.maximum(2 * logs.std(axis=0), 0.05), whitening.mode.copy()
    start[density.coordinates.baseline] = np.log(np.expm1(1 / shares))
    return np.exp(np.median(logs, axis=0)) * shares, start


def _bent_whitening(
    density: Density, start: np.ndarray, scales: dict[int, float]
) -> Whitening | None:
    """The roughness is now one coordinate among the rest, with the scale that was found for it."""
    if (found := _mode(density, start, np.setdiff1d(range(density.size), [*scales]))) is None:
        return None
    (mode, information), rough = found, int(density.coordinates.at["baseline_roughness"][0])
    information[rough, rough] = scales[rough] ** -2
    effects = {k: at for k, at in density.coordinates.effects.items() if k != rough}
    return Whitening(mode, information, effects, {k: scales[k] for k in effects})


def _mode(
    density: Density, point: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Damped Newton steps in the free coordinates; the mode and minus the Hessian there."""
    value, gradient = density(point)
    for _ in range(60):
        moves = 1e-6 * np.eye(density.size)[free]
        columns = np.array([gradient - density(point + move)[1] for move in moves])[:, free] / 1e-6
        if not np.isfinite(columns).all():
            return None
        sizes, axes = np.linalg.eigh((columns + columns.T) / 2)
        information, step = np.zeros((density.size,) * 2), np.zeros(density.size)
        information[np.ix_(free, free)] = (axes * np.maximum(np.abs(sizes), 0.01)) @ axes.T
        step[free] = np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        if step @ gradient < 0.01:
            return (point, information) if sizes.min() > 0 else None
        step /= max(1.0, np.abs(step).max() / 2)
        for _ in range(30):
            trial, slope = density(point + step)
            if trial > value:
                break
            step /= 2
        else:
            return None
        point, value, gradient = point + step, trial, slope
    return None


def _spread(density: Density, whitening: Whitening, k: int) -> tuple[float, float]:
    """The mean and scale of a spread's coordinate, with its effects integrated out."""
    index = next(i for i, block in enumerate(whitening.blocks) if block.spread == k)
    block, mode = whitening.blocks[index], whitening.mode
    earlier = np.array([mode[i] for before in whitening.blocks[:index] for i in before.at])
    mean, log_scale = block.moments(earlier, _SPREADS[:, None])
    logs = (0.5 * (mean * np.exp(-log_scale)) ** 2 + log_scale).sum(axis=1)
    logs += density.coordinates.log_spread_prior(k, _SPREADS) + (1 - len(block.at)) * np.log(
        _SPREADS
    )
    weights, grid = np.exp(logs - logs.max()), np.log(np.expm1(_SPREADS))
    centre = np.average(grid, weights=weights)
    return centre, max(np.average((grid - centre) ** 2, weights=weights) ** 0.5, 0.02)
