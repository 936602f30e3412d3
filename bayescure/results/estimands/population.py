"""Averaging over the population that the analysed subjects were selected from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bayescure.core.curves import Survivor, risk_of
from bayescure.data.cohort import Cohort
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import LOG, LOGIT
from bayescure.results.estimands.estimand import Estimand
from bayescure.results.estimands.groups import RowChooser
from bayescure.results.estimands.representatives import (
    Reported,
    representatives,
    sample_for_errors,
    systematic_sample,
)
from bayescure.results.estimands.subjects import MOST_COMPUTED, check_size
from bayescure.results.estimands.sums import Change, Draws, Population

TOLERANCE, _PLOT_TOLERANCE = 0.02, 0.15
"""The largest error of a checked draw, in standard deviations: in a table, and in a figure."""
_QUICK = 40_000_000
"""An exact sum of so many numbers takes a fraction of a second, and is never approximated."""
_PLOTTED_SUBJECTS = 1000
"""Taken evenly by risk, so many give a band that cannot be told by eye from the cohort's."""
_PLOTTING: ContextVar[bool] = ContextVar("plotting", default=False)


@contextmanager
def for_a_plot() -> Iterator[None]:
    """Let averages be only as precise as a drawn band shows, which is quicker."""
    token = _PLOTTING.set(True)
    try:
        yield
    finally:
        _PLOTTING.reset(token)


def _with_contrasts(means: np.ndarray) -> np.ndarray:
    """The means under each change, and each one's difference from the first and ratio to it."""
    first, others = means[..., :1, :], means[..., 1:, :]
    together = np.concatenate([means, others - first, others / first], axis=-2)
    return together.reshape(*means.shape[:-2], -1)


def _means(population: Population, finish: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    def reported(means: np.ndarray) -> np.ndarray:
        return _with_contrasts(finish(means))

    if _PLOTTING.get():
        return finish(_means_for_a_plot(population, reported))
    cost = _draws_of(population).size * population.cost
    keeps_digits = population.component.problem.sums_exactly and cost <= MOST_COMPUTED
    return finish(_means_within(population, reported, 0.0 if keeps_digits else TOLERANCE))


def _draws_of(population: Population) -> Draws:
    return Draws.of(population.component, lambda cause: cause.parameters)


def _means_for_a_plot(population: Population, reported: Reported) -> np.ndarray:
    """Of a large cohort, a sample gives the band, which is then scaled onto the exact curve."""
    if len(population) <= 2 * _PLOTTED_SUBJECTS:
        return _means_within(population, reported, _PLOT_TOLERANCE)
    sample = systematic_sample(population, _PLOTTED_SUBJECTS)
    centre = Draws.of(population.component, lambda cause: cause.central())
    with np.errstate(invalid="ignore", divide="ignore"):  # Where both are 0, or infinite.
        scale = population.means(centre) / sample.means(centre)
    return _means_within(sample, reported, _PLOT_TOLERANCE) * np.where(np.isfinite(scale), scale, 1)


def _means_within(population: Population, reported: Reported, tolerance: float) -> np.ndarray:
    """From a few subjects if that is quicker, and within so many standard deviations."""
    draws, is_estimate = _draws_of(population), not population.component.has_draws
    cost, few = draws.size * population.cost, None
    if cost > _QUICK and tolerance:
        if is_estimate:
            few = sample_for_errors(population, reported, tolerance)
        if few is None:
            few = representatives(population, draws.size, reported, tolerance)
    if few is None:
        check_size("Draws x subjects x times", cost, 5 * MOST_COMPUTED, "Ask for fewer times.")
        return population.means(draws)
    means = few.means(draws)
    if is_estimate:  # The estimate itself is exact; only its standard error is the few's.
        means += np.nan_to_num(population.means(draws.take(slice(1))) - means[0])
    return means


def standardise(
    batch: Batch,
    target: Estimand,
    changes: Sequence[Change] = (None,),
    *,
    given: float | None = None,
    rows: RowChooser | None = None,
    other: Cohort | None = None,
    finish: Callable[[np.ndarray], np.ndarray] = lambda means: means,
) -> np.ndarray:
    """The population's mean under each change, of shape (draws, changes, results).

    ``rows`` chooses some of a problem's rows, or of the ``other`` cohort's. A subject with several
    counts once, with the first of them. With ``given``, the mean is of those who are event-free
    then. ``finish`` turns the means, along their last axis, into what is reported.
    """

    def of(component: Batch) -> np.ndarray:
        cohort = component.problem.cohort if other is None else other
        chosen = cohort.first_rows(None if rows is None else rows(component.problem))
        subjects = Population.of(component, target, changes, batch.start(given), chosen, other)
        return _means(subjects, finish)

    return batch.stack(of)


def population_risk(batch: Batch) -> np.ndarray:
    """The standardised risk of ever having the event, with the covariates as they are."""
    ever = Estimand("risk", None, np.array([np.inf]), risk_of, LOGIT)
    return standardise(batch, ever)[:, 0, 0]


def one_less(risks: np.ndarray) -> np.ndarray:
    """Survival is averaged as a risk, so that where there is none it is exactly 1."""
    return np.maximum(1 - risks, 0)


def population_survival(
    batch: Batch, times: np.ndarray, *, given: float | None = None, rows: RowChooser | None = None
) -> np.ndarray:
    target = Estimand("risk", "time", times, risk_of, LOGIT)
    return one_less(standardise(batch, target, given=given, rows=rows)[:, 0])


def population_hazard(
    batch: Batch,
    times: np.ndarray,
    changes: Sequence[Change] = (None,),
    *,
    rows: RowChooser | None = None,
    other: Cohort | None = None,
) -> np.ndarray:
    """The rate among everyone who is still event-free: the mean density over the mean survival."""

    def both(curves: Survivor, _: np.ndarray) -> np.ndarray:
        return np.concatenate([curves.density(times), curves.survival(times)], axis=-1)

    def rate(means: np.ndarray) -> np.ndarray:
        density, survival = np.split(means, 2, axis=-1)
        with np.errstate(invalid="ignore"):  # Without cure, nobody is left in the end.
            return density / survival

    target = Estimand("hazard", "time", times, both, LOG, extra_cells=len(times))
    return standardise(batch, target, changes, rows=rows, other=other, finish=rate)
