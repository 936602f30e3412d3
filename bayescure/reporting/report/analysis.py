"""Everything that a report computes beyond the fit itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from bayescure import checks
from bayescure._parallel import progress_bar
from bayescure.checks.alternatives import refit
from bayescure.checks.check import Check
from bayescure.checks.families import across_families, is_extrapolated
from bayescure.checks.sensitivity import contrast_time, contrasted_values, first_grouping
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data.labels import Labels
from bayescure.data.observations import Kind
from bayescure.errors import ModelError, check_choice, collecting
from bayescure.models import model_of
from bayescure.reporting.report.blocks import Block, paragraph
from bayescure.reporting.sensitivity import Sensitivity, prior_sensitivity
from bayescure.results.batches.batch import batch_of
from bayescure.results.batches.intervals import Interval
from bayescure.results.estimands.groups import MOST_GROUPS
from bayescure.results.estimands.population_checks import changing
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.pooled import Pooled
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table
from bayescure.results.verbs.contrasts import Contrasts

_Value = TypeVar("_Value")
CHECKS = (
    "Predictive check",
    "Proportional hazards",
    "Sufficient follow-up",
    "Entry law",
    "Stationarity",
    "External evidence",
)
_CHECKED_SUBJECTS, _CHECKED_EVENTS = 4000, 800
"""The slow checks take at least so many of a large cohort. Their power comes from the events."""
_MOST_SIMULATED = 100_000


def population_cure(result: Contrasts, level: Interval) -> pd.Series:
    return result.standardised(prob=level.prob).iloc[0]


@dataclass
class Analysis:
    result: Posterior | Estimate | Pooled
    level: Interval
    variable: str | None
    """The covariate that is contrasted."""
    values: Sequence[Any] | None = None
    cure: pd.Series | None = None
    families: Table | None = None
    unaided: Posterior | Estimate | None = None
    """The fit without its external evidence."""
    contrast: Table | None = None
    comparison: Estimate | Pooled | None = None
    predictive: Check | None = None
    checks: list[Check] = field(default_factory=list)
    sensitivity: Sensitivity | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    """What could not be done for this fit, and why. The report says so."""

    @property
    def problem(self) -> Problem:
        return batch_of(self.result).problem

    @property
    def labels(self) -> Labels:
        return self.problem.specification.labels

    @property
    def single(self) -> Posterior | Estimate:
        """The fit itself or, of a pooled one, the first."""
        return self.result.fits[0] if isinstance(self.result, Pooled) else self.result

    def of_first_imputation(self, what: str) -> list[Block]:
        pooled = isinstance(self.result, Pooled)
        return [paragraph(f"{what} is of the first imputed data set.", "note")] * pooled

    def not_available(self, *names: str) -> list[Block]:
        missing = [name for name in names if name in self.left_out]
        return [
            paragraph(f"{name}: not available. {self.left_out[name]}", "note") for name in missing
        ]

    @property
    def grouping(self) -> str | None:
        """The contrasted covariate, unless it has too many categories for a curve each."""
        column = self.problem.cohort.covariates.get(self.variable)
        many = column is not None and column.dtype.kind != "f" and column.nunique() > MOST_GROUPS
        return None if many else self.variable

    @property
    def subset(self) -> int:
        """The most subjects that the slow checks need."""
        heads = self.problem.cohort.heads
        share = heads[self.problem.observations.event].sum() / heads.sum()
        return max(int(_CHECKED_EVENTS / share), _CHECKED_SUBJECTS)

    @property
    def usable(self) -> bool:
        return getattr(self.result, "converged", True)

    def attempt(self, name: str, compute: Callable[[], _Value]) -> _Value | None:
        try:
            return compute()
        except ModelError as refusal:
            self.left_out[name] = (
                str(refusal).split(". ")[0].removesuffix(".") + "."
            )  # Not its remedy.
            return None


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
        analysis.left_out["NPMLE"], found = (
            "It has hazard ratios, where this model has time ratios.",
            None,
        )
    else:
        found = analysis.attempt("NPMLE", partial(fit, "npmle"))
    if (
        found
        or method == "mle"
        or isinstance(batch_of(result).problem.basis, StepBasis)
        or batch_of(result).problem.terms.needing_prior
    ):
        return found
    return analysis.attempt("Maximum likelihood", partial(fit, "mle"))


def _check(analysis: Analysis) -> None:
    result, problem, subset = analysis.single, analysis.problem, analysis.subset
    wanted: dict[str, Callable[[Any], Check]] = {
        "Predictive check": partial(
            checks.predictive, by=analysis.grouping, subjects=min(subset, _MOST_SIMULATED)
        )
    }
    assumed = not ("shape" in problem.designs or problem.specification.baseline.accelerated)
    if problem.designs[problem.family.hazard_part].names and assumed:
        wanted["Proportional hazards"] = partial(checks.proportional_hazards, subjects=subset)
    if problem.specification.external is not None:
        wanted["External evidence"] = checks.external
    if not problem.observations.has(Kind.CURED) and problem.specification.family != "none":
        wanted["Sufficient follow-up"] = checks.follow_up
    if problem.specification.entry_model is not None:
        wanted["Entry law"] = checks.entry_law
    if problem.specification.entry_model == "uniform":
        wanted["Stationarity"] = checks.stationarity
    found = {name: analysis.attempt(name, partial(check, result)) for name, check in wanted.items()}
    analysis.predictive = found["Predictive check"]
    analysis.checks = [check for check in found.values() if check is not None]


def _unaided(analysis: Analysis) -> Posterior | Estimate:
    problem, settings = analysis.problem.without_external(), analysis.single.settings
    if isinstance(analysis.single, Posterior):
        return refit(problem, settings)
    with collecting():
        fit = getattr(model_of(problem), settings["method"])()
    if not fit.converged:
        raise ModelError("Without it, the likelihood has no finite maximum.")
    return fit


def add_sensitivity(analysis: Analysis, fit: Any, wanted: Any, progress: bool) -> None:
    """``wanted`` is the report's argument, or None for none at all."""
    if isinstance(wanted, Sensitivity):
        analysis.sensitivity = wanted
    elif wanted is not None and batch_of(fit).has_draws:
        options: dict[str, Any] = {
            "contrast": analysis.variable,
            "prob": analysis.level.prob,
            "progress": progress,
        }
        options |= {} if wanted else {"alternatives": ()}
        analysis.sensitivity = analysis.attempt(
            "Prior sensitivity", partial(prior_sensitivity, fit, **options)
        )


