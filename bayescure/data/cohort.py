"""From a user's frame to the analysed rows: every column read, every exclusion counted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns, life_table
from bayescure.data.background import matched_rates
from bayescure.data.formulas.formula import Parsed
from bayescure.data.histories import read_histories
from bayescure.data.life_table import LifeTable
from bayescure.data.model_columns import ModelColumns, exit_columns, read_model_columns
from bayescure.data.observations import Kind, Observations, missing_value, observe
from bayescure.data.outcome import Outcome, Windows, read_windows, with_every_entry_late
from bayescure.data.recording_errors import stacking_warnings
from bayescure.data.source import Source
from bayescure.data.weights import are_counts, check_weight_type, effective_size
from bayescure.errors import (
    CureWarning,
    DataError,
    DataWarning,
    ModelError,
    check_choice,
    collecting,
    emit,
)
from bayescure.files.tables import reading_warnings


@dataclass(frozen=True)
class Cohort:
    """The analysed rows, in the user's order and under the user's index labels."""

    observations: Observations
    covariates: pd.DataFrame
    weights: np.ndarray
    background: np.ndarray | None
    counted: bool = True
    """Whether a weight is a number of identical subjects, rather than a sampling weight."""
    source: Source | None = None
    """The user's whole table and each row's place in it, to group by. It is never saved."""
    subjects: np.ndarray | None = None
    """With several rows a subject, a number for each row's subject."""
    lives: np.ndarray | None = None
    """Each row's place in a life table."""
    external_rows: int = 0
    """How many of the last rows are external counts, once those are joined to the cohort."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has its source as a pair of the frame and the rows."""
        vars(self).update(state)
        if isinstance(pair := state.get("source"), tuple):
            vars(self)["source"] = Source(pair[0], pair[1], used=[]).using_every_column()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def counts(self) -> np.ndarray:
        """The number of observed subjects behind each row."""
        return self.weights if self.counted else np.ones(len(self))

    @cached_property
    def histories(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each subject's first row and last row; and each row's subject, counted from 0."""
        if self.subjects is None:
            return (np.arange(len(self)),) * 3
        _, which, sizes = np.unique(self.subjects, return_inverse=True, return_counts=True)
        order, stops = np.lexsort((self.observations.entry, which)), np.cumsum(sizes)
        return order[stops - sizes], order[stops - 1], which

    @property
    def subject_counts(self) -> np.ndarray:
        """As `counts`, but with each subject counted on its last row alone."""
        counts, last = np.zeros(len(self)), self.histories[1]
        counts[last] = self.counts[last]
        return counts

    @property
    def nearly_all_enter_at_0(self) -> bool:
        """All but one in a hundred, so that a stray entry time or two decides nothing."""
        first = self.first_rows()
        is_later = self.observations.entry[first] > 0
        return bool(np.average(is_later, weights=self.counts[first]) < 0.01)

    def first_rows(self, among: np.ndarray | None = None) -> np.ndarray:
        """Each subject's earliest row, of all or of some."""
        if among is None or self.subjects is None:
            return self.histories[0] if among is None else among
        return among[self.take(among).histories[0]]

    def by_subject(self) -> Cohort:
        """One row a subject, from its first entry to its last exit."""
        if self.subjects is None:
            return self
        first, last, _ = self.histories
        whole = self.take(last)
        rows = replace(whole.observations, entry=self.observations.entry[first])
        return replace(whole, observations=rows, subjects=None)

    @property
    def effective_weights(self) -> np.ndarray:
        """The weights on the scale of information: sampling weights sum to their effective size."""
        if self.counted:
            return self.weights
        return self.weights * (effective_size(self.weights) / self.weights.sum())

    def quantiles(self, values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
        """Values that occur, at these shares of the weighted cohort."""
        return np.quantile(values, shares, method="inverted_cdf", weights=self.weights)

    def take(self, rows: np.ndarray) -> Cohort:
        return replace(
            self,
            observations=self.observations.take(rows),
            covariates=self.covariates.iloc[rows],
            weights=self.weights[rows],
            background=None if self.background is None else self.background[rows],
            source=self.source and self.source.take(rows),
            subjects=None if self.subjects is None else self.subjects[rows],
            lives=None if self.lives is None else self.lives[rows],
        )


def read_cohort(
    data: Any,
    outcome: Outcome,
    formulas: Sequence[Parsed] = (),
    *,
    missing: str = "raise",
    weights: str | None = None,
    weight_type: str | None = None,
    background: str | LifeTable | None = None,
    entry_is_modelled: bool = False,
    competing_events: Sequence[Outcome] = (),
) -> tuple[Cohort, list[CureWarning]]:
    """Read what the model needs from ``data``, which is left untouched.

    A modelled entry time has its origin at 0. ``competing_events`` are other causes' outcomes: a
    rounded event of one of them censors its row in the middle of its unit.
    """
    _check_arguments(outcome, missing, weights, weight_type)
    if outcome.id is not None and weights is not None:
        weight_type = "sampling"
    frame = columns.as_frame(data)
    if not len(frame):
        raise DataError("The data has no rows.")
    windows, is_competing = _with_competing_events(
        frame, read_windows(frame, outcome), competing_events
    )
    read = read_model_columns(frame, outcome, formulas, weights, background)
    notes: list[CureWarning] = [
        *map(DataWarning, _reading_warnings(data, background)),
        *windows.notes,
        *read.notes,
    ]

    weight = np.ones(len(frame)) if read.weights is None else read.weights.to_numpy()
    unusable = _missing_rows(frame, windows, read, missing) | {"zero weight": weight == 0}
    origin = outcome.origin
    if entry_is_modelled:
        origin, windows = 0.0, with_every_entry_late(windows, outcome)
    weighed = weight > 0
    counted, doubts = are_counts(
        weights, weight_type, weight[weighed], windows.lower.to_numpy()[weighed]
    )
    subjects = np.where(weighed & counted, weight, 1.0)
    histories = None
    if read.ids is not None:
        usable = ~np.any([*unusable.values()], axis=0)
        histories = read_histories(read.ids, outcome, windows, read.descriptors(), usable)
        windows = histories.windows
    observations, keep = observe(windows, outcome, unusable, origin, subjects, histories)
    observations = _censored(observations, is_competing[keep])

    expected, mismatches = _background_rates(frame, read, background, observations, keep)
    kept = np.flatnonzero(keep)
    in_force = kept if histories is None else histories.in_force[kept]
    used = [*exit_columns(outcome), outcome.entry, *(str(column.name) for column in read.used)]
    cohort = Cohort(
        observations,
        _covariate_frame(read.covariates, in_force, frame.index[keep]),
        weight[in_force],
        expected,
        counted,
        Source.of(frame, kept, used),
        None if histories is None else histories.subjects[keep],
        None if read.lives is None else read.lives[keep],
    )
    is_first = np.bincount(kept[cohort.first_rows()], minlength=len(frame)) > 0
    return cohort, [*notes, *mismatches, *doubts, *stacking_warnings(frame, is_first)]


def _check_arguments(
    outcome: Outcome, missing: str, weights: str | None, weight_type: str | None
) -> None:
    if not isinstance(outcome, Outcome):
        raise ModelError(f"outcome must be a bayescure.Outcome, not {type(outcome).__name__}.")
    check_choice("missing", missing, ("raise", "drop"))
    check_weight_type(weights, weight_type)
    if outcome.id is not None and weights is not None and weight_type == "counts":
        raise ModelError(
            "Weights cannot be counts where an id names each subject. Repeat those subjects "
            "under new ids, or pass weight_type='sampling'."
        )


def _missing_rows(
    frame: pd.DataFrame, windows: Windows, read: ModelColumns, missing: str
) -> dict[str, np.ndarray]:
    """The rows to set aside for each column's empty cells, unless those are refused."""
    empty = dict(windows.missing)
    for column in read.used:
        name = str(column.name)
        empty[name] = empty.get(name, False) | column.isna().to_numpy()
    if missing == "raise":
        remedy = "Fill them in, or pass missing='drop' to set those rows aside."
        for name, rows in empty.items():
            columns.refuse(pd.Series(rows, frame.index, name=name), rows, "is empty", remedy)
    return {missing_value(name): rows for name, rows in empty.items()}


def _background_rates(
    frame: pd.DataFrame,
    read: ModelColumns,
    background: str | LifeTable | None,
    observations: Observations,
    keep: np.ndarray,
) -> tuple[np.ndarray | None, list[CureWarning]]:
    """Each analysed row's rate, from a column or a life table, and the doubts about the latter."""
    if not isinstance(background, LifeTable) or read.lives is None:
        return None if read.rates is None else read.rates.to_numpy()[keep], []
    lives = read.lives[keep]
    rates, mismatches = matched_rates(background, lives, observations, frame.index[keep])
    with collecting() as unsuited:
        life_table.judge_subjects(background, frame, lives, observations.lower)
    return rates, [*mismatches, *unsuited]


def _covariate_frame(
    covariates: dict[str, pd.Series], rows: np.ndarray, labels: pd.Index
) -> pd.DataFrame:
    """These rows under these labels, without the categories that none of them has."""
    arrays = {}
    for name, column in covariates.items():
        kept = column.iloc[rows]
        if kept.dtype.kind != "f":
            kept = kept.cat.remove_unused_categories()
        arrays[name] = kept.array
    return pd.DataFrame(arrays, labels)


def _with_competing_events(
    frame: pd.DataFrame, windows: Windows, competing_events: Sequence[Outcome]
) -> tuple[Windows, np.ndarray]:
    """The intervals of every cause's events, and which rows end in a competing event."""
    is_competing = np.zeros(len(frame), dtype=bool)
    for other in (read_windows(frame, competing) for competing in competing_events):
        theirs = np.isfinite(other.upper.to_numpy()) & np.isinf(windows.upper.to_numpy())
        lower = windows.lower.mask(theirs, other.lower.to_numpy())
        upper = windows.upper.mask(theirs, other.upper.to_numpy())
        windows, is_competing = replace(windows, lower=lower, upper=upper), is_competing | theirs
    return windows, is_competing


def _censored(rows: Observations, chosen: np.ndarray) -> Observations:
    if not (chosen := chosen & rows.event).any():
        return rows
    return replace(
        rows,
        lower=np.where(chosen, rows.exit, rows.lower),
        upper=np.where(chosen, np.inf, rows.upper),
        kind=np.where(chosen, Kind.CENSORED, rows.kind).astype(np.int8),
    )


def _reading_warnings(data: Any, background: str | LifeTable | None) -> tuple[str, ...]:
    """What was said when the data's file and the life table were read."""
    of_table = background.rates.warnings if isinstance(background, LifeTable) else ()
    return (*reading_warnings(data), *of_table)


def announce(
    notes: Sequence[CureWarning], data: Any, background: str | LifeTable | None = None
) -> None:
    """Give a model's warnings, but for those given when its data and life table were read."""
    given = _reading_warnings(data, background)
    for note in notes:
        if str(note) not in given:
            emit(note)
