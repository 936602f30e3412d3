"""One block of a life table's columns: which are its ages, years, rates, strata and notes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.data import columns
from bayescure.data.life_table.column_names import MEASURES, Holds, Name
from bayescure.data.life_table.long_form import LongTable
from bayescure.errors import DataError, DataWarning, emit, listing

NamedColumn = tuple[Name, pd.Series]


def read_block(block: list[NamedColumn], frame: pd.DataFrame) -> LongTable:
    present = {name.holds for name, _ in block}
    measure = next((each for each in MEASURES if each in present), None)
    if Holds.AGE not in present or measure is None or not len(frame):
        raise DataError(
            "A life table needs rows with the columns age, and rate (deaths per person-year), q "
            "(the probability of dying) or prob (that of surviving a year); or a column of rates "
            f"for each of female and male. This one has {listing(frame.columns)}."
        )
    values = _numbers(_only(block, measure), measure)
    age = _only(block, Holds.AGE)
    year = _only(block, Holds.YEAR) if Holds.YEAR in present else None
    others = [each for each in block if each[0].holds in (Holds.UNKNOWN, Holds.SEX, Holds.NOTE)]
    keys = [age] if year is None else [age, year]
    return LongTable(age, year, measure, values, _strata(others, keys))


def _only(block: list[NamedColumn], holds: Holds) -> pd.Series:
    found = [cells for name, cells in block if name.holds is holds]
    if len(found) > 1:
        raise _repeated(found)
    return found[0]


def _repeated(found: list[pd.Series]) -> DataError:
    first = found[0].name
    return DataError(
        f"The life table has {len(found)} columns for the same thing "
        f"({listing(cells.name for cells in found)}), and does not say which to use. If they are "
        f"men's and women's, name each for its sex, as in '{first} male' and '{first} female', or "
        "put Males and Females above them in the file. Otherwise remove all but one."
    )


def _numbers(column: pd.Series, measure: Holds) -> pd.Series:
    values = columns.numbers(column.mask(column.astype(str).str.strip() == "."))
    if measure is Holds.PROB:
        most, is_another_measure = 1, values.median() < 0.5
        remedy = "It must be the probability of surviving a year. Call that of dying q."
    else:
        most, what = (1, "a probability") if measure is Holds.Q else (20, "deaths per person-year")
        is_another_measure = values.median() > 0.9
        remedy = (
            f"It must be {what}, and not a count of deaths or people. Divide a figure per 1,000 "
            "or per 100,000 by that number."
        )
    bad = values.notna() if is_another_measure else (values < 0) | (values > most)
    columns.refuse(values, bad, "of the life table is out of range", remedy)
    return values


def _strata(others: list[NamedColumn], keys: list[pd.Series]) -> dict[str, pd.Series]:
    """The columns to match subjects on: all but those of notes."""
    age_and_year = _row_numbers(keys)
    notes = [_may_be_notes(name, cells, age_and_year) for name, cells in others]
    kept = [cells for (_, cells), is_note in zip(others, notes, strict=True) if not is_note]
    every = [cells for _, cells in others]
    if _repeats([*keys, *kept]) and not _repeats([*keys, *every]):
        kept = every  # What looks like notes is needed to tell the rows apart.
    else:
        for (name, cells), is_note in zip(others, notes, strict=True):
            if is_note and name.holds is not Holds.NOTE:
                emit(
                    DataWarning(
                        f"The life table's column {cells.name!r} was taken for notes, and is not "
                        "matched with the data: no value of it has a full set of rates.",
                        see=Section.LIFE_TABLE,
                    )
                )
    for cells in kept:
        if len(same := [other for other in kept if str(other.name) == str(cells.name)]) > 1:
            raise _repeated(same)
    return {str(cells.name): cells for cells in kept}


def _may_be_notes(name: Name, cells: pd.Series, age_and_year: np.ndarray) -> bool:
    """Whether it is named as notes, or is text that changes from one age or year to another."""
    if name.holds is not Holds.UNKNOWN:
        return name.holds is Holds.NOTE
    values = columns.plain(cells) if cells.dtype.kind in "biuf" else cells.astype(object)
    if values.isna().all():
        return True
    if values.dtype.kind == "f":  # Unknown numbers could be the rates that were meant.
        return False
    covered = pd.Series(age_and_year).groupby(values.to_numpy()).nunique()
    return bool((covered < len(np.unique(age_and_year))).all())


def _repeats(keys: list[pd.Series]) -> bool:
    return bool(pd.Series(_row_numbers(keys)).duplicated().any())


def _row_numbers(keys: list[pd.Series]) -> np.ndarray:
    """A number for each row, the same for rows that agree in all of these columns."""
    codes = np.column_stack([pd.factorize(key)[0] for key in keys])
    return np.unique(codes, axis=0, return_inverse=True)[1]
