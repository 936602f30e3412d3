"""The measures of accuracy, each from a `Weighting` and the risks by its horizon."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescure.checks.scoring.weighting import Score, Weighting


def observed_risk(weighting: Weighting) -> Score:
    """Kaplan-Meier's or, with competing events, Aalen and Johansen's."""
    return weighting.score(weighting.masses @ weighting.is_case, 1.0 * weighting.is_case)


def brier(weighting: Weighting, risks: np.ndarray) -> Score:
    losses = (weighting.is_case - risks) ** 2
    return weighting.score(weighting.masses @ losses, losses)


def null_brier(weighting: Weighting, risks: np.ndarray) -> Score:
    """Of giving everyone the observed risk."""
    return brier(weighting, np.full(len(risks), weighting.masses @ weighting.is_case))


def ranks_of(risks: np.ndarray) -> np.ndarray:
    """From 0. Risks that differ only by round-off are tied."""
    return np.unique(risks.round(12), return_inverse=True)[1]


def auc(weighting: Weighting, risks: np.ndarray) -> Score:
    """The chance that a case by the horizon has a higher risk than someone who is not one."""
    ranks, masses, is_case = ranks_of(risks), weighting.masses, weighting.is_case
    cases, controls = (np.bincount(ranks, masses * chosen) for chosen in (is_case, ~is_case))
    controls_below = np.cumsum(controls) - controls / 2
    cases_above = cases.sum() - np.cumsum(cases) + cases / 2
    pairs = cases.sum() * controls.sum()
    estimate = cases @ controls_below / pairs
    as_a_case = controls_below[ranks] - estimate * controls.sum()
    as_a_control = cases_above[ranks] - estimate * cases.sum()
    return weighting.score(estimate, np.where(is_case, as_a_case, as_a_control) / pairs)


class _Points(NamedTuple):
    step: np.ndarray
    rank: np.ndarray
    amount: np.ndarray

    def reversed(self, steps: int, ranks: int) -> _Points:
        return _Points(steps - 1 - self.step, ranks - 1 - self.rank, self.amount)


def _up_to(points: _Points, asking: _Points, steps: int) -> np.ndarray:
    """For each one that is ``asking``, the amount of the points at its step or earlier."""
    return np.cumsum(np.bincount(points.step, points.amount, steps))[asking.step]


def _up_to_and_below(points: _Points, asking: _Points, steps: int, ranks: int) -> np.ndarray:
    """As `_up_to`, of the points of lower rank and half of those of the same.

    The steps up to any one are a few blocks whose lengths are powers of 2, as in a Fenwick tree.
    The points of every block of one length are summed by rank at once.
    """
    found, stops = np.zeros(len(asking.step)), asking.step + 1
    for power in range(steps.bit_length()):
        keys = (points.step >> power) * ranks + points.rank
        order = np.argsort(keys)
        keys, sums = keys[order], np.append(0, np.cumsum(points.amount[order]))
        has_block = (stops >> power) % 2 == 1
        first = ((stops[has_block] >> power) - 1) * ranks
        own = first + asking.rank[has_block]
        start, below, tied = (sums[keys.searchsorted(key)] for key in (first, own, own + 1))
        found[has_block] += (below + tied) / 2 - start
    return found


def concordance(weighting: Weighting, risks: np.ndarray) -> Score:
    """The chance that a case has a higher risk than someone who outlasts it: Uno's, to the horizon.

    Whoever has had a competing event outlasts every case (Wolbers et al., "Concordance for
    prognostic models with competing risks").
    """
    ranks, weights, masses = ranks_of(risks), weighting.outcomes.weights, weighting.masses
    steps, count, step = weighting.steps, int(ranks.max()) + 1, weighting.step
    is_case, is_competing = weighting.is_case, weighting.ended & ~weighting.is_case
    # Those who outlast a step are at risk at it, less those whose event it is.
    ended, changes = np.flatnonzero(weighting.ended), weighting.changes
    before_the_last = ended[step[ended] + 1 < steps]
    subject = np.concatenate([changes.subject, ended, before_the_last])
    share = np.concatenate([changes.share, -np.ones(len(ended)), np.ones(len(before_the_last))])
    since = np.concatenate([changes.step, step[ended], step[before_the_last] + 1])
    outlasting = _Points(since, ranks[subject], weights[subject] * share)
    competing = _Points(step[is_competing], ranks[is_competing], masses[is_competing])
    cases = _Points(step[is_case], ranks[is_case], masses[is_case])
    scale = weighting.of_an_event[cases.step]

    lower = [_up_to_and_below(each, cases, steps, count) for each in (outlasting, competing)]
    every = [_up_to(each, cases, steps) for each in (outlasting, competing)]
    pairs = cases.amount @ (scale * every[0] + every[1])
    estimate = cases.amount @ (scale * lower[0] + lower[1]) / pairs

    def as_the_other(points: _Points, amounts: np.ndarray) -> np.ndarray:
        """The derivative in each point's amount, from the cases at its step or later."""
        later = cases._replace(amount=amounts).reversed(steps, count)
        asking = points.reversed(steps, count)
        higher = _up_to_and_below(later, asking, steps, count)
        return (higher - estimate * _up_to(later, asking, steps)) / pairs

    against_outlasting = scale * (lower[0] - estimate * every[0]) / pairs
    in_masses = np.zeros(len(masses))
    in_masses[is_case] = against_outlasting + (lower[1] - estimate * every[1]) / pairs
    in_masses[is_competing] = as_the_other(competing, cases.amount)
    in_log_steps = weighting.by_step(is_case, cases.amount * against_outlasting)
    in_shares = as_the_other(outlasting, cases.amount * scale) * share
    in_weights = np.bincount(subject, in_shares, len(masses))
    return weighting.score(estimate, in_masses, in_log_steps, in_weights)


MEASURES: dict[str, Callable[[Weighting, np.ndarray], Score]] = {
    "brier": brier,
    "null_brier": null_brier,
    "auc": auc,
    "concordance": concordance,
}
