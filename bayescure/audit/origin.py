"""A parametric cure model that starts at the first entry, against the one that starts at time 0.

Among those who are event-free at a later time, the odds of cure and the distribution of the event
time no longer follow the same regression. So the two are different models with as many
parameters, and the same rows can tell them apart.
"""

from __future__ import annotations

from dataclasses import replace

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core.problem import Problem
from bayescure.errors import AuditWarning, CureWarning
from bayescure.frequentist.objective import Objective
from bayescure.frequentist.preparation import on_axes
from bayescure.frequentist.search import highest_maximum

_CLEARLY_BETTER = 3.0
"""A gain in log-likelihood: 6 in AIC."""


def _maximum(problem: Problem) -> float:
    return highest_maximum(Objective(on_axes(problem.tempered().joined()))).history[-1]


def origin_notes(problem: Problem, maximum: float | None) -> list[CureWarning]:
    """``maximum`` is the problem's own highest log-likelihood, if that is known."""
    if problem.needs_prior or not problem.depends_on_origin:
        return []
    cohort = replace(problem.cohort, observations=replace(problem.observations, origin=0.0))
    from_zero = replace(problem, cohort=cohort, basis=replace(problem.basis, origin=0.0, start=0.0))
    if maximum is None or not problem.cohort.counted:
        maximum = _maximum(problem)
    if not (gain := _maximum(from_zero) - maximum) > _CLEARLY_BETTER:
        return []
    origin = problem.basis.origin
    message = (
        f"This model starts at the origin, {origin:.4g}. On the same rows, the same "
        f"formulas from time 0 fit clearly better, by {gain:.1f} in log-likelihood, so these "
        f"estimates may be biased. Refit with {syntax.outcome(origin=0)}, and ask for "
        f"probabilities {syntax.python_only(f'given={origin:.4g}')}."
    )
    return [AuditWarning(message, see=Section.AUDIT)]
