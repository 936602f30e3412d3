"""The layouts in which life tables are published: long, wide, or a table for each sex."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.data import columns
from bayescure.data.life_table.blocks import NamedColumn, read_block
from bayescure.data.life_table.column_names import MEASURES, Holds, Name, is_sex, read_name
from bayescure.data.life_table.long_form import LongTable, of_sex, stack
from bayescure.data.life_table.sources import TableFile
from bayescure.errors import DataError, DataWarning, emit, listing
from bayescure.files.sex_words import FEMALE, MALE, TOTAL, sex_of

_BY_COHORT = re.compile(r"\(cohort \d+x\d+\)", re.IGNORECASE)
_OF_PROBABILITIES = re.compile(r"\bqx\b|probabilit", re.IGNORECASE)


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
                    "own table; or, if it is for both sexes, give it alone as rates.",
                    see=Section.LIFE_TABLE,
                )
            )
    return stack([of_sex(table, label) for label, table in tables.items()])._replace(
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
        table = read_block(block, frame)
        if not any(map(is_sex, table.strata)):
            table = table._replace(sex=file.sex)
    sources = (str(file),) if str(file) else ()
    return table._replace(sources=sources, reading_warnings=file.warnings)


def _named_columns(frame: pd.DataFrame) -> list[NamedColumn]:
    names = [read_name(label) for label in frame.columns]
    x_holds = Holds.UNKNOWN if any(name.holds is Holds.AGE for name in names) else Holds.AGE
    names = [name._replace(holds=x_holds) if name.holds is Holds.X else name for name in names]
    return [(name, frame.iloc[:, at]) for at, name in enumerate(names)]


def _holds_rates(name: Name) -> bool:
    return name.holds in MEASURES or name.holds is Holds.SEX_ALONE


def _is_wide(named: list[NamedColumn]) -> bool:
    """Whether each sex has its own column of rates."""
    by_sex = [(name, cells) for name, cells in named if name.sex and _holds_rates(name)]
    common = [cells.name for name, cells in named if not name.sex and _holds_rates(name)]
    if common:
        # A column with two values, such as male = 0 or 1, is a stratum.
        if sex_columns := [cells.name for _, cells in by_sex if cells.nunique() > 2]:
            raise DataError(
                f"The life table has rates by sex ({listing(sex_columns)}), and also "
                f"{listing(common)}, and does not say which to use. To match subjects on sex, "
                f"remove {listing(common)}."
            )
        return False
    if any(name.holds is Holds.SEX_ALONE for name, _ in by_sex):
        return {FEMALE, MALE} <= {name.sex for name, _ in by_sex}
    return bool(by_sex)


def _read_wide(named: list[NamedColumn], frame: pd.DataFrame, title: str) -> LongTable:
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
                "for wider bands: name the columns qx_female and qx_male.",
                see=Section.LIFE_TABLE,
            )
        )
    if unknown := [cells.name for name, cells in named if name.sex and name.holds is Holds.UNKNOWN]:
        emit(
            DataWarning(
                f"The life table's {listing(unknown)} are not rates, and are not used.",
                see=Section.LIFE_TABLE,
            )
        )
    sexes = dict.fromkeys(name.sex for name in rate_names)
    tables = {sex: read_block(_columns_of_sex(named, sex), frame) for sex in sexes}
    if len(tables) == 1:
        [(sex, table)] = tables.items()
        return table._replace(sex=None if sex == TOTAL else sex)
    stacked = stack([of_sex(table, sex) for sex, table in tables.items()])
    return stacked._replace(sex_words=tuple(str(name.sex_word) for name in rate_names))


def _columns_of_sex(named: list[NamedColumn], sex: str | None) -> list[NamedColumn]:
    """In a wide table: its own, and those that are common to all."""
    block = []
    for name, cells in named:
        if name.sex == sex and name.holds is Holds.SEX_ALONE:
            block.append((Name(Holds.RATE), cells))
        elif name.sex is None or (name.sex == sex and name.holds is not Holds.UNKNOWN):
            block.append((name, cells))
    return block
