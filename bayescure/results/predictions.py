"""The estimands of single subjects, on any kind of result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.baselines.steps import StepBasis
from bayescure.core.curves import Curves, integration_rule, with_new_groups
from bayescure.core.likelihood import CHUNK_CELLS
from bayescure.errors import IdentifiabilityWarning, ModelError, emit
from bayescure.results import subjects as limits
from bayescure.results.base import Result
from bayescure.results.description import meaning_of_cure, past_horizon
from bayescure.results.intervals import LOG, LOG_LOG, LOGIT, Columns, Interval, Scale, between
from bayescure.results.subjects import Subjects, check_size, read_subjects, read_time, read_times


@dataclass(frozen=True)
class Request:
    """The options that every estimand takes."""

    newdata: Any
    given: float | None
    susceptible: bool
    new_group: bool
    prob: float
    interval: str
    draws: bool
    diagnostics: bool


@dataclass(frozen=True)
class Estimand:
    name: str
    axis: str | None
    values: np.ndarray
    """The times, or the shares of a quantile."""
    compute: Callable[[Curves, np.ndarray], np.ndarray]
    scale: Scale
    extra_cells: int = 0
    """Working values for each draw and subject, beyond the results."""


class Predictions(Result):
    """The estimands below take these options, and return a tidy `Table`.

    newdata
        The subjects' covariates, as a frame or a dict. By default, the analysed rows.
    given
        Condition on being event-free at this time.
    susceptible
        Describe only those who will have the event.
    new_group
        Predict for a group that is not in the data, drawing its intercept from the others' law.
    prob, interval
        As for `summary`.
    draws
        Return the draws, as an `xarray.DataArray`, instead of their summary.
    diagnostics
        Add R-hat and effective sample sizes.

    The table has a row for each subject and time: ``subject`` (the index label in ``newdata``),
    the covariates, ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
    """

    _has_draws = True

    def cure_probability(
        self,
        newdata: Any = None,
        given: float | None = None,
        *,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The probability of never having the event, perhaps ``given`` none so far."""
        request = Request(newdata, given, False, new_group, prob, interval, draws, diagnostics)
        name = f"Cure probability; {meaning_of_cure(self._problem)}"
        scale = LOG_LOG if self._problem.family.bounded else LOGIT
        return self._predict(
            Estimand(name, None, np.array([np.inf]), Curves.survival, scale), request
        )

    def survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        given: float | None = None,
        susceptible: bool = False,
        expected_survival: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The probability of being event-free at ``times``; by default, a grid to the horizon.

        With ``background_hazard`` this is net survival. ``expected_survival`` makes it all-cause:
        give the general population's survival from the origin (or ``given``) to each time, with
        shape (times,) or (subjects, times).
        """
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics
        )
        estimand = Estimand("Survival", "time", self._times(times), Curves.survival, LOG_LOG)
        return self._predict(estimand, request, expected_survival)

    def hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The event rate, per unit of the outcome's time. It is NaN before the origin."""
        self._require_rate()
        request = Request(newdata, None, susceptible, new_group, prob, interval, draws, diagnostics)
        grid = self._times(times, finite=True)
        return self._predict(Estimand("Hazard", "time", grid, Curves.hazard, LOG), request)

    def cumulative_hazard(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        given: float | None = None,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """Minus log survival. With ``given``, the increment from that time to each of ``times``."""
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics
        )
        name, grid = "Cumulative hazard", self._times(times)
        return self._predict(Estimand(name, "time", grid, Curves.cumulative_hazard, LOG), request)

    def rmst(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        given: float | None = None,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The restricted mean survival time E[min(T, time)], by default to the horizon.

        It is counted from time 0, so it includes the time before the origin or ``given``.
        """
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics
        )
        grid = read_times(self._end() if times is None else times, "times", finite=True)
        return self._predict(self._rmst(grid, read_time(given, "given")), request)

    def quantile(
        self,
        newdata: Any = None,
        q: Any = 0.5,
        *,
        given: float | None = None,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The time by which a share ``q`` has had the event; infinite if that many never do."""
        shares = np.atleast_1d(np.asarray(q))
        if shares.dtype.kind != "f" or shares.ndim != 1 or not ((shares > 0) & (shares < 1)).all():
            raise ModelError(f"q must lie between 0 and 1, such as 0.5 for the median; got {q!r}.")
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics
        )
        name = "Event-time quantiles"
        return self._predict(Estimand(name, "q", shares, _quantile, LOG), request)

    def _require_rate(self) -> None:
        if isinstance(self._problem.basis, StepBasis):
            raise ModelError(
                "A step baseline has jumps, not a rate. Use cumulative_hazard(), or mle() or "
                "fit() with a smooth baseline."
            )

    def _end(self) -> float:
        """The horizon or, if there is none, the end of follow-up."""
        horizon = self._problem.basis.horizon
        return horizon if np.isfinite(horizon) else self._problem.observations.end_of_follow_up

    def _times(self, times: Any, *, finite: bool = False) -> np.ndarray:
        if times is None:
            return np.linspace(self._problem.basis.origin, self._end(), 51)
        return read_times(times, "times", finite=finite)

    def _rmst(self, times: np.ndarray, given: float | None) -> Estimand:
        start = max(self._problem.basis.origin, given or 0)
        nodes = len(integration_rule(self._problem.basis, start, times)[0])
        name = "Restricted mean (from time 0) survival time"
        return Estimand(name, "time", times, Curves.restricted_mean, between(start, times), nodes)

    def _curves(self, subjects: Subjects, cells: int, request: Request) -> Iterator[Curves]:
        """The distinct subjects a few at a time, so that memory stays small."""
        problem, batch = self._problem, self._batch
        cells *= len(batch["baseline"])
        way_out = "Ask for fewer subjects or times at once."
        check_size(
            "Draws x subjects x times", cells * subjects.distinct, limits.MOST_COMPUTED, way_out
        )
        check_size("Draws x times", cells, limits.MOST_STORED // 5, way_out)
        given = read_time(request.given, "given")
        if request.susceptible and (given or 0) >= problem.basis.horizon:
            raise ModelError(
                f"Nobody susceptible is left at given={given:g}, the horizon or later."
            )
        if request.susceptible and (given or 0) >= problem.basis.end:
            message = (
                f"Nobody susceptible is left at given={given:g}, past the last event, so there "
                f"is nothing to describe. Give a time before {problem.basis.end:g}."
            )
            emit(IdentifiabilityWarning(message))
        if request.new_group:
            if not self._has_draws:
                raise ModelError("A new group's intercept is a random draw, so it needs fit().")
            batch = with_new_groups(problem, batch)
        step = max(CHUNK_CELLS // cells, 1)
        for start in range(0, subjects.distinct, step):
            rows = slice(start, start + step)
            arrays, count = subjects.slice(rows)
            yield Curves(
                problem, batch, arrays, count, given=given, susceptible=request.susceptible
            )

    def _reduce(self, estimand: Estimand, curves: Curves, level: Interval) -> Columns:
        return self._summarise(estimand.compute(curves, estimand.values), estimand.scale, level)

    def _predict(self, estimand: Estimand, request: Request, expected: Any = None) -> Any:
        level = Interval(request.prob, request.interval)
        subjects = read_subjects(self._problem, request.newdata, new_group=request.new_group)
        shape = len(subjects.frame), len(estimand.values)
        factor = self._expected_survival(expected, shape)
        name = estimand.name + " of the susceptible" * request.susceptible
        name += " in a new group" * request.new_group
        size, fewer = shape[0] * shape[1], "Ask for fewer subjects or times at once."
        check_size("Subjects x times", size, limits.MOST_TABLE_ROWS, fewer)
        chunks = self._curves(subjects, shape[1] + estimand.extra_cells, request)
        if (request.draws or request.diagnostics) and not self._has_draws:
            raise ModelError("An estimate has no draws to return or diagnose. Use fit().")
        if request.draws:
            size *= len(self._batch["baseline"])
            way_out = f"{fewer} Without draws=True they are summarised in chunks."
            check_size("Draws x subjects x times", size, limits.MOST_STORED, way_out)
            values = np.hstack([estimand.compute(curves, estimand.values) for curves in chunks])
            values = values[:, subjects.which] * factor
            coords = {"subject": subjects.frame.index.to_flat_index().to_numpy()}
            if estimand.axis is None:
                return self._as_draws(values[..., 0], coords, name)
            return self._as_draws(values, coords | {estimand.axis: estimand.values}, name)
        pieces = []
        for curves in chunks:
            pieces.append(self._reduce(estimand, curves, level))
            if request.diagnostics:
                values = estimand.compute(curves, estimand.values)
                found = self._diagnostics(values.reshape(len(values), -1))
                pieces[-1] |= {key: v.reshape(values.shape[1:]) for key, v in found.items()}
        columns = {key: np.vstack([p[key] for p in pieces])[subjects.which] for key in pieces[0]}
        for key in ("estimate", "se", "lower", "upper"):
            columns[key] = columns[key] * factor
        late = past_horizon(self._problem, estimand.values) if estimand.axis == "time" else ""
        result = self._table(
            _tidy(subjects, estimand, columns), f"{name}.{late}", level, request.given
        )
        if self._problem.specification.background_hazard is not None:
            result["measure"] = "net" if expected is None else "all-cause"
            if expected is not None:
                caption = result.attrs["caption"].split("Net:")[0]
                result.attrs["caption"] = f"{caption}All-cause: net times expected survival."
        return result

    def _expected_survival(self, expected: Any, shape: tuple[int, int]) -> Any:
        if expected is None:
            return 1.0
        if self._problem.specification.background_hazard is None:
            raise ModelError(
                "expected_survival needs a model with background_hazard; without it, survival "
                "counts every event already."
            )
        try:
            factor = np.broadcast_to(np.asarray(expected, dtype=float), shape)
        except (TypeError, ValueError):
            factor = np.array(np.nan)
        if not ((factor >= 0) & (factor <= 1)).all():
            raise ModelError(
                f"expected_survival must be probabilities, of shape ({shape[1]},) or {shape}."
            )
        return factor


def _quantile(curves: Curves, shares: np.ndarray) -> np.ndarray:
    return curves.time_of(np.log1p(-shares))


def _tidy(subjects: Subjects, estimand: Estimand, columns: Columns) -> pd.DataFrame:
    count, rows = len(estimand.values), len(subjects.frame)
    repeated = subjects.frame.iloc[np.repeat(np.arange(rows), count)]
    own = {key: values.ravel() for key, values in columns.items()}
    if estimand.axis is not None:
        own = {estimand.axis: np.tile(estimand.values, rows)} | own
    taken = {"subject", "measure", *own}
    covariates = {
        f"{name} (covariate)" if name in taken else name: column.array
        for name, column in repeated.items()
    }
    return pd.DataFrame({"subject": repeated.index.to_flat_index(), **covariates, **own})
