"""The same problem under other priors or another baseline."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from bayescure.core.baselines.base import Baseline
from bayescure.core.baselines.laws import Gompertz, LogLogistic, LogNormal
from bayescure.core.baselines.spline import Piecewise, Spline
from bayescure.core.baselines.weibull import Weibull
from bayescure.core.priors.defaults import AT_MEANS
from bayescure.core.priors.prior import Prior, rescaled
from bayescure.core.problem import Problem
from bayescure.core.terms.base import REFIT_FACTOR
from bayescure.core.terms.horseshoe import widened
from bayescure.errors import ModelError, check_choice

Alternative: TypeAlias = Mapping[str, Prior] | Baseline | str
NAMED = ("vague", "sceptical", "other baseline")


def _other_priors(problem: Problem, name: str) -> Problem:
    """Every slope's prior replaced, on the axes that the defaults use."""
    vague, given = name == "vague", problem.specification.priors
    effects = {key for term in problem.terms for key in term.refitted_priors()}
    intercepts = {AT_MEANS[part] for part in problem.designs if vague and part in AT_MEANS}
    replaced, targets = effects | intercepts, problem.prior_targets
    own = given if isinstance(given, Mapping) else {}
    kept = {n: p for n, p in own.items() if replaced.isdisjoint(targets[n])}
    base = problem.with_same_defaults(kept)
    changed = {}
    if vague:
        changed = {key: rescaled(base.priors[key], REFIT_FACTOR) for key in effects}
        changed |= {key: rescaled(base.priors[key], 2) for key in intercepts}
    else:
        for term in problem.terms:
            changed |= term.sceptical_priors(base.priors)
    if not problem.shrunk:
        return replace(base, priors=base.priors | changed)
    shrunk = {f"{part}:{name}" for part, names in problem.shrunk.items() for name in names}
    changed = {key: prior for key, prior in changed.items() if key not in shrunk}
    # A horseshoe stays one, for more effects or fewer, and the terms that it left alone stay so.
    for part, names in problem.shrunk.items():
        kept[part] = widened(own[part], len(names), REFIT_FACTOR if vague else 1 / REFIT_FACTOR)
        unshrunk = set(problem.terms.slopes[part].effect_priors()) - shrunk
        kept |= {key: changed[key] for key in unshrunk}
    base = problem.with_same_defaults(kept)
    return replace(base, priors=base.priors | changed)


def _other_baseline(problem: Problem) -> Baseline:
    """The nearest one under which the coefficients mean what they did."""
    own = problem.specification.baseline
    if own.accelerated:
        return LogLogistic() if isinstance(own, LogNormal) else LogNormal()
    if own.extrapolates and (problem.specification.family == "none" or not problem.is_proportional):
        return Gompertz() if isinstance(own, Weibull) else Weibull()
    return Piecewise() if isinstance(own, Spline) else Spline()


def under(problem: Problem, alternative: Alternative) -> Problem:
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


def named_alternatives(
    alternatives: Sequence[str] | Mapping[str, Alternative],
) -> dict[str, Alternative]:
    if isinstance(alternatives, Mapping):
        return dict(alternatives)
    names = [alternatives] if isinstance(alternatives, str) else alternatives
    if not all(isinstance(name, str) for name in names):
        raise ModelError("Name your own alternatives in a dict: {'name': priors or baseline}.")
    return {name: name for name in names}
