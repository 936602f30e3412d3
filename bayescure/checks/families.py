"""The standard parametric families side by side: is there a cure, and how far does it move?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescure._public import public
from bayescure.checks.check import Check
from bayescure.checks.comparison import aic
from bayescure.checks.defaults import Contrasted
from bayescure.checks.several import of_every_cause
from bayescure.competing import CompetingRisks
from bayescure.core.baselines import PARAMETRIC
from bayescure.core.baselines.laws import Exponential
from bayescure.core.baselines.parametric import Parametric
from bayescure.core.families import FAMILIES
from bayescure.core.problem import Problem, assemble
from bayescure.core.specification import Specification
from bayescure.data.cohort import Cohort
from bayescure.data.labels import versus_label
from bayescure.errors import ModelError, collecting
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import estimate
from bayescure.models import problem_of
from bayescure.results.description import a_time
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.table import Table, table

_LEAST_CURE, _MOST_LEFT = 0.025, 0.05
"""The thresholds of Selukar and Othus."""
CLOSE_AIC = 4.0
"""Families within this of the best have support too, by Burnham and Anderson's rule of thumb."""


def is_extrapolated(problem: Problem) -> bool:
    return bool(np.isinf(problem.basis.horizon)) and problem.specification.family != "none"


def _maximum(problem: Problem) -> Estimate:
    return Estimate(estimate(problem, "newton", "auto", Resampling()))


def _under_each(problem: Problem) -> Iterator[tuple[str, Estimate]]:
    for kind in PARAMETRIC:
        try:
            other = problem.with_baseline(kind(), None)
        except ModelError:  # The exponential has no shape, say.
            continue
        yield kind.__name__, _maximum(other)


def _first_difference_in_words(problem: Problem, contrast: Table, time: float | None) -> str:
    reference, value = contrast.attrs["values"][:2]
    pair = versus_label(problem.specification.labels, contrast.attrs["variable"], value, reference)
    when = "of ever having the event" if time is None else f"by {a_time(problem, time)}"
    return f" The difference is in the risk {when}, for {pair}."


def across_families(problem: Problem, contrast: Contrasted | None, prob: float) -> Table:
    """The cure fraction, and the first risk difference, by maximum likelihood in each family."""
    rows, failed, compared = {}, [], ""
    with collecting():  # The fit itself has given any warning about the data.
        for name, fit in _under_each(problem):
            if not fit.converged:
                failed.append(name)
                continue
            cure = fit.standardised(prob=prob).iloc[0]
            rows[name] = {"aic": aic(fit), "cure": cure["estimate"], **cure[["lower", "upper"]]}
            if contrast is not None:
                found = fit.contrast(contrast.variable, contrast.values, time=contrast.time)
                rows[name]["difference"] = found.loc[["difference"], "estimate"].iloc[0]
                compared = _first_difference_in_words(problem, found, contrast.time)
    if not rows:
        raise ModelError("No parametric family has a finite maximum on these data.")
    caption = (
        "Cure rests on extrapolation. This is the population's cure probability by maximum "
        f"likelihood under each family, with {100 * prob:g}% confidence intervals.{compared}"
    )
    caption += f" These have no finite maximum: {', '.join(failed)}." if failed else ""
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="family"))
    return table(frame.sort_values("aic"), caption, prob=prob)


def _without_covariates(specification: Specification, cohort: Cohort, family: str) -> Estimate:
    formulas = dict.fromkeys(FAMILIES[family].parts, "1")
    return _maximum(assemble(replace(specification, family=family, formulas=formulas), cohort, ()))


def _evidence(specification: Specification, cohort: Cohort, end: float) -> tuple[Any, ...]:
    """One distribution's row of the table."""
    anyone = pd.DataFrame(index=[0])
    with_cure = _without_covariates(specification, cohort, "mixture")
    plain = _without_covariates(specification, cohort, "none")
    aic_without = aic(plain)
    if plain.cure_probability(anyone)["estimate"].iloc[0] > 0:
        # A Gompertz with a negative shape levels off, and so is itself a cure model. The best of
        # those that do not level off has a shape of 0, and is the exponential.
        exponential = replace(specification, baseline=Exponential())
        aic_without = aic(_without_covariates(exponential, cohort, "none")) + 2
        if not with_cure.converged or aic(plain) < aic(with_cure):
            with_cure = plain
    everyone, cure = with_cure.survival(anyone, [end, np.inf])["estimate"]
    left = with_cure.survival(anyone, end, susceptible=True)["estimate"].iloc[0] / everyone
    better = with_cure.converged and aic(with_cure) < aic_without
    supported = bool(better and cure > _LEAST_CURE and left < _MOST_LEFT)
    return aic(with_cure), aic_without, cure, left, with_cure.converged, supported


@public
def cure_evidence(model: Any, *, baselines: Sequence[Parametric] | None = None) -> Check:
    """Ask whether the data support a cure model at all, by Selukar and Othus's RECeUS rule.

    Each parametric distribution is fitted without covariates, as a mixture and without cure; a
    Gompertz that levels off by itself counts as a cure model. It supports cure if the mixture has
    the lower AIC, cures over 2.5%, and has ``left`` under 5%: the survival of the uncured over
    everyone's, at the end of follow-up. The verdict depends on the distribution, so ``table`` has
    each. The check passes if the one with the best AIC supports cure; the statistic is its
    ``left``, and there is no p-value.

    Parameters
    ----------
    model
        A model or a fit without a threshold. To judge each arm, use ``model.with_data`` on it.
    baselines
        The distributions to try; by default, all seven.
    """
    if isinstance(model, CompetingRisks | CompetingFit):
        return of_every_cause(model, partial(cure_evidence, baselines=baselines))
    problem = problem_of(model)
    specification, cohort = problem.specification, problem.cohort.by_subject()
    if specification.outcome.threshold is not None:
        raise ModelError("With a threshold, cure is observed, and needs no other evidence.")
    if not cohort.counted:
        raise ModelError("The evidence for cure rests on AIC, which takes no sampling weights.")
    laws = [kind() for kind in PARAMETRIC] if baselines is None else list(baselines)
    if not laws or not all(isinstance(law, Parametric) for law in laws):
        raise ModelError("baselines must be parametric ones, such as [Weibull(), LogNormal()].")
    plain = replace(specification, priors=None, link="logit", external=None, baseline=laws[0])
    end, rows = cohort.observations.end_of_follow_up, {}
    for law in laws:
        rows[type(law).__name__] = _evidence(replace(plain, baseline=law), cohort, end)
    names = ["aic", "aic_without_cure", "cure", "left", "converged", "supported"]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="family"), names)
    frame = frame.iloc[np.argsort(frame[names[:2]].min(axis=1).to_numpy(), kind="stable")]
    best, agree = frame.iloc[0], list(frame.index[frame["supported"]])
    reason = (
        "supports a cure model."
        if best["supported"]
        else "does as well without cure."
        if best["aic"] >= best["aic_without_cure"]
        else f"has no finite maximum, or a cure fraction under {_LEAST_CURE}."
        if not (best["converged"] and best["cure"] > _LEAST_CURE)
        else f"is better with cure, but has not levelled off by {a_time(problem, end)}, so its "
        "cure fraction is an extrapolation."
    )
    message = f"The parametric distribution with the best AIC, {best.name}, {reason} "
    message += f"Of the {len(frame)} tried, {len(agree)} support cure"
    message += f": {', '.join(agree)}." if agree else "."
    name = "Evidence for cure (RECeUS)"
    return Check(name, float(best["left"]), np.nan, bool(best["supported"]), message, frame)
