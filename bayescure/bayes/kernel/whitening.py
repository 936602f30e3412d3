"""Coordinates in which the posterior is close to a standard normal.

The likelihood is expanded to second order at the mode. Given its spread, a block of effects (the
baseline's walk, a set of sites) then has a normal posterior, whose mean and scale along each of
the likelihood's axes are known functions of that spread. The sampler takes the standardised
residuals. An effect is thus centred where the data fix it and non-centred where they do not. The
map is exact whatever the expansion's error, which costs efficiency alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescure.core.backend import Value

MOST_TURNED = 120
"""Turning effects costs their number squared at every step, and many sites are near independent."""


@dataclass(frozen=True)
class Block:
    """Some coordinates, given the earlier blocks' and whatever the later ones' are."""

    at: np.ndarray
    spread: int | None
    """The coordinate whose softplus is their prior's standard deviation."""
    axes: np.ndarray | None
    """None for the coordinates' own."""
    precisions: np.ndarray
    pull: np.ndarray
    """Precision times mean along each axis: its constant, then its slope in each earlier one."""

    def moments(self, earlier: Value, spread: Value) -> tuple[Value, Value]:
        """The mean and the log of the scale along each axis."""
        pull = self.pull[0] + (earlier @ self.pull[1:] if len(self.pull) > 1 else 0.0)
        precision = self.precisions + (0.0 if spread is None else 1 / (spread * spread))
        return pull / precision, -0.5 * np.log(precision)


def _axes(information: np.ndarray, effects: bool) -> tuple[np.ndarray, np.ndarray | None]:
    if effects and len(information) > MOST_TURNED:
        return np.diag(information), None
    return np.linalg.eigh(information)


class Whitening:
    def __init__(
        self,
        mode: np.ndarray,
        information: np.ndarray,
        effects: dict[int, np.ndarray],
        spread_scales: dict[int, float],
    ) -> None:
        """``effects`` has, for each spread's coordinate, those that it is the spread of.

        ``mode`` and ``information`` are the posterior's with the spreads held where they are.
        """
        self.mode, self.spread_scales, self.blocks = mode, spread_scales, []
        rest = np.setdiff1d(
            np.arange(len(mode)), [*effects, *(i for at in effects.values() for i in at)]
        )
        order: list[tuple[int | None, np.ndarray]] = [*effects.items(), (None, rest)]
        free = np.concatenate([at for _, at in order])
        covariance, done = np.linalg.inv(information[np.ix_(free, free)]), 0
        for spread, at in order:
            so_far = done + len(at)
            joint = np.linalg.inv(covariance[:so_far, :so_far])[done:]
            precisions, axes = _axes(joint[:, done:], spread is not None)
            if spread is not None:
                precisions = np.maximum(precisions - np.logaddexp(0, mode[spread]) ** -2, 0)
            pull = np.vstack([joint @ mode[free[:so_far]], -joint[:, :done].T])
            if axes is None:  # Each is drawn about its own mode, as if the others were at theirs.
                pull[0] += (np.diag(np.diag(joint[:, done:])) - joint[:, done:]) @ mode[at]
            turned = pull if axes is None else pull @ axes
            self.blocks.append(Block(at, spread, axes, precisions, turned))
            done = so_far

    def __call__(self, position: Value) -> tuple[Value, list[Value]]:
        """The coordinates at the sampler's positions, and the log Jacobian's terms."""
        result, earlier, slopes = position.copy(), position[..., :0], []
        for k, scale in self.spread_scales.items():
            result[..., k] = position[..., k] * scale + self.mode[k]
        for block in self.blocks:
            spread = None if block.spread is None else np.log1p(np.exp(result[..., [block.spread]]))
            mean, log_scale = block.moments(earlier, spread)
            own = mean + position[..., block.at] * np.exp(log_scale)
            own = own if block.axes is None else own @ block.axes.T
            result[..., block.at], earlier = own, np.concatenate([earlier, own], axis=-1)
            slopes.append(log_scale)
        return result, slopes
