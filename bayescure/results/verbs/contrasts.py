"""Averages over the population: as it is, or had everyone had one value or another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescure.data import columns
from bayescure.data.recording_errors import bound_columns
from bayescure.errors import ModelError, check_choice, emit, suggest
from bayescure.results.batches.batch import Batch, HasBatch
from bayescure.results.batches.intervals import IDENTITY, LOG, LOG_LOG, LOGIT, Interval, Scale
from bayescure.results.description import as_at_entry, net_of_causes, outside_events, weighted_for
from bayescure.results.estimands import targets
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.groups import row_choosers
from bayescure.results.estimands.population import (
    population_hazard,
    population_survival,
    standardise,
)
from bayescure.results.estimands.population_checks import judge_population
from bayescure.results.estimands.subjects import MOST_STORED, check_size, read_time, read_times

_MOST_GROUPS = 100
_ESTIMANDS = ("risk", "rmst", "hazard", "mean_survival", "life_years_lost", "time_to_cure")


def by_group(
    batch: Batch,
    by: str | None,
    axes: dict[str, Any],
    compute: Callable[..., np.ndarray],
    scale: Scale,
    what: str,
    level: Interval,
    draws: bool,
    **caption: Any,
) -> Any:
    """The table of ``compute(rows=)`` in each group. An axis of None has one unnamed value."""
    groups = row_choosers(batch.problem, by, _MOST_GROUPS)
    unasked = [name for name, values in ({"group": by} | axes).items() if values is None]
    axes = {"group": list(groups)} | {k: [0] if v is None else v for k, v in axes.items()}
    shape = [*map(len, axes.values())]
    fewer = "Ask for fewer times at once."
    check_size("Draws x groups x times", batch.size * int(np.prod(shape)), MOST_STORED // 5, fewer)
    values = np.stack([compute(rows=rows) for rows in groups.values()], axis=1)
    judge_population(batch)
    what += as_at_entry(batch.problem) + weighted_for(batch)
    if draws:
        return batch.as_draws(values.reshape(-1, *shape), axes, what).squeeze(unasked, drop=True)
    frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
    found = batch.summarise(values.reshape(batch.size, -1), scale, level)
    return batch.table(frame.drop(columns=unasked).assign(**found), what, level, **caption)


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


def contrast_times(batch: Batch, time: Any, default: float | None) -> np.ndarray:
    if time is None and default is None:
        raise ModelError("Say at which times, as in time=[1, 2, 5].")
    times = np.array([default]) if time is None else read_times(time, "time", finite=True)
    if (times <= batch.problem.basis.origin).any():
        raise ModelError(f"time must come after the origin, {batch.problem.basis.origin:g}.")
    return times


def at_times(time: Any, word: str) -> str:
    return f" {word} {'each time' if np.ndim(time) else f'time {float(time):g}'}"


def contrast_table(
    batch: Batch,
    estimand: str,
    changes: list[tuple[str, Any]],
    means: np.ndarray,
    scale: Scale,
    times: np.ndarray | None,
    what: str,
    level: Interval,
    draws: bool,
    **caption: Any,
) -> Any:
    """``means`` has shape (draws, changes, times). Without ``times`` there is one, not shown."""
    judge_population(batch, changes[0][0])
    against = [f"{value} vs {changes[0][1]}" for _, value in changes[1:]]
    with np.errstate(invalid="ignore", divide="ignore"):  # No risk yet in the reference.
        blocks = [
            (estimand, [f"{name} = {value}" for name, value in changes], means, scale),
            ("difference", against, means[:, 1:] - means[:, :1], IDENTITY),
            ("ratio", against, means[:, 1:] / means[:, :1], LOG),
        ]
    quantities = [quantity for quantity, labels, *_ in blocks for _ in labels]
    labels = [label for block in blocks for label in block[1]]
    together, count = np.hstack([block[2] for block in blocks]), means.shape[-1]
    if batch.problem.cohort.subjects is not None:
        what += " Each value is held throughout, with the other covariates as at entry."
    what += weighted_for(batch)
    if draws:
        coords: dict[str, Any] = {"quantity": quantities, "time": [0] if times is None else times}
        result = batch.as_draws(together, coords, what).assign_coords(level=("quantity", labels))
        return result.squeeze("time", drop=True) if times is None else result
    summaries = (batch.summarise(values, each, level) for *_, values, each in blocks)
    frame = pd.concat([pd.DataFrame({k: v.ravel() for k, v in s.items()}) for s in summaries])
    frame = frame.set_axis(pd.Index(np.repeat(quantities, count).tolist(), name="quantity"))
    frame.insert(0, "level", np.repeat(labels, count).tolist())
    if times is not None:
        frame.insert(1, "time", np.tile(times, len(labels)))
    checked = batch.diagnostics(together.reshape(len(together), -1))
    return batch.table(frame.assign(**checked), what, level, **caption)


class Contrasts(HasBatch):
    def standardised(
        self,
        times: Any = None,
        by: str | None = None,
        *,
        given: float | None = None,
        measure: str = "net",
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
    ) -> Any:
        """The cohort's own cure fraction or, at ``times``, its survival curve.

        It is the average over the analysed subjects as they are, weighted as in `contrast`, and
        so estimates what Kaplan-Meier's curve does. The interval takes the covariates as fixed.
        Covariates that change are held at each subject's first values, with a warning.

        Parameters
        ----------
        times
            The times of the curve. Without them, the probability of never having the event.
        by
            Any column of the data, to average within each of its groups, or each third of a
            number. The groups keep their other differences; `contrast` removes them.
        given
            Describe only those who are still event-free at this time.
        measure, prob, interval, draws
            As for the other estimands.

        Returns
        -------
        Table
            A row for each ``group``, if there is ``by``, and ``time``, if there are ``times``.
        """
        batch, level, given = self._population, Interval(prob, interval), read_time(given, "given")
        grid = np.array([np.inf]) if times is None else read_times(times, "times")
        compute: Any = partial(population_survival, batch, grid, given=given)
        if all_cause := targets.is_all_cause(batch, measure):
            target = targets.survival(batch, grid, given, measure)
            compute = partial(standardise, batch, target, given=given)
        what, scale = f"Standardised survival.{outside_events(batch.problems, grid)}", LOG_LOG
        if times is None:
            what = f"Standardised cure probability; {batch.meaning_of_cure()}."
            scale = LOG_LOG if batch.problem.family.bounded else LOGIT
        axes, what = {"time": None if times is None else grid}, what + net_of_causes(batch)
        caption = {"given": given, "all_cause": all_cause}
        return by_group(batch, by, axes, compute, scale, what, level, draws, **caption)

    def contrast(
        self,
        variable: str,
        values: Sequence[Any] | None = None,
        *,
        time: Any = None,
        estimand: str = "risk",
        prob: float = 0.95,
        interval: str = "eti",
        draws: bool = False,
        given: float | None = None,
        measure: str = "net",
        discount: float = 0.0,
        time_unit: str | None = None,
        level: float = 0.95,
    ) -> Any:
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
            The time of a risk or a hazard, or the limit of a mean; for the first three estimands,
            it may be a list. By default, the risk of ever having the event, the RMST to the
            horizon, or the whole lifetime.
        estimand
            ``"risk"``, ``"rmst"``, ``"hazard"``, ``"mean_survival"``, ``"life_years_lost"`` or
            ``"time_to_cure"``. The hazard is that of everyone still event-free, cured or not, so
            its ratio changes with time even where a coefficient does not.
        given
            Describe only those who, with the value that they are given, are still event-free at
            this time. The high-risk subjects are fewer among them than at the origin.
        prob, interval, draws, measure
            As for the other estimands.
        discount, time_unit, level
            As for `mean_survival` and `time_to_cure`.

        Returns
        -------
        Table
            Indexed by ``quantity``: the estimand at each value, then each ``difference`` and
            ``ratio``. The column ``level`` says which is which.
        """
        batch, shown, given = self._population, Interval(prob, interval), read_time(given, "given")
        check_choice("estimand", estimand, _ESTIMANDS)
        lifetimes = estimand in ("mean_survival", "life_years_lost")
        for name, unused in {
            "discount": (discount or time_unit) and not lifetimes,
            "level": level != 0.95 and estimand != "time_to_cure",
            "time": time is not None and estimand == "time_to_cure",
            "given": given is not None and estimand == "hazard",
            "measure": measure != "net" and estimand in ("hazard", "time_to_cure"),
        }.items():
            if unused:
                raise ModelError(f"{name} does not apply to estimand={estimand!r}.")
        changes, times = settings_of(batch, variable, values), np.array([np.inf])
        if estimand == "hazard":
            batch.require_rate()
            times = contrast_times(batch, time, None)
            means, scale, all_cause = population_hazard(batch, times, changes), LOG, False
            what = f"Standardised hazard{at_times(time, 'at')}, among all who are event-free."
        else:
            if lifetimes:
                lost = estimand == "life_years_lost"
                target = targets.lifetime(batch, time, discount, given, time_unit, lost=lost)
                what = f"{target.name}, standardised."
            elif estimand == "time_to_cure":
                target = targets.time_to_cure(batch, level)
                what = f"{target.name}. It is the mean of the subjects' own times."
            elif estimand == "rmst":
                times = contrast_times(batch, time, batch.end())
                target = targets.restricted_mean(batch, times, given, measure)
                limit = "each time" if np.ndim(time) else f"{times[0]:g}"
                what = f"Standardised mean event-free time up to {limit}, counted from 0."
            else:
                times = contrast_times(batch, time, np.inf)
                target = targets.risk(batch, times, given, measure)
                when = f"; {batch.meaning_of_cure()}" if time is None else at_times(time, "by")
                net = "net " * bool(net_of_causes(batch))
                what = f"Standardised {net}risk of the event{when}."
            means, scale = standardise(batch, target, changes, given=given), target.scale
            all_cause = target.mortality is not None
        what += outside_events(batch.problems, times) + net_of_causes(batch)
        listed = times if np.ndim(time) else None
        caption = {"given": given, "all_cause": all_cause}
        return contrast_table(
            batch, estimand, changes, means, scale, listed, what, shown, draws, **caption
        )
