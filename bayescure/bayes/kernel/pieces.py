"""A large likelihood as a sum of pieces, each of which stays in a core's cache.

A gradient reads each array twice and writes several of its own, so over a whole registry it waits
for memory.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayescure.core.likelihood import Likelihood
from bayescure.core.terms.base import Arrays

ROWS = 8000
"""So many rows' arrays stay in one core's cache."""
_ROWS_A_PARAMETER = 8
"""Each piece passes over all the parameters, and a step baseline can have thousands."""


def pieces_of(likelihood: Likelihood, parameters: int) -> Iterator[Likelihood]:
    """Likelihoods with the same kinds of block, whose totals add up to this one's."""
    rows = sum(len(block["weight"]) for block in likelihood.blocks.values())
    count = rows // max(ROWS, _ROWS_A_PARAMETER * parameters)
    # An entry law's integral is shared by all the rows, and each piece would repeat it.
    if count < 2 or likelihood.entry_law is not None:
        yield likelihood
        return
    for k in range(count):
        blocks = {kind: _share(block, k, count) for kind, block in likelihood.blocks.items()}
        yield replace(likelihood, blocks=blocks)


def _share(block: Arrays, k: int, count: int) -> Arrays:
    """A run of a block's rows. The kernel takes no empty block, so one may be a weightless row."""
    start, stop = (len(block["weight"]) * edge // count for edge in (k, k + 1))
    run = slice(start, max(stop, start + 1))
    share = {name: np.ascontiguousarray(values[..., run]) for name, values in block.items()}
    return share if stop > start else share | {"weight": np.zeros(1)}
