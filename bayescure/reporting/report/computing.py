"""Everything that a report computes beyond the fit itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayescure import checks
from bayescure._parallel import progress_bar
from bayescure.checks.check import Check, of_subset
from bayescure.checks.defaults import (
    Contrasted,
    contrast_time,
    contrasted,
    covariates_of,
)
from bayescure.checks.families import across_families, is_extrapolated
from bayescure.checks.refits import refit
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.errors import ModelError, check_choice, collecting
from bayescure.models import model_of
from bayescure.reporting.report.analysis import Analysis, Step, first_imputation, population_cure
from bayescure.reporting.sensitivity import Sensitivity, prior_sensitivity
from bayescure.reporting.subgroups import subgroup_effects
from bayescure.results.batches.batch import batch_of, by_cause
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.groups import By, by_columns, data_column
from bayescure.results.estimands.population_checks import changing
from bayescure.results.kinds.average import Average
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.fit import Fit
from bayescure.results.kinds.pooled import Pooled
from bayescure.results.kinds.posterior import Posterior

_MOST_SIMULATED = 100_000
"""The most subjects in the predictive check, however rare the event."""


def _compare(analysis: Analysis) -> Estimate | Pooled | None:
    """The NPMLE or, where there is none, the maximum likelihood under the fit's own baseline."""
    result = analysis.result

    def fit(method: str) -> Estimate | Pooled:
        each = []
        for problem in batch_of(result).problems:
            with collecting():  # They are the fit's own warnings again, or become the reason below.
                each.append(getattr(model_of(problem), method)(progress=False))
            if not each[-1].converged:
                raise ModelError(str(batch_of(each[-1]).notes[0]))
        return Pooled(each) if len(each) > 1 else each[0]

    method = result.settings["method"]
    if method == "npmle":
        return None
    if analysis.problem.specification.baseline.accelerated:
        analysis.left_out[Step.NPMLE] = "It has hazard ratios, where this model has time ratios."
        found = None
    elif analysis.problem.needs_prior:
        analysis.left_out[Step.NPMLE] = "It has no prior to shrink this model's terms."
        found = None
    else:
        found = analysis.attempt(Step.NPMLE, partial(fit, "npmle"))
    problem = analysis.problem
    if found or method == "mle" or isinstance(problem.basis, StepBasis) or problem.needs_prior:
        return found
    return analysis.attempt(Step.MAXIMUM_LIKELIHOOD, partial(fit, "mle"))


def _cure_evidence(result: Any, subjects: int) -> Check:
    whole = batch_of(result).problem
    some = whole.some_subjects(subjects, np.random.default_rng(0))
    return of_subset(checks.cure_evidence(model_of(some)), whole, some)


def _check(analysis: Analysis) -> None:
    result, problem, subset = analysis.single, analysis.problem, analysis.subset
    wanted: dict[Step, Callable[[Any], Check]] = {
        Step.PREDICTIVE_CHECK: partial(
            checks.predictive, by=analysis.grouping, subjects=min(subset, _MOST_SIMULATED)
        )
    }
    if problem.designs[problem.family.hazard_part].names and problem.assumes_proportional_hazards:
        wanted[Step.PROPORTIONAL_HAZARDS] = partial(checks.proportional_hazards, subjects=subset)
    if problem.specification.external is not None:
        wanted[Step.EXTERNAL_EVIDENCE] = checks.external
    # A competing cause's incidence needs no cure, unless a parametric curve extrapolates it.
    has_cure = problem.specification.family != "none"
    rests_on_cure = has_cure and (is_extrapolated(problem) or not analysis.cause)
    if rests_on_cure and not problem.observations.has(Kind.CURED):
        wanted[Step.SUFFICIENT_FOLLOW_UP] = checks.follow_up
    if rests_on_cure and not problem.observations.threshold:
        wanted[Step.CURE_EVIDENCE] = partial(_cure_evidence, subjects=subset)
    if problem.specification.entry_model is not None:
        wanted[Step.ENTRY_LAW] = checks.entry_law
    if problem.specification.entry_model == "uniform":
        wanted[Step.STATIONARITY] = checks.stationarity
    found = {name: analysis.attempt(name, partial(check, result)) for name, check in wanted.items()}
    analysis.predictive = found[Step.PREDICTIVE_CHECK]
    analysis.tests_follow_up = found.get(Step.SUFFICIENT_FOLLOW_UP) is not None
    analysis.checks = [check for check in found.values() if check is not None]


def _without_external(analysis: Analysis) -> Posterior | Estimate:
    problem, settings = analysis.problem.without_external(), analysis.single.settings
    if isinstance(analysis.single, Posterior):
        return refit(problem, settings)
    with collecting():
        fit = getattr(model_of(problem), settings["method"])()
    if not fit.converged:
        raise ModelError("Without it, the likelihood has no finite maximum.")
    return fit


