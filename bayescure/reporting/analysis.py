"""Everything that a report computes beyond the fit itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from bayescure import checks
from bayescure._parallel import progress_bar
from bayescure.checks.check import Check
from bayescure.checks.sensitivity import contrasted_values, first_grouping
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.errors import ModelError, check_choice, collecting
from bayescure.models import model_of
from bayescure.reporting.sensitivity import Sensitivity, prior_sensitivity
from bayescure.results.batch import batch_of
from bayescure.results.contrasts import Contrasts
from bayescure.results.estimate import Estimate
from bayescure.results.groups import MOST_GROUPS
from bayescure.results.intervals import Interval
from bayescure.results.posterior import Posterior
from bayescure.results.table import Table

_Value = TypeVar("_Value")
CHECKS = (
    "Predictive check",
    "Proportional hazards",
    "Sufficient follow-up",
    "Entry law",
    "Stationarity",
)


def population_cure(result: Contrasts, level: Interval) -> pd.Series:
    return result.standardised(prob=level.prob).iloc[0]


@dataclass
class Analysis:
    result: Posterior | Estimate
    level: Interval
    variable: str | None
    """The covariate that is contrasted."""
    cure: pd.Series | None = None
    contrast: Table | None = None
    comparison: Estimate | None = None
    predictive: Check | None = None
    checks: list[Check] = field(default_factory=list)
    sensitivity: Sensitivity | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    """What could not be done for this fit, and why. The report says so."""

    @property
    def problem(self) -> Problem:
        return batch_of(self.result).problem

    @property
    def grouping(self) -> str | None:
        """The contrasted covariate, unless it has too many categories for a curve each."""
        column = self.problem.cohort.covariates.get(self.variable)
        many = column is not None and column.dtype.kind != "f" and column.nunique() > MOST_GROUPS
        return None if many else self.variable

    @property
    def usable(self) -> bool:
        return isinstance(self.result, Posterior) or self.result.converged

    def attempt(self, name: str, compute: Callable[[], _Value]) -> _Value | None:
        try:
            return compute()
        except ModelError as refusal:
            self.left_out[name] = (
                str(refusal).split(". ")[0].removesuffix(".") + "."
            )  # Not its remedy.
            return None


def _compare(analysis: Analysis) -> Estimate | None:
    """The NPMLE or, where there is none, the maximum likelihood under the fit's own baseline."""
    result = analysis.result
    model = model_of(analysis.problem)

    def fit(method: str) -> Estimate:
        with collecting():  # They are the fit's own warnings again, or become the reason below.
            estimate = getattr(model, method)(progress=False)
        if not estimate.converged:
            raise ModelError(str(batch_of(estimate).notes[0]))
        return estimate

    method = result.settings["method"]
    if method == "npmle":
        return None
    found = analysis.attempt("NPMLE", partial(fit, "npmle"))
    if (
        found
        or method == "mle"
        or isinstance(batch_of(result).problem.basis, StepBasis)
        or batch_of(result).problem.groups
    ):
        return found
    return analysis.attempt("Maximum likelihood", partial(fit, "mle"))


def _check(analysis: Analysis) -> None:
    result, problem = analysis.result, analysis.problem
    wanted: dict[str, Callable[[Any], Check]] = {
        "Predictive check": partial(checks.predictive, by=analysis.grouping)
    }
    if problem.designs[problem.family.hazard_part].names:
        wanted["Proportional hazards"] = checks.proportional_hazards
    if not problem.observations.has(Kind.CURED):
        wanted["Sufficient follow-up"] = checks.follow_up
    if problem.specification.entry_model is not None:
        wanted["Entry law"] = checks.entry_law
    if problem.specification.entry_model == "uniform":
        wanted["Stationarity"] = checks.stationarity
    found = {name: analysis.attempt(name, partial(check, result)) for name, check in wanted.items()}
    analysis.predictive = found["Predictive check"]
    analysis.checks = [check for check in found.values() if check is not None]


def analyse(
    result: Posterior | Estimate,
    contrast: str | None,
    values: Sequence[Any] | None,
    sensitivity: bool | Sensitivity,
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
    analysis = Analysis(result, level, variable)
    if not analysis.usable:
        return analysis
    with progress_bar("Standardising risks and checking the model", None, progress):
        analysis.cure = analysis.attempt(
            "Cure probability", partial(population_cure, result, level)
        )
        if variable is not None:
            compared = (
                contrasted_values(batch_of(result).problem, variable) if values is None else values
            )
            compute = partial(result.contrast, variable, compared, prob=level.prob)
            analysis.contrast = analysis.attempt("Standardised risks", compute)
        analysis.comparison = _compare(analysis)
        _check(analysis)
    if isinstance(sensitivity, Sensitivity):
        analysis.sensitivity = sensitivity
    elif isinstance(result, Posterior):
        alternatives = {} if sensitivity else {"alternatives": ()}
        assess = partial(
            prior_sensitivity, result, contrast=variable, prob=level.prob, progress=progress
        )
        analysis.sensitivity = analysis.attempt(
            "Prior sensitivity", partial(assess, **alternatives)
        )
    return analysis
