"""Which other methods and options a model could take, so that no message advises a refused one.

The refusals themselves are in `specification` and `frequentist.choices`; a test holds these rules
to them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayescure import _syntax as syntax
from bayescure.core.baselines.steps import jump_times
from bayescure.core.baselines.weibull import Weibull
from bayescure.core.terms import needs_prior
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind
from bayescure.data.remedies import Analysis

if TYPE_CHECKING:
    from bayescure.core.specification import Specification


def has_mle(specification: Specification, cohort: Cohort | None = None) -> bool:
    """Without the ``cohort``, weights that could be sampling weights are taken to be."""
    if needs_prior(specification.formulas) or specification.shrunk_parts:
        return False
    if specification.external is None:
        return True
    if cohort is not None:
        return cohort.counted
    return specification.weights is None or specification.weight_type == "counts"


def has_npmle(specification: Specification, cohort: Cohort | None = None) -> bool:
    return takes_spline(specification) and _has_steps(specification, specification.family, cohort)


def has_cox(specification: Specification, cohort: Cohort | None = None) -> bool:
    """Whether the promotion-time model with the same options would have an NPMLE."""
    return _has_steps(specification, "promotion", cohort)


def _has_steps(specification: Specification, family: str, cohort: Cohort | None) -> bool:
    needs_rate = specification.background_hazard is not None or specification.external is not None
    if needs_rate or "shape" in specification.formulas or not has_mle(specification, cohort):
        return False
    modelled = specification.entry_model is not None
    if cohort is None or not cohort.observations.has(Kind.WINDOW):
        return not (modelled and family == "promotion")
    rows = cohort.observations
    return not modelled and bool(rows.known_survivors(jump_times(rows)[:-1]).all())


def takes_spline(specification: Specification) -> bool:
    """Whether the model can do without a parametric baseline."""
    if specification.family == "promotion":
        return "latency" not in specification.formulas
    return specification.family == "mixture"


def takes_entry_model(specification: Specification) -> bool:
    outcome, formulas = specification.outcome, specification.formulas
    if outcome.entry is None or outcome.threshold is None or outcome.origin or outcome.id:
        return False
    if specification.external is not None or specification.background_hazard is not None:
        return False
    timed = specification.baseline.accelerated or specification.family == "promotion"
    return "shape" not in formulas and not (timed and formulas.get("latency", "1") != "1")


def takes_shape(specification: Specification) -> bool:
    return specification.entry_model is None and "shape" not in specification.formulas


def another_baseline(specification: Specification) -> str:
    """One to try where a parametric distribution has no maximum."""
    if takes_spline(specification):
        return syntax.baseline("Spline")
    if specification.family == "promotion":
        return f"{syntax.baseline('Spline')} without {syntax.key('latency')}"
    return syntax.baseline(
        "LogNormal" if isinstance(specification.baseline, Weibull) else "Weibull"
    )


def posterior_call(specification: Specification) -> str:
    """How to get a posterior, which flat priors do not have."""
    if specification.priors == "flat":
        return syntax.spelt("with_priors(None).fit()", "--method nuts without the key priors")
    return syntax.method("fit")


def smooth_calls(specification: Specification, cohort: Cohort | None = None) -> str:
    """The methods that take the model under a smooth baseline: ``mle() or fit()``."""
    posterior = posterior_call(specification)
    return f"{syntax.method('mle')} or {posterior}" if has_mle(specification, cohort) else posterior


def likelihood_calls(specification: Specification, cohort: Cohort) -> list[str]:
    """The methods without priors that take the model."""
    found = {"npmle": has_npmle(specification, cohort), "mle": has_mle(specification, cohort)}
    return [syntax.method(name) for name, works in found.items() if works]


def within_follow_up(specification: Specification, cohort: Cohort) -> str:
    """How to get survival with an interval where there is no plateau."""
    if not has_cox(specification, cohort):
        return f"report survival within the follow-up from {posterior_call(specification)}"
    cox = syntax.method("npmle")
    if not (specification.family == "promotion" and takes_spline(specification)):
        cox = syntax.spelt(
            "PromotionTimeCure(..., risk=...).npmle()", f'model = "promotion" with {cox}'
        )
    return (
        f"report survival within the follow-up from {cox}, which is Cox's model and needs no "
        "plateau"
    )


def analysis_of(specification: Specification, cohort: Cohort) -> Analysis:
    return Analysis(
        specification.outcome,
        is_model=True,
        takes_threshold=specification.family != "none",
        models_entry=specification.entry_model is not None,
        within_follow_up=within_follow_up(specification, cohort),
        extrapolates=specification.baseline.extrapolates,
    )
