"""The random variables of the Bayesian model, and how they give the likelihood's parameters.

Variables live on centred, scaled covariates and on unit-free time, so the sampler sees the same
problem whatever the user's units. This module carries the priors over to that scale.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayescure.core import entry_units
from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.baselines.spline import SplineBasis
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.priors.defaults import unseen_keys
from bayescure.core.priors.prior import Prior, law_of
from bayescure.core.priors.variable import STANDARD, Variable, positive_variable, vector_variable
from bayescure.core.problem import Problem
from bayescure.errors import ModelError

_MOST_DRAWS, _MOST_NUMBERS = 1_000_000, 40_000_000
"""Limits on a posterior's size; the second is 320 MB."""
_CAP_SHARPNESS = 5.0
"""The cap then bends within half a standard deviation: close to a wall, but without divergences."""


def variables(problem: Problem) -> list[Variable]:
    """The model's variables, each after those that its prior depends on."""
    of_terms = [v for term in problem.terms for v in term.variables(problem.priors, problem.chosen)]
    return [*of_terms, *_baseline_variables(problem), *_entry_variables(problem)]


def _baseline_variables(problem: Problem) -> list[Variable]:
    priors, basis = problem.priors, problem.basis
    forms = [
        replace(
            positive_variable(form.variable, f"baseline:{form.name}", priors, form.unit),
            positive=form.positive,
        )
        for form in basis.forms
    ]
    if not priors:
        return [vector_variable("baseline_log", "baseline_term", range(basis.size), ""), *forms]
    slopes = problem.terms.slopes[problem.family.hazard_part]
    found = [slopes.intercept_variable("baseline_level", "baseline:level", priors, problem.chosen)]
    if steps := range(1, len(basis.flat)):
        found.append(positive_variable("baseline_roughness", "baseline:roughness", priors))
        found.append(vector_variable("baseline_walk", "baseline_step", steps, "baseline_roughness"))
    if basis.has_tail:
        found.append(positive_variable("baseline_tail", "baseline:tail", priors))
    found += [positive_variable(key.replace(":", "_"), key, priors) for key in unseen_keys(basis)]
    return [*found, *forms]


def _entry_variables(problem: Problem) -> list[Variable]:
    priors, found = problem.priors, []
    names = ENTRY_LAWS[problem.specification.entry_model or "uniform"]
    if names:
        unit = problem.basis.horizon
        found.append(positive_variable("entry_shape", "entry:shape", priors))
        found.append(positive_variable("entry_relative_scale", "entry:scale", priors, unit))
    if "skew" in names:
        found.append(Variable("entry_skew", (priors.get("entry:skew"),), ("entry:skew",)))
    if ends := problem.entry_units.ends:
        labels = tuple(f"{end:.10g}" for end in ends)
        each = (STANDARD,) * len(ends)
        found.append(Variable(entry_units.PARAMETER, each, dimension="entry_unit", labels=labels))
    return found


def log_centre(problem: Problem) -> np.ndarray:
    """The log coefficients on which the prior is centred.

    The mixture's susceptible have a constant hazard. A promotion-time hazard is everyone's, and
    must die away for there to be a plateau: centred on a constant, it would understate cure.
    """
    logs = np.log(problem.basis.even if problem.family.bounded else problem.basis.flat)
    return np.append(logs, 0.0) if problem.basis.has_tail and not problem.priors else logs


def constants(problem: Problem) -> dict[str, np.ndarray]:
    """What `to_parameters` needs beside the variables."""
    found = {"baseline_centre": log_centre(problem)}
    for term in problem.terms:
        found |= term.constants(problem.priors, problem.chosen)
    if isinstance(basis := problem.basis, SplineBasis) and basis.unseen is not None:
        found["baseline_unseen_references"] = basis.unseen_references()
    if problem.entry_units:
        units = problem.entry_units
        found["entry_exposure_terms"] = np.array([units.centres, units.spreads, units.limits()])
    return found


def to_parameters(
    xp: Backend, problem: Problem, values: dict[str, Value], fixed: dict[str, Value]
) -> Parameters:
    """The likelihood's parameters from the variables, each given as a vector.

    ``fixed`` holds the `constants`, in the back end's type.
    """
    parameters: Parameters = {}
    for term in problem.terms:
        parameters |= term.parameters(xp, values, fixed)
    unseen_ratios = [values[key.replace(":", "_")] for key in unseen_keys(problem.basis)]
    if problem.entry_units:
        parameters[entry_units.PARAMETER], missed = _entry_exposure(xp, values, fixed)
        if problem.basis.unseen_at_0:
            # The spline is what entrants at 0 met, so its smoothness cannot say what they missed.
            unseen_ratios.insert(0, missed)
    parameters["baseline"] = _baseline(xp, values, fixed, unseen_ratios)
    if forms := problem.basis.forms:
        each = [(values[form.variable], form.positive) for form in forms]
        parameters["form"] = xp.join([xp.lib.log(v) if positive else v for v, positive in each])
    if "entry_shape" in values:
        logs = [xp.lib.log(values[name]) for name in ("entry_shape", "entry_relative_scale")]
        parameters["entry"] = xp.join([*logs, values.get("entry_skew")])
    return parameters


