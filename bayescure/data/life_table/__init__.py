"""Life tables: reading one, matching subjects with it, and their expected hazards."""

from bayescure.data.life_table.dates import YEARS_IN
from bayescure.data.life_table.hazards import (
    attained_age,
    cumulative,
    end_of_life,
    judge_reach,
    row_rates,
    survival_since,
    time_of,
)
from bayescure.data.life_table.matching import (
    OLDEST_AGE,
    changed,
    judge_subjects,
    match,
    needed,
    with_date_order,
)
from bayescure.data.life_table.table import LifeTable, definition, from_plain, to_plain

__all__ = [
    "OLDEST_AGE",
    "YEARS_IN",
    "LifeTable",
    "attained_age",
    "changed",
    "cumulative",
    "definition",
    "end_of_life",
    "from_plain",
    "judge_reach",
    "judge_subjects",
    "match",
    "needed",
    "row_rates",
    "survival_since",
    "time_of",
    "to_plain",
    "with_date_order",
]
