"""Time to cure, mean survival and years lost, on any kind of result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from bayescure._choices import IntervalKind, Measure, TimeUnit
from bayescure._public import public
from bayescure.results.batches.batch import HasBatch
from bayescure.results.estimands import targets
from bayescure.results.estimands.cycles import cycle_table
from bayescure.results.estimands.prediction import Request, predict
from bayescure.results.table import Table
from bayescure.results.verbs import options as keywords

if TYPE_CHECKING:
    import xarray as xr


@public
class Lifetimes(HasBatch):
    """What a decision model needs: quantities that look past the follow-up."""

    @overload
    def time_to_cure(
        self,
        newdata: Any = ...,
        level: float = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.Given],
    ) -> Table: ...
    @overload
    def time_to_cure(
        self,
        newdata: Any = ...,
        level: float = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.Given],
    ) -> xr.DataArray: ...
    def time_to_cure(
        self,
        newdata: Any = None,
        level: float = 0.95,
        *,
        given: float | None = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Table | xr.DataArray:
        """The first time at which whoever is still event-free is cured with probability ``level``.

        It is on the outcome's own clock, and in net terms. It is the origin, or ``given``, for a
        subject who has reached the level by then.

        Parameters
        ----------
        level
            The probability of being cured that is to be reached.
        """
        request = Request(newdata, given, False, new_group, prob, interval, draws, diagnostics)
        return predict(self._batch, targets.time_to_cure(self._batch, level), request)

    @overload
    def mean_survival(
        self,
        newdata: Any = ...,
        until: float | None = ...,
        discount: float = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfLifetime],
    ) -> Table: ...
    @overload
    def mean_survival(
        self,
        newdata: Any = ...,
        until: float | None = ...,
        discount: float = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfLifetime],
    ) -> xr.DataArray: ...
    def mean_survival(
        self,
        newdata: Any = None,
        until: float | None = None,
        discount: float = 0.0,
        *,
        given: float | None = None,
        time_unit: TimeUnit | None = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Table | xr.DataArray:
        """The mean time still to be lived after the origin, or ``given``, in the outcome's unit.

        With a `LifeTable` it counts deaths from all causes, and ``newdata`` needs the table's
        columns. Without one it needs ``until``, since the cured would never die.
        """
        request = Request(newdata, given, False, new_group, prob, interval, draws, diagnostics)
        target = targets.lifetime(self._batch, until, discount, given, time_unit, lost=False)
        return predict(self._batch, target, request)

    @overload
    def life_years_lost(
        self,
        newdata: Any = ...,
        until: float | None = ...,
        discount: float = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.Given],
    ) -> Table: ...
    @overload
    def life_years_lost(
        self,
        newdata: Any = ...,
        until: float | None = ...,
        discount: float = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.Given],
    ) -> xr.DataArray: ...
    def life_years_lost(
        self,
        newdata: Any = None,
        until: float | None = None,
        discount: float = 0.0,
        *,
        given: float | None = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
    ) -> Table | xr.DataArray:
        """The life table's expected lifetime less `mean_survival`: in years, whatever the unit."""
        request = Request(newdata, given, False, new_group, prob, interval, draws, diagnostics)
        target = targets.lifetime(self._batch, until, discount, given, None, lost=True)
        return predict(self._batch, target, request)

    def cycle_table(
        self,
        newdata: Any,
        cycle: float,
        until: float,
        *,
        draws: int = 1000,
        measure: Measure | None = None,
        seed: int = 0,
    ) -> Table:
        """Draws of survival on a model's cycles, for a probabilistic sensitivity analysis.

        Parameters
        ----------
        newdata
            The profiles, such as one for each arm. A draw is the same one for all of them.
        cycle, until
            The length of a cycle and the model's horizon, in the outcome's unit. The cycles start
            at the origin.
        draws
            How many evenly spaced draws to give, at most. An estimate's come from the normal
            approximation to all of its parameters, and need a parametric baseline.
        measure
            ``"net"`` or ``"all-cause"``; by default, all-cause if the model has a `LifeTable`.
        seed
            Of an estimate's draws.

        Returns
        -------
        Table
            A row for each ``draw``, ``subject`` and ``cycle``, with its ``start`` and ``stop``,
            the ``survival`` at its stop, and the ``transition`` probability of the event within it.
            Under competing risks there is a row for each ``cause``, with its own ``transition``.
        """
        return cycle_table(self._batch, newdata, cycle, until, draws, measure, seed)
