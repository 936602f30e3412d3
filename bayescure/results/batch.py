"""A fit as the rest of the package sees it: a batch of parameter vectors, and their summary.

Every quantity is computed at each member of the batch and then summarised. Checks, plots and
reports need nothing of a result but `batch_of` it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import coefficients
from bayescure.core.curves import Curves
from bayescure.core.problem import Problem
from bayescure.errors import CureWarning, ModelError
from bayescure.results import description
from bayescure.results.intervals import LOG, Columns, Interval, Scale
from bayescure.results.table import Table, table


class Batch(ABC):
    problem: Problem
    notes: tuple[CureWarning, ...]
    """The fit's own warnings, without the data's."""
    title: str
    has_draws: bool

    @property
    @abstractmethod
    def parameters(self) -> Parameters: ...

    @abstractmethod
    def central(self) -> Parameters:
        """The estimate, or the mean of the draws, as a batch of one."""

    @abstractmethod
    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns: ...

    @abstractmethod
    def interval_words(self, interval: Interval) -> str: ...

    @abstractmethod
    def as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> Any: ...

    def summarise_exponential(self, logs: np.ndarray, interval: Interval) -> Columns:
        with np.errstate(over="ignore"):  # An intercept at covariates 0 can be far out.
            return self.summarise(np.exp(logs), LOG, interval)

    def diagnostics(self, values: np.ndarray) -> Columns:
        """The columns that follow the interval of a quantity with one value a batch member."""
        return {}

    def coefficient_columns(self, values: np.ndarray, regression: np.ndarray) -> Columns:
        return self.diagnostics(values)

    def coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        rows = coefficients(NUMPY, self.problem, self.parameters)
        index = pd.MultiIndex.from_tuples(list(rows), names=["part", "term"])
        return index, np.stack(list(rows.values()), axis=-1)

    def table(self, frame: Any, what: str, level: Interval, given: float | None = None) -> Table:
        words = self.interval_words(level)
        caption = f"{what} {words} {description.conditioning(self.problem, given)}"
        return table(frame, caption.strip(), prob=level.prob, interval=words)

    def heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = description.facts(self.problem)
        lines = {name: ["; ".join(text)] for name, text in lines.items()}
        shown = ("Rows", "Censoring", "Set aside", "Horizon")
        kept = {name: text for name, text in lines.items() if name in shown}
        return f"{self.problem.family.title}: {self.title}", kept, self.problem.notes + self.notes

    def end(self) -> float:
        """The horizon or, if there is none, the end of follow-up."""
        horizon = self.problem.basis.horizon
        return horizon if np.isfinite(horizon) else self.problem.observations.end_of_follow_up

    def require_rate(self) -> None:
        if isinstance(self.problem.basis, StepBasis):
            raise ModelError(
                "A step baseline has jumps, not a rate. Use cumulative_hazard(), or mle() or "
                "fit() with a smooth baseline."
            )

    def summarise_quantiles(
        self, curves: Curves, shares: np.ndarray, interval: Interval
    ) -> Columns:
        """The times by which these shares have had the event."""
        return self.summarise(curves.time_of(np.log1p(-shares)), LOG, interval)


class HasBatch:
    """The one member that a result's groups of methods share."""

    _batch: Batch

    @property
    def _problem(self) -> Problem:
        return self._batch.problem


def batch_of(result: HasBatch) -> Batch:
    return result._batch  # noqa: SLF001 - the one way in
