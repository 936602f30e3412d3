"""The measures of accuracy, each from a `Weighting` and the risks by its horizon."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayescure.checks.scoring.pair_sums import Points, sums, sums_below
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
    outlasting = Points(since, ranks[subject], weights[subject] * share)
    competing = Points(step[is_competing], ranks[is_competing], masses[is_competing])
    cases = Points(step[is_case], ranks[is_case], masses[is_case])
    scale = weighting.of_an_event[cases.step]

    # For each case, the mass of those it is compared with, and of those of them at lower risk.
    all_outlasting = scale * sums(outlasting, cases, steps)
    lower_outlasting = scale * sums_below(outlasting, cases, steps, count)
    all_competing = sums(competing, cases, steps)
    lower_competing = sums_below(competing, cases, steps, count)
    pairs = cases.amount @ (all_outlasting + all_competing)
    estimate = cases.amount @ (lower_outlasting + lower_competing) / pairs

    def d_amounts(points: Points, amounts: np.ndarray) -> np.ndarray:
        """The derivative in each point's amount, from the cases at its step or later."""
        later = cases._replace(amount=amounts).reversed(steps, count)
        queries = points.reversed(steps, count)
        higher = sums_below(later, queries, steps, count)
        return (higher - estimate * sums(later, queries, steps)) / pairs

    # The rest is for the standard error: each d_ is the estimate's derivative in something.
    against_outlasting = (lower_outlasting - estimate * all_outlasting) / pairs
    d_masses = np.zeros(len(masses))
    d_masses[is_case] = against_outlasting + (lower_competing - estimate * all_competing) / pairs
    d_masses[is_competing] = d_amounts(competing, cases.amount)
    d_log_steps = weighting.by_step(is_case, cases.amount * against_outlasting)
    d_shares = d_amounts(outlasting, cases.amount * scale) * share
    d_weights = np.bincount(subject, d_shares, len(masses))
    return weighting.score(estimate, d_masses, d_log_steps, d_weights)


Measures = dict[str, Callable[[Weighting, np.ndarray], Score]]
OF_RISKS: Measures = {"brier": brier, "null_brier": null_brier}
OF_ORDER: Measures = {"auc": auc, "concordance": concordance}