def analyse(
    result: Posterior | Estimate | Pooled,
    contrast: str | None,
    values: Sequence[Any] | None,
    sensitivity: bool | Sensitivity | None,
    level: Interval,
    progress: bool,
) -> Analysis:
    if contrast is not None:
        designs = batch_of(result).problem.designs.values()
        check_choice(
            "covariate", contrast, dict.fromkeys(n for d in designs for n in d.parsed.variables)
        )
    elif values is not None:
        raise ModelError("values are those of a covariate: name it with contrast=.")
    variable = contrast or first_grouping(batch_of(result).problem)
    problem = batch_of(result).problem
    if variable is not None and values is None:
        values = contrasted_values(problem, variable)
    analysis = Analysis(result, level, variable, values)
    if not analysis.usable:
        return analysis
    with progress_bar("Standardising risks and checking the model", None, progress):
        # Where covariates change, no standardised cure is the cohort's own.
        fixed = not changing(problem.cohort)
        if sensitivity is not None and problem.specification.family != "none" and fixed:
            analysis.cure = analysis.attempt(
                "Cure probability", partial(population_cure, result, level)
            )
        if sensitivity is not None and variable is not None:
            compute = partial(
                result.contrast, variable, values, time=contrast_time(problem), prob=level.prob
            )
            analysis.contrast = analysis.attempt("Standardised risks", compute)
        analysis.comparison = _compare(analysis)
        _check(analysis)
        if problem.specification.external is not None:
            analysis.unaided = analysis.attempt(
                "The fit without external evidence", partial(_unaided, analysis)
            )
    add_sensitivity(analysis, analysis.single, sensitivity, progress)
    if sensitivity is not None and is_extrapolated(problem):
        analysis.families = getattr(analysis.sensitivity, "families", None)
        if analysis.families is None or values != contrasted_values(problem, str(variable)):
            tried = partial(across_families, problem, variable, values, level.prob)
            analysis.families = analysis.attempt("Other families", tried)
    return analysis
