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
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.coefficients import coefficients
from bayescure.core.curves import Survivor
from bayescure.core.fits import Group, Optimum, Sample
from bayescure.core.problem import Problem
from bayescure.errors import CureWarning, ModelError, UnavailableError
from bayescure.results import description
from bayescure.results.batches.intervals import IDENTITY, LOG, LOG_LOG, Columns, Interval, Scale
from bayescure.results.printing import Line
from bayescure.results.table import Table, table

NO_DRAWS = "An estimate is one point with standard errors, and has no draws. Use fit()."


class Batch:
    problem: Problem
    notes: tuple[CureWarning, ...]
    """The fit's own warnings, without the data's."""
    title: str
    method: str
    """As in a fit's settings, such as "nuts" or "npmle"; or "prior"."""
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
        raise ModelError(NO_DRAWS)

    @property
    def components(self) -> list[Batch]:
        return [self]

    @property
    def causes(self) -> list[Batch]:
        return [self]

    @property
    def cause_names(self) -> tuple[str, ...]:
        """Empty without competing risks."""
        first = self.components[0]
        return () if first is self else first.cause_names

    @property
    def selecting_causes(self) -> list[Batch]:
        """The causes that a subject had to be free of at entry."""
        return self.causes

    def single_batches(self) -> list[Batch]:
        """Of a component: the batch of each fit whose coefficients it has."""
        return [self]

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

    def start(self, given: float | None) -> float | None:
        """The time on which every component's curves are conditioned, if not their own origin."""
        origins = {problem.basis.origin for problem in self.problems}
        return given if len(origins) == 1 else max(given or 0.0, *origins)

    def stack(self, compute: Callable[[Batch], np.ndarray]) -> np.ndarray:
        return np.vstack([compute(component) for component in self.components])

    def meaning_of_cure(self) -> str:
        if self.cause_names:
            end = description.by_the_end(self.problems)
            return f"cured means having no cause's event {end}"
        meanings = list(dict.fromkeys(map(description.meaning_of_cure, self.problems)))
        if len(meanings) == 1:
            return meanings[0]
        return f"the models differ: in one, {'; in another, '.join(meanings)}"

    def summarise_exponential(self, logs: np.ndarray, interval: Interval) -> Columns:
        with np.errstate(over="ignore", invalid="ignore"):  # An intercept can be far out.
            if self.has_draws:
                return self.summarise(np.exp(logs), LOG, interval)
            plain = self.summarise(logs, IDENTITY, interval)
            found = {name: np.exp(plain[name]) for name in ("estimate", "lower", "upper")}
            return plain | found | {"se": found["estimate"] * plain["se"]}

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some quantities' estimates, and their covariance. This is for draws."""
        return values.mean(axis=0), np.atleast_2d(np.cov(values.T))

    def joint_test(self, values: np.ndarray) -> tuple[float, float]:
        """Wald's statistic for some quantities all being zero, and its p-value."""
        centre, covariance = self.moments(values)
        if not np.isfinite(covariance).all():
            raise ModelError("This estimate has no covariance; see its warnings, or set variance=.")
        statistic = float(centre @ np.linalg.solve(covariance, centre))
        return statistic, float(stats.chi2.sf(statistic, len(centre)))

    def with_draws(self, count: int, rng: np.random.Generator) -> Batch:
        """Itself if it has draws; otherwise about so many from its normal approximation."""
        return self

    def thinned(self, chains: int, draws: int) -> Batch:
        """With so many evenly spaced draws of so many chains; with 0 chains, of all as one."""
        raise NotImplementedError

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
        cured_at = max(description.cure_of(problem).time for problem in self.problems)
        facts = {
            "prob": float(level.prob),
            "interval": words,
            "method": self.method,
            "origin": float(self.problem.basis.origin),
            "given": None if given is None else float(given),
            "cured_at": float(cured_at) if np.isfinite(cured_at) else None,
        }
        return table(frame, caption.strip(), **facts)

    def lines(self) -> dict[str, list[str]]:
        """What a printed fit says of its rows, under headings."""
        if self.components[0] is not self:
            return self.components[0].lines()
        shown = (Line.ROWS, Line.CENSORING, Line.SET_ASIDE, Line.EXTERNAL, Line.HORIZON)
        facts = description.facts(self.problem).items()
        return {name: ["; ".join(text)] for name, text in facts if name in shown}

    def heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        return f"{self.problem.family.title}: {self.title}", self.lines(), self.warnings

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
        self, curves: Sequence[Survivor], shares: np.ndarray, interval: Interval
    ) -> Columns:
        """An estimate's quantile has no usable slope, so its interval is read off the band."""
        grid = curves[0].search_grid()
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
    _UNAVAILABLE: ClassVar[dict[str, str]] = {}
    """What other kinds of result have, and why the statistics forbid it for this kind."""

    @property
    def _population(self) -> Batch:
        """The batch for averages over the population."""
        return self._among_causes or self._batch

    @property
    def _problem(self) -> Problem:
        return self._batch.problem

    def _by_cause(self) -> dict[str, Any]:
        """Each competing cause's own result; or this one, under no name."""
        return {"": self}

    if not TYPE_CHECKING:  # A type checker is to find a misspelt name.

        def __getattr__(self, name: str) -> Any:
            if name in self._UNAVAILABLE:
                kind, reason = type(self).__name__, self._UNAVAILABLE[name]
                raise UnavailableError(f"{kind} has no {name}. {reason}")
            return object.__getattribute__(self, name)


def batch_of(result: HasBatch) -> Batch:
    return result._batch  # noqa: SLF001 - the one way in


def population_of(result: HasBatch) -> Batch:
    return result._population  # noqa: SLF001 - the one way in


def by_cause(result: HasBatch) -> dict[str, Any]:
    return result._by_cause()  # noqa: SLF001 - the one way in


def among_causes(result: Any, population: Batch) -> Any:
    """A copy of one cause's fit, whose averages over the population use this batch."""
    result = copy.copy(result)
    result._among_causes = population  # noqa: SLF001 - the one way in
    return result
