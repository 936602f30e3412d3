"""A life table in any of its published layouts, as one row for each age, year and stratum."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.life_columns import MEASURES, Holds, Name, is_sex, read_name
from bayescure.data.life_sources import TableFile
from bayescure.errors import DataError, DataWarning, emit, listing
from bayescure.files.sex_words import FEMALE, MALE, TOTAL, sex_of

_BY_COHORT = re.compile(r"\(cohort \d+x\d+\)", re.IGNORECASE)
_OF_PROBABILITIES = re.compile(r"\bqx\b|probabilit", re.IGNORECASE)
_Column = tuple[Name, pd.Series]


class LongTable(NamedTuple):
    """Its columns keep the names and the row labels that the user knows them by."""

    age: pd.Series
    year: pd.Series | None
    measure: Holds
    values: pd.Series
    strata: dict[str, pd.Series]
    sex: str | None = None
    """The one sex that a table without a column of sexes says it is for."""
    sex_words: tuple[str, ...] = ()
    """What a wide table's names call the sexes."""
    sources: tuple[str, ...] = ()
    """The files that it came from, in words."""
    reading_warnings: tuple[str, ...] = ()


def names_files(rates: Any) -> bool:
    """Whether this is a path for each sex, and not the columns of a table."""
    if not isinstance(rates, Mapping) or not rates:
        return False
    has_age = any(read_name(key).holds is Holds.AGE for key in rates)
    return not has_age and all(isinstance(path, str | os.PathLike) for path in rates.values())


def long_table(rates: Any) -> LongTable:
    """From one table, or from a mapping of each sex to its own."""
    if names_files(rates):
        raise DataError(
            "rates holds text where tables are needed. To read each sex's file, use "
            "bayescure.read_table(path)."
        )
    is_mapping = isinstance(rates, Mapping) and len(rates)
    if is_mapping and all(isinstance(each, pd.DataFrame) for each in rates.values()):
        return _joined_sexes({label: _read_frame(frame) for label, frame in rates.items()})
    return _read_frame(columns.as_frame(rates, "rates"))


def _joined_sexes(tables: dict[Any, LongTable]) -> LongTable:
    """From a table for each of the data's labels of sex, which may be codes such as 1 and 2."""
    sources = []
    for label, table in tables.items():
        if any(map(is_sex, table.strata)):
            raise DataError(
                f"The life table for {label!r} is by sex already. Give it alone as rates."
            )
        source = ", ".join(table.sources) or "a table"
        if {sex_of(label), table.sex} == {FEMALE, MALE}:
            raise DataError(
                f"The life table given for {label!r} is for {table.sex}s ({source}). Give each "
                "sex its own table."
            )
        if table.sex and not sex_of(label):
            sources.append(f"{source} for sex {label} ({table.sex}s)")
        elif table.sources:
            sources.append(f"{source} for sex {label}")
    for (label, table), (other_label, other) in combinations(tables.items(), 2):
        if sex_of(label) and sex_of(label) == sex_of(other_label):
            continue
        both = f"The life tables given for {label!r} and {other_label!r}"
        if table.sex and table.sex == other.sex:
            raise DataError(f"{both} are both for {table.sex}s. Give each sex its own table.")
        if np.array_equal(table.values, other.values, equal_nan=True):
            emit(
                DataWarning(
                    f"{both} have the same rates, so one sex may get the other's. Give each its "
                    "own table; or, if it is for both sexes, give it alone as rates."
                )
            )
    return _stacked([_of_sex(table, label) for label, table in tables.items()])._replace(
        sources=tuple(sources),
        reading_warnings=tuple(text for each in tables.values() for text in each.reading_warnings),
    )


def _read_frame(frame: pd.DataFrame) -> LongTable:
    file = TableFile.of(frame)
    if _BY_COHORT.search(file.title):
        raise DataError(
            "The life table's title says that it is a cohort table, whose years are years of "
            "birth. Use the period table, whose years are calendar years."
        )
    named = _named_columns(frame)
    if _is_wide(named):
        table = _read_wide(named, frame, file.title)
    else:  # A column called "male" is then a stratum like any other.
        block = [(Name(Holds.UNKNOWN) if name.sex else name, cells) for name, cells in named]
        table = _read_block(block, frame)
        if not any(map(is_sex, table.strata)):
            table = table._replace(sex=file.sex)
    sources = (str(file),) if str(file) else ()
    return table._replace(sources=sources, reading_warnings=file.warnings)


