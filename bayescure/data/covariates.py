"""Deciding whether each covariate is a number or a category, and reading it as that."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.data import columns
from bayescure.data.misspellings import misspelling_warnings, refuse_lookalikes
from bayescure.errors import CureWarning, DataError, DataWarning, listing

_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|identifier)|(pat|patient|subj|subject)_?(id|no|nr))")
_FEW = 20
"""Real categories seldom have more levels than this; identifiers and amounts nearly always do."""


def read_covariate(source: pd.Series, *, as_category: bool, notes: list[CureWarning]) -> pd.Series:
    """The column as floats or as a pandas categorical whose first level is the reference."""
    column = columns.plain(source)
    declared = isinstance(source.dtype, pd.CategoricalDtype)
    if not (as_category or declared) and columns.looks_numeric(column):
        values = columns.numbers(column, f", or write C({source.name}) if it is categorical")
        columns.refuse(values, np.isinf(values), "is infinite", "Correct those cells.")
        text = column.dtype == object and any(isinstance(cell, str) for cell in column)
        if text and values.nunique() > 2:
            notes.append(
                DataWarning(
                    f"Column {source.name!r} holds numbers stored as text, and is read as "
                    f"numbers. Convert it, or write C({source.name}) if it is categorical.",
                    see=Section.COVARIATES,
                )
            )
        return values
    cells = labels(column)
    order = map(columns.label, source.cat.categories) if declared else cells.dropna().unique()
    levels = list(dict.fromkeys(order))
    if not declared:
        levels.sort(key=lambda level: (isinstance(level, str), level))
    present = set(cells.dropna())
    if not as_category and len(present) > _FEW and _amounts_as_text(column):
        notes.append(
            DataWarning(
                f"Column {source.name!r} is declared as text, so its {len(present):,} numbers "
                f"are categories. If they are amounts, convert it with pd.to_numeric; if not, "
                f"write C({source.name}).",
                see=Section.COVARIATES,
            )
        )
    refuse_lookalikes(cells, [level for level in levels if level in present])
    notes += misspelling_warnings(cells)
    return categories(cells, levels)


def _amounts_as_text(column: pd.Series) -> bool:
    return isinstance(column.dropna().iloc[0], str) and columns.looks_numeric(column)


def labels(column: pd.Series) -> pd.Series:
    """A `plain` column's cells as category labels."""
    codes, distinct = pd.factorize(column.to_numpy())
    cells = np.array([*map(columns.label, distinct), None], dtype=object)[codes]
    return pd.Series(cells, column.index, dtype=object, name=column.name)


def categories(cells: pd.Series, levels: list[Any]) -> pd.Series:
    """Labels as a categorical with these levels, refusing a label that is not among them."""
    known = pd.Index(levels, dtype=object)
    codes = known.get_indexer(pd.Index(cells, dtype=object))
    unseen = (codes < 0) & cells.notna().to_numpy()
    columns.refuse(
        cells,
        unseen,
        f"has a category that the model has not seen ({listing(pd.unique(cells[unseen]), 3)})",
        f"The model knows {listing(levels, _FEW)}.",
    )
    return pd.Series(pd.Categorical.from_codes(codes, known), cells.index, name=cells.name)


def refuse_identifier(column: pd.Series, *, bare: bool) -> None:
    """Refuse a covariate that names the subjects instead of describing them."""
    if len(column) < _FEW:
        return
    if isinstance(column.dtype, pd.CategoricalDtype):
        distinct = column.nunique()
        if distinct > max(_FEW, len(column) / 2):
            raise DataError(
                f"Column {column.name!r} has {distinct:,} categories in {len(column):,} rows, "
                "like an ID. Remove it from the formula, or merge its categories."
            )
    elif bare and (column % 1 == 0).all():
        named = _ID_NAME.fullmatch(str(column.name)) and column.nunique() > len(column) / 2
        if named or (np.ptp(column.to_numpy()) == len(column) - 1 and column.is_unique):
            raise DataError(
                f"Column {column.name!r} numbers the rows, like an ID. Remove it from the "
                f"formula, or write I({column.name}) if it really is a measurement."
            )
