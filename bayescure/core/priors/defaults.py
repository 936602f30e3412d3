"""The default priors, and the user's laid over them."""

from __future__ import annotations

import math
from collections.abc import Mapping

from bayescure.core.baselines.base import Basis
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.priors.axes import Axes
from bayescure.core.priors.prior import Prior, support_of
from bayescure.core.specification import Specification
from bayescure.data.design import Design
from bayescure.errors import ModelError, suggest

AT_MEANS = {"incidence": "incidence:Intercept_at_means", "risk": "baseline:level"}
"""The default intercepts, at the covariate means. A prior on ``part:Intercept`` replaces one."""

# About the same spread of event probabilities under each link.
_LINK_SCALE = {"logit": 1.0, "probit": 0.6, "cloglog": 0.75}
# As shares of a slope's SD: the scale of a spline's drift, and the SD of a log shape's slope.
_DRIFT, _SHAPE = 0.8, 0.2


def _defaults(
    specification: Specification, designs: dict[str, Design], basis: Basis, axes: dict[str, Axes]
) -> dict[str, Prior]:
    priors = {}
    # Where cure is extrapolated, a long latency can mimic it, and the risk needs a firmer hand.
    risk = 2.5 if math.isfinite(basis.horizon) else 1.5
    for part, design in designs.items():
        unit = _LINK_SCALE[specification.link] if part == "incidence" else 1.0
        if part == "incidence":
            priors[AT_MEANS[part]] = Prior("Normal", sigma=risk * unit)
        along = axes.get(part) or Axes.of_columns(design)
        for name, scale, two in zip(design.names, along.units, along.discrete, strict=True):
            sigma = unit * (2.5 if two else 1.25) / scale
            if part != "shape":
                priors[f"{part}:{name}"] = Prior("Normal", sigma=sigma)
            elif basis.is_tilted:
                priors[f"shape:sd({name})"] = Prior("HalfNormal", sigma=_DRIFT * sigma)
            else:
                priors[f"shape:{name}"] = Prior("Normal", sigma=_SHAPE * sigma)
        for name in design.groups:
            priors[f"{part}:sd({name})"] = Prior("HalfNormal", sigma=unit)
    # Kept tight: a latency hazard near zero mimics cure.
    priors["baseline:level"] = Prior("Normal", sigma=risk if basis.bounded else 1.5)
    if len(basis.flat) > 1:
        priors["baseline:roughness"] = Prior("HalfNormal", sigma=1)
    if len(basis.flat) > 1 and basis.follows_events:
        # Knots placed by the events make any hazard look smooth, so that is no evidence of it.
        priors["baseline:roughness"] = Prior("LogNormal", mu=0.25, sigma=0.5)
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
    entry = {
        "shape": Prior("LogNormal", sigma=1),
        "scale": Prior("LogNormal", mu=math.log(min(basis.horizon, 1e300) / 2), sigma=1),
        "skew": Prior("Normal", mu=1, sigma=1),
    }
    for name in ENTRY_LAWS[specification.entry_model or "uniform"]:
        priors[f"entry:{name}"] = entry[name]
    return priors


def unseen_keys(basis: Basis) -> list[str]:
    """The names of the priors on the hazard that is added where too few are at risk."""
    count = len(basis.unseen_stretches) - basis.unseen_at_0
    return [f"baseline:unseen_{k + 1}" for k in range(count)]


def slope_keys(design: Design, basis: Basis) -> list[str]:
    """The name of each column's prior. A spline's shape has one on the scale of each drift."""
    form = "sd({})" if design.part == "shape" and basis.is_tilted else "{}"
    return [f"{design.part}:{form.format(name)}" for name in design.names]


def prior_targets(
    specification: Specification, designs: dict[str, Design], basis: Basis
) -> dict[str, list[str]]:
    """The parameters that each valid name covers, from the broadest names to the narrowest."""
    keys = {part: slope_keys(design, basis) for part, design in designs.items() if design.names}
    targets = dict(keys)
    for part in keys:
        for term, positions in designs[part].terms.items():
            targets[f"{part}:{term}"] = [keys[part][i] for i in positions]
    targets |= {name: [name] for name in _defaults(specification, designs, basis, {})}
    return targets | {f"{part}:Intercept": [AT_MEANS[part]] for part in designs if part in AT_MEANS}


def resolve_priors(
    specification: Specification, designs: dict[str, Design], basis: Basis, axes: dict[str, Axes]
) -> dict[str, Prior]:
    """One prior for each parameter. A prior for a column beats its term's, and that its part's."""
    if specification.priors == "flat":
        if any(design.groups for design in designs.values()):
            raise ModelError("Group intercepts are pooled by their prior, so it cannot be flat.")
        return {}
    priors = _defaults(specification, designs, basis, axes)
    positive = {name for name, prior in priors.items() if support_of(prior)[0] == 0}
    given = specification.priors if isinstance(specification.priors, Mapping) else {}
    targets = prior_targets(specification, designs, basis)
    for name in given.keys() - targets.keys():
        raise ModelError(f"There is no prior named {name!r}. {suggest(name, targets)}")
    for name in (name for name in targets if name in given):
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
    return priors
