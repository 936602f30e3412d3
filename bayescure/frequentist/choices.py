"""Which algorithms and variances apply to which problems, and the refusals for the rest."""

from __future__ import annotations

from bayescure.core.baselines.steps import StepBasis
from bayescure.core.problem import Problem
from bayescure.data.observations import Kind
from bayescure.errors import ModelError, check_choice, listing

VARIANCES = (
    "information",
    "sandwich",
    "louis",
    "profile",
    "outer_product",
    "efficient_score",
    "bootstrap",
)


def check_estimable(problem: Problem, algorithm: str) -> None:
    """Refuse a problem for which this algorithm has no maximum to find."""
    specification, rows = problem.specification, problem.observations
    if pooled := problem.terms.needing_prior:
        raise ModelError(
            f"{pooled.title.capitalize()} such as {pooled.written.text} are shrunk by a prior, so "
            f"they need fit(). For maximum likelihood, use {pooled.without_prior}."
        )
    if needing := [part for part, design in problem.designs.items() if design.needs_shrinkage]:
        raise ModelError(
            f"The {needing[0]} formula's columns have no maximum-likelihood estimate. Only their "
            "horseshoe prior determines them, so they need fit()."
        )
    if not isinstance(problem.basis, StepBasis):
        return
    if problem.terms.added and algorithm != "newton":
        raise ModelError(f"{problem.terms.added[0].written.text} needs algorithm='newton'.")
    if specification.background_hazard is not None:
        raise ModelError(
            "There is no NPMLE with background_hazard: a jump cannot be added to a rate. "
            "Use mle() or fit() with a smooth baseline."
        )
    if problem.family.bounded and specification.entry_model is not None:
        raise ModelError(
            "The promotion-time model has no NPMLE here with an entry_model. Use mle() or fit() "
            "with a smooth baseline."
        )
    if rows.has(Kind.WINDOW):
        _check_interval_censored(problem, algorithm)
    if algorithm == "ghost" and problem.cohort.subjects is not None:
        raise ModelError("algorithm='ghost' takes one row a subject. Use algorithm='newton'.")
    if algorithm == "ghost" and problem.family.bounded:
        raise ModelError("algorithm='ghost' is for the mixture. Use algorithm='newton'.")


def _check_interval_censored(problem: Problem, algorithm: str) -> None:
    """Refuse an NPMLE that interval-censored rows make infinite, or that needs Newton's method."""
    specification, rows = problem.specification, problem.observations
    assert isinstance(problem.basis, StepBasis)
    survivors = rows.known_survivors(times := problem.basis.times)
    if not survivors.all():
        time = times[survivors == 0].max()
        way_out = "Use fit(), whose priors keep it finite"
        if time < times[-1] and rows.event[rows.lower >= time].sum() > rows.event.sum() / 2:
            way_out += f", or start after that time, with Outcome(..., origin={time:g})"
        raise ModelError(
            f"The NPMLE is infinite: everyone who is at risk at time {time:g} has the event "
            f"by then, so its curve would fall to 0. {way_out}."
        )
    if not problem.family.bounded and (algorithm != "newton" or specification.entry_model):
        raise ModelError(
            "With intervals or rounded times, the mixture's NPMLE needs algorithm='newton' and "
            "entry_model=None. Otherwise use mle() or fit() with a smooth baseline."
        )
    if algorithm == "em" and (rows.has(Kind.EXACT) or rows.delayed):
        raise ModelError(
            "With intervals, algorithm='em' is Liu and Shen's ECM, which takes neither exact "
            "times nor delayed entry. Use algorithm='newton', or mle() with a smooth "
            "baseline."
        )


def choose_variance(problem: Problem, algorithm: str, variance: str | None) -> str | None:
    """The variance to use: the one asked for if it applies, and for "auto" the best that does."""
    check_choice("variance", variance, ("auto", *VARIANCES, None))
    specification, rows = problem.specification, problem.observations
    steps, modelled = isinstance(problem.basis, StepBasis), specification.entry_model is not None
    plain = not (rows.delayed or modelled or rows.has(Kind.WINDOW))
    if algorithm == "ghost":
        valid = ["profile"] if modelled else ["louis", "information"]
    else:
        valid = ["information", "sandwich", "profile"]
        if not steps:
            valid.append("outer_product")
        elif not problem.family.bounded:
            valid.append("louis")
            if plain and specification.weights is None and specification.link == "logit":
                valid.append("efficient_score")
    valid.append("bootstrap")
    if specification.external is not None:  # Its counts are binomial, and cannot be resampled.
        if not problem.cohort.counted:
            raise ModelError("With sampling weights, external= needs fit().")
        valid = ["information", "profile"]
    elif problem.cohort.subjects is not None and "efficient_score" in valid:
        valid.remove("efficient_score")
    if not problem.cohort.counted:
        # The model-based variances are right only if a weight counts repeated rows.
        whole = specification.weight_type is None and (problem.cohort.weights % 1 == 0).all()
        robust = [name for name in ("sandwich", "bootstrap") if name in valid]
        valid = robust + [name for name in valid if whole and name not in robust]
    if variance not in ("auto", None, *valid):
        raise ModelError(
            f"variance={variance!r} does not apply to this fit. Those that do: {listing(valid)}."
        )
    return valid[0] if variance == "auto" else variance
