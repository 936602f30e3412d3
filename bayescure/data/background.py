"""Each analysed row's background rate from a life table, and the doubts about the match."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescure._manual import Section
from bayescure.data import columns, life_table
from bayescure.data.life_table import OLDEST_AGE, LifeTable
from bayescure.data.observations import Observations
from bayescure.errors import CureWarning, DataWarning

_USUAL_LAST_AGE = 80
"""Published tables reach at least this age, so one that stops sooner was probably cut short."""


def matched_rates(
    table: LifeTable, lives: np.ndarray, rows: Observations, labels: pd.Index
) -> tuple[np.ndarray, list[CureWarning]]:
    attained = life_table.attained_age(table, lives, rows.lower)
    columns.refuse(
        pd.Series(attained, labels, name=table.age),
        attained > OLDEST_AGE,
        f"plus the follow-up passes {OLDEST_AGE} years",
        f"The life table takes the outcome's times to be in {table.time_unit}: set its time_unit.",
    )
    notes: list[CureWarning] = []
    last = table.rates.ages[-1]
    past = int((attained > last + 10).sum())
    if past and last < _USUAL_LAST_AGE and not table.rates.is_open:
        notes.append(
            DataWarning(
                f"{past:,} subjects are followed to over ten years past the life table's last "
                f"age, {last:g}, whose rate is kept for them. If that understates their "
                "mortality, their deaths count as excess ones. Extend the table.",
                see=Section.LIFE_TABLE,
            )
        )
    if rows.end_of_follow_up * life_table.YEARS_IN[table.time_unit] < 0.1:
        notes.append(
            DataWarning(
                f"Follow-up ends at {rows.end_of_follow_up:.3g} {table.time_unit}, too soon for "
                "background mortality to matter. Check the life table's time_unit.",
                see=Section.LIFE_TABLE,
            )
        )
    return life_table.row_rates(table, lives, rows.lower, rows.upper), notes
