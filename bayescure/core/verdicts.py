"""Warnings about a fitted point that both engines give."""

from __future__ import annotations

import numpy as np

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core import remedies
from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.layout import Layout
from bayescure.core.problem import Problem
from bayescure.data.periods import HANDFUL, known_cured
from bayescure.data.remedies import either, risk_by_threshold
from bayescure.errors import CureWarning, DataWarning, SeparationWarning, listing

_WIDEST_SPAN = 8.0
"""Of the log hazard ratios, over which the interpolated selection probability is tested."""
_INTERCEPT = "incidence", "Intercept"
_STOPPED = "The table shows where the search stopped, without standard errors."


def runaway_warning(problem: Problem, layout: Layout, running: np.ndarray) -> CureWarning | None:
    """Name the parameters, marked in a packed vector, that are heading for infinity."""
    names = {key: own for term in problem.terms for key, own in term.parameter_names().items()}
    names["entry"] = list(ENTRY_LAWS[problem.specification.entry_model or "uniform"])
    names["form"] = [form.name for form in problem.basis.forms]
    terms = [
        ("baseline" if part == "form" else part, name)
        for part in names.keys() & layout.keys()
        for name, runs in zip(names[part], running[layout[part]], strict=True)
        if runs
    ]
    if not terms:
        return None
    if any(part == "baseline" for part, _ in terms):
        return boundary_warning(problem)
    # The covariates are centred, so the intercept follows any coefficient that runs away.
    others = sorted(set(terms) - {_INTERCEPT})
    if _INTERCEPT in terms and (not others or known_cured(problem.cohort) <= HANDFUL):
        return _no_cure_warning(problem)
    cause, remedy = "a group has no events or nobody cured", "Drop the term or merge its categories"
    if all(part == "entry" for part, _ in others):
        cause = "the entry times do not follow the entry model"
        remedy = f"Refit with {syntax.setting('entry_model', None)}"
    for term in problem.terms:
        if any(part == term.part for part, _ in others):
            cause, remedy = term.if_infinite() or (cause, remedy)
    named = listing(map(":".join, others))
    return SeparationWarning(
        f"There is no finite estimate of {named}: the likelihood keeps rising as it "
        f"grows, as when {cause}. {_STOPPED} {remedy}, or use {_with_priors(problem)}.",
        see=Section.SEPARATION,
    )


def _with_priors(problem: Problem) -> str:
    return f"{remedies.posterior_call(problem.specification)}, whose priors keep it finite"


def _no_cure_warning(problem: Problem) -> CureWarning:
    """The intercept cannot be dropped, so the ways out are other models."""
    specification, cohort = problem.specification, problem.cohort
    ways = [remedies.within_follow_up(specification, cohort)]
    if known_cured(cohort) <= HANDFUL:
        ways = [*risk_by_threshold(cohort), *ways]
    if specification.outcome.threshold is None:
        no_cure = syntax.spelt("incidence=None", "incidence = false")
        ways.append(
            f"fit a model without cure, with {no_cure}, a parametric baseline such as "
            f"{syntax.baseline('Weibull')}, and {syntax.method('mle')}"
            if remedies.has_mle(specification, cohort)
            else f"fit a model without cure, with {no_cure} and a parametric baseline"
        )
    return SeparationWarning(
        "There is no finite estimate of the odds of cure: the likelihood keeps rising as the cure "
        f"fraction, of everyone or of a group, goes to 0 or 1. {_STOPPED} {either(ways, '; or ')}",
        see=Section.SEPARATION,
    )


def boundary_warning(problem: Problem) -> CureWarning:
    other = remedies.another_baseline(problem.specification)
    return SeparationWarning(
        f"The baseline ({problem.basis.words}) runs to the boundary of its family: the likelihood "
        f"keeps rising as its shape or scale goes to zero or infinity. {_STOPPED} Use another "
        f"baseline, such as {other}, or {_with_priors(problem)}.",
        see=Section.SEPARATION,
    )


def interpolation_warnings(problem: Problem, parameters: Parameters) -> tuple[CureWarning, ...]:
    """Warn if the hazard ratios range too widely for the selection integral's interpolation."""
    if problem.specification.entry_model is None:
        return ()
    arrays = problem.arrays()
    log_ratio = problem.terms.predictor(NUMPY, problem.family.hazard_part, arrays, parameters)
    if log_ratio is None or not np.ptp(log_ratio) > _WIDEST_SPAN:
        return ()
    message = (
        f"The subjects' hazard ratios span a factor of exp({np.ptp(log_ratio):.0f}), beyond the "
        f"exp({_WIDEST_SPAN:.0f}) up to which the selection probability's accuracy is known. "
        f"Check for outlying covariates, or refit with {syntax.setting('entry_model', None)}."
    )
    return (DataWarning(message, see=Section.COVARIATES),)