def _models(whole: Analysis) -> list[Analysis]:
    """One for each averaged model and competing cause; or else the whole analysis itself."""
    result = whole.result
    fits: dict[str, Any] = result.fits if isinstance(result, Average) else {"": result}
    found = []
    for model, fit in fits.items():
        for cause, own in by_cause(fit).items():
            used = whole.variable in covariates_of(batch_of(own).problem)
            variable, values = (whole.variable, whole.values) if used else (None, None)
            found.append(
                Analysis(
                    own, whole.level, variable, values, time=whole.time, model=model, cause=cause
                )
            )
    return found if len(found) > 1 else [whole]


def _add_findings(whole: Analysis) -> None:
    result, problem, prob = whole.result, whole.problem, whole.level.prob
    if whole.causes:
        whole.incidences = result.standardised(whole.time, prob=prob)
    # Where covariates change, no standardised cure is the cohort's own.
    elif problem.specification.family != "none" and not changing(problem.cohort):
        whole.cure = whole.attempt(
            Step.CURE_PROBABILITY, partial(population_cure, result, whole.level)
        )
    if whole.variable is None:
        return
    for cause in whole.causes or (None,):
        asked = partial(
            result.contrast, whole.variable, whole.values, time=whole.time, cause=cause, prob=prob
        )
        if (contrast := whole.attempt(Step.STANDARDISED_RISKS, asked)) is not None:
            whole.contrasts[cause] = contrast


def _add_checks(analysis: Analysis) -> None:
    analysis.comparison = _compare(analysis)
    _check(analysis)
    if analysis.problem.specification.external is not None:
        name = Step.WITHOUT_EXTERNAL
        analysis.without_external = analysis.attempt(name, partial(_without_external, analysis))


def _add_sensitivity(analysis: Analysis, wanted: bool | Sensitivity, progress: bool) -> None:
    if isinstance(wanted, Sensitivity):
        analysis.sensitivity = wanted
    elif batch_of(analysis.result).has_draws:
        options: dict[str, Any] = {"contrast": analysis.variable, "values": analysis.values}
        options |= {"time": analysis.time, "prob": analysis.level.prob}
        options |= {} if wanted else {"alternatives": ()}
        fit = first_imputation(analysis.result)
        assess = partial(prior_sensitivity, fit, **options, progress=progress)
        analysis.sensitivity = analysis.attempt(Step.PRIOR_SENSITIVITY, assess)


def _add_families(whole: Analysis, sensitivity: bool | Sensitivity) -> None:
    # The user's own sensitivity analysis may be of another contrast.
    if sensitivity is True and whole.sensitivity and whole.sensitivity.families is not None:
        whole.families = whole.sensitivity.families
        return
    asked = None if whole.variable is None else Contrasted(whole.variable, whole.values, whole.time)
    tried = partial(across_families, whole.problem, asked, whole.level.prob)
    whole.families = whole.attempt(Step.OTHER_FAMILIES, tried)


def _add_subgroups(whole: Analysis, by: By) -> None:
    for cause in whole.contrasts if by_columns(by) else ():
        asked = {"time": whole.time, "estimand": "risk", "cause": cause, "prob": whole.level.prob}
        found = subgroup_effects(whole.result, str(whole.variable), whole.values, by, asked)
        whole.subgroups[cause] = found


def questions(
    problems: Sequence[Problem], contrast: str | None, values: Any, subgroups: By
) -> tuple[str | None, Any]:
    """The variable and the values to contrast. It needs no fit, so a mistake is found early."""
    if contrast is not None:
        covariates = dict.fromkeys(name for each in problems for name in covariates_of(each))
        check_choice("covariate", contrast, covariates)
    variable, values = contrasted(problems, contrast, values)
    if by_columns(subgroups) and variable is None:
        raise ModelError("subgroups are those of a contrast: name its covariate with contrast=.")
    for name in by_columns(subgroups):
        data_column(problems[0].cohort, name, problems[0].specification.outcome.id, "subgroups")
    return variable, values


def findings(
    result: Fit, variable: str | None, values: Any, level: Interval, time: float | None
) -> Analysis:
    """What the headline needs."""
    whole = Analysis(result, level, variable, values)
    whole.time = time if time is not None or whole.causes else contrast_time(whole.problem)
    whole.models = _models(whole)
    if whole.usable:
        _add_findings(whole)
    return whole


def analyse(
    whole: Analysis, subgroups: By, sensitivity: bool | Sensitivity, progress: bool
) -> Analysis:
    """Add everything else to the `findings`."""
    with progress_bar("Checking the model", None, progress):
        _add_subgroups(whole, subgroups)
        for model in whole.models:
            if model.usable:
                _add_checks(model)
    if not whole.usable:
        return whole
    # Averaged models have no priors in common, so each is assessed alone.
    for assessed in whole.models if isinstance(whole.result, Average) else [whole]:
        _add_sensitivity(assessed, sensitivity, progress)
    if whole.is_one_model and is_extrapolated(whole.problem):
        _add_families(whole, sensitivity)
    return whole
