"""A life table as one row for each age, year and stratum, whatever layout it came in."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from bayescure.data.life_table.column_names import Holds
from bayescure.errors import DataError, listing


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


def of_sex(table: LongTable, sex: Any) -> LongTable:
    column = pd.Series(sex, table.age.index, name="sex")
    return table._replace(strata=table.strata | {"sex": column})


def stack(tables: list[LongTable]) -> LongTable:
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
