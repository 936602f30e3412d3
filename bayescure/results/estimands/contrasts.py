"""An estimand's mean under several values of a covariate, and the table that compares them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.recording_errors import bound_columns
from bayescure.errors import ModelError, emit, suggest
from bayescure.results import description
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import LOG, Scale
from bayescure.results.estimands import targets
from bayescure.results.estimands.estimand import Estimand
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.groups import RowChooser, references_of
from bayescure.results.estimands.population import population_hazard, standardise
from bayescure.results.estimands.subjects import read_times
from bayescure.results.estimands.target_population import TargetPopulation
from bayescure.results.shrunk import warn_if_shrunk


def settings_of(batch: Batch, variable: str, values: Sequence[Any] | None) -> list[tuple[str, Any]]:
    """The column under its own name, with each value that it is to be given."""
    data = {name: (p, c) for p in batch.problems[::-1] for name, c in p.cohort.covariates.items()}
    matches = [name for name in data if str(variable).casefold() == name.casefold()]
    if variable not in data and len(matches) != 1:
        raise ModelError(f"The formulas do not use {variable!r}. {suggest(variable, data)}")
    variable = variable if variable in data else matches[0]
    problem, column = data[variable]
    if values is None and isinstance(column.dtype, pd.CategoricalDtype):
        first = references_of([problem]).get(variable)
        values = sorted(column.cat.categories, key=lambda level: level != first)
    elif values is None and column.nunique() == 2:
        values = sorted(column.unique())
    if values is None or np.ndim(values) != 1 or len(values) < 2:
        numeric = column.dtype.kind == "f"
        example = "({:g}, {:g})".format(*column.quantile([0.25, 0.75])) if numeric else "(a, b)"
        raise ModelError(f"Say which values of {variable!r} to compare, as in values={example}.")
    warn_if_shrunk(batch.problems, variable)
    for note in bound_columns(problem.cohort.covariates, variable):
        emit(note)
    if column.dtype.kind == "f":
        asked = columns.numbers(pd.Series(list(values), name=variable))
        judge_covariates(batch.problems, asked.to_frame(), subjects=False)
    return [(variable, columns.label(value)) for value in values]


class Means(NamedTuple):
    values: np.ndarray
    """Of shape (draws, changes, times)."""
    scale: Scale
    words: str
    times: np.ndarray
    all_cause: bool = False


@dataclass(frozen=True)
class Contrast:
    """The arguments of ``contrast``. Each estimand has a method here, which `MEANS` names."""

    batch: Batch
    changes: list[tuple[str, Any]]
    time: Any
    cause: str | None
    given: float | None
    measure: str
    discount: float
    time_unit: str | None
    level: float
    population: TargetPopulation
    rows: RowChooser | None = None
    """Those of one group."""

    @property
    def variable(self) -> str:
        return self.changes[0][0]

    @property
    def values(self) -> list[Any]:
        return [value for _, value in self.changes]

    @property
    def _whom(self) -> dict[str, Any]:
        return {"rows": self.rows, "other": self.population.cohort}

    def _times(self, default: float | None) -> np.ndarray:
        if self.time is not None:
            times = read_times(self.time, "time", finite=True)
        elif default is not None:
            times = np.array([default])
        else:
            raise ModelError("Say at which times, as in time=[1, 2, 5].")
        if (times <= (origin := self.batch.problem.basis.origin)).any():
            raise ModelError(f"time must come after the origin, {origin:g}.")
        return times

    def _when(self, times: np.ndarray) -> str:
        return (
            "each time" if np.ndim(self.time) else description.a_time(self.batch.problem, times[0])
        )

    def _standardised(self, target: Estimand, words: str, times: Any = (np.inf,)) -> Means:
        values = standardise(self.batch, target, self.changes, given=self.given, **self._whom)
        if target.causes:
            values = values.reshape(*values.shape[:2], -1, len(target.causes))
            chosen = [k for k, name in enumerate(target.causes) if self.cause in (None, name)]
            values = values[..., chosen].sum(axis=-1)
        return Means(values, target.scale, words, np.asarray(times), target.mortality is not None)

    def risk(self) -> Means:
        batch, times = self.batch, self._times(np.inf)
        if self.cause is not None:
            targets.is_all_cause(batch, self.measure)
            when = f"by {self._when(times)}"
            if self.time is None:
                when = description.by_the_end(batch.problems)
            words = f"Standardised cumulative incidence of {self.cause} {when}."
            return self._standardised(targets.incidence(batch, times, averaged=True), words, times)
        kind = "net risk" if description.unmodelled_causes(batch) else "risk"
        when = f"; {batch.meaning_of_cure()}" if self.time is None else f" by {self._when(times)}"
        target = targets.risk(batch, times, self.given, self.measure)
        return self._standardised(target, f"Standardised {kind} of the event{when}.", times)

    def rmst(self) -> Means:
        times = self._times(self.batch.end())
        target = targets.restricted_mean(self.batch, times, self.given, self.measure)
        words = f"Standardised restricted mean survival time (RMST), from 0 to {self._when(times)}."
        return self._standardised(target, words, times)

    def time_lost(self) -> Means:
        times = self._times(self.batch.end())
        target = targets.time_lost(self.batch, times, self.given, averaged=True)
        words = f"Standardised time lost to {self.cause or 'the event'} by {self._when(times)}."
        return self._standardised(target, words, times)

    def hazard(self) -> Means:
        self.batch.require_rate()
        times = self._times(None)
        words = f"Standardised hazard at {self._when(times)}, among all who are event-free."
        rates = population_hazard(self.batch, times, self.changes, **self._whom)
        return Means(rates, LOG, words, times)

    def _lifetime(self, *, lost: bool) -> Means:
        asked = self.time, self.discount, self.given, self.time_unit
        target = targets.lifetime(self.batch, *asked, lost=lost)
        return self._standardised(target, f"{target.name}, standardised.")

    def mean_survival(self) -> Means:
        return self._lifetime(lost=False)

    def life_years_lost(self) -> Means:
        return self._lifetime(lost=True)

    def time_to_cure(self) -> Means:
        target = targets.time_to_cure(self.batch, self.level)
        return self._standardised(
            target, f"{target.name}. It is the mean of the subjects' own times."
        )

    def _refuse_unused(self, estimand: str) -> None:
        given = {
            "time": self.time is not None,
            "cause": self.cause is not None,
            "given": self.given is not None,
            "measure": self.measure != "net",
            "discount": bool(self.discount or self.time_unit),
            "level": self.level != 0.95,
        }
        if given["cause"] and "cause" not in MEANS[estimand][1]:
            raise ModelError(
                f"Only a risk and time lost are shared among the causes, and estimand={estimand!r} "
                f"is of any cause's event. For the cause's own model, use fit[{self.cause!r}]."
            )
        for name, is_given in given.items():
            if is_given and name not in MEANS[estimand][1]:
                raise ModelError(f"{name} does not apply to estimand={estimand!r}.")

    def means(self, estimand: str, rows: RowChooser) -> Means:
        self._refuse_unused(estimand)
        return MEANS[estimand][0](replace(self, rows=rows))


_OF_LIFETIMES = ("time", "given", "measure", "discount")
MEANS: dict[str, tuple[Callable[[Contrast], Means], tuple[str, ...]]] = {
    "risk": (Contrast.risk, ("time", "cause", "given", "measure")),
    "rmst": (Contrast.rmst, ("time", "given", "measure")),
    "time_lost": (Contrast.time_lost, ("time", "cause", "given")),
    "hazard": (Contrast.hazard, ("time",)),
    "mean_survival": (Contrast.mean_survival, _OF_LIFETIMES),
    "life_years_lost": (Contrast.life_years_lost, _OF_LIFETIMES),
    "time_to_cure": (Contrast.time_to_cure, ("given", "level")),
}
"""Each estimand's method, and the optional arguments that apply to it."""
