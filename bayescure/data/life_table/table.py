"""`LifeTable`: the general population's mortality, and the plain values that it is saved as."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescure._choices import TimeUnit
from bayescure._public import public
from bayescure.data import columns
from bayescure.data.life_table.dates import YEARS_IN
from bayescure.data.life_table.hazards import judge_reach, rate_at, survival_since
from bayescure.data.life_table.matching import judge_subjects, match
from bayescure.data.life_table.rates import Rates, read_rates
from bayescure.data.written_dates import check_format
from bayescure.errors import ModelError, check_choice


@public
class LifeTable:
    """Expected mortality, to give a model as its ``background_hazard``.

    The rate is constant on cells of completed age and calendar year, and the last cell holds
    beyond the table. A year is 365.241 days.

    Parameters
    ----------
    rates
        A table with ``age``, perhaps ``year``, and ``rate`` or ``mx`` (deaths per person-year),
        ``q`` or ``qx`` (the probability of dying within the age band) or ``prob`` (that of
        surviving a year). Ages and years may be bands, such as ``"1-4"`` and ``"110+"``. Any
        other column, such as ``sex``, is matched with the data's column of that name, whatever
        the letter case; notes are not. A wide table has a column for each sex: ``Female`` and
        ``Male`` for rates, or names such as ``qx_female``. Or give a dict with a frame for each
        value of the data's ``sex``. The files of the Human Mortality Database, the ONS and
        Stata's popmort can be given as `read_table` returns them.
    age
        The data's column of ages at time 0, in years.
    date
        The data's column of dates at time 0, if the table has years. Numbers are calendar years,
        and a whole one stands for its middle.
    date_format
        How those dates are written, as for `datetime.datetime.strptime`: ``"%d/%m/%Y"``. It is
        needed only if the column can be read in two ways, or has years of two digits.
    time_unit
        The outcome's unit: ``"years"``, ``"months"``, ``"weeks"`` or ``"days"``.
    smr
        A standardised mortality ratio that multiplies every rate, or the data's column of them.

    Examples
    --------
    >>> table = LifeTable({"age": ["0-69", "70+"], "rate": [0.01, 0.05]})
    >>> table.expected_survival({"age": 68}, [2, 4])["survival"].round(4).tolist()
    [0.9802, 0.8869]
    """

    date_format: str | None = None
    day_first: bool | None = None
    """In a model's own copy: the order of the data's dates, in which new subjects' are read."""

    def __init__(
        self,
        rates: Any,
        *,
        age: str = "age",
        date: str | None = None,
        date_format: str | None = None,
        time_unit: TimeUnit = "years",
        smr: float | str = 1.0,
    ) -> None:
        check_choice("time_unit", time_unit, YEARS_IN)
        if not (isinstance(age, str) and isinstance(date, str | None)):
            raise ModelError("age and date are the names of the data's columns, given as text.")
        if not (isinstance(smr, str) or (isinstance(smr, Real) and 0 < float(smr) < np.inf)):
            raise ModelError(f"smr must be a positive number or a column's name, not {smr!r}.")
        check_format(date_format)
        self.rates = rates if isinstance(rates, Rates) else read_rates(rates)
        if date is None and len(self.rates.years) > 1:
            raise ModelError(
                "The life table has several years, so name the data's column of dates at time 0 "
                "with date=; or keep one year's rows."
            )
        self.age, self.time_unit, self.smr = age, time_unit, smr
        self.date = date if len(self.rates.years) > 1 else None
        self.date_format = date_format if self.date else None
        self.day_first = None

    def __repr__(self) -> str:
        rates = self.rates
        parts = [f"life table of ages {rates.ages[0]:g} to {rates.ages[-1]:g}"]
        if rates.years:
            parts.append(f"years {rates.years[0]:g} to {rates.years[-1]:g}")
        if self.date is None and (rates.years or rates.sources):
            parts.append("with one period's rates for every date")
        if rates.strata:
            parts.append(f"by {', '.join(rates.strata)}")
        if rates.sex:
            parts.append(f"for {rates.sex}s only")
        if self.smr != 1:
            parts.append(f"times {self.smr}")
        parts.append(f"matched on {self.age}")
        if self.date_format:
            parts.append(f"{self.date} (as {self.date_format})")
        elif self.day_first is not None:
            parts.append(f"{self.date} ({'day' if self.day_first else 'month'} first)")
        elif self.date:
            parts.append(self.date)
        parts.append(f"with time in {self.time_unit}")
        if rates.sources:
            parts.append(f"from {' and '.join(rates.sources)}")
        return ", ".join(parts)

    def expected_survival(self, data: Any, times: Any) -> pd.DataFrame:
        """Each subject's expected ``survival`` from time 0, and ``rate`` per unit of time."""
        frame, grid = columns.as_frame(data), np.atleast_1d(np.asarray(times, dtype=float))
        if grid.ndim != 1 or not (np.isfinite(grid) & (grid >= 0)).all():
            raise ModelError(f"times must be finite times of 0 or more; got {times!r}.")
        lives, each = match(self, frame), np.tile(grid, len(frame))
        judge_subjects(self, frame, lives, np.zeros(len(frame)))
        judge_reach(self, lives, grid.max(initial=0))
        found = {
            "subject": np.repeat(frame.index.to_flat_index(), len(grid)),
            "time": each,
            "survival": survival_since(self, lives, 0.0, grid).ravel(),
            "rate": rate_at(self, np.repeat(lives, len(grid), axis=0), each),
        }
        return pd.DataFrame(found)


def to_plain(table: LifeTable) -> dict[str, Any]:
    values = np.where(np.isnan(table.rates.values), None, table.rates.values).tolist()  # type: ignore[call-overload]
    return vars(table) | {"rates": table.rates._replace(values=values)._asdict()}


def from_plain(plain: dict[str, Any]) -> LifeTable:
    rates = plain["rates"] | {"values": np.array(plain["rates"]["values"], dtype=float)}
    options = {key: value for key, value in plain.items() if key not in ("rates", "day_first")}
    table = LifeTable(Rates(**rates), **options)
    table.day_first = plain.get("day_first")
    return table


def definition(table: LifeTable) -> dict[str, Any]:
    """What two models' tables must share to be one table, whichever files they were read from."""
    rates = table.rates
    grid = {"ages": rates.ages, "years": rates.years, "strata": rates.strata}
    matching = {"age": table.age, "date": table.date, "unit": table.time_unit, "smr": table.smr}
    return grid | matching | {"values": rates.values.tolist()}
