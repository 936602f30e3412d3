"""Running the audit's comparisons, and attaching what they find to the fit."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayescure._manual import Section
from bayescure.audit.curve import CURVE_LIMIT, curve_gap, likely_cause
from bayescure.audit.external import conflict_notes
from bayescure.audit.origin import origin_notes
from bayescure.audit.slopes import reference_fit, slope_notes, width_notes
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.convergence import parameter_draws
from bayescure.core.fits import Optimum, Sample
from bayescure.core.layout import layout_of, unpack
from bayescure.data.observations import Kind
from bayescure.errors import AuditWarning, ConvergenceWarning, CureWarning

_Fit = TypeVar("_Fit", Sample, Optimum)
_MANY_EFFECTS = 15
"""From so many, the curve at their means is no longer the mean of the curves."""


def audited(fit: _Fit) -> _Fit:
    """The fit with any warning from its audit, and in its settings what it was held against."""
    problem, method = fit.problem, fit.settings["method"]
    # A failed approximation has its own warning, and its errors would be blamed on the model.
    failed = method == "laplace" and any(isinstance(n, ConvergenceWarning) for n in fit.notes)
    if method == "npmle" or failed:
        return fit
    has_priors = method != "mle" and bool(problem.priors)
    if isinstance(fit, Sample):
        draws = parameter_draws(problem, fit.points)
        # Cure and a law's scale trade off along a curved ridge, which their means would miss.
        middle = np.median if problem.specification.baseline.extrapolates else np.mean
        centre = {name: middle(values, axis=0, keepdims=True) for name, values in draws.items()}
        # The means of many effects are all shrunk, and together give another curve than the fit.
        # So do those of an entry's exposure and of the hazard that it multiplies.
        effects = sum(len(design.names) for design in problem.designs.values())
        effects += sum(len(term.group_effects(centre)) for term in problem.terms)
        many = effects >= _MANY_EFFECTS or bool(problem.entry_units)
        some = np.linspace(0, len(draws["baseline"]) - 1, 16).astype(int)
        typical = {name: values[some] for name, values in draws.items()} if many else centre
    elif fit.converged:
        typical = centre = unpack(layout_of(problem), fit.point[None])
    else:
        return fit
    notes: list[CureWarning] = conflict_notes(problem)
    maximum = fit.log_likelihood if isinstance(fit, Optimum) and not has_priors else None
    notes += origin_notes(problem, maximum)
    against, reference, size = [], None, 0.0
    if has_priors or not isinstance(problem.basis, StepBasis):
        gap = curve_gap(problem, typical)
        own = "Turnbull's" if problem.observations.has(Kind.WINDOW) else "Kaplan-Meier's"
        against, size = [f"{own} curve"], gap.size
        if size > CURVE_LIMIT:
            cause = likely_cause(problem, gap, has_priors)
            if problem.cohort.background is not None:
                cause += "; or a background hazard in another unit of time"
            notes.append(
                AuditWarning(
                    f"The audit finds {gap.words}. The likely cause is {cause}.", see=Section.AUDIT
                )
            )
    weighed = not problem.cohort.counted and method != "mle"
    # Without priors only a baseline that misses the curve can move a slope.
    if weighed or ((has_priors or size > 1) and any(d.names for d in problem.designs.values())):
        reference = reference_fit(problem, has_priors or weighed)
    if reference is not None:
        against.append(f"the slopes of the {reference.settings['method'].upper()}")
        notes += slope_notes(problem, centre, reference, has_priors)
    notes += width_notes(fit, reference) if weighed else []
    settings = fit.settings | ({"audit": " and ".join(against)} if against else {})
    return replace(fit, notes=(*fit.notes, *notes), settings=settings)
