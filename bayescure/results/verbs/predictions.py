"""The estimands of single subjects, on any kind of result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np

from bayescure._choices import IntervalKind, Measure
from bayescure._public import public
from bayescure.core.curves import Survivor
from bayescure.errors import ModelError
from bayescure.results.batches.batch import HasBatch
from bayescure.results.batches.intervals import LOG, LOG_LOG, LOGIT
from bayescure.results.estimands import targets
from bayescure.results.estimands.estimand import Estimand
from bayescure.results.estimands.prediction import Request, predict
from bayescure.results.estimands.subjects import read_times
from bayescure.results.table import Table
from bayescure.results.verbs import options as keywords
from bayescure.results.verbs.options import Times

if TYPE_CHECKING:
    import xarray as xr


@public
class Predictions(HasBatch):
    """Each returns a `Table` with a row for each subject and time."""

    @overload
    def cure_probability(
        self,
        newdata: Any = ...,
        given: float | None = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.AlongPath],
    ) -> Table: ...
    @overload
    def cure_probability(
        self,
        newdata: Any = ...,
        given: float | None = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.AlongPath],
    ) -> xr.DataArray: ...
    def cure_probability(
        self,
        newdata: Any = None,
        given: float | None = None,
        *,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
        path: Any = None,
    ) -> Table | xr.DataArray:
        """The probability of never having the event, perhaps ``given`` none so far."""
        request = Request(
            newdata, given, False, new_group, prob, interval, draws, diagnostics, path
        )
        name = f"Cure probability; {self._batch.meaning_of_cure()}"
        scale = LOG_LOG if self._problem.family.bounded else LOGIT
        return predict(
            self._batch, Estimand(name, None, np.array([np.inf]), Survivor.survival, scale), request
        )

    @overload
    def survival(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfSurvival],
    ) -> Table: ...
    @overload
    def survival(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfSurvival],
    ) -> xr.DataArray: ...
    def survival(
        self,
        newdata: Any = None,
        times: Times = None,
        *,
        given: float | None = None,
        susceptible: bool = False,
        expected_survival: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
        path: Any = None,
        measure: Measure = "net",
    ) -> Table | xr.DataArray:
        """The probability of being event-free at ``times``; by default, a grid to the horizon.

        With ``background_hazard`` this is net survival. With a `LifeTable`, ``measure="all-cause"``
        needs nothing more; with a column of rates, give ``expected_survival``.
        """
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics, path
        )
        if expected_survival is not None and measure != "net":
            raise ModelError("Give measure='all-cause' or expected_survival, not both.")
        estimand = targets.survival(self._batch, self._times(times), given, measure)
        return predict(self._batch, estimand, request, expected_survival)

    @overload
    def hazard(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfHazard],
    ) -> Table: ...
    @overload
    def hazard(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfHazard],
    ) -> xr.DataArray: ...
    def hazard(
        self,
        newdata: Any = None,
        times: Times = None,
        *,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
        path: Any = None,
    ) -> Table | xr.DataArray:
        """The event rate, per unit of the outcome's time. It is NaN before the origin."""
        self._batch.require_rate()
        request = Request(
            newdata, None, susceptible, new_group, prob, interval, draws, diagnostics, path
        )
        grid = self._times(times, finite=True)
        return predict(self._batch, Estimand("Hazard", "time", grid, _hazard, LOG), request)

    @overload
    def cumulative_hazard(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfCumulativeHazard],
    ) -> Table: ...
    @overload
    def cumulative_hazard(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfCumulativeHazard],
    ) -> xr.DataArray: ...
    def cumulative_hazard(
        self,
        newdata: Any = None,
        times: Times = None,
        *,
        given: float | None = None,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
        path: Any = None,
    ) -> Table | xr.DataArray:
        """Minus log survival. With ``given``, the increment from that time to each of ``times``."""
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics, path
        )
        name, grid = "Cumulative hazard", self._times(times)
        return predict(
            self._batch, Estimand(name, "time", grid, Survivor.cumulative_hazard, LOG), request
        )

    @overload
    def rmst(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfMean],
    ) -> Table: ...
    @overload
    def rmst(
        self,
        newdata: Any = ...,
        times: Times = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfMean],
    ) -> xr.DataArray: ...
    def rmst(
        self,
        newdata: Any = None,
        times: Times = None,
        *,
        given: float | None = None,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
        path: Any = None,
        measure: Measure = "net",
    ) -> Table | xr.DataArray:
        """The restricted mean survival time E[min(T, time)], by default to the horizon.

        It is counted from time 0, so it includes the time before the origin or ``given``.
        """
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics, path
        )
        grid = read_times(self._batch.end() if times is None else times, "times", finite=True)
        return predict(
            self._batch, targets.restricted_mean(self._batch, grid, given, measure), request
        )

    @overload
    def quantile(
        self,
        newdata: Any = ...,
        q: float | Sequence[float] | np.ndarray = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfQuantile],
    ) -> Table: ...
    @overload
    def quantile(
        self,
        newdata: Any = ...,
        q: float | Sequence[float] | np.ndarray = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfQuantile],
    ) -> xr.DataArray: ...
    def quantile(
        self,
        newdata: Any = None,
        q: float | Sequence[float] | np.ndarray = 0.5,
        *,
        given: float | None = None,
        susceptible: bool = False,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Table | xr.DataArray:
        """The time by which a share ``q`` has had the event; infinite if that many never do.

        Parameters
        ----------
        q
            One share or several, between 0 and 1. The default gives the median.
        """
        shares = np.atleast_1d(np.asarray(q))
        if shares.dtype.kind != "f" or shares.ndim != 1 or not ((shares > 0) & (shares < 1)).all():
            raise ModelError(f"q must lie between 0 and 1, such as 0.5 for the median; got {q!r}.")
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics
        )
        name = "Event-time quantiles"
        return predict(self._batch, Estimand(name, "q", shares, _quantile, LOG), request)

    @overload
    def cumulative_incidence(
        self,
        newdata: Any = ...,
        times: Times = ...,
        given: float | None = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.AlongPath],
    ) -> Table: ...
    @overload
    def cumulative_incidence(
        self,
        newdata: Any = ...,
        times: Times = ...,
        given: float | None = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.AlongPath],
    ) -> xr.DataArray: ...
    def cumulative_incidence(
        self,
        newdata: Any = None,
        times: Times = None,
        given: float | None = None,
        *,
        path: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Table | xr.DataArray:
        """The probability of the event by ``times``; under competing risks, of each cause's.

        A cause's cumulative incidence is the share who have that event before any other.
        """
        request = Request(
            newdata, given, False, new_group, prob, interval, draws, diagnostics, path
        )
        estimand = targets.incidence(self._batch, self._times(times), averaged=False)
        return predict(self._batch, estimand, request)

    @overload
    def time_lost(
        self,
        newdata: Any = ...,
        times: Times = ...,
        given: float | None = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.AlongPath],
    ) -> Table: ...
    @overload
    def time_lost(
        self,
        newdata: Any = ...,
        times: Times = ...,
        given: float | None = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.AlongPath],
    ) -> xr.DataArray: ...
    def time_lost(
        self,
        newdata: Any = None,
        times: Times = None,
        given: float | None = None,
        *,
        path: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Table | xr.DataArray:
        """The mean event-free time that is lost by ``times``, to the event or to each cause.

        It is the area under `cumulative_incidence`, by default up to the horizon.
        """
        request = Request(
            newdata, given, False, new_group, prob, interval, draws, diagnostics, path
        )
        grid = read_times(self._batch.end() if times is None else times, "times", finite=True)
        estimand = targets.time_lost(self._batch, grid, given, averaged=False)
        return predict(self._batch, estimand, request)

    def _times(self, times: Any, *, finite: bool = False) -> np.ndarray:
        if times is None:
            return np.linspace(self._problem.basis.origin, self._batch.end(), 51)
        return read_times(times, "times", finite=finite)


def _hazard(curves: Survivor, times: np.ndarray) -> np.ndarray:
    return curves.hazard(times)


def _quantile(curves: Survivor, shares: np.ndarray) -> np.ndarray:
    return curves.time_of(np.log1p(-shares))
