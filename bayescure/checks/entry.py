"""Checks of how subjects entered."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescure._public import public
from bayescure.checks.check import LEVEL, Check, fitted
from bayescure.checks.several import has_several, of_all
from bayescure.competing import CompetingRisks
from bayescure.core import entry, remedies
from bayescure.core.backend import NUMPY
from bayescure.core.curves import Curves
from bayescure.data.observations import Kind
from bayescure.errors import ModelError
from bayescure.models import problem_of
from bayescure.results.batches.batch import batch_of
from bayescure.results.kinds.competing import CompetingFit


@public
def stationarity(model: Any) -> Check:
    """Addona and Wolfson's test that entry is uniform, as ``entry_model="uniform"`` assumes.

    Under uniform entry, the time to entry and the time from entry to the ending have one
    distribution. Cure counts as an ending at the threshold. The statistic is a z value, negative
    when entry is early; ``table`` has the two times' medians.

    Parameters
    ----------
    model
        A model or a fit with delayed entry, and without interval censoring or sampling weights.
    """
    if isinstance(model, CompetingRisks | CompetingFit):
        return of_all(model, stationarity)
    problem = problem_of(model).expanded()
    rows, specification = problem.cohort.by_subject().observations, problem.specification
    if not rows.delayed:
        raise ModelError("The stationarity test needs an entry column with delayed entry.")
    if rows.has(Kind.WINDOW) or not problem.cohort.counted or specification.outcome.origin:
        message = (
            "The stationarity test takes no interval censoring, sampling weights or later origin."
        )
        if remedies.takes_entry_model(specification):
            calls = remedies.smooth_calls(specification, problem.cohort)
            message += f" Use entry_model='uniform' with {calls}, and then checks.entry_law."
        raise ModelError(message)
    before, after, ended = rows.entry, rows.lower - rows.entry, rows.kind != Kind.CENSORED
    count = len(rows)
    # Subtraction must not break ties between the two kinds of time.
    before, after = (np.round(times / rows.end_of_follow_up, 10) for times in (before, after))

    def below(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(values), limits)

    outlasts = below(after[ended], before) - below(-after, -before)
    outlasted = ended * below(-before, -after) - below(before, after)
    spread = np.std((outlasts + outlasted) / count, ddof=1)
    z = float(np.sqrt(count) * outlasts.sum() / count**2 / spread) if spread > 0 else -np.inf
    p_value = float(2 * stats.norm.sf(abs(z)))
    message = (
        "The entry times are compatible with uniform entry."
        if p_value >= LEVEL
        else f"Entry is {'earlier' if z < 0 else 'later'} than uniform entry would make it. "
        "Do not use entry_model='uniform'."
    )
    medians = {
        "to_entry": [np.median(rows.entry)],
        "after_entry": [np.median(rows.lower - rows.entry)],
    }
    name = "Stationarity (Addona-Wolfson)"
    return Check(name, z, p_value, p_value >= LEVEL, message, pd.DataFrame(medians))


@public
def entry_law(result: Any) -> Check:
    """Compare the observed entry times with those that the fitted entry model expects.

    Subjects with long delays are under-represented, because some had the event first. So the
    fitted distribution of entry times is weighted by each subject's survival. The statistic is
    Kolmogorov's distance; its p-value is conservative, because the model was fitted to these
    times. ``table`` has the ``observed`` and ``expected`` distribution functions, and the
    ``population``'s before selection.

    Parameters
    ----------
    result
        A fit of a model with an ``entry_model``.
    """
    if has_several(result):
        return of_all(result, entry_law)
    problem, parameters = batch_of(fitted(result)).problem, batch_of(result).central()
    law, threshold = problem.specification.entry_model, problem.basis.horizon
    if law is None:
        message = "This fit conditions on the entry times, so it has no entry model to check."
        if remedies.takes_entry_model(problem.specification):
            message += " Fit one with an entry_model."
        raise ModelError(message)
    rows, weights = problem.observations, problem.cohort.weights
    edges = np.concatenate([np.geomspace(1e-30, 0.02, 300), np.linspace(0.02, 1, 700)[1:]])
    middles = np.sqrt(edges[1:] * edges[:-1])
    widths, grid = np.diff(np.log(edges)), rows.grid if rows.entry_is_rounded else None
    if grid is not None:
        times, log_widths = entry.middles_of_units(threshold, grid)
        middles, widths = times / threshold, np.exp(log_widths)
    mass = widths * np.exp(entry.log_kernel(NUMPY, law, np.log(middles), parameters)).ravel()
    arrays, selected = problem.arrays(), np.zeros(len(mass))
    for start in range(0, len(rows), 2000):
        some = slice(start, start + 2000)
        chunk = {name: array[..., some] for name, array in arrays.items()}
        curves = Curves(problem, parameters, chunk, len(weights[some]))
        density = curves.survival(threshold * middles)[0] * mass
        selected += weights[some] / density.sum(axis=1) @ density
    times, which = np.unique(rows.entry, return_inverse=True)
    shares = np.bincount(which, weights) / weights.sum()
    # The middle of each step, so that rounded entry times are not mistaken for misfit.
    table = pd.DataFrame({"time": times, "observed": np.cumsum(shares) - shares / 2})
    for name, density in {"expected": selected, "population": mass}.items():
        reached = (np.cumsum(density) - density / 2) / density.sum()
        table[name] = np.interp(times, threshold * middles, reached)
    distance = float((table["observed"] - table["expected"]).abs().max())
    p_value = float(stats.kstwo.sf(distance, round(problem.cohort.effective_weights.sum())))
    message = f"The entry times are compatible with the {law} model, allowing for selection."
    if p_value < LEVEL:
        remedy = (
            "entry_model=None" if law == "gengamma" else "a more flexible one, or entry_model=None"
        )
        message = f"The {law} model does not fit the entry times, which can bias the estimates."
        message += f" Use {remedy}."
    return Check("Entry times", distance, p_value, p_value >= LEVEL, message, table)
