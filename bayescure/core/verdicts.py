"""Warnings about a fitted point that both engines give."""

from __future__ import annotations

import numpy as np

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.layout import Layout
from bayescure.core.likelihood import covariate_arrays, linear_predictor
from bayescure.core.problem import Problem
from bayescure.errors import CureWarning, DataWarning, SeparationWarning, listing

_WIDEST_SPAN = 8.0


def runaway_warning(problem: Problem, layout: Layout, running: np.ndarray) -> CureWarning | None:
    """Name the parameters, marked in a packed vector, that are heading for infinity."""
    names = {part: design.names for part, design in problem.designs.items()}
    if "incidence" in names:
        names["incidence"] = ["Intercept", *names["incidence"]]
    names["entry"] = list(ENTRY_LAWS[problem.specification.entry_model or "uniform"])
    names["shape"] = [n for n in names.get("shape", ()) for _ in range(problem.basis.shape_terms)]
    names["form"] = [form.name for form in problem.basis.forms]
    terms = [
        f"{'baseline' if part == 'form' else part}:{name}"
        for part in names.keys() & layout.keys()
        for name, runs in zip(names[part], running[layout[part]], strict=True)
        if runs
    ]
    if not terms:
        return None
    if any(term.startswith("baseline:") for term in terms):
        return boundary_warning(problem)
    cause, remedy = "has no events or nobody cured", "Drop or merge the term"
    if problem.basis.is_tilted and any(term.startswith("shape:") for term in terms):
        cause = "has no events under one of the baseline's terms"
        remedy = "Take a law or fewer terms, such as Piecewise(4)"
    return SeparationWarning(
        f"There is no finite estimate of {listing(sorted(set(terms)))}: the likelihood keeps "
        f"rising as it grows, as when a group {cause}. The table shows where the search stopped, "
        f"without standard errors. {remedy}, or use fit(), whose priors keep it finite."
    )


def boundary_warning(problem: Problem) -> CureWarning:
    return SeparationWarning(
        f"The baseline ({problem.basis.words}) runs to the boundary of its family: the likelihood "
        "keeps rising as its shape or scale goes to zero or infinity. The table shows where the "
        "search stopped, without standard errors. Use another baseline, or fit(), whose priors "
        "keep it finite."
    )


def interpolation_warnings(problem: Problem, parameters: Parameters) -> tuple[CureWarning, ...]:
    """Warn if the hazard ratios range too widely for the selection integral's interpolation."""
    if problem.specification.entry_model is None:
        return ()
    arrays = covariate_arrays(problem.rows)
    log_ratio = linear_predictor(NUMPY, problem.family.hazard_part, arrays, parameters)
    if log_ratio is None or not np.ptp(log_ratio) > _WIDEST_SPAN:
        return ()
    message = (
        f"The subjects' hazard ratios span a factor of exp({np.ptp(log_ratio):.0f}), beyond the "
        f"exp({_WIDEST_SPAN:.0f}) up to which the selection probability's accuracy is known. "
        "Check for outlying covariates, or use entry_model=None."
    )
    return (DataWarning(message),)
