"""One verdict from the checks of several fits: competing causes', or imputed data sets'."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescure.checks.check import LEVEL, Check
from bayescure.competing import CompetingRisks
from bayescure.errors import ModelError
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.pooled import Pooled


def has_several(result: Any) -> bool:
    return isinstance(result, CompetingFit | Pooled | Average)


def _of_each_cause(
    result: CompetingRisks | CompetingFit, check: Callable[[Any], Check]
) -> tuple[dict[str, Check], str]:
    """The checks that can be run, and sentences on the rest."""
    checks, refusals = {}, {}
    for cause in result.causes:
        try:
            checks[cause] = check(result[cause])
        except ModelError as refusal:
            refusals[cause] = f"Cause {cause} was not checked: {refusal}"
    if not checks:
        raise ModelError(" ".join(refusals.values()))
    return checks, "".join(f" {words}" for words in refusals.values())


def _table_by_cause(checks: dict[str, Check]) -> pd.DataFrame:
    tables = [check.table.assign(cause=cause) for cause, check in checks.items()]
    table = pd.concat(tables, ignore_index=tables[0].index.name is None)
    table.attrs = tables[0].attrs
    return table


def of_all(
    result: CompetingRisks | CompetingFit | Pooled | Average, check: Callable[[Any], Check]
) -> Check:
    """A test whose small p-value rejects an assumption of the model.

    Causes are combined by Bonferroni's correction, and imputations by their median p-value, as in
    Eekhout et al., "Methods for significance testing of categorical covariates in logistic
    regression models after multiple imputation".
    """
    if isinstance(result, Average):
        raise ModelError(
            "A check tests one model's assumptions, and the averaged models make different ones. "
            "Check each of its .fits."
        )
    if isinstance(result, Pooled):
        ordered = sorted(map(check, result.fits), key=lambda each: each.p_value)
        p_value = float(np.median([each.p_value for each in ordered]))
        # Of an even number, the middle one that agrees with the median gives the details.
        middle = ordered[len(ordered) // 2 if p_value >= LEVEL else (len(ordered) - 1) // 2]
        words = f"The p-value is the median over {len(ordered)} imputed data sets."
        return replace(middle, p_value=p_value, message=f"{middle.message} {words}")
    checks, unchecked = _of_each_cause(result, check)
    cause, worst = min(checks.items(), key=lambda item: item[1].p_value)
    p_value = min(len(checks) * worst.p_value, 1.0)
    message = f"For {cause}: {worst.message}"
    if p_value >= LEVEL:
        message = f"There is no sign against the model of {' or '.join(checks)}."
    table, passed = _table_by_cause(checks), p_value >= LEVEL
    return replace(worst, p_value=p_value, passed=passed, message=message + unchecked, table=table)


def of_every_cause(result: CompetingRisks | CompetingFit, check: Callable[[Any], Check]) -> Check:
    """A check that asks for evidence, which every cause must show. The weakest decides."""
    checks, unchecked = _of_each_cause(result, check)
    deciding = max(checks.values(), key=lambda each: (not each.passed, np.nan_to_num(each.p_value)))
    message = " ".join(f"For {cause}: {each.message}" for cause, each in checks.items())
    return replace(deciding, message=message + unchecked, table=_table_by_cause(checks))
