"""Warnings about death rates that no human population has."""

from __future__ import annotations

import numpy as np

from bayescure._manual import Section
from bayescure.data.life_table.column_names import Holds, is_sex
from bayescure.errors import DataWarning, emit
from bayescure.files.sex_words import FEMALE, MALE, sex_of


def judge_old_age(ages: np.ndarray, values: np.ndarray, measure: Holds) -> None:
    """Wrong units give far too low a rate at 85. ``values`` is by stratum, age and year."""
    k = ages.searchsorted(85, "right") - 1
    if ages[k] < 80:
        return
    is_band = k > 0 and ages[k] - ages[k - 1] > 1
    # The longest-lived populations have about 0.06 at ages 85 to 89, and 0.03 at 80 to 84.
    least = 0.045 if ages[k] == 85 else 0.02
    if measure is Holds.Q and is_band and 0 < (rate := np.nanmedian(values[:, k])) < least:
        emit(
            DataWarning(
                "The life table's q is read as the probability of dying within the whole age "
                f"band, which gives a yearly rate of only {rate:.2g} from age {ages[k]:g}. If it "
                "is that of dying within one year, mortality is several times understated: "
                "give 1 - q instead, as the column prob.",
                see=Section.LIFE_TABLE,
            )
        )
    elif 0 < (rate := np.nanmax(values[:, k])) < 0.03:
        emit(
            DataWarning(
                f"The life table's yearly death rate at age 85 is at most {rate:.2g}, where about "
                "0.1 is usual. Rates must be per year, not per day as in R's rate tables, and q "
                "is the probability over the whole age band.",
                see=Section.LIFE_TABLE,
            )
        )


def judge_sexes(ages: np.ndarray, values: np.ndarray, strata: dict[str, list[str]]) -> None:
    """Men die sooner than women in every national table, so the reverse suggests a mix-up."""
    middle_aged = values[:, (ages >= 40) & (ages < 80)].sum(axis=(1, 2))
    by_stratum = middle_aged.reshape([len(levels) for levels in strata.values()])
    for axis, (name, levels) in enumerate(strata.items()):
        sexes = [sex_of(level) for level in levels]
        if not (is_sex(name) and FEMALE in sexes and MALE in sexes):
            continue
        women = by_stratum.take(sexes.index(FEMALE), axis)
        men = by_stratum.take(sexes.index(MALE), axis)
        if np.nansum(women - 1.1 * men) > 0:
            emit(
                DataWarning(
                    "The life table's death rates at ages 40 to 79 are higher for women than for "
                    "men. If its sexes are swapped, each gets the other's rates: check its "
                    "headings.",
                    see=Section.LIFE_TABLE,
                )
            )
