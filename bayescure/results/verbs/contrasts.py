"""Averages over the population: as it is, or had everyone had one value or another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np
import pandas as pd

from bayescure._choices import EstimandName, IntervalKind, Measure, TimeUnit
from bayescure._public import public
from bayescure.errors import ModelError, check_choice
from bayescure.results import description
from bayescure.results.batches.batch import Batch, HasBatch
from bayescure.results.batches.intervals import LOG_LOG, LOGIT, Interval
from bayescure.results.estimands import targets
from bayescure.results.estimands.contrast_tables import laid_out
from bayescure.results.estimands.contrasts import MEANS, Contrast, settings_of
from bayescure.results.estimands.estimand import Estimand
from bayescure.results.estimands.groups import By, Splitter, by_columns
from bayescure.results.estimands.population import one_less, standardise
from bayescure.results.estimands.population_checks import judge_population
from bayescure.results.estimands.subjects import MOST_STORED, check_size, read_time, read_times
from bayescure.results.estimands.target_population import read_population
from bayescure.results.table import Table
from bayescure.results.verbs import options as keywords
from bayescure.results.verbs.options import Times

if TYPE_CHECKING:
    import xarray as xr

_MOST_GROUPS = 100
"""Of a table, which can have more than a plot. A column with more is taken for an identifier."""


def _of_the_cohort(
    batch: Batch, times: np.ndarray | None, given: float | None, measure: str, risk: bool
) -> tuple[Estimand, str]:
    """The risk that is averaged, on the scale of what is reported; and the caption's start."""
    grid = np.array([np.inf]) if times is None else times
    target, cure = targets.risk(batch, grid, given, measure), batch.meaning_of_cure()
    if risk and batch.cause_names:
        when = f" {description.by_the_end(batch.problems)}" if times is None else ""
        words = f"Standardised cumulative incidence{when}."
        return targets.incidence(batch, grid, averaged=True), words
    if risk and times is None:
        return target, f"Standardised risk of ever having the event; {cure}."
    if risk:
        return target, "Standardised risk of the event."
    if times is None:
        scale = LOG_LOG if batch.problem.family.bounded else LOGIT
        return replace(target, scale=scale), f"Standardised cure probability; {cure}."
    words = (
        "Standardised survival free of every cause."
        if batch.cause_names
        else "Standardised survival."
    )
    return replace(target, scale=LOG_LOG), words


