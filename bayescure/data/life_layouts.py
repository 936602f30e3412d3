"""A life table in any of its published layouts, as one row for each age, year and stratum."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.life_columns import MEASURES, Name, read_name, sex_in
from bayescure.errors import DataError, DataWarning, emit, listing

_BY_COHORT = re.compile(r"\(cohort \d+x\d+\)", re.IGNORECASE)
_OF_PROBABILITIES = re.compile(r"\bqx\b|probabilit", re.IGNORECASE)
_Column = tuple[Name, pd.Series]


class LongTable(NamedTuple):
    """Its columns keep the names and the row labels that the user knows them by."""

    age: pd.Series
    year: pd.Series | None
    measure: str
    values: pd.Series
    strata: dict[str, pd.Series]


def long_table(table: Any) -> LongTable:
    """From one table, or from a mapping of each sex to its own."""
    is_mapping = isinstance(table, Mapping) and len(table)
    if not (is_mapping and all(isinstance(each, pd.DataFrame) for each in table.values())):
        return _read_frame(columns.as_frame(table, "rates"), sex=None)
    return _stacked([_read_frame(frame, sex) for sex, frame in table.items()])


def _read_frame(frame: pd.DataFrame, sex: Any) -> LongTable:
    title = str(frame.attrs.get("title", ""))
    if _BY_COHORT.search(title):
        raise DataError(
            "The life table's title says that it is a cohort table, whose years are years of "
            "birth. Use the period table, whose years are calendar years."
        )
    blocks = _blocks_by_sex(_named_columns(frame), title)
    long = _stacked([_read_block(block, own, frame) for own, block in blocks.items()])
    has_sex = any(read_name(name).meaning == "sex" for name in long.strata)
    if sex is not None and has_sex:
        raise DataError(f"The life table for {sex!r} is by sex already. Give it alone as rates.")
    if sex is not None and {read_name(sex).sex, sex_in(title)} == {"female", "male"}:
        raise DataError(
            f"The life table given for {sex!r} has the title {title[:80]!r}. Swap the tables."
        )
    sex = sex_in(title) if sex is None else sex
    return long if sex is None or has_sex else _of_sex(long, sex)


def _named_columns(frame: pd.DataFrame) -> list[_Column]:
    names = [read_name(label) for label in frame.columns]
    x_means = None if any(name.meaning == "age" for name in names) else "age"
    names = [Name(x_means, name.sex) if name.meaning == "x" else name for name in names]
    return [(name, frame.iloc[:, at]) for at, name in enumerate(names)]


def _blocks_by_sex(named: list[_Column], title: str) -> dict[str | None, list[_Column]]:
    """For a wide table, each sex's own columns with the common ones. Otherwise one block."""
    measured = [name for name, _ in named if name.meaning in (*MEASURES, "")]
    sexes = list(dict.fromkeys(name.sex for name in measured))
    alone = [name.sex for name in measured if name.meaning == ""]
    is_wide = bool(sexes) and None not in sexes and (not alone or {"female", "male"} <= set(sexes))
    if not is_wide:  # A column called "male" is then a stratum like any other.
        return {None: [(Name(None, None) if name.sex else name, cells) for name, cells in named]}
    if alone and _OF_PROBABILITIES.search(title):
        emit(
            DataWarning(
                "The life table's title speaks of probabilities, but a column named for a sex "
                "alone is read as deaths per person-year. If they are probabilities of dying, "
                "mortality is understated: name the columns qx_female and qx_male."
            )
        )
    blocks: dict[str | None, list[_Column]] = {sex: [] for sex in sexes}
    unknown = []
    for name, cells in named:
        if name.sex is None:
            for block in blocks.values():
                block.append((name, cells))
        elif name.meaning is None:
            unknown.append(cells.name)
        elif name.sex in blocks:
            blocks[name.sex].append((Name(name.meaning or "rate", name.sex), cells))
    if unknown:
        emit(DataWarning(f"The life table's {listing(unknown)} are not rates, and are not used."))
    return blocks


