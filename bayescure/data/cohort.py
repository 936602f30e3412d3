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
from bayescure.data.covariates import read_covariate, refuse_identifier
from bayescure.data.formulas.formula import Parsed
from bayescure.data.histories import read_histories
from bayescure.data.life_table import LifeTable
from bayescure.data.observations import Kind, Observations, observe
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
    def heads(self) -> np.ndarray:
        """As `counts`, but with each subject counted on its last row alone."""
        heads, last = np.zeros(len(self)), self.histories[1]
        heads[last] = self.counts[last]
        return heads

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
    def worth(self) -> np.ndarray:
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
    rivals: Sequence[Outcome] = (),
) -> tuple[Cohort, list[CureWarning]]:
    """Read what the model needs from ``data``, which is left untouched.

    A modelled entry time has its origin at 0. A rounded event of one of the ``rivals`` censors its
    row in the middle of its unit.
    """
    if not isinstance(outcome, Outcome):
        raise ModelError(f"outcome must be a bayescure.Outcome, not {type(outcome).__name__}.")
    check_choice("missing", missing, ("raise", "drop"))
    check_weight_type(weights, weight_type)
    if outcome.id is not None and weights is not None:
        if weight_type == "counts":
            raise ModelError(
                "Weights cannot be counts where an id names each subject. Repeat those subjects "
                "under new ids, or pass weight_type='sampling'."
            )
        weight_type = "sampling"
    frame = columns.as_frame(data)
    if not len(frame):
        raise DataError("The data has no rows.")
    windows, rivalled = _with_rivals(frame, read_windows(frame, outcome), rivals)
    notes: list[CureWarning] = [
        *map(DataWarning, _reading_warnings(data, background)),
        *windows.notes,
    ]
    ends = (outcome.time, outcome.event, outcome.censored, outcome.lower, outcome.upper)
    own = [columns.position(frame, name) for name in ends if name is not None]
    for name in (n for f in formulas for n in f.variables if columns.position(frame, n) in own):
        raise ModelError(f"Column {name!r} is part of the outcome. Remove it from the formula.")
    categorical = {name for f in formulas for name in (*f.categorical, *f.groups)}
    read = {
        name: read_covariate(
            columns.find(frame, name), as_category=name in categorical, notes=notes
        )
        for name in dict.fromkeys(name for f in formulas for name in (*f.variables, *f.groups))
    }
    for name in dict.fromkeys(name for f in formulas for name in f.variables):
        refuse_identifier(read[name].dropna(), bare=any(name in f.factors for f in formulas))
    case_weights = _non_negative(frame, weights, "weights")
    table = background if isinstance(background, LifeTable) else None
    rates = _non_negative(frame, None if table else background, "background_hazard")
    with collecting() as mismatches:
        lives = life_table.match(table, frame, allow_empty=True) if table else None
    notes += mismatches
    matched = [columns.find(frame, name) for name in life_table.needed(table)] if table else []
    ids = None if outcome.id is None else columns.plain(columns.find(frame, outcome.id))

    empty = dict(windows.missing)
    used = [*ends, outcome.entry]
    for column in (*read.values(), case_weights, rates, ids, *matched):
        if column is not None:
            name = str(column.name)
            used.append(name)
            empty[name] = empty.get(name, False) | column.isna().to_numpy()
    if missing == "raise":
        for name, rows in empty.items():
            remedy = "Fill them in, or pass missing='drop' to set those rows aside."
            columns.refuse(pd.Series(rows, frame.index, name=name), rows, "is empty", remedy)
    unusable = {f"missing {name}": rows for name, rows in empty.items()}
    weight = np.ones(len(frame)) if case_weights is None else case_weights.to_numpy()
    unusable["zero weight"] = weight == 0
    origin = outcome.origin
    if entry_is_modelled:
        origin, windows = 0.0, with_every_entry_late(windows, outcome)
    weighed = weight > 0
    counted, doubts = are_counts(
        weights, weight_type, weight[weighed], windows.lower.to_numpy()[weighed]
    )
    subjects = np.where(weighed & counted, weight, 1.0)
    histories = None
    if ids is not None:
        described = [
            c.to_numpy() if c.dtype.kind == "f" else c.cat.codes.to_numpy() for c in read.values()
        ]
        described += [weight, *(() if lives is None else lives.T)]
        usable = ~np.any([*unusable.values()], axis=0)
        histories = read_histories(ids, outcome, windows, described, usable)
        windows = histories.windows
        read = {name: column.iloc[histories.in_force] for name, column in read.items()}
        weight = weight[histories.in_force]
    observations, keep = observe(windows, outcome, unusable, origin, subjects, histories)
    observations = _censored(observations, rivalled[keep])
    expected = None if rates is None else rates.to_numpy()[keep]
    if table is not None and lives is not None:
        lives = lives[keep]
        expected, mismatches = matched_rates(table, lives, observations, frame.index[keep])
        with collecting() as unsuited:
            life_table.judge_subjects(table, frame, lives, observations.lower)
        notes += [*mismatches, *unsuited]
    kept = {
        name: (c[keep] if c.dtype.kind == "f" else c[keep].cat.remove_unused_categories()).array
        for name, c in read.items()
    }
    cohort = Cohort(
        observations,
        pd.DataFrame(kept, frame.index[keep]),
        weight[keep],
        expected,
        counted,
        Source.of(frame, np.flatnonzero(keep), used),
        None if histories is None else histories.subjects[keep],
        lives,
    )
    entries = cohort.histories[0]
    firsts = np.bincount(np.flatnonzero(keep)[entries], minlength=len(keep)) > 0
    return cohort, [*notes, *doubts, *stacking_warnings(frame, firsts)]


def _with_rivals(
    frame: pd.DataFrame, windows: Windows, rivals: Sequence[Outcome]
) -> tuple[Windows, np.ndarray]:
    """The windows of every cause's events, and which rows are a rival's."""
    rivalled = np.zeros(len(frame), dtype=bool)
    for other in (read_windows(frame, rival) for rival in rivals):
        theirs = np.isfinite(other.upper.to_numpy()) & np.isinf(windows.upper.to_numpy())
        lower = windows.lower.mask(theirs, other.lower.to_numpy())
        upper = windows.upper.mask(theirs, other.upper.to_numpy())
        windows, rivalled = replace(windows, lower=lower, upper=upper), rivalled | theirs
    return windows, rivalled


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


def _non_negative(frame: pd.DataFrame, name: Any, argument: str) -> pd.Series | None:
    if name is None:
        return None
    if not isinstance(name, str):
        raise ModelError(f"{argument} is the name of a column, given as text.")
    column = columns.numbers(columns.find(frame, name))
    bad = (column < 0) | np.isinf(column)
    columns.refuse(column, bad, "is negative or infinite", f"{argument} must be 0 or more.")
    return column
