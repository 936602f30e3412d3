"""The columns that a model reads besides its outcome's, before any row is set aside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns, life_table
from bayescure.data.covariates import read_covariate, refuse_identifier
from bayescure.data.formulas.formula import Parsed
from bayescure.data.life_table import LifeTable
from bayescure.data.outcome import Outcome
from bayescure.errors import CureWarning, ModelError, collecting


@dataclass(frozen=True)
class ModelColumns:
    """Each has a cell for every row of the user's frame, and may have empty ones."""

    covariates: dict[str, pd.Series]
    weights: pd.Series | None
    rates: pd.Series | None
    """The background hazard, if it is a column."""
    ids: pd.Series | None
    matched: list[pd.Series]
    """Those that a life table is matched on."""
    lives: np.ndarray | None
    """Each row's place in that table."""
    notes: list[CureWarning]

    @property
    def used(self) -> list[pd.Series]:
        every = (*self.covariates.values(), self.weights, self.rates, self.ids, *self.matched)
        return [column for column in every if column is not None]

    def descriptors(self) -> list[np.ndarray]:
        """As numbers, all in which one subject's rows may differ, apart from their times."""
        found = [
            column.to_numpy() if column.dtype.kind == "f" else column.cat.codes.to_numpy()
            for column in self.covariates.values()
        ]
        if self.weights is not None:
            found.append(self.weights.to_numpy())
        if self.lives is not None:
            found.extend(self.lives.T)
        return found


def read_model_columns(
    frame: pd.DataFrame,
    outcome: Outcome,
    formulas: Sequence[Parsed],
    weights: str | None,
    background: str | LifeTable | None,
) -> ModelColumns:
    _refuse_outcome_in_formulas(frame, outcome, formulas)
    covariates, notes = _read_covariates(frame, formulas)
    case_weights = non_negative(frame, weights, "weights")
    rates, lives, matched = None, None, []
    if isinstance(background, LifeTable):
        with collecting() as mismatches:
            lives = life_table.match(background, frame, allow_empty=True)
        notes += mismatches
        matched = [columns.find(frame, name) for name in life_table.needed(background)]
    else:
        rates = non_negative(frame, background, "background_hazard")
    ids = None if outcome.id is None else columns.plain(columns.find(frame, outcome.id))
    return ModelColumns(covariates, case_weights, rates, ids, matched, lives, notes)


def exit_columns(outcome: Outcome) -> list[str]:
    """Those that say when and how follow-up ended."""
    names = (outcome.time, outcome.event, outcome.censored, outcome.lower, outcome.upper)
    return [name for name in names if name is not None]


def _refuse_outcome_in_formulas(
    frame: pd.DataFrame, outcome: Outcome, formulas: Sequence[Parsed]
) -> None:
    own = [columns.position(frame, name) for name in exit_columns(outcome)]
    for name in (name for formula in formulas for name in formula.variables):
        if columns.position(frame, name) in own:
            raise ModelError(f"Column {name!r} is part of the outcome. Remove it from the formula.")


def _read_covariates(
    frame: pd.DataFrame, formulas: Sequence[Parsed]
) -> tuple[dict[str, pd.Series], list[CureWarning]]:
    notes: list[CureWarning] = []
    categorical = {name for f in formulas for name in (*f.categorical, *f.groups)}
    covariates = {
        name: read_covariate(
            columns.find(frame, name), as_category=name in categorical, notes=notes
        )
        for name in dict.fromkeys(name for f in formulas for name in (*f.variables, *f.groups))
    }
    for name in dict.fromkeys(name for f in formulas for name in f.variables):
        refuse_identifier(covariates[name].dropna(), bare=any(name in f.factors for f in formulas))
    return covariates, notes


def non_negative(frame: pd.DataFrame, name: Any, argument: str) -> pd.Series | None:
    if name is None:
        return None
    if not isinstance(name, str):
        raise ModelError(f"{argument} is the name of a column, given as text.")
    column = columns.numbers(columns.find(frame, name))
    bad = (column < 0) | np.isinf(column)
    columns.refuse(column, bad, "is negative or infinite", f"{argument} must be 0 or more.")
    return column
