"""The standard parametric families side by side: is there a cure, and how far does it move?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescure.checks.check import Check
from bayescure.checks.comparison import aic
from bayescure.core.baselines import PARAMETRIC
from bayescure.core.baselines.parametric import Parametric
from bayescure.core.problem import Problem, assemble
from bayescure.errors import ModelError, collecting, listing
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import estimate
from bayescure.models import problem_of
from bayescure.results.estimate import Estimate
from bayescure.results.population import stand_ins
from bayescure.results.table import Table, table

_LEAST_CURE, _MOST_LEFT = 0.025, 0.05
CLOSE_AIC = 4.0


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


def across_families(
    problem: Problem, variable: str | None, values: Sequence[Any] | None, prob: float
) -> Table:
    """The cure fraction, and the first risk difference, by maximum likelihood in each family."""
    rows, failed = {}, []
    with collecting(), stand_ins():  # The fit itself has given any warning about the data.
        for name, fit in _under_each(problem):
            if not fit.converged:
                failed.append(name)
                continue
            cure = fit.standardised(prob=prob).iloc[0]
            rows[name] = {"aic": aic(fit), "cure": cure["estimate"], **cure[["lower", "upper"]]}
            if variable is not None:
                differences = fit.contrast(variable, values).loc[["difference"], "estimate"]
                rows[name]["difference"] = differences.iloc[0]
    if not rows:
        raise ModelError("No parametric family has a finite maximum on these data.")
    caption = (
        "Cure rests on extrapolation. This is the population's cure probability by maximum "
        f"likelihood under each family, with {100 * prob:g}% confidence intervals."
    )
    caption += f" These have no finite maximum: {', '.join(failed)}." if failed else ""
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="family"))
    return table(frame.sort_values("aic"), caption, prob=prob)


def cure_evidence(model: Any, *, baselines: Sequence[Parametric] | None = None) -> Check:
    """Ask whether the data support a cure model at all, by Selukar and Othus's RECeUS rule.

    Each law is fitted without covariates, as a mixture and without cure. It supports cure if the
    mixture has the lower AIC, cures over 2.5%, and has ``left`` under 5%: the susceptible's
    survival over everyone's, at the end of follow-up. The verdict depends on the law, so ``table``
    has each. The check passes if the law with the best AIC supports cure; the statistic is that
    law's ``left``, and there is no p-value.

    Parameters
    ----------
    model
        A model or a fit without a threshold. To judge each arm, use ``model.with_data`` on it.
    baselines
        The laws to try; by default, all seven.
    """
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
        mixture, uncured = (
            _maximum(
                assemble(
                    replace(plain, family=family, baseline=law, formulas=dict.fromkeys(parts, "1")),
                    cohort,
                    (),
                )
            )
            for family, parts in (("mixture", ("incidence", "latency")), ("none", ("latency",)))
        )
        one = pd.DataFrame(index=[0])
        everyone, cure = mixture.survival(one, [end, np.inf])["estimate"]
        left = mixture.survival(one, end, susceptible=True)["estimate"].iloc[0] / everyone
        gain = aic(uncured) - aic(mixture)
        supported = mixture.converged and gain > 0 and cure > _LEAST_CURE and left < _MOST_LEFT
        rows[type(law).__name__] = (
            aic(mixture),
            aic(uncured),
            cure,
            left,
            mixture.converged,
            bool(supported),
        )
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
        else f"is better with cure, but has not levelled off by time {end:g}, so its cure fraction "
        "is an extrapolation."
    )
    message = (
        f"The best law by AIC, {best.name}, {reason} Of {len(frame)} laws, {len(agree)} support "
        "cure"
    )
    message += f": {listing(agree)}." if agree else "."
    name = "Evidence for cure (RECeUS)"
    return Check(name, float(best["left"]), np.nan, bool(best["supported"]), message, frame)
