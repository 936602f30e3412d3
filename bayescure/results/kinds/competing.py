"""`CompetingFit`: the fits of several causes, and the cumulative incidences that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.composite import incidence_grid
from bayescure.core.curves import Survivor
from bayescure.core.fits import Group
from bayescure.errors import CureWarning, ModelError, check_choice, suggest
from bayescure.results import description
from bayescure.results.batches.batch import Batch, among_causes, batch_of
from bayescure.results.batches.combined import Imputed, named_notes
from bayescure.results.batches.intervals import LOG, LOG_LOG, LOGIT, Interval
from bayescure.results.batches.joint import Joint, OneCause
from bayescure.results.estimands.population import standardise
from bayescure.results.estimands.prediction import Estimand, Request, predict
from bayescure.results.estimands.subjects import read_time, read_times
from bayescure.results.table import Table, table
from bayescure.results.verbs import contrasts
from bayescure.results.verbs.draws import probability_of
from bayescure.results.verbs.summaries import Printed, Saved

_STEPS, _AVERAGED_STEPS = 200, 30
"""The steps of the integral for one subject, and for the mean of many."""


def by_cause(
    batch: Batch, names: Sequence[str], estimand: str, times: np.ndarray, *, averaged: bool
) -> Estimand:
    lost = estimand == "time_lost"
    steps = _AVERAGED_STEPS * (3 if lost else 1) if averaged else _STEPS
    grid = incidence_grid(batch.components[0].problems, steps)

    def compute(curves: Any, times: np.ndarray) -> np.ndarray:
        return (curves.time_lost if lost else curves.incidence)(times, grid)

    name, scale = ("Time lost to each cause", LOG) if lost else ("Cumulative incidence", LOGIT)
    cells = len(names) * (int((grid <= times.max()).sum()) + len(times))
    return Estimand(name, "time", times, compute, scale, cells, tuple(names))


def _pooled(imputations: Sequence[Batch], record: Group) -> Batch:
    return imputations[0] if len(imputations) == 1 else Imputed(imputations, record)


class CompetingFit(Printed, Saved):
    """What `CompetingRisks` gives, by any method. ``fit["loss"]`` is one cause's own fit.

    A cumulative incidence is the share who really have a cause's event, before any other's. The
    estimands take the options of a single fit's.
    """

    def __init__(
        self,
        fits: Mapping[str, Any],
        covariances: list[np.ndarray] | None = None,
        *,
        weighs_every_cause: bool = True,
    ) -> None:
        records = {name: batch_of(fit).record for name, fit in fits.items()}
        record = Group("competing", records, None, covariances, weighs_every_cause)
        independent = [None for _ in batch_of(next(iter(fits.values()))).components]
        joints = [
            Joint(
                {name: batch_of(fit).components[k] for name, fit in fits.items()},
                record,
                covariance,
            )
            for k, covariance in enumerate(covariances or independent)
        ]
        self._batch, self._fits = _pooled(joints, record), dict(fits)
        if weighs_every_cause and self._problem.cohort.by_subject().observations.delayed:
            for name, fit in fits.items():
                own = replace(record, cause=name)
                each = [OneCause(joint, name, own) for joint in joints]
                self._fits[name] = among_causes(fit, _pooled(each, own))

    def __getitem__(self, cause: str) -> Any:
        if cause not in self._fits:
            raise ModelError(f"There is no cause {cause!r}. {suggest(cause, self._fits)}")
        return self._fits[cause]

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes' names."""
        return tuple(self._fits)

    @property
    def settings(self) -> dict[str, Any]:
        """The first cause's settings."""
        return self[self.causes[0]].settings

    @property
    def converged(self) -> bool:
        """False if a cause's estimate did not converge. A posterior has only `warnings`."""
        return all(getattr(fit, "converged", True) for fit in self._fits.values())

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """Every warning, with its cause."""
        return named_notes({name: fit.warnings for name, fit in self._fits.items()}, "Cause")

    def _heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = {}
        for name, fit in self._fits.items():
            title, own, _ = batch_of(fit).heading()
            lines[f"{name} "] = [title, *own["Rows"]]
        if censored := description.censoring_in_words(
            [c.problem for c in self._batch.components[0].causes]
        ):
            lines["Censoring"] = censored
        lines["Set aside"] = own["Set aside"]
        return "Competing risks", lines, self.warnings

    def summary(
        self, prob: float = 0.95, exponentiate: bool = False, *, interval: str = "eti"
    ) -> Table:
        """Each cause's coefficients, indexed by (cause, part, term).

        They describe cause-specific hazards. For effects on the incidence, use `contrast`.
        """
        each = {
            k: fit.summary(prob, exponentiate, interval=interval) for k, fit in self._fits.items()
        }
        captions = {name: found.attrs["caption"] for name, found in each.items()}
        said = " ".join(f"[{name}] {text}" for name, text in captions.items())
        said = captions[self.causes[0]] if len(set(captions.values())) == 1 else said
        frame = pd.concat(
            {name: pd.DataFrame(found) for name, found in each.items()}, names=["cause"]
        )
        return table(frame, f"Cause-specific. {said}", prob=prob)

    def _times(self, times: Any, *, finite: bool = False) -> np.ndarray:
        if times is None:
            return np.linspace(self._problem.basis.origin, self._batch.end(), 51)
        return read_times(times, "times", finite=finite)

    def cumulative_incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        given: float | None = None,
        *,
        path: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The probability of each cause's event by ``times``, perhaps ``given`` none so far."""
        request = Request(
            newdata, given, False, new_group, prob, interval, draws, diagnostics, path
        )
        target = by_cause(self._batch, self.causes, "risk", self._times(times), averaged=False)
        return predict(self._batch, target, request)

    def time_lost(
        self,
        newdata: Any = None,
        times: Any = None,
        given: float | None = None,
        *,
        path: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The mean event-free time that each cause takes away by ``times``; by default, the end."""
        request = Request(
            newdata, given, False, new_group, prob, interval, draws, diagnostics, path
        )
        grid = self._times(self._batch.end() if times is None else times, finite=True)
        target = by_cause(self._batch, self.causes, "time_lost", grid, averaged=False)
        return predict(self._batch, target, request)

    def survival(
        self,
        newdata: Any = None,
        times: Any = None,
        given: float | None = None,
        *,
        path: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The probability of being free of every cause's event."""
        request = Request(
            newdata, given, False, new_group, prob, interval, draws, diagnostics, path
        )
        name, grid = "Survival free of every cause", self._times(times)
        return predict(
            self._batch, Estimand(name, "time", grid, Survivor.survival, LOG_LOG), request
        )

    def standardised(
        self,
        times: Any = None,
        by: str | None = None,
        *,
        given: float | None = None,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
    ) -> Any:
        """The cohort's own cumulative incidences: at ``times``, or else by the horizon.

        They estimate what `aalen_johansen` does. ``by`` is any column of the data. With ``given``
        they are among those who are free of every cause at that time.
        """
        batch, level = self._batch, Interval(prob, interval)
        grid = np.array([np.inf]) if times is None else read_times(times, "times")
        target = by_cause(batch, self.causes, "risk", grid, averaged=True)
        what = f"Standardised cumulative incidence{self._ever() if times is None else ''}."
        what += description.outside_events(batch.problems, grid) + description.net_of_causes(batch)
        axes = {"time": None if times is None else grid, "cause": list(self.causes)}
        given = read_time(given, "given")
        compute = partial(standardise, batch, target, given=given)
        return contrasts.by_group(batch, by, axes, compute, LOGIT, what, level, draws, given=given)

    def _ever(self) -> str:
        if (threshold := self._problem.observations.threshold) is not None:
            return f" by the threshold, {threshold:g}"
        if any(np.isinf(problem.basis.horizon) for problem in self._batch.problems):
            return " at any time, by extrapolation"
        last = max(problem.observations.last_event for problem in self._batch.problems)
        unit = self._problem.specification.labels.unit
        return f" by the last event, at {last:g}{f' {unit}' * bool(unit)}"

    def contrast(
        self,
        variable: str,
        values: Sequence[Any] | None = None,
        *,
        cause: str,
        time: Any = None,
        estimand: str = "risk",
        given: float | None = None,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
    ) -> Any:
        """One cause's standardised incidence at each value, their difference and ratio.

        It is the total effect: ``variable`` changes every cause's hazard. ``estimand`` is
        ``"risk"`` or ``"time_lost"``, and the rest is as for a single fit's ``contrast``.
        """
        batch, level, given = self._batch, Interval(prob, interval), read_time(given, "given")
        check_choice("cause", cause, self.causes)
        check_choice("estimand", estimand, ("risk", "time_lost"))
        changes, lost = contrasts.settings_of(batch, variable, values), estimand == "time_lost"
        times = contrasts.contrast_times(batch, time, batch.end() if lost else np.inf)
        target = by_cause(batch, self.causes, estimand, times, averaged=True)
        means = standardise(batch, target, changes, given=given)
        means = means[..., self.causes.index(cause) :: len(self.causes)]
        when = contrasts.at_times(times if np.ndim(time) else times[0], "by")
        what = "time lost to" if lost else "cumulative incidence of"
        what = f"Standardised {what} {cause}{when if np.isfinite(times[0]) else self._ever()}."
        what += description.outside_events(batch.problems, times) + description.net_of_causes(batch)
        listed = times if np.ndim(time) else None
        return contrasts.contrast_table(
            batch, estimand, changes, means, target.scale, listed, what, level, draws, given=given
        )

    def probability(
        self, quantity: Any, *, above: float | None = None, below: float | None = None
    ) -> Any:
        """The probability that an estimand's ``draws=True`` passes a threshold."""
        return probability_of(quantity, above, below)