@public
class Contrasts(HasBatch):
    @overload
    def standardised(
        self,
        times: Times = ...,
        by: By = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfStandardised],
    ) -> Table: ...
    @overload
    def standardised(
        self,
        times: Times = ...,
        by: By = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfStandardised],
    ) -> xr.DataArray: ...
    def standardised(
        self,
        times: Times = None,
        by: By = None,
        *,
        risk: bool | None = None,
        population: Any = None,
        given: float | None = None,
        measure: Measure = "net",
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
    ) -> Table | xr.DataArray:
        """The cohort's own cure fraction or, at ``times``, its survival curve; or else its risk.

        It is the average over the analysed subjects as they are, weighted as in `contrast`, and
        so estimates what the Kaplan-Meier or the Aalen-Johansen curve does. The interval takes the
        covariates as fixed. Those that change are held at each subject's first values, with a
        warning.

        Parameters
        ----------
        times
            The times of the curve. Without them it is of ever having the event, or of never.
        by
            Any column of the data, or several, to average within each group, or each third of a
            number. The groups keep their other differences; `contrast` removes them.
        risk
            True gives the risk of the event; under competing risks, each cause's cumulative
            incidence. False gives the probability of being free of every event. The default is
            True for competing risks, and otherwise False.

        Returns
        -------
        Table
            A row for each ``group``, if there is ``by``; each ``time``, if there are ``times``;
            and each competing ``cause`` of a risk.
        """
        batch, level, given = self._population, Interval(prob, interval), read_time(given, "given")
        check_choice("risk", risk, (None, True, False))
        risk = bool(batch.cause_names) if risk is None else risk
        grid = None if times is None else read_times(times, "times")
        target, what = _of_the_cohort(batch, grid, given, measure, risk)
        whom = read_population(batch, population, {})
        in_own_order = replace(Splitter.of(batch.problem, _MOST_GROUPS), references={})
        groups = {group.name: rows for group, rows in whom.groups(batch.problem, by, in_own_order)}
        size, fewer = batch.size * len(groups) * target.size, "Ask for fewer times at once."
        check_size("Draws x groups x times", size, MOST_STORED // 5, fewer)
        each = [
            standardise(batch, target, given=given, rows=rows, other=whom.cohort)
            for rows in groups.values()
        ]
        values = np.hstack(each) if risk else one_less(np.hstack(each))
        judge_population(batch, other=whom.cohort)
        what += description.outside_events(batch.problems, target.values)
        what += description.net_of_causes(batch) + description.as_at_entry(batch.problem)
        what += whom.words + description.weighted_for(batch)
        axes: dict[str, Any] = {"group": list(groups), "time": target.values}
        axes |= {"cause": list(target.causes)} if target.causes else {}
        unasked = [name for name, asked in (("group", by), ("time", times)) if asked is None]
        if draws:
            values = values.reshape(-1, *map(len, axes.values()))
            return batch.as_draws(values, axes, what).squeeze(unasked, drop=True)
        frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        found = batch.summarise(values.reshape(batch.size, -1), target.scale, level)
        frame = frame.drop(columns=unasked).assign(**found)
        return batch.table(frame, what, level, given, target.mortality is not None)

    @overload
    def contrast(
        self,
        variable: str,
        values: Sequence[Any] | None = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfContrast],
    ) -> Table: ...
    @overload
    def contrast(
        self,
        variable: str,
        values: Sequence[Any] | None = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfContrast],
    ) -> xr.DataArray: ...
    def contrast(
        self,
        variable: str,
        values: Sequence[Any] | None = None,
        *,
        time: Times = None,
        estimand: EstimandName = "risk",
        cause: str | None = None,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        given: float | None = None,
        measure: Measure = "net",
        discount: float = 0.0,
        time_unit: TimeUnit | None = None,
        level: float = 0.95,
        by: By = None,
        population: Any = None,
    ) -> Table | xr.DataArray:
        """A standardised estimand with ``variable`` set to each value, their difference and ratio.

        Each is averaged over the analysed subjects' other covariates, draw by draw. Under
        delayed entry those subjects are a selected sample, so each is weighted by the inverse of
        the probability of being selected, which stands for the population at the origin.

        Parameters
        ----------
        variable
            A column that the formulas use. If a life table reads it, it is set there too.
        values
            The values to set it to; the first is the reference. The default is every level of a
            categorical column, starting from the formula's reference, or both values of a
            two-valued one.
        time
            The time of a risk or a hazard, or the limit of a mean; for the first four estimands,
            it may be a list. By default, the risk of ever having the event, the RMST to the
            horizon, or the whole lifetime.
        estimand
            ``"risk"``, ``"rmst"``, ``"time_lost"``, ``"hazard"``, ``"mean_survival"``,
            ``"life_years_lost"`` or ``"time_to_cure"``. The hazard is that of everyone still
            event-free, cured or not, so its ratio changes with time even where a coefficient does
            not.
        cause
            Under competing risks, the cause whose risk or time lost is compared. It is the total
            effect: ``variable`` changes every cause's hazard. Without it, the event is any cause's.
        given
            Describe only those who, with the value that they are given, are still event-free at
            this time. The high-risk subjects are fewer among them than at the origin.
        level
            For the time to cure, the probability of being cured that is to be reached.
        by
            Any column of the data, or several, for the contrast within each subgroup, or each third
            of a number. To let the effect itself differ, put the interaction in a formula.

        Returns
        -------
        Table
            Indexed by ``quantity``: the estimand at each value, then each ``difference`` and
            ``ratio``. The column ``level`` says which is which. With ``by``, those rows come for
            each ``group``; then each group's ``difference of differences`` and ``ratio of ratios``
            against the first.
        """
        batch, shown, given = self._population, Interval(prob, interval), read_time(given, "given")
        check_choice("estimand", estimand, MEANS)
        if cause is not None and not batch.cause_names:
            raise ModelError(
                "cause names one of several competing risks, and this fit has one event."
            )
        if cause is not None:
            check_choice("cause", cause, batch.cause_names)
        changes = settings_of(batch, variable, values)
        whom = read_population(batch, population, dict(changes[:1]))
        options = (time, cause, given, measure, discount, time_unit, level)
        asked = Contrast(batch, changes, *options, whom)
        groups = whom.groups(batch.problem, by, Splitter.of(batch.problem, _MOST_GROUPS))
        means = {group.name: asked.means(estimand, rows) for group, rows in groups}
        judge_population(batch, asked.variable, whom.cohort)
        return laid_out(asked, estimand, means, by_columns(by), shown, draws=draws)
