"""Which of a horseshoe's many slopes a reader is shown, and what is said of the rest."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from bayescure._manual import Section
from bayescure.core.backend import NUMPY
from bayescure.core.problem import Problem
from bayescure.data.design_columns import columns_read
from bayescure.errors import DataWarning, emit
from bayescure.results.batches.batch import Batch
from bayescure.results.terms_by_name import Coefficient, causes_of

MOST_SHOWN = 20
"""Of one part: with the other terms, they fill a page."""


def minor_keys(batch: Batch) -> set[tuple[str, ...]]:
    """Of the summary's rows that are shrunk, and not among the largest of their part."""
    found = set()
    for cause, own in causes_of(batch.components[0]).items():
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
    found = []
    for problem in batch.components[0].problems:
        for part, names in problem.shrunk.items():
            others = set(problem.designs[part].names) - set(names)
            spared = sorted({problem.term_labels[part, name].variable for name in others})
            which = f"all but those of {', '.join(spared)}" if spared else "all of them"
            found.append(
                f"A horseshoe prior shrinks {len(names):,} of the {part} coefficients towards no "
                f"effect: {which}."
            )
    return list(dict.fromkeys(found))


def warn_if_shrunk(problems: Sequence[Problem], column: str) -> None:
    """Of a column whose effect is asked for, as an exposure's is."""
    for problem in problems:
        for part, names in problem.shrunk.items():
            factors = problem.designs[part].factors
            if any(columns_read(factors[name]) == {column} for name in names):
                message = (
                    f"The horseshoe shrinks the effect of {column!r} towards none, so this "
                    "contrast may be far too small. To estimate that effect, give the term a prior "
                    f"of its own, under the name '{part}:{column}'."
                )
                emit(DataWarning(message, see=Section.STANDARDISING))
                return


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
