"""The same problem under other priors or another baseline, and refitting it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from bayescure.bayes.engine import DEFAULT_DRAWS, sample
from bayescure.bayes.nuts import SHORT_WARM_UP, WARM_UP
from bayescure.core.baselines.base import Baseline
from bayescure.core.baselines.laws import Gompertz, LogLogistic, LogNormal
from bayescure.core.baselines.spline import Piecewise, Spline
from bayescure.core.baselines.weibull import Weibull
from bayescure.core.priors.defaults import AT_MEANS
from bayescure.core.priors.prior import Prior, rescaled
from bayescure.core.problem import Problem
from bayescure.errors import ModelError, check_choice
from bayescure.results.kinds.posterior import Posterior

Alternative: TypeAlias = Mapping[str, Prior] | Baseline | str
NAMED = ("vague", "sceptical", "other baseline")


def _other_priors(problem: Problem, name: str) -> Problem:
    """Every slope's prior replaced, on the axes that the defaults use."""
    vague, given = name == "vague", problem.specification.priors
    effects = {key for term in problem.terms for key in term.effect_priors()}
    intercepts = {AT_MEANS[part] for part in problem.designs if vague and part in AT_MEANS}
    replaced, targets = effects | intercepts, problem.prior_targets
    own = given if isinstance(given, Mapping) else {}
    base = problem.with_same_defaults(
        {n: p for n, p in own.items() if replaced.isdisjoint(targets[n])}
    )
    changed = {}
    if vague:
        changed = {key: rescaled(base.priors[key], 4 if key in effects else 2) for key in replaced}
    else:
        for term in problem.terms:
            changed |= term.sceptical_priors(base.priors)
    return replace(base, priors=base.priors | changed)


def _other_baseline(problem: Problem) -> Baseline:
    """The nearest one under which the coefficients mean what they did."""
    own = problem.specification.baseline
    if own.accelerated:
        return LogLogistic() if isinstance(own, LogNormal) else LogNormal()
    if own.extrapolates and (problem.specification.family == "none" or not problem.is_proportional):
        return Gompertz() if isinstance(own, Weibull) else Weibull()
    return Piecewise() if isinstance(own, Spline) else Spline()


def _apply(problem: Problem, alternative: Alternative) -> Problem:
    if isinstance(alternative, str):
        check_choice("alternative", alternative, NAMED)
        if alternative != "other baseline":
            return _other_priors(problem, alternative)
        alternative = _other_baseline(problem)
    if isinstance(alternative, Mapping):
        return problem.with_priors_over(alternative)
    if not isinstance(alternative, Baseline):
        raise ModelError(f"An alternative is a dict of priors, a baseline or one of {NAMED}.")
    return problem.under_baseline(alternative)


def alternative_problems(
    problem: Problem, alternatives: Sequence[str] | Mapping[str, Alternative]
) -> dict[str, Problem]:
    if isinstance(alternatives, str):
        alternatives = [alternatives]
    if not isinstance(alternatives, Mapping):
        if not all(isinstance(name, str) for name in alternatives):
            raise ModelError("Name your own alternatives in a dict: {'name': priors or baseline}.")
        alternatives = {name: name for name in alternatives}
    return {name: _apply(problem, alternative) for name, alternative in alternatives.items()}


def refit(problem: Problem, settings: Mapping[str, Any]) -> Posterior:
    """Sample another problem as a posterior with these ``settings`` was sampled."""
    same = {name: settings[name] for name in ("draws", "tune", "chains", "seed", "method")}
    if settings.get("backend") == "external":  # Another sampler's sizes say nothing of ours.
        same |= {"draws": DEFAULT_DRAWS, "tune": None, "chains": 4, "seed": 0, "method": "nuts"}
    if same["draws"] == DEFAULT_DRAWS:
        same["draws"] = None  # So that a refit which mixes poorly may draw more.
    if same["tune"] in (WARM_UP, SHORT_WARM_UP):
        same["tune"] = None
    if same["draws"] is None and len(problem.cohort) > 3000:
        # Half of the draws place a quantity well enough, if they have mixed.
        fewer: dict[str, Any] = same | {"draws": DEFAULT_DRAWS // 2}
        half = sample(problem, **fewer, progress=False)
        if not half.notes:
            return Posterior(half)
    return Posterior(sample(problem, **same, progress=False))
