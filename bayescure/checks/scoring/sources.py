"""From the arguments of `accuracy` to the subjects and their risks."""

from __future__ import annotations

from typing import Any

from bayescure.checks.scoring.fitted import of_a_fit
from bayescure.checks.scoring.subjects import (
    Asked,
    Scored,
    from_the_start,
)
from bayescure.checks.scoring.supplied import of_supplied
from bayescure.errors import (
    ModelError,
)
from bayescure.results.batches.batch import batch_of
from bayescure.results.kinds.fit import Fit


def scored(predictions: Any, asked: Asked) -> Scored:
    if not isinstance(predictions, Fit):
        found = of_supplied(predictions, asked)
    elif getattr(predictions, "converged", True):
        found = of_a_fit(batch_of(predictions), asked)
    else:
        raise ModelError("This estimate did not converge, so it has no predictions to score.")
    return from_the_start(found, is_landmark=asked.given is not None)
