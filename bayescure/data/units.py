"""The grid of whole units on which rounded times lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_TOLERANCE = 1e-4
"""As a share of a unit. Times in years that stand for months are seldom typed more precisely."""


@dataclass(frozen=True)
class UnitGrid:
    edge: float
    """The end of any one unit."""
    width: float

    @classmethod
    def through(cls, ends: np.ndarray, width: float | None) -> UnitGrid | None:
        """The grid on which all these ends of units lie, if there is one."""
        if width is None:
            return None
        grid = cls(float(ends[0]) if len(ends) else 0.0, width)
        return grid if grid.is_edge(ends).all() else None

    def is_edge(self, times: np.ndarray) -> np.ndarray:
        units = (times - self.edge) / self.width
        return np.abs(units - units.round()) <= _TOLERANCE

    def end_after(self, times: np.ndarray) -> np.ndarray:
        """The end of the unit that each time lies in, or that it starts."""
        units = np.floor((times - self.edge) / self.width + _TOLERANCE)
        return self.edge + self.width * (units + 1)

    def just_past(self, ends: np.ndarray) -> np.ndarray:
        """Late enough to follow a recorded end of the same unit, whatever its round-off."""
        return ends + 2 * _TOLERANCE * self.width