def _named_columns(frame: pd.DataFrame) -> list[_Column]:
    names = [read_name(label) for label in frame.columns]
    x_holds = Holds.UNKNOWN if any(name.holds is Holds.AGE for name in names) else Holds.AGE
    names = [name._replace(holds=x_holds) if name.holds is Holds.X else name for name in names]
    return [(name, frame.iloc[:, at]) for at, name in enumerate(names)]


def _holds_rates(name: Name) -> bool:
    return name.holds in MEASURES or name.holds is Holds.SEX_ALONE


def _is_wide(named: list[_Column]) -> bool:
    """Whether each sex has its own column of rates."""
    by_sex = [(name, cells) for name, cells in named if name.sex and _holds_rates(name)]
    common = [cells.name for name, cells in named if not name.sex and _holds_rates(name)]
    if common:
        # A column with two values, such as male = 0 or 1, is a stratum.
        if rivals := [cells.name for _, cells in by_sex if cells.nunique() > 2]:
            raise DataError(
                f"The life table has rates by sex ({listing(rivals)}), and also "
                f"{listing(common)}, and does not say which to use. To match subjects on sex, "
                f"remove {listing(common)}."
            )
        return False
    if any(name.holds is Holds.SEX_ALONE for name, _ in by_sex):
        return {FEMALE, MALE} <= {name.sex for name, _ in by_sex}
    return bool(by_sex)


def _read_wide(named: list[_Column], frame: pd.DataFrame, title: str) -> LongTable:
    rate_names = [name for name, _ in named if _holds_rates(name)]
    if any(name.holds is Holds.SEX for name, _ in named):
        first = next(cells.name for name, cells in named if _holds_rates(name))
        raise DataError(
            f"The life table has a column of sexes, and also {first!r}. Keep one of the two."
        )
    has_sex_alone = any(name.holds is Holds.SEX_ALONE for name in rate_names)
    if has_sex_alone and _OF_PROBABILITIES.search(title):
        emit(
            DataWarning(
                "The life table's title speaks of probabilities, but a column named for a sex "
                "alone is read as deaths per person-year. If they are probabilities of dying, "
                "mortality is understated for single years of age, and several times overstated "
                "for wider bands: name the columns qx_female and qx_male."
            )
        )
    if unknown := [cells.name for name, cells in named if name.sex and name.holds is Holds.UNKNOWN]:
        emit(DataWarning(f"The life table's {listing(unknown)} are not rates, and are not used."))
    sexes = dict.fromkeys(name.sex for name in rate_names)
    tables = {sex: _read_block(_columns_of_sex(named, sex), frame) for sex in sexes}
    if len(tables) == 1:
        [(sex, table)] = tables.items()
        return table._replace(sex=None if sex == TOTAL else sex)
    stacked = _stacked([_of_sex(table, sex) for sex, table in tables.items()])
    return stacked._replace(sex_words=tuple(str(name.sex_word) for name in rate_names))


def _columns_of_sex(named: list[_Column], sex: str | None) -> list[_Column]:
    """In a wide table: its own, and those that are common to all."""
    block = []
    for name, cells in named:
        if name.sex == sex and name.holds is Holds.SEX_ALONE:
            block.append((Name(Holds.RATE), cells))
        elif name.sex is None or (name.sex == sex and name.holds is not Holds.UNKNOWN):
            block.append((name, cells))
    return block


def _read_block(block: list[_Column], frame: pd.DataFrame) -> LongTable:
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


def _only(block: list[_Column], holds: Holds) -> pd.Series:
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


def _strata(others: list[_Column], keys: list[pd.Series]) -> dict[str, pd.Series]:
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
                        "matched with the data: no value of it has a full set of rates."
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
