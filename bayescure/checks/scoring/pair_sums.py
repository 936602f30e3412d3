"""Sums over pairs of subjects, ordered by time and by risk, without going through the pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Points(NamedTuple):
    step: np.ndarray
    rank: np.ndarray
    amount: np.ndarray

    def reversed(self, steps: int, ranks: int) -> Points:
        return Points(steps - 1 - self.step, ranks - 1 - self.rank, self.amount)


def sums(points: Points, queries: Points, steps: int) -> np.ndarray:
    """For each of the ``queries``, the amount of the points at its step or earlier."""
    return np.cumsum(np.bincount(points.step, points.amount, steps))[queries.step]


def sums_below(points: Points, queries: Points, steps: int, ranks: int) -> np.ndarray:
    """As `sums`, of the points of lower rank and half of those of the same.

    The steps up to any one are a few blocks whose lengths are powers of 2, as in a Fenwick tree.
    The points of every block of one length are summed by rank at once.
    """
    found, stops = np.zeros(len(queries.step)), queries.step + 1
    for power in range(steps.bit_length()):
        keys = (points.step >> power) * ranks + points.rank
        order = np.argsort(keys)
        keys, running = keys[order], np.append(0, np.cumsum(points.amount[order]))
        has_block = (stops >> power) % 2 == 1
        first = ((stops[has_block] >> power) - 1) * ranks
        own = first + queries.rank[has_block]
        start, below, tied = (running[keys.searchsorted(key)] for key in (first, own, own + 1))
        found[has_block] += (below + tied) / 2 - start
    return found
