"""An estimand's mean under several values of a covariate, and the table that compares them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.recording_errors import bound_columns
from bayescure.errors import ModelError, emit, suggest
from bayescure.results import description
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import IDENTITY, LOG, Interval, Scale
from bayescure.results.estimands import targets
from bayescure.results.estimands.estimand import Estimand
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.population import population_hazard, standardise
from bayescure.results.estimands.population_checks import judge_population
from bayescure.results.estimands.subjects import read_times


def settings_of(batch: Batch, variable: str, values: Sequence[Any] | None) -> list[tuple[str, Any]]:
    """The column under its own name, with each value that it is to be given."""
    data = {name: (p, c) for p in batch.problems[::-1] for name, c in p.cohort.covariates.items()}
    matches = [name for name in data if str(variable).casefold() == name.casefold()]
    if variable not in data and len(matches) != 1:
        raise ModelError(f"The formulas do not use {variable!r}. {suggest(variable, data)}")
    variable = variable if variable in data else matches[0]
    problem, column = data[variable]
    if values is None and isinstance(column.dtype, pd.CategoricalDtype):
        chosen = (design.reference(variable) for design in problem.designs.values())
        first = next((level for level in chosen if level is not None), None)
        values = sorted(column.cat.categories, key=lambda level: level != first)
    elif values is None and column.nunique() == 2:
        values = sorted(column.unique())
    if values is None or np.ndim(values) != 1 or len(values) < 2:
        numeric = column.dtype.kind == "f"
        example = "({:g}, {:g})".format(*column.quantile([0.25, 0.75])) if numeric else "(a, b)"
        raise ModelError(f"Say which values of {variable!r} to compare, as in values={example}.")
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
        return "each time" if np.ndim(self.time) else f"time {times[0]:g}"

    def _standardised(self, target: Estimand, words: str, times: Any = (np.inf,)) -> Means:
        values = standardise(self.batch, target, self.changes, given=self.given)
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
        limit = "each time" if np.ndim(self.time) else f"{times[0]:g}"
        words = f"Standardised mean event-free time up to {limit}, counted from 0."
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
        return Means(population_hazard(self.batch, times, self.changes), LOG, words, times)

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

    def _caption(self, means: Means) -> str:
        batch, words = self.batch, means.words
        if batch.cause_names and self.cause is None:
            words += " The event is that of any cause; for one of them, give cause=."
        words += description.outside_events(batch.problems, means.times)
        words += description.net_of_causes(batch)
        if batch.problem.cohort.subjects is not None:
            words += " Each value is held throughout, with the other covariates as at entry."
        return words + description.weighted_for(batch)

    def result(self, estimand: str, level: Interval, draws: bool) -> Any:
        """The table, or the draws. One time, given as a number, has no column."""
        self._refuse_unused(estimand)
        batch, means, (variable, reference) = self.batch, MEANS[estimand][0](self), self.changes[0]
        judge_population(batch, variable)
        values, settings = means.values, [value for _, value in self.changes]
        against = [f"{value} vs {reference}" for value in settings[1:]]
        with np.errstate(invalid="ignore", divide="ignore"):  # No risk yet in the reference.
            blocks = [
                (estimand, [f"{variable} = {value}" for value in settings], values, means.scale),
                ("difference", against, values[:, 1:] - values[:, :1], IDENTITY),
                ("ratio", against, values[:, 1:] / values[:, :1], LOG),
            ]
        quantities = [quantity for quantity, labels, *_ in blocks for _ in labels]
        labels = [label for block in blocks for label in block[1]]
        together, caption = np.hstack([block[2] for block in blocks]), self._caption(means)
        if draws:
            found = batch.as_draws(together, {"quantity": quantities, "time": means.times}, caption)
            found = found.assign_coords(level=("quantity", labels))
            return found if np.ndim(self.time) else found.squeeze("time", drop=True)
        summaries = (batch.summarise(own, scale, level) for *_, own, scale in blocks)
        frame = pd.concat([pd.DataFrame({k: v.ravel() for k, v in s.items()}) for s in summaries])
        count = len(means.times)
        frame = frame.set_axis(pd.Index(np.repeat(quantities, count).tolist(), name="quantity"))
        frame.insert(0, "level", np.repeat(labels, count).tolist())
        if np.ndim(self.time):
            frame.insert(1, "time", np.tile(means.times, len(labels)))
        frame = frame.assign(**batch.diagnostics(together.reshape(len(together), -1)))
        found = batch.table(frame, caption, level, self.given, means.all_cause)
        found.attrs |= {"variable": variable, "values": settings, "cause": self.cause}
        return found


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