def _entry_exposure(
    xp: Backend, values: dict[str, Value], fixed: dict[str, Value]
) -> tuple[Value, Value]:
    """Each unit's parameter, and the hazard that the first unit's entrants missed, as a ratio."""
    lib = xp.lib
    centres, spreads, limits = (fixed["entry_exposure_terms"][k] for k in range(3))
    # Capped, so that entry at the unit's very start has a fair probability; smoothly, for NUTS.
    below = lib.exp(_CAP_SHARPNESS * (limits - values[entry_units.PARAMETER]))
    capped = limits - lib.log(1 + below) / _CAP_SHARPNESS
    return capped, lib.exp(-(centres + spreads * capped)[..., :1]) - 1


def _baseline(
    xp: Backend, values: dict[str, Value], fixed: dict[str, Value], unseen_ratios: list[Value]
) -> Value:
    """The baseline's coefficients: its own terms, any that nobody was at risk for, and the tail."""
    lib, centre = xp.lib, fixed["baseline_centre"]
    if "baseline_log" in values:
        return lib.exp(values["baseline_log"] + centre)
    coefficients, unseen = lib.exp(values["baseline_level"]), None
    if "baseline_walk" in values:
        walk = values["baseline_roughness"] * lib.cumsum(values["baseline_walk"], axis=-1)
        logs = centre + xp.join([lib.zeros_like(walk[..., :1]), walk])
        shares = lib.exp(logs - xp.largest(logs))
        coefficients = coefficients * shares / shares.sum(axis=-1, keepdims=True)
    if unseen_ratios:
        unseen = xp.join(unseen_ratios) * (coefficients @ fixed["baseline_unseen_references"])
    return xp.join([coefficients, unseen, values.get("baseline_tail")])


def check_draws(problem: Problem, what: str, draws: int) -> None:
    """Refuse more draws than memory should be asked for."""
    size = sum(variable.size for variable in variables(problem))
    most = min(_MOST_DRAWS, _MOST_NUMBERS // size)
    if draws > most:
        raise ModelError(
            f"{what} is {draws:,}, over the limit of {most:,} for a model of {size:,} parameters. "
            "A few thousand draws are enough for 95% intervals"
            + ("; use a smooth baseline, or fewer groups." if most < 10_000 else ".")
        )


def draw_prior(problem: Problem, draws: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Independent draws of every variable, each of shape (draws, size)."""
    values: dict[str, np.ndarray] = {}
    for variable in variables(problem):
        laws = {prior: law_of(prior) for prior in set(variable.priors) if prior is not None}
        drawn = [laws[p].rvs(draws, random_state=rng) for p in variable.priors if p is not None]
        values[variable.name] = np.column_stack(drawn) * variable.stretch + variable.shift(values)
    return values


def top_level_draws(
    problem: Problem, values: dict[str, np.ndarray]
) -> Iterator[tuple[str, Prior, np.ndarray, float]]:
    """Each top-level prior by the user's name, the draws that it applies to, and their factor."""
    for variable in variables(problem):
        own = (values[variable.name] - variable.shift(values)) / variable.stretch
        for i, key in enumerate(variable.keys):
            if (prior := variable.priors[i]) is not None:
                yield key, prior, own[:, i], variable.stretch[i]


def log_priors(problem: Problem, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The log density of each top-level variable at each draw."""
    draws = top_level_draws(problem, values)
    return {key: law_of(prior).logpdf(own) - np.log(factor) for key, prior, own, factor in draws}


def to_pieces(found: list[Variable], values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The PyMC model's free variables, each of shape (draws, elements)."""
    pieces = {}
    for variable in found:
        own = (values[variable.name] - variable.shift(values)) / variable.stretch
        for name, at in variable.pieces().items():
            pieces[name] = (values[variable.name] if variable.is_direct(at[0]) else own)[:, at]
    return pieces


def from_pieces(found: list[Variable], pieces: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The inverse of `to_pieces`."""
    values: dict[str, np.ndarray] = {}
    for variable in found:
        whole = np.empty((len(next(iter(pieces.values()))), variable.size))
        for name, at in variable.pieces().items():
            whole[:, at] = pieces[name]
            if not variable.is_direct(at[0]):
                whole[:, at] = pieces[name] * variable.stretch[at] + variable.shift(values)
        values[variable.name] = whole
    return values


def positions_of(found: list[Variable]) -> dict[str, np.ndarray]:
    """Where each variable lies in a point of the unconstrained space."""
    stops = np.cumsum([variable.size for variable in found])
    return {v.name: np.arange(stop - v.size, stop) for v, stop in zip(found, stops, strict=True)}


def constrain(found: list[Variable], points: np.ndarray) -> dict[str, np.ndarray]:
    """The variables at points of shape (draws, dimensions) of the unconstrained space."""
    pieces = {name: points[..., at] for name, at in positions_of(found).items()}
    return {v.name: np.exp(pieces[v.name]) if v.positive else pieces[v.name] for v in found}


def unconstrain(found: list[Variable], values: dict[str, np.ndarray]) -> np.ndarray:
    pieces = [np.log(values[v.name]) if v.positive else values[v.name] for v in found]
    return np.concatenate(pieces, axis=-1)
