"""The estimands of single subjects, on any kind of result."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescure.core.curves import Curves, Survivor
from bayescure.errors import ModelError
from bayescure.results.batches.batch import HasBatch
from bayescure.results.batches.intervals import LOG, LOG_LOG, LOGIT
from bayescure.results.estimands import targets
from bayescure.results.estimands.prediction import Estimand, Request, predict
from bayescure.results.estimands.subjects import read_times


class Predictions(HasBatch):
    """The estimands below take these options, and return a tidy `Table`.

    newdata
        The subjects' covariates, as a frame or a dict. By default, the analysed rows.
    given
        Condition on being event-free at this time.
    susceptible
        Describe only those who will have the event.
    new_group
        Predict for a group that is not in the data, drawing its intercept from the others' law.
    path
        In place of ``newdata``: one subject's rows, whose covariates change. Each row holds from
        the time in the outcome's entry column until the next, and the first from the origin.
    measure
        ``"net"``, or ``"all-cause"`` for a model with a `LifeTable`.
    prob, interval
        As for `summary`.
    draws
        Return the draws, as an `xarray.DataArray`, instead of their summary.
    diagnostics
        Add R-hat and effective sample sizes.

    The table has a row for each subject and time: ``subject`` (the index label in ``newdata``),
    the covariates, ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
    """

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
        path: Any = None,
    ) -> Any:
        """The probability of never having the event, perhaps ``given`` none so far."""
        request = Request(
            newdata, given, False, new_group, prob, interval, draws, diagnostics, path
        )
        name = f"Cure probability; {self._batch.meaning_of_cure()}"
        scale = LOG_LOG if self._problem.family.bounded else LOGIT
        return predict(
            self._batch, Estimand(name, None, np.array([np.inf]), Survivor.survival, scale), request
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
        path: Any = None,
        measure: str = "net",
    ) -> Any:
        """The probability of being event-free at ``times``; by default, a grid to the horizon.

        With ``background_hazard`` this is net survival. With a `LifeTable`, ``measure="all-cause"``
        needs nothing more. With a column of rates, give ``expected_survival``:
        the general population's survival from the origin (or ``given``) to each time, with
        shape (times,) or (subjects, times).
        """
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics, path
        )
        if expected_survival is not None and measure != "net":
            raise ModelError("Give measure='all-cause' or expected_survival, not both.")
        estimand = targets.survival(self._batch, self._times(times), given, measure)
        return predict(self._batch, estimand, request, expected_survival)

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
        path: Any = None,
    ) -> Any:
        """The event rate, per unit of the outcome's time. It is NaN before the origin."""
        self._batch.require_rate()
        request = Request(
            newdata, None, susceptible, new_group, prob, interval, draws, diagnostics, path
        )
        grid = self._times(times, finite=True)
        return predict(self._batch, Estimand("Hazard", "time", grid, _hazard, LOG), request)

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
        path: Any = None,
    ) -> Any:
        """Minus log survival. With ``given``, the increment from that time to each of ``times``."""
        request = Request(
            newdata, given, susceptible, new_group, prob, interval, draws, diagnostics, path
        )
        name, grid = "Cumulative hazard", self._times(times)
        return predict(
            self._batch, Estimand(name, "time", grid, Survivor.cumulative_hazard, LOG), request
        )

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
        path: Any = None,
        measure: str = "net",
    ) -> Any:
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
        return predict(self._batch, Estimand(name, "q", shares, _quantile, LOG), request)

    def _times(self, times: Any, *, finite: bool = False) -> np.ndarray:
        if times is None:
            return np.linspace(self._problem.basis.origin, self._batch.end(), 51)
        return read_times(times, "times", finite=finite)


def _hazard(curves: Survivor, times: np.ndarray) -> np.ndarray:
    return curves.hazard(times)


def _quantile(curves: Curves, shares: np.ndarray) -> np.ndarray:
    return curves.time_of(np.log1p(-shares))
