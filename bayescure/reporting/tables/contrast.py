"""A standardised contrast as a paper prints it, overall and within subgroups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from bayescure._choices import EstimandName
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.data.labels import group_label, versus_label
from bayescure.errors import ModelError
from bayescure.reporting import numbers
from bayescure.reporting.subgroups import Key, Subgroups, subgroup_effects
from bayescure.reporting.tables.paper_table import PaperTable, paper_table
from bayescure.results.estimands.groups import By
from bayescure.results.verbs.contrasts import Contrasts


def _cells(found: Subgroups, quantity: str, place: int) -> dict[Key, str]:
    percent = found.estimand == "risk" and quantity != "ratio"
    rows = found.rows(quantity, place)
    return {key: numbers.with_interval(rows.loc[key], percent=percent) for key in found.contrasts}


def _columns(found: Subgroups) -> dict[str, dict[Key, str]]:
    labels, variable, (reference, *others) = found.labels, found.variable, found.values
    unit, unit_of_difference = (", %", ", points") if found.estimand == "risk" else ("", "")
    columns = {"Subjects": {key: f"{count:,.0f}" for key, count in found.subjects.items()}}
    for place, value in enumerate(found.values):
        columns[group_label(labels, variable, value) + unit] = _cells(found, found.estimand, place)
    for place, value in enumerate(others):
        pair = f" ({versus_label(labels, variable, value, reference)})" if len(others) > 1 else ""
        columns[f"Difference{unit_of_difference}{pair}"] = _cells(found, "difference", place)
        columns[f"Ratio{pair}"] = _cells(found, "ratio", place)
    return columns


@public
@with_arguments_of(Contrasts.contrast)
def contrast(
    result: Any,
    variable: str,
    values: Sequence[Any] | None = None,
    *,
    by: By = None,
    time: float | None = None,
    estimand: EstimandName = "risk",
    cause: str | None = None,
    prob: float = 0.95,
) -> PaperTable:
    """A fit's ``contrast`` in your labels: each standardised risk, their difference and ratio.

    Parameters
    ----------
    by
        A column of the data, or several, for a row for each subgroup. They are taken one at a time.
    time
        One time, as for ``contrast``.
    """
    if not isinstance(result, Contrasts):
        raise ModelError("tables.contrast takes a fit, from fit(), npmle() or mle().")
    asked = {"time": time, "estimand": estimand, "cause": cause, "prob": prob}
    found = subgroup_effects(result, variable, values, by, asked)
    words = [found.contrasts["Overall", ""].attrs["caption"]]
    if found.interactions:
        words.append("Each subgroup is standardised to its own subjects.")
    words += [f"{column}, {test}." for column, test in found.interactions.items()]
    title = f"Standardised {found.noun}, by {found.labels.column(found.variable)}"
    return paper_table(_columns(found), list(found.contrasts), title, " ".join(words))
