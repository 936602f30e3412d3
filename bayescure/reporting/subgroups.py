"""A contrast overall and within the groups of several columns, for a forest plot and its table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data.design_columns import Coding, columns_read
from bayescure.data.labels import Labels
from bayescure.errors import ModelError
from bayescure.reporting import numbers
from bayescure.results import description
from bayescure.results.batches.batch import batch_of
from bayescure.results.estimands.contrast_tables import has_interaction
from bayescure.results.estimands.groups import By, Splitter, by_columns
from bayescure.results.kinds.average import Average
from bayescure.results.terms_by_name import Coefficient, coefficient_rows
from bayescure.results.verbs.covariances import tested

_NOUNS = {
    "risk": "risk",
    "rmst": "restricted mean survival time",
    "time_lost": "time lost",
    "hazard": "hazard",
    "mean_survival": "mean survival",
    "life_years_lost": "life-years lost",
    "time_to_cure": "time to cure",
}
_MOST_GROUPS = 30
"""Of one column; more would not fit a page."""

Key = tuple[str, str]
"""A column's label, and one of its levels. The whole cohort has no level."""


@dataclass(frozen=True)
class Subgroups:
    variable: str
    values: list[Any]
    estimand: str
    prob: float
    labels: Labels
    of_what: str
    """The event and the time, as a phrase."""
    contrasts: dict[Key, pd.DataFrame]
    subjects: dict[Key, float]
    interactions: dict[str, str]
    """For each column's label, the test of its interaction in words."""
    converged: bool

    @property
    def noun(self) -> str:
        return _NOUNS[self.estimand] + self.of_what

    def rows(self, quantity: str, place: int) -> pd.DataFrame:
        """Each group's difference or ratio, for the value at this place after the reference."""
        each = [own.loc[[quantity]].iloc[place] for own in self.contrasts.values()]
        frame = pd.DataFrame(each, pd.MultiIndex.from_tuples(self.contrasts))
        return frame[["estimate", "lower", "upper"]]

    def title(self, quantity: str) -> str:
        words = f"{quantity.capitalize()} in {self.noun}"
        if quantity == "ratio":
            return f"Ratio of the {self.noun}"
        if self.estimand == "risk":
            return f"{words}, percentage points"
        return (
            f"{words}, {self.labels.unit}"
            if self.labels.unit and self.estimand != "hazard"
            else words
        )


def _is_of_another_level(row: Coefficient, variable: str, values: Sequence[Any]) -> bool:
    """Whether it is of a level that is not compared, against a reference that is."""
    factors = row.problem.designs[row.part].factors[row.term]
    return any(
        factor.reads == (variable,)
        and factor.coding is Coding.LEVEL
        and factor.reference in values
        and factor.level not in values
        for factor in factors
    )


def _interaction(
    result: Any, variable: str, values: Sequence[Any], column: str, cause: str | None
) -> str:
    batch = batch_of(result)
    if not has_interaction(batch, variable, column):
        return "no interaction in the model"
    if isinstance(result, Average):
        return "with an interaction"
    rows = [
        row
        for row in coefficient_rows(batch)
        if row.is_slope
        and cause in (None, row.cause)
        and {variable, column}
        <= columns_read(row.problem.designs[row.part].factors.get(row.term, ()))
    ]
    if not rows:
        return "an interaction in another cause only"
    try:
        test = tested(
            batch, [r for r in rows if not _is_of_another_level(r, variable, values)] or rows
        )
    except ModelError:  # The fit has no covariance, and so no intervals either.
        return "with an interaction"
    if np.isnan(test.p_value):
        return "with an interaction"
    return f"interaction terms: {numbers.p_value(test.p_value)}, {test.df} df"


def subgroup_effects(
    result: Any, variable: str, values: Sequence[Any] | None, by: By, asked: dict[str, Any]
) -> Subgroups:
    """``asked`` holds ``contrast``'s time, estimand, cause and prob."""
    if np.ndim(asked["time"]):
        raise ModelError("Give one time here. For several, use the fit's own contrast().")
    overall, problem = result.contrast(variable, values, **asked), batch_of(result).problem
    variable, cohort, labels = (
        overall.attrs["variable"],
        problem.cohort,
        problem.specification.labels,
    )
    contrasts = {("Overall", ""): overall}
    subjects, interactions = {("Overall", ""): float(cohort.subject_counts.sum())}, {}
    for column in by_columns(by):
        groups = Splitter.of(problem, _MOST_GROUPS)(cohort, column)
        found = result.contrast(variable, values, by=column, **asked)
        interactions[labels.column(column)] = _interaction(
            result, variable, overall.attrs["values"], column, asked["cause"]
        )
        for group in groups:
            key = labels.column(column), group.level
            contrasts[key] = found[found["group"] == group.name]
            subjects[key] = cohort.counts[cohort.first_rows(group.rows)].sum()
    event = asked["cause"] or (None if batch_of(result).cause_names else labels.event)
    of_what = f" of {event}" if event and asked["estimand"] in ("risk", "hazard") else ""
    if asked["time"] is not None:
        when = "at" if asked["estimand"] == "hazard" else "by"
        of_what += f" {when} {description.a_time(problem, asked['time'])}"
    values, estimand, prob = overall.attrs["values"], asked["estimand"], asked["prob"]
    converged = getattr(result, "converged", True)
    return Subgroups(
        variable,
        values,
        estimand,
        prob,
        labels,
        of_what,
        contrasts,
        subjects,
        interactions,
        converged,
    )