def _read_block(block: list[_Column], sex: str | None, frame: pd.DataFrame) -> LongTable:
    meanings = {name.meaning for name, _ in block}
    measure = next((each for each in MEASURES if each in meanings), None)
    if "age" not in meanings or measure is None or not len(frame):
        raise DataError(
            "A life table needs rows with the columns age, and rate (deaths per person-year), q "
            "(the probability of dying) or prob (that of surviving a year); or a column of rates "
            f"for each of female and male. This one has {listing(frame.columns)}."
        )
    values = _numbers(_only(block, measure), measure)
    age, year = _only(block, "age"), _only(block, "year") if "year" in meanings else None
    others = [each for each in block if each[0].meaning in (None, "sex", "note")]
    keys = [age] if year is None else [age, year]
    long = LongTable(age, year, measure, values, _strata(others, keys))
    if sex is not None and "sex" in meanings:
        raise DataError(
            f"The life table has a column of sexes, and also {values.name!r}. Keep one of the two."
        )
    return long if sex is None else _of_sex(long, sex)


def _only(block: list[_Column], meaning: str) -> pd.Series:
    found = [cells for name, cells in block if name.meaning == meaning]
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


def _numbers(column: pd.Series, measure: str) -> pd.Series:
    values = columns.numbers(column.mask(column.astype(str).str.strip() == "."))
    if measure == "prob":
        bad = (values < 0) | (values > 1) | (values.median() < 0.5)
        remedy = "It must be the probability of surviving a year. Call that of dying q."
    else:
        most, what = (1, "a probability") if measure == "q" else (20, "deaths per person-year")
        bad = (values < 0) | (values > most) | (values.median() > 0.9)
        remedy = (
            f"It must be {what}, and not a count of deaths or people. Divide a figure per 1,000 "
            "or per 100,000 by that number."
        )
    columns.refuse(values, bad, "of the life table is out of range", remedy)
    return values


def _strata(others: list[_Column], keys: list[pd.Series]) -> dict[str, pd.Series]:
    """The columns to match subjects on: all but those of notes."""
    cell = _row_numbers(keys)
    notes = [_may_be_notes(name, cells, cell) for name, cells in others]
    kept = [cells for (_, cells), is_note in zip(others, notes, strict=True) if not is_note]
    every = [cells for _, cells in others]
    if _repeats([*keys, *kept]) and not _repeats([*keys, *every]):
        kept = every  # What looks like notes is needed to tell the rows apart.
    else:
        for (name, cells), is_note in zip(others, notes, strict=True):
            if is_note and name.meaning != "note":
                emit(
                    DataWarning(
                        f"The life table's column {cells.name!r} was taken for notes, and is not "
                        "matched with the data: no value of it has a full set of rates."
                    )
                )
    for cells in kept:
        if len(same := [other for other in kept if str(other.name) == str(cells.name)]) > 1:
            raise _repeated(same)
    return {str(cells.name): cells for cells in kept}


def _may_be_notes(name: Name, cells: pd.Series, cell: np.ndarray) -> bool:
    """Whether it is named as notes, or is text that changes from one age or year to another."""
    if name.meaning is not None:
        return name.meaning == "note"
    values = columns.plain(cells) if cells.dtype.kind in "biuf" else cells.astype(object)
    if values.isna().all():
        return True
    if values.dtype.kind == "f":  # Unknown numbers could be the rates that were meant.
        return False
    covered = pd.Series(cell).groupby(values.to_numpy()).nunique()
    return bool((covered < len(np.unique(cell))).all())


def _repeats(keys: list[pd.Series]) -> bool:
    return bool(pd.Series(_row_numbers(keys)).duplicated().any())


def _row_numbers(keys: list[pd.Series]) -> np.ndarray:
    """A number for each row, the same for rows that agree in all of these columns."""
    codes = np.column_stack([pd.factorize(key)[0] for key in keys])
    return np.unique(codes, axis=0, return_inverse=True)[1]


def _of_sex(table: LongTable, sex: Any) -> LongTable:
    column = pd.Series(sex, table.age.index, name="sex")
    return table._replace(strata=table.strata | {"sex": column})


def _stacked(tables: list[LongTable]) -> LongTable:
    first = tables[0]
    if len({(each.measure, each.year is None, *sorted(each.strata)) for each in tables}) > 1:
        described = [
            listing(c.name for c in (t.age, t.year, t.values, *t.strata.values()) if c is not None)
            for t in tables
        ]
        raise DataError(
            f"The life table's sexes have different columns ({'; '.join(described)}). Give each "
            "the same ones."
        )

    def joined(parts: list[Any]) -> pd.Series:
        names = dict.fromkeys(str(part.name) for part in parts)
        return pd.concat([part.astype(object) for part in parts]).rename(" or ".join(names))

    return LongTable(
        joined([each.age for each in tables]),
        None if first.year is None else joined([each.year for each in tables]),
        first.measure,
        pd.concat([each.values for each in tables]),
        {name: joined([each.strata[name] for each in tables]) for name in first.strata},
    )
