"""The same problem under other priors or another baseline, and refitting it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from bayescure.bayes.engine import DEFAULT_DRAWS, sample
from bayescure.core.baselines import Baseline, Piecewise, Spline
from bayescure.core.default_priors import AT_MEANS, prior_targets
from bayescure.core.priors import Prior, rescaled
from bayescure.core.problem import Problem
from bayescure.errors import ModelError, check_choice
from bayescure.results.posterior import Posterior

Alternative: TypeAlias = Mapping[str, Prior] | Baseline | str
NAMED = ("vague", "sceptical", "other baseline")


def _named(problem: Problem, name: str) -> Mapping[str, Prior] | Baseline:
    check_choice("alternative", name, NAMED)
    if name == "other baseline":
        return Piecewise() if isinstance(problem.specification.baseline, Spline) else Spline()
    defaults, priors = problem.with_priors(None).priors, {}
    for part, design in problem.designs.items():
        for term, scale, two in zip(design.names, design.scale, design.two_valued, strict=True):
            # Sceptical: a ratio between a half and two, across the two values or two SDs.
            sceptical = rescaled(Prior.ratio_between(0.5, 2), 1 / (scale if two else 2 * scale))
            key = f"{part}:{term}"
            priors[key] = rescaled(defaults[key], 4) if name == "vague" else sceptical
        if name == "vague" and part in AT_MEANS:
            priors[AT_MEANS[part]] = rescaled(defaults[AT_MEANS[part]], 2)
    return priors


def _apply(problem: Problem, alternative: Alternative) -> Problem:
    if isinstance(alternative, str):
        alternative = _named(problem, alternative)
    if isinstance(alternative, Mapping):
        return problem.with_priors_over(alternative)
    if not isinstance(alternative, Baseline):
        raise ModelError(f"An alternative is a dict of priors, a baseline or one of {NAMED}.")
    other, priors = problem.with_baseline(alternative, None), problem.specification.priors
    valid = prior_targets(other.specification, other.designs, other.basis)
    own = priors if isinstance(priors, Mapping) else {}
    return other.with_priors({name: prior for name, prior in own.items() if name in valid})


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
    if same["draws"] == DEFAULT_DRAWS:
        same["draws"] = None  # So that a refit which mixes poorly may draw more.
    return Posterior(sample(problem, **same, progress=False))
