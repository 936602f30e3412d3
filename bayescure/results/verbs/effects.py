"""`effect`: a continuous covariate's ratio at chosen values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescure._choices import IntervalKind
from bayescure._public import public
from bayescure.data import columns
from bayescure.data.design_columns import interacting
from bayescure.errors import ModelError, check_choice
from bayescure.results import ratios
from bayescure.results.batches.batch import Batch, HasBatch
from bayescure.results.batches.intervals import IDENTITY, Interval
from bayescure.results.estimands import effects
from bayescure.results.estimands.extrapolation import judge_covariates
from bayescure.results.estimands.population_checks import changing
from bayescure.results.table import Table

_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)


def typical_values(batch: Batch, column: str, shares: Sequence[float]) -> np.ndarray:
    """Its quantiles, with the digits that a paper would print."""
    cohort = next(p.cohort for p in batch.problems if column in p.cohort.covariates)
    values = cohort.covariates[column].to_numpy()
    spread = np.ptp(cohort.quantiles(values, [0.1, 0.9])) or np.ptp(values)
    rounded = cohort.quantiles(values, shares).round(2 - int(np.floor(np.log10(spread))))
    return rounded.clip(*effects.shared_range(batch, column))


def _chosen(batch: Batch, column: str, part: str | None, cause: str | None) -> list[effects.Place]:
    if cause is not None and not batch.cause_names:
        raise ModelError("cause names one of several competing risks, and this fit has one event.")
    if not (places := effects.places_of(batch, column)):
        raise ModelError(
            f"The effect of {column!r} changes with time, so it has no one ratio. Use "
            "contrast(estimand='hazard'), or plot.hazard_ratio."
        )
    check_choice(f"cause for {column!r}", cause, dict.fromkeys([None, *(p.cause for p in places)]))
    places = [place for place in places if cause in (None, place.cause)]
    check_choice(f"part for {column!r}", part, dict.fromkeys([None, *(p.part for p in places)]))
    return [place for place in places if part in (None, place.part)]


def _caption(places: list[effects.Place], column: str, reference: float) -> str:
    words = [
        f"The effect of {column} at each value against {reference:g}, other things being equal."
    ]
    designs = (place.problem.designs[place.part] for place in places)
    if partners := dict.fromkeys(name for each in designs for name in interacting(each, column)):
        words.append(
            f"It depends on {' and '.join(partners)}, so this is its mean over the cohort on the "
            "scale of the coefficients."
        )
    if varying := [name for name in changing(places[0].problem.cohort) if name in partners]:
        words.append(
            f"That mean is at each subject's first value of {' and '.join(varying)}, and so leaves "
            "out the effect after any change."
        )
    if places[0].cause:
        words.append("These describe each cause's own hazard, not its incidence.")
    words += dict.fromkeys(text for place in places for text in ratios.caveats(place.problem))
    return " ".join(words)


@public
class Effects(HasBatch):
    def effect(
        self,
        variable: str,
        values: Sequence[float] | np.ndarray | float | None = None,
        *,
        reference: float | None = None,
        part: str | None = None,
        cause: str | None = None,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
    ) -> Table:
        """A continuous covariate's odds, hazard or time ratio at each value, against a reference.

        It joins all of the covariate's terms, such as a spline's columns. For a probit link it is
        the difference in probits. For risks in place of ratios, use `contrast`.

        Parameters
        ----------
        variable
            A numeric column that the formulas use.
        values, reference
            By default its 10th, 25th, 50th, 75th and 90th percentiles, against its median.
        part, cause
            ``"incidence"``, ``"latency"`` or ``"risk"``, and a competing cause. By default, every
            one that has the covariate with an effect that is constant in time.

        Returns
        -------
        Table
            A row for each competing ``cause``, ``part`` and ``value``. ``scale`` names the ratio.
        """
        batch, level = self._batch, Interval(prob, interval)
        column = effects.continuous_column(batch, variable)
        places = _chosen(batch, column, part, cause)
        if values is None:
            values = np.unique(typical_values(batch, column, _SHARES))
        if reference is None:
            reference = typical_values(batch, column, [0.5])[0]
        asked = columns.numbers(pd.Series([reference, *np.atleast_1d(values)], name=column))
        judge_covariates(batch.problems, asked.to_frame(), subjects=False)
        frames, is_ratio = [], []
        for place in places:
            logs = effects.log_ratios(batch, place, column, asked.to_numpy())
            ratio = ratios.constant_ratio(place.problem, place.part)
            is_ratio.append(ratio.is_ratio)
            found = (
                batch.summarise_exponential(logs, level)
                if ratio.is_ratio
                else batch.summarise(logs, IDENTITY, level)
            )
            keys = {"cause": place.cause, "part": place.part, "value": asked.to_numpy()[1:]}
            frames.append(pd.DataFrame(keys | found | {"scale": ratio.name()}))
        frame = pd.concat(frames, ignore_index=True)
        frame = frame if batch.cause_names else frame.drop(columns="cause")
        table = batch.table(frame, _caption(places, column, asked[0]), level)
        table.attrs |= {"variable": column, "reference": float(asked[0]), "is_ratio": is_ratio}
        return table
