"""External data: counts of survivors, restated as rows of the one observation scheme."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns, life_table
from bayescure.data.cohort import Cohort
from bayescure.data.life_table import LifeTable
from bayescure.data.observations import Kind
from bayescure.errors import DataError

COUNTS = ("start", "stop", "at_risk", "survivors")
External = dict[str, list[Any]]
"""The user's table as JSON values."""


def as_plain(external: Any) -> External:
    frame = columns.as_frame(external, "external")

    def plain(cell: Any) -> Any:
        if pd.isna(cell):
            return None
        return cell.isoformat() if hasattr(cell, "isoformat") else columns.label(cell)

    return {str(name): [*map(plain, column)] for name, column in frame.items()}


def read_counts(external: External) -> list[np.ndarray]:
    """The `COUNTS`, checked."""
    frame = pd.DataFrame(external)
    try:
        start, stop, at_risk, alive = read = [
            columns.numbers(columns.find(frame, name)) for name in COUNTS
        ]
        if not len(frame):
            raise DataError("It has no rows.")
        for column in read:
            bad = ~(np.isfinite(column) & (column >= 0))
            columns.refuse(column, bad, "is empty, negative or infinite", "Correct it.")
        columns.refuse(stop, stop <= start, "is not after start", "Both run from time 0.")
        remedy = "Of at_risk people who are event-free at start, survivors still are at stop."
        columns.refuse(alive, alive > at_risk, "is more than at_risk", remedy)
        for column in (at_risk, alive):
            columns.refuse(column, column % 1 != 0, "is not a whole number", remedy)
        columns.refuse(at_risk, at_risk == 0, "is 0", "Remove those rows.")
    except DataError as error:
        raise DataError(f"In external: {error}") from None
    return [column.to_numpy() for column in read]


def outside_cohort(
    external: External, cohort: Cohort, background: str | LifeTable | None
) -> Cohort:
    """For each count, a row of survivors, and then one of events in its window."""
    start, stop, at_risk, alive = read_counts(external)
    frame, own, rates = pd.DataFrame(external), cohort.observations, None
    try:
        columns.refuse(
            columns.find(frame, "start"),
            start < own.origin,
            f"is before the cohort's origin, {own.origin:g},",
            "Remove those rows, or set an earlier origin.",
        )
        columns.refuse(
            columns.find(frame, "stop"),
            stop > (own.threshold or np.inf),
            "is past the threshold",
            "Events do not count after it: remove those rows, or the threshold.",
        )
        if isinstance(background, LifeTable):
            lives = life_table.match(background, frame)
            rates = life_table.row_rates(background, lives, start, stop)
        elif background is not None:
            column = columns.numbers(columns.find(frame, background))
            remedy = "Give the mean background rate from start to stop."
            columns.refuse(column, ~(column >= 0), "is empty or negative", remedy)
            rates = column.to_numpy()
    except DataError as error:
        raise DataError(f"In external: {error}") from None
    rows = replace(
        own,
        entry=np.tile(start, 2),
        lower=np.append(stop, start),
        upper=np.append(stop * np.inf, stop),
        kind=np.repeat([Kind.CENSORED, Kind.WINDOW], len(frame)).astype(np.int8),
    )
    twice = frame.iloc[np.tile(np.arange(len(frame)), 2)]
    both = np.append(alive, at_risk - alive)
    return Cohort(rows, twice, both, None if rates is None else np.tile(rates, 2))


def joined(cohort: Cohort, outside: Cohort) -> Cohort:
    """Both, for the likelihood and the baseline: without their covariates."""
    a, b = cohort.observations, outside.observations
    names = ("entry", "lower", "upper", "kind")
    both: dict[str, Any] = {name: np.append(getattr(a, name), getattr(b, name)) for name in names}
    rows, rates = replace(a, **both, resolution=None), cohort.background
    return Cohort(
        rows,
        pd.DataFrame(index=range(len(rows))),
        np.append(cohort.weights, outside.weights),
        None if rates is None else np.append(rates, outside.background),  # type: ignore[arg-type]
        external_rows=len(outside),
    )
