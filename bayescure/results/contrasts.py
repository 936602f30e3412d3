"""Averages over the population: as it is, or had everyone had one value or another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.slips import bound_columns
from bayescure.errors import ModelError, check_choice, emit, suggest
from bayescure.results.batch import HasBatch
from bayescure.results.description import meaning_of_cure, past_horizon
from bayescure.results.estimands import Estimand, restricted_mean
from bayescure.results.groups import groups_of
from bayescure.results.intervals import IDENTITY, LOG, LOG_LOG, LOGIT, Interval
from bayescure.results.population import judge_selection, population_curves, risk_by, standardise
from bayescure.results.subjects import (
    MOST_STORED,
    check_size,
    read_time,
    read_times,
)

_MOST_GROUPS = 100


class Contrasts(HasBatch):
    def standardised(
        self,
        times: Any = None,
        by: str | None = None,
        *,
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
    ) -> Any:
        """The cohort's own cure fraction or, at ``times``, its survival curve.

        It is the average over the analysed subjects as they are, weighted as in `contrast`, and
        so estimates what Kaplan-Meier's curve does. The interval takes the covariates as fixed.

        Parameters
        ----------
        times
            The times of the curve. Without them, the probability of never having the event.
        by
            Any column of the data, to average within each of its groups, or each third of a
            number. The groups keep their other differences; `contrast` removes them.
        prob, interval, draws
            As for the other estimands.

        Returns
        -------
        Table
            A row for each ``group``, if there is ``by``, and ``time``, if there are ``times``.
        """
        problem, level = self._problem, Interval(prob, interval)
        grid = np.array([np.inf]) if times is None else read_times(times, "times")
        groups, batch = (
            groups_of(problem, by, _MOST_GROUPS),
            len(self._batch.parameters["baseline"]),
        )
        fewer = "Ask for fewer times at once."
        check_size(
            "Draws x groups x times", batch * len(groups) * len(grid), MOST_STORED // 5, fewer
        )
        values = np.stack(
            [population_curves(self._batch, rows, grid) for rows in groups.values()], axis=1
        )
        judge_selection(self._batch)
        what, scale = f"Standardised survival.{past_horizon(problem, grid)}", LOG_LOG
        if times is None:
            what = f"Standardised cure probability; {meaning_of_cure(problem)}."
            scale = LOG_LOG if problem.family.bounded else LOGIT
        axes = {"group": list(groups), "time": grid}
        unasked = [name for name, given in (("group", by), ("time", times)) if given is None]
        if draws:
            return self._batch.as_draws(values, axes, what).squeeze(unasked, drop=True)
        frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        columns = self._batch.summarise(values.reshape(batch, -1), scale, level)
        return self._batch.table(frame.drop(columns=unasked).assign(**columns), what, level)

    def contrast(
        self,
        variable: str,
        values: Sequence[Any] | None = None,
        *,
        time: float | None = None,
        estimand: str = "risk",
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
    ) -> Any:
        """Standardised risks with ``variable`` set to each value, their difference and ratio.

        Each is averaged over the analysed subjects' other covariates, draw by draw. Under
        delayed entry those subjects are a selected sample, so each is weighted by the inverse of
        the probability of being selected, which stands for the population at the origin.

        Parameters
        ----------
        variable
            A column that the formulas use.
        values
            The values to set it to; the first is the reference. The default is every level of a
            categorical column, starting from the formula's reference, or both values of a
            two-valued one.
        time
            The risk by this time, or the limit of the RMST. By default, the risk of ever having
            the event, or the RMST to the horizon.
        estimand
            ``"risk"`` or ``"rmst"``.
        prob, interval, draws
            As for the other estimands.

        Returns
        -------
        Table
            Indexed by ``quantity``: the estimand at each value, then each ``difference`` and
            ``ratio``. The column ``level`` says which is which.
        """
        level = Interval(prob, interval)
        check_choice("estimand", estimand, ("risk", "rmst"))
        variable, settings = self._settings_of(variable, values)
        time = read_time(time, "time")
        if time is not None and time <= self._problem.basis.origin:
            raise ModelError(f"time must come after the origin, {self._problem.basis.origin:g}.")
        if estimand == "rmst":
            target = restricted_mean(self._batch, np.array([time or self._batch.end()]), None)
            what = f"Standardised mean event-free time up to {target.values[0]:g}, counted from 0."
        else:
            target = Estimand("risk", None, np.array([time or np.inf]), risk_by, LOGIT)
            when = f" by time {time:g}" if time else f"; {meaning_of_cure(self._problem)}"
            what = f"Standardised risk of the event{when}."
        what += past_horizon(self._problem, target.values)
        data = self._problem.cohort.covariates
        for note in bound_columns(data, variable):
            emit(note)
        means = standardise(self._batch, [data.assign(**{variable: v}) for v in settings], target)
        judge_selection(self._batch)
        against = [f"{value} vs {settings[0]}" for value in settings[1:]]
        with np.errstate(invalid="ignore", divide="ignore"):  # No risk yet in the reference.
            ratios = means[:, 1:] / means[:, :1]
        blocks = [
            (estimand, [f"{variable} = {value}" for value in settings], means, target.scale),
            ("difference", against, means[:, 1:] - means[:, :1], IDENTITY),
            ("ratio", against, ratios, LOG),
        ]
        quantities = [quantity for quantity, labels, *_ in blocks for _ in labels]
        labels = [label for block in blocks for label in block[1]]
        together = np.hstack([block[2] for block in blocks])
        if draws:
            result = self._batch.as_draws(together, {"quantity": quantities}, what)
            return result.assign_coords(level=("quantity", labels))
        frames = [pd.DataFrame(self._batch.summarise(v, scale, level)) for *_, v, scale in blocks]
        frame = pd.concat(frames).set_axis(pd.Index(quantities, name="quantity"))
        frame.insert(0, "level", labels)
        return self._batch.table(frame.assign(**self._batch.diagnostics(together)), what, level)

    def _settings_of(self, variable: str, values: Sequence[Any] | None) -> tuple[str, list[Any]]:
        data = self._problem.cohort.covariates
        matches = [name for name in data if str(variable).casefold() == name.casefold()]
        if variable not in data and len(matches) != 1:
            raise ModelError(f"The formulas do not use {variable!r}. {suggest(variable, data)}")
        variable = variable if variable in data else matches[0]
        column = data[variable]
        if values is None and isinstance(column.dtype, pd.CategoricalDtype):
            chosen = (design.reference(variable) for design in self._problem.designs.values())
            first = next((level for level in chosen if level is not None), None)
            values = sorted(column.cat.categories, key=lambda level: level != first)
        elif values is None and column.nunique() == 2:
            values = sorted(column.unique())
        if values is None or np.ndim(values) != 1 or len(values) < 2:
            example = (
                "(a, b)"
                if column.dtype.kind != "f"
                else "({:g}, {:g})".format(*column.quantile([0.25, 0.75]))
            )
            raise ModelError(
                f"Say which values of {variable!r} to compare, as in values={example}."
            )
        return variable, [columns.label(value) for value in values]
