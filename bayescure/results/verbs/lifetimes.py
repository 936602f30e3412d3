"""Time to cure, mean survival and years lost, on any kind of result."""

from __future__ import annotations

from typing import Any

from bayescure.results.batches.batch import HasBatch
from bayescure.results.estimands import targets
from bayescure.results.estimands.prediction import Request, predict


class Lifetimes(HasBatch):
    """These take the options of `Predictions`, and give a row for each subject."""

    def time_to_cure(
        self,
        newdata: Any = None,
        level: float = 0.95,
        *,
        given: float | None = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The first time at which whoever is still event-free is cured with probability ``level``.

        It is on the outcome's own clock, and in net terms. It is the origin, or ``given``, for a
        subject who has reached the level by then.
        """
        request = Request(newdata, given, False, new_group, prob, interval, draws, diagnostics)
        return predict(self._batch, targets.time_to_cure(self._batch, level), request)

    def mean_survival(
        self,
        newdata: Any = None,
        until: float | None = None,
        discount: float = 0.0,
        *,
        given: float | None = None,
        time_unit: str | None = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The mean time still to be lived after the origin, or ``given``, in the outcome's unit.

        With a `LifeTable` it counts deaths from all causes, and ``newdata`` needs the table's
        columns. Without one it needs ``until``, since the cured would never die.

        Parameters
        ----------
        until
            The time, on the outcome's clock, after which nothing is counted.
        discount
            A yearly rate d, which weights time t years after the start by (1 + d)^-t.
        time_unit
            The outcome's unit, as for a `LifeTable`, for a discount in a model without one.
        """
        request = Request(newdata, given, False, new_group, prob, interval, draws, diagnostics)
        target = targets.lifetime(self._batch, until, discount, given, time_unit, lost=False)
        return predict(self._batch, target, request)

    def life_years_lost(
        self,
        newdata: Any = None,
        until: float | None = None,
        discount: float = 0.0,
        *,
        given: float | None = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Any:
        """The life table's expected lifetime less `mean_survival`: in years, whatever the unit."""
        request = Request(newdata, given, False, new_group, prob, interval, draws, diagnostics)
        target = targets.lifetime(self._batch, until, discount, given, None, lost=True)
        return predict(self._batch, target, request)
