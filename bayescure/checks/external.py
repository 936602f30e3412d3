"""The check of outside evidence against the cohort."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.audit.external import CONFLICT, conflict
from bayescure.checks.check import LEVEL, Check, fitted
from bayescure.checks.several import has_several, of_all
from bayescure.core.curves import Curves
from bayescure.data.external import COUNTS, read_counts
from bayescure.errors import ModelError
from bayescure.results.batches.batch import batch_of


@public
def external(result: Any) -> Check:
    """Test whether the external counts and the cohort can share the model.

    The statistic is the likelihood ratio against each count having a probability of its own. It
    uses no priors, and is conservative. ``table`` has the counts, and the survivors that the fit
    has ``expected``.
    """
    if has_several(result):
        return of_all(result, external)
    batch = batch_of(fitted(result))
    problem = batch.problem
    if problem.specification.external is None:
        raise ModelError("This fit has no external data. Give the model external=.")
    start, stop, at_risk, _ = counts = read_counts(problem.specification.external)
    outside = problem.outside.taken(np.arange(len(start)), at_risk)
    curves = Curves(problem, batch.central(), outside.arrays(), len(start))
    first, last = (curves.log_survival_of(curves.each(times)).ravel() for times in (start, stop))
    rates = 0.0 if outside.cohort.background is None else outside.cohort.background
    table = pd.DataFrame(dict(zip(COUNTS, counts, strict=True)))
    table["expected"] = at_risk * np.exp(last - first - rates * (stop - start))
    statistic, p_value = conflict(problem)
    message = CONFLICT if p_value < LEVEL else "The external counts are compatible with the cohort."
    return Check("External data", statistic, p_value, p_value >= LEVEL, message, table)
