"""What a check returns, and how a check reads its argument."""

from __future__ import annotations

import html
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from bayescure.core.problem import Problem
from bayescure.errors import ModelError
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.posterior import Posterior

LEVEL = 0.05


class Subset(NamedTuple):
    """The part of a large cohort that a slow check took."""

    subjects: int
    of_subjects: int
    events: int
    of_events: int

    def __str__(self) -> str:
        return (
            f"a random {self.subjects:,} of the {self.of_subjects:,} subjects, with "
            f"{self.events:,} of the {self.of_events:,} events"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """The result of a check, judged at the 5% level.

    Attributes
    ----------
    name, statistic, p_value
        The check, its statistic and its p-value.
    passed
        Whether the assumption looks tenable.
    message
        What that means, and what to do if it does not.
    table
        The details: curves, counts or terms, as the check's own docstring says.
    subset
        The counts of subjects and events, if only some were used; otherwise None.
    """

    name: str
    statistic: float
    p_value: float
    passed: bool
    message: str
    table: pd.DataFrame
    subset: Subset | None = None

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "FAILED"
        p_value = "" if pd.isna(self.p_value) else f" (p = {self.p_value:.3g})"
        return f"{self.name}: {verdict}{p_value}. {self.message}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>"


def fitted(result: Any) -> Posterior | Estimate:
    if not isinstance(result, Posterior | Estimate):
        raise ModelError("This takes a fit: call fit(), npmle() or mle() on the model first.")
    if isinstance(result, Estimate) and not result.converged:
        raise ModelError("This estimate did not converge, so there is nothing to check.")
    return result


def of_subset(check: Check, whole: Problem, used: Problem) -> Check:
    """The check, saying so if it used only some of the subjects."""
    count, total = (len(each.cohort.histories[0]) for each in (used, whole))
    if count == total:
        return check
    subset = Subset(count, total, *(int(each.observations.event.sum()) for each in (used, whole)))
    return replace(check, message=f"{check.message} This used {subset}.", subset=subset)
