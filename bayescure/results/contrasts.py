"""Averages over the population: as it is, or had everyone had one value or another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves
from bayescure.core.likelihood import chunks_of
from bayescure.core.selection import Selection
from bayescure.data import columns
from bayescure.data.slips import bound_columns
from bayescure.errors import DataWarning, ModelError, check_choice, emit, suggest
from bayescure.results.description import meaning_of_cure, past_horizon
from bayescure.results.groups import groups_of
from bayescure.results.intervals import IDENTITY, LOG, LOG_LOG, LOGIT, Interval
from bayescure.results.predictions import Estimand, Predictions
from bayescure.results.subjects import (
    MOST_COMPUTED,
    MOST_STORED,
    check_size,
    read_subjects,
    read_time,
    read_times,
)

_MOST_DRAWN, _MOST_GROUPS = 400, 100


class Contrasts(Predictions):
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
        groups, batch = groups_of(problem, by, _MOST_GROUPS), len(self._batch["baseline"])
        fewer = "Ask for fewer times at once."
        check_size(
            "Draws x groups x times", batch * len(groups) * len(grid), MOST_STORED // 5, fewer
        )
        values = np.stack([self._population_curves(rows, grid) for rows in groups.values()], axis=1)
        self._judge_selection()
        what, scale = f"Standardised survival.{past_horizon(problem, grid)}", LOG_LOG
        if times is None:
            what = f"Standardised cure probability; {meaning_of_cure(problem)}."
            scale = LOG_LOG if problem.family.bounded else LOGIT
        axes = {"group": list(groups), "time": grid}
        unasked = [name for name, given in (("group", by), ("time", times)) if given is None]
        if draws:
            return self._as_draws(values, axes, what).squeeze(unasked, drop=True)
        frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        columns = self._summarise(values.reshape(batch, -1), scale, level)
        return self._table(frame.drop(columns=unasked).assign(**columns), what, level)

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
            target = self._rmst(np.array([time or self._end()]), None)
            what = f"Standardised mean event-free time up to {target.values[0]:g}, counted from 0."
        else:
            target = Estimand("risk", None, np.array([time or np.inf]), _risk, LOGIT)
            when = f" by time {time:g}" if time else f"; {meaning_of_cure(self._problem)}"
            what = f"Standardised risk of the event{when}."
        what += past_horizon(self._problem, target.values)
        data = self._problem.cohort.covariates
        for note in bound_columns(data, variable):
            emit(note)
        means = self._standardise([data.assign(**{variable: v}) for v in settings], target)
        self._judge_selection()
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
            result = self._as_draws(together, {"quantity": quantities}, what)
            return result.assign_coords(level=("quantity", labels))
        frames = [pd.DataFrame(self._summarise(v, scale, level)) for *_, v, scale in blocks]
        frame = pd.concat(frames).set_axis(pd.Index(quantities, name="quantity"))
        frame.insert(0, "level", labels)
        return self._table(frame.assign(**self._diagnostics(together)), what, level)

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

    def _judge_selection(self) -> None:
        problem, cohort = self._problem, self._problem.cohort
        if not problem.observations.delayed:
            return
        typical = {name: np.median(v, axis=0, keepdims=True) for name, v in self._batch.items()}
        selection = Selection(problem)
        effective = 1 / (selection.shares(typical) ** 2 / cohort.counts).sum()
        if effective < cohort.worth.sum() / 4:
            emit(
                DataWarning(
                    "A few subjects who were unlikely to be event-free at entry carry the "
                    f"standardisation: the {cohort.counts.sum():,.0f} count as {effective:,.0f}. "
                    "The intervals do not allow for that. Set a later origin, or predict for "
                    "chosen subjects instead."
                )
            )
        if np.ptp(cohort.quantiles(selection.background, [0.1, 0.9])) > 0.2:
            emit(
                DataWarning(
                    "Standardising weights each subject by its chance of surviving other causes "
                    "until entry, and only the background rate at exit is known. If the rates "
                    "were much lower before entry, late entrants at high rates weigh too much. "
                    "Set a later origin, or predict for chosen subjects instead."
                )
            )

    def _population_risk(self) -> np.ndarray:
        """The standardised risk of ever having the event, with the covariates as they are."""
        ever = Estimand("risk", None, np.array([np.inf]), _risk, LOGIT)
        return self._standardise([None], ever)[:, 0]

    def _population_curves(
        self, rows: np.ndarray, times: np.ndarray, *, rate: bool = False, drawn: bool = False
    ) -> np.ndarray:
        """The survival, or with ``rate`` the hazard, of the population behind some of the rows.

        If it is only to be ``drawn``, many rows of near-equal risk share one curve.
        """
        problem, selection = self._problem, Selection(self._problem)
        which = np.arange(len(rows))
        subjects = read_subjects(problem, problem.cohort.covariates.iloc[rows])
        if drawn and subjects.distinct > _MOST_DRAWN:
            one = {name: values[:1] for name, values in self._batch.items()}
            curves = Curves(problem, one, subjects.arrays, subjects.distinct)
            risk = curves.survival(np.array([times.mean(), np.inf])).sum(axis=-1)[0]
            rows, which = rows[np.argsort(risk[subjects.which])], which * _MOST_DRAWN // len(rows)
            shown = rows[((np.arange(_MOST_DRAWN) + 0.5) * len(rows) / _MOST_DRAWN).astype(int)]
            subjects = read_subjects(problem, problem.cohort.covariates.iloc[shown])
        members = sparse.csr_array(
            (np.ones(len(rows)), (np.arange(len(rows)), subjects.which[which]))
        )
        cells = max(subjects.distinct * len(times), selection.likelihood.cells_per_draw)
        fewer = "Ask for fewer times at once."
        check_size("Subjects x times", cells, MOST_STORED // 5, fewer)
        check_size(
            "Draws x subjects x times", cells * len(self._batch["baseline"]), MOST_COMPUTED, fewer
        )
        found = []
        for batch in chunks_of(self._batch, cells):
            shares = selection.shares(batch, rows) @ members
            curves = Curves(problem, batch, subjects.arrays, subjects.distinct)
            # As risks, so that where there is none the average is exactly 1.
            risks = _risk(curves, times)
            found.append(np.maximum(1 - (risks * shares[..., None]).sum(axis=1), 0))
            if rate:
                density = (1 - risks) * shares[..., None] * curves.hazard(times)
                found[-1] = density.sum(axis=1) / found[-1]
        return np.vstack(found)

    def _standardise(self, versions: list[Any], target: Estimand) -> np.ndarray:
        """The population's mean under each version of the cohort's covariates."""
        problem = self._problem
        worlds = [read_subjects(problem, version) for version in versions]
        selection = Selection(problem)
        cells = max(world.distinct for world in worlds) * (1 + target.extra_cells)
        way_out = "Use fewer draws, or a smooth baseline."
        size = cells * len(self._batch["baseline"]) * len(worlds)
        check_size("Draws x subjects x times", size, MOST_COMPUTED, way_out)

        def means(batch: Parameters) -> np.ndarray:
            shares, found = selection.shares(batch), []
            for world in worlds:
                curves = Curves(problem, batch, world.arrays, world.distinct)
                each = target.compute(curves, target.values)[:, world.which, 0]
                found.append(np.vecdot(each, shares))
            return np.stack(found, axis=-1)

        chunks = chunks_of(self._batch, max(cells, selection.likelihood.cells_per_draw))
        return np.vstack([means(chunk) for chunk in chunks])


def _risk(curves: Curves, times: np.ndarray) -> np.ndarray:
    return -np.expm1(curves.log_survival_of(curves.at(times)))
