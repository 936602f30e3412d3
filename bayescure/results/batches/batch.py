"""A fit as the rest of the package sees it: a batch of parameter vectors, and their summary.

Every quantity is computed at each member of the batch and then summarised. Checks, plots and
reports need nothing of a result but `batch_of` it.

A pooled or averaged result has several `components`, one for each imputation or model, whose values
are laid end to end. Under competing risks a component has several `causes`, whose curves are
combined. A single fit is its own only component and cause.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import coefficients
from bayescure.core.curves import Curves, Survivor, search_grid
from bayescure.core.fits import Group, Optimum, Sample
from bayescure.core.problem import Problem
from bayescure.errors import CureWarning, ModelError
from bayescure.results import description
from bayescure.results.batches.intervals import IDENTITY, LOG, LOG_LOG, Columns, Interval, Scale
from bayescure.results.table import Table, table


class Batch:
    problem: Problem
    notes: tuple[CureWarning, ...]
    """The fit's own warnings, without the data's."""
    title: str
    has_draws: bool
    chains = 1
    record: Sample | Optimum | Group
    """What is saved."""

    @property
    def parameters(self) -> Parameters:
        raise NotImplementedError

    def central(self) -> Parameters:
        """The estimate, or the mean of the draws, as a batch of one."""
        raise NotImplementedError

    def plausible(self, count: int, rng: np.random.Generator) -> Parameters:
        """Random parameters that are about as scattered as the fit is uncertain."""
        raise NotImplementedError

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        raise NotImplementedError

    def interval_words(self, interval: Interval) -> str:
        raise NotImplementedError

    def as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> Any:
        raise ModelError("An estimate has no draws. Use fit().")

    @property
    def components(self) -> list[Batch]:
        return [self]

    @property
    def causes(self) -> list[Batch]:
        return [self]

    @property
    def selecting_causes(self) -> list[Batch]:
        """The causes that a subject had to be free of at entry."""
        return self.causes

    def combine(self, curves: Sequence[Survivor]) -> Survivor:
        return curves[0]

    @property
    def problems(self) -> list[Problem]:
        return [cause.problem for component in self.components for cause in component.causes]

    @property
    def size(self) -> int:
        """How many values each quantity has."""
        if self.components[0] is not self:
            return sum(component.size for component in self.components)
        return len(self.parameters["baseline"])

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        return self.problem.notes + self.notes

    def stack(self, compute: Callable[[Batch], np.ndarray]) -> np.ndarray:
        return np.vstack([compute(component) for component in self.components])

    def meaning_of_cure(self) -> str:
        return ", or ".join(dict.fromkeys(map(description.meaning_of_cure, self.problems)))

    def summarise_exponential(self, logs: np.ndarray, interval: Interval) -> Columns:
        with np.errstate(over="ignore", invalid="ignore"):  # An intercept can be far out.
            if self.has_draws:
                return self.summarise(np.exp(logs), LOG, interval)
            plain = self.summarise(logs, IDENTITY, interval)
            found = {name: np.exp(plain[name]) for name in ("estimate", "lower", "upper")}
            return plain | found | {"se": found["estimate"] * plain["se"]}

    def diagnostics(self, values: np.ndarray) -> Columns:
        """The columns that follow the interval of a quantity with one value a batch member."""
        return {}

    def coefficient_columns(self, values: np.ndarray, regression: np.ndarray) -> Columns:
        return self.diagnostics(values)

    def coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        rows = coefficients(NUMPY, self.problem, self.parameters)
        index = pd.MultiIndex.from_tuples(list(rows), names=["part", "term"])
        return index, np.column_stack([np.empty((self.size, 0)), *rows.values()])

    def table(
        self,
        frame: Any,
        what: str,
        level: Interval,
        given: float | None = None,
        all_cause: bool = False,
    ) -> Table:
        words = self.interval_words(level)
        caption = f"{what} {words} {description.conditioning(self.problem, given, all_cause)}"
        return table(frame, caption.strip(), prob=level.prob, interval=words)

    def heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = description.facts(self.problem)
        lines = {name: ["; ".join(text)] for name, text in lines.items()}
        shown = ("Rows", "Censoring", "Set aside", "External", "Horizon")
        kept = {name: text for name, text in lines.items() if name in shown}
        return f"{self.problem.family.title}: {self.title}", kept, self.warnings

    def end(self) -> float:
        """The horizon or, if there is none, the end of follow-up."""
        horizon = max(problem.basis.horizon for problem in self.problems)
        return horizon if np.isfinite(horizon) else self.problem.observations.end_of_follow_up

    def require_rate(self) -> None:
        if any(isinstance(problem.basis, StepBasis) for problem in self.problems):
            raise ModelError(
                "A step baseline has jumps, not a rate. Use cumulative_hazard(), or mle() or "
                "fit() with a smooth baseline."
            )

    def summarise_quantiles(
        self, curves: Sequence[Curves], shares: np.ndarray, interval: Interval
    ) -> Columns:
        """An estimate's quantile has no usable slope, so its interval is read off the band."""
        grid = search_grid(curves[0].basis, curves[0].start)
        grid = grid[np.unique(np.linspace(0, len(grid) - 1, 1200).astype(int))]
        estimate, smooth = curves[0].time_of(np.log1p(-shares))[0], not curves[0].basis.is_stepped
        found = {"estimate": estimate} | {k: estimate * np.nan for k in ("se", "lower", "upper")}
        for subject in range(len(estimate)):
            values = np.vstack([each.of(subject).survival(grid)[:, 0] for each in curves])
            band = self.summarise(values, LOG_LOG, interval)
            for side in ("lower", "upper", *["estimate"] * (len(curves) > 1)):
                found[side][subject] = [_crossing(grid, band[side], 1 - q, smooth) for q in shares]
        return found


def _crossing(grid: np.ndarray, curve: np.ndarray, level: float, smooth: bool) -> float:
    """Where a curve that starts at 1 first falls to a level."""
    if np.isnan(curve).any():
        return np.nan
    if not (curve <= level).any():
        return np.inf
    at = int((curve <= level).argmax())
    return float(np.interp(level, curve[[at, at - 1]], grid[[at, at - 1]]) if smooth else grid[at])


class HasBatch:
    """The members that a result's groups of methods share."""

    _batch: Batch
    _among_causes: Batch | None = None
    """For one cause of a competing fit, the same fit with the other causes' beside it."""

    @property
    def _population(self) -> Batch:
        """The batch for averages over the population."""
        return self._among_causes or self._batch

    @property
    def _problem(self) -> Problem:
        return self._batch.problem


def batch_of(result: HasBatch) -> Batch:
    return result._batch  # noqa: SLF001 - the one way in


def population_of(result: HasBatch) -> Batch:
    return result._population  # noqa: SLF001 - the one way in


def among_causes(result: Any, population: Batch) -> Any:
    """A copy of one cause's fit, whose averages over the population use this batch."""
    result = copy.copy(result)
    result._among_causes = population  # noqa: SLF001 - the one way in
    return result
