"""The default priors, and the user's laid over them."""

from __future__ import annotations

import math
from collections.abc import Mapping

from bayescure.core.baselines.base import Basis
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.priors.prior import Prior, is_horseshoe, support_of
from bayescure.core.specification import Specification
from bayescure.core.terms import Terms
from bayescure.core.terms.slopes import Slopes
from bayescure.errors import ModelError, suggest

AT_MEANS = {"incidence": "incidence:Intercept_at_means", "risk": "baseline:level"}
"""The default intercepts, at the covariate means. A prior on ``part:Intercept`` replaces one."""

# About the same spread of event probabilities under each link.
_LINK_SCALE = {"logit": 1.0, "probit": 0.6, "cloglog": 0.75}
_RISK_SD, _EXTRAPOLATED_RISK_SD = 2.5, 1.5
"""Of the intercept. Where cure is extrapolated a long latency can mimic it, so it is tighter."""
_LEVEL_SD = 1.5
"""Of the log latency hazard. It is kept tight, since a hazard near zero mimics cure."""


def _defaults(specification: Specification, terms: Terms, basis: Basis) -> dict[str, Prior]:
    risk = _RISK_SD if math.isfinite(basis.horizon) else _EXTRAPOLATED_RISK_SD
    priors, link = {}, _LINK_SCALE[specification.link]
    if "incidence" in terms.slopes:
        priors[AT_MEANS["incidence"]] = Prior("Normal", sigma=risk * link)
    for term in terms.by_part():
        priors |= term.default_priors(link if term.part == "incidence" else 1.0)
    priors["baseline:level"] = Prior("Normal", sigma=risk if basis.bounded else _LEVEL_SD)
    return priors | _baseline_defaults(basis) | _entry_defaults(specification, basis)


def _baseline_defaults(basis: Basis) -> dict[str, Prior]:
    priors = {}
    if len(basis.flat) > 1 and basis.follows_events:
        # Knots placed by the events make any hazard look smooth, so that is no evidence of it.
        priors["baseline:roughness"] = Prior("LogNormal", mu=0.25, sigma=0.5)
    elif len(basis.flat) > 1:
        priors["baseline:roughness"] = Prior("HalfNormal", sigma=1)
    for form in basis.forms:
        priors[f"baseline:{form.name}"] = (
            Prior("LogNormal", mu=math.log(form.unit) + form.mean, sigma=form.sd)
            if form.positive
            else Prior("Normal", mu=form.unit * form.mean, sigma=form.unit * form.sd)
        )
    for key in unseen_keys(basis):
        # As a ratio to the hazard that follows: 95% of it lies between 0.015 and 5.
        priors[key] = Prior("LogNormal", mu=-1.3, sigma=1.5)
    if basis.has_tail:
        # At 1 the density stays level up to the end. A local tail meets too few events to move it.
        priors["baseline:tail"] = Prior("LogNormal", sigma=1 if basis.local_tail is None else 0.5)
    return priors


def _entry_defaults(specification: Specification, basis: Basis) -> dict[str, Prior]:
    priors = {
        "shape": Prior("LogNormal", sigma=1),
        "scale": Prior("LogNormal", mu=math.log(min(basis.horizon, 1e300) / 2), sigma=1),
        "skew": Prior("Normal", mu=1, sigma=1),
    }
    names = ENTRY_LAWS[specification.entry_model or "uniform"]
    return {f"entry:{name}": priors[name] for name in names}


def unseen_keys(basis: Basis) -> list[str]:
    """The names of the priors on the hazard that is added where too few are at risk."""
    count = len(basis.unseen_stretches) - basis.unseen_at_0
    return [f"baseline:unseen_{k + 1}" for k in range(count)]


def prior_targets(specification: Specification, terms: Terms, basis: Basis) -> dict[str, list[str]]:
    """The parameters that each valid name covers, from the broadest names to the narrowest."""
    of_parts = {p: [k for term in terms.of(p) for k in term.effect_priors()] for p in terms.slopes}
    targets = {part: keys for part, keys in of_parts.items() if keys}
    for term in terms:
        targets |= term.prior_groups()
    targets |= {name: [name] for name in _defaults(specification, terms, basis)}
    with_intercept = (part for part in terms.slopes if part in AT_MEANS)
    return targets | {f"{part}:Intercept": [AT_MEANS[part]] for part in with_intercept}


def _with_horseshoe(
    priors: dict[str, Prior], given: Mapping[str, Prior], slopes: Slopes, events: float
) -> dict[str, Prior]:
    """In place of the slopes' priors, but for the terms that the user has named, and smooths."""
    part = slopes.part
    if f"{part}:Intercept" in given:
        raise ModelError(
            f"With a horseshoe, put the intercept's prior on {AT_MEANS[part]!r}, which is at the "
            f"covariates' means, in place of '{part}:Intercept'."
        )
    groups = slopes.prior_groups()
    own = {key for name in given for key in groups.get(name, [name])}
    lines = {f"{part}:{column}" for column in slopes.design.parsed.smoothed}
    shrunk = set(slopes.effect_priors()) - own - lines
    kept = {key: prior for key, prior in priors.items() if key not in shrunk}
    return kept | slopes.horseshoe.priors(given[part], len(shrunk), events)


def resolve_priors(
    specification: Specification, terms: Terms, basis: Basis, events: float
) -> dict[str, Prior]:
    """One prior for each parameter. A prior for a column beats its term's, and that its part's."""
    if specification.priors == "flat":
        if pooled := terms.needing_prior:
            raise ModelError(
                f"{pooled.title.capitalize()} are shrunk by their prior, so it cannot be flat."
            )
        return {}
    priors = _defaults(specification, terms, basis)
    positive = {name for name, prior in priors.items() if support_of(prior)[0] == 0}
    given = specification.priors if isinstance(specification.priors, Mapping) else {}
    targets = prior_targets(specification, terms, basis)
    for name in given.keys() - targets.keys():
        raise ModelError(f"There is no prior named {name!r}. {suggest(name, targets)}")
    for name in (name for name in targets if name in given and not is_horseshoe(given[name])):
        for target in targets[name]:
            if target in positive and support_of(given[name])[0] < 0:
                raise ModelError(
                    f"{name!r} is positive, but {given[name]} can be negative. Give it lower=0, "
                    "or use a distribution such as HalfNormal, Gamma or LogNormal."
                )
            priors[target] = given[name]
    for part, replaced in AT_MEANS.items():
        if (name := f"{part}:Intercept") in given:
            if replaced in given:
                raise ModelError(f"{name!r} and {replaced!r} set the same parameter. Give one.")
            priors = {name if key == replaced else key: prior for key, prior in priors.items()}
    for part in specification.shrunk_parts:
        priors = _with_horseshoe(priors, given, terms.slopes[part], events)
    return priors
