"""Which of a horseshoe's many slopes a reader is shown, and what is said of the rest."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from bayescure.core.backend import NUMPY
from bayescure.core.problem import Problem
from bayescure.data.design_columns import columns_read
from bayescure.results.batches.batch import Batch
from bayescure.results.terms_by_name import Coefficient, causes_of

MOST_SHOWN = 20
"""Of one part: with the other terms, they fill a page."""


def minor_keys(batch: Batch) -> set[tuple[str, ...]]:
    """Of the summary's rows that are shrunk, and not among the largest of their part."""
    found = set()
    for cause, own in causes_of(batch.components[0]).items() if batch.has_draws else ():
        for part, names in own.problem.shrunk.items():
            slopes = own.problem.terms.slopes[part]
            means = slopes.coefficients(NUMPY, own.central())
            scales = dict(zip(slopes.design.names, slopes.design.scale, strict=True))
            order = np.argsort([-abs(means[name].item()) * scales[name] for name in names])
            found |= {
                Coefficient(cause, part, names[i], own.problem).key for i in order[MOST_SHOWN:]
            }
    return found


def without_minor(batch: Batch, rows: Iterable[Coefficient]) -> list[Coefficient]:
    minor = minor_keys(batch)
    return [row for row in rows if row.key not in minor]


def minor_in_words(batch: Batch) -> str:
    """A sentence for the caption of whatever leaves out the `minor_keys`; empty if none."""
    if not (count := len(minor_keys(batch))):
        return ""
    return f"Of the shrunk coefficients, the {count:,} smallest are not shown."


def shrinkage_in_words(batch: Batch) -> list[str]:
    """A sentence for each horseshoe."""
    problems = batch.components[0].problems if batch.has_draws else ()
    return [
        f"A horseshoe prior shrinks {len(names):,} of the {part} coefficients towards no effect."
        for problem in problems
        for part, names in problem.shrunk.items()
    ]


def unlisted_columns(problems: Sequence[Problem]) -> set[str]:
    """The data's columns that only a horseshoe reads, if they are too many to list."""
    shrunk: set[str] = set()
    unshrunk: set[str] = set()
    for problem in problems:
        for part, design in problem.designs.items():
            under_horseshoe = set(problem.shrunk.get(part, ()))
            for name, factors in design.factors.items():
                (shrunk if name in under_horseshoe else unshrunk).update(columns_read(factors))
    return shrunk - unshrunk if len(shrunk - unshrunk) > MOST_SHOWN else set()
