"""Whether a cohort can score risks by a horizon: the refusals, and a test of the weights."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayescure._manual import Section
from bayescure.checks.scoring.measures import ranks_of
from bayescure.checks.scoring.weighting import Outcomes, Weighting
from bayescure.data.periods import HANDFUL
from bayescure.errors import DataWarning, ModelError
from bayescure.frequentist.nonparametric import before

FEWEST_REACHING = 10
"""Each of them stands for so many that one's risk would decide the AUC."""
_NOBODY_LEFT = 0.01
"""A survival below which the few who are left hardly matter to a score."""
_LEVEL = 0.01
"""Of each of the two tests, so that few sound cohorts get a warning."""
_SMALLEST_LOG_RATIO = 0.3
"""Between the lowest risk and the highest. A weaker dependence moves an AUC by under about 0.01."""
_SMALLEST_SHARE = 0.1
"""Of the subjects. If fewer enter late, or are censored, their weights hardly matter."""


def require_unbroken(weighting: Weighting, horizon: float) -> None:
    """If all who are at risk at some time have an event then, later entrants get no weight."""
    outcomes = weighting.outcomes
    if weighting.survival[-1] > 0:
        return
    emptied = outcomes.exit[weighting.ended & (weighting.masses > 0)].max()
    if (later := outcomes.entry[(outcomes.entry >= emptied) & (outcomes.entry < horizon)]).size:
        raise ModelError(
            f"The few who had entered by time {emptied:g} all had an event, so the risk from the "
            "origin cannot be estimated. Score from a later time, among those who have entered by "
            f"then, as with given={np.quantile(later, 0.5, method='inverted_cdf'):.6g}."
        )


def require_enough(weighting: Weighting, horizon: float) -> None:
    require_unbroken(weighting, horizon)
    outcomes = weighting.outcomes
    counts = outcomes.counts
    if (cases := counts[weighting.is_case].sum()) < HANDFUL:
        raise ModelError(
            f"Only {cases:,.0f} had the event by time {horizon:g}, too few to score a prediction. "
            "Take a later time."
        )
    # Where everyone has some event, those with a competing one are the comparison.
    has_competing = counts[weighting.ended & ~weighting.is_case].sum() >= FEWEST_REACHING
    if weighting.survival[-1] < _NOBODY_LEFT and has_competing:
        return
    if (reached := counts[weighting.reached].sum()) < FEWEST_REACHING:
        order = np.argsort(-outcomes.exit)
        enough = outcomes.exit[order][np.cumsum(counts[order]) > FEWEST_REACHING]
        earlier = f"Take a time before {enough[0]:g}" if len(enough) else "Take a larger cohort"
        if len(enough) and enough[0] >= horizon:
            earlier = "Take a time by which more have entered"
        raise ModelError(
            f"Only {reached:,.0f} are followed, event-free, to time {horizon:g}. Scoring a "
            f"prediction needs {FEWEST_REACHING}, since they stand for all the others. {earlier}."
        )


def _depends_on_risk(
    outcomes: Outcomes,
    risks: np.ndarray,
    chosen: np.ndarray,
    moments: np.ndarray,
    leave: np.ndarray,
) -> bool:
    """Whether the ``chosen`` differ in risk from all who are there at their ``moments``.

    It is the score test of Cox's model for those moments, with the rank of the risk as covariate.
    Comparing within risk sets allows for those at high risk having left sooner.
    """
    weights, ranks = outcomes.weights, ranks_of(risks)
    if weights[chosen].sum() < _SMALLEST_SHARE * weights.sum() or not ranks.any():
        return False
    shares = np.bincount(ranks, weights) / weights.sum()
    place = (np.cumsum(shares) - shares / 2)[ranks]

    def present(values: np.ndarray) -> np.ndarray:
        entered = before(outcomes.entry, weights * values, moments[chosen])
        return entered - before(leave, weights * values, moments[chosen])

    total, first, second = (present(place**power) for power in range(3))
    spreads = np.maximum(second / total - (first / total) ** 2, 0)
    score = weights[chosen] @ (place[chosen] - first / total)
    information = weights[chosen] @ spreads
    variance = (weights**2 / outcomes.counts)[chosen] @ spreads
    is_clear = abs(score) > stats.norm.isf(_LEVEL / 2) * np.sqrt(variance)
    return bool(is_clear and abs(score) > _SMALLEST_LOG_RATIO * information > 0)


def doubts(outcomes: Outcomes, risks: np.ndarray, horizon: float) -> Iterator[DataWarning]:
    """The weights take entry and censoring to be the same at every predicted risk."""
    entry, exits = outcomes.entry, outcomes.exit
    is_late = (entry > entry.min()) & (entry < horizon)
    if _depends_on_risk(
        outcomes, risks, is_late, entry, np.maximum(exits, np.nextafter(entry, np.inf))
    ):
        landmark = np.quantile(entry[entry < horizon], 0.5, method="inverted_cdf")
        yield DataWarning(
            "The time of entry depends on the predicted risk, which these weights cannot allow "
            "for, so the scores may be far too good or too poor. Score from a time instead, among "
            f"those who have entered by then, as with given={landmark:.6g}.",
            see=Section.ACCURACY,
        )
    is_censored = ~(outcomes.is_case | outcomes.is_competing) & (exits < horizon)
    leave = np.where(is_censored, np.nextafter(exits, np.inf), exits)
    if _depends_on_risk(outcomes, risks, is_censored, exits, leave):
        yield DataWarning(
            f"Censoring before time {horizon:g} depends on the predicted risk, which these weights "
            "cannot allow for, so the scores may be biased. Take an earlier time, by which few are "
            "censored.",
            see=Section.ACCURACY,
        )
