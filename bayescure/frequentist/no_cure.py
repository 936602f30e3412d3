"""The NPMLE of a mixture in which nobody is cured, which is Cox's model.

Among competing causes that is ordinary: whoever has no other outcome of a pregnancy gives birth.
"""

from __future__ import annotations

from dataclasses import replace

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import assemble
from bayescure.errors import IdentifiabilityWarning, SeparationWarning
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import Estimation


def without_cure(
    mixture: Estimation, variance: str | None, resampling: Resampling
) -> Estimation | None:
    """Cox's model, if this mixture's NPMLE runs to that limit.

    It takes the terms of both formulas, since those of the incidence would be left with no effect.
    """
    problem = mixture.optimum.problem
    runs_away = isinstance(mixture.run.failure, SeparationWarning)
    is_npmle = isinstance(problem.basis, StepBasis) and "incidence" in problem.designs
    if not (runs_away and is_npmle) or problem.observations.past_last_event.any():
        return None
    if problem.designs["incidence"].parsed.added:  # An offset on the odds is none on the hazard.
        return None
    formulas = problem.specification.formulas
    specification = replace(
        problem.specification,
        family="promotion",
        formulas={"risk": f"{formulas['incidence']} + {formulas['latency']}"},
        link="logit",
        priors=None,
    )
    # These two are the mixture's own, and in Cox's model are the information.
    variance = "information" if variance in ("louis", "efficient_score") else variance
    cox = Estimation(assemble(specification, problem.cohort, ()), "newton", variance, resampling)
    gap = mixture.optimum.log_likelihood - cox.optimum.log_likelihood
    if not cox.optimum.converged or gap > 1e-4 * mixture.run.objective.unit:
        return None
    note = IdentifiabilityWarning(
        "Nobody is cured of this cause, so its mixture is fitted as Cox's model, with the terms "
        f"of both formulas. To choose its terms yourself, use {syntax.promotion_time()} for this "
        "cause.",
        see=Section.NOTICES,
    )
    cox.optimum = replace(cox.optimum, notes=(*cox.optimum.notes, note))
    return cox
