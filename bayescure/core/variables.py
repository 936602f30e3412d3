"""The random variables of the Bayesian model, and how they give the likelihood's parameters.

Variables live on centred, scaled covariates and on unit-free time, so the sampler sees the same
problem whatever the user's units. This module carries the priors over to that scale.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bayescure.core import entry_units
from bayescure.core.backend import Backend, Parameters, Value
from bayescure.core.baselines.spline import SplineBasis
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.likelihood import group_name, spread_name
from bayescure.core.priors.defaults import AT_MEANS, slope_keys, unseen_keys
from bayescure.core.priors.laws import LAWS
from bayescure.core.priors.prior import Prior, is_plain, law_of
from bayescure.core.problem import Problem
from bayescure.errors import ModelError

_MOST_DRAWS, _MOST_NUMBERS = 1_000_000, 40_000_000
_CAP_SHARPNESS = 5.0
_STANDARD = Prior("Normal", sigma=1)


@dataclass(frozen=True)
class Variable:
    name: str
    priors: tuple[Prior | None, ...]
    """One for each element, in the user's units; None is flat."""
    keys: tuple[str, ...] = ()
    """The user's names for those priors. Empty below the top level of the hierarchy."""
    positive: bool = False
    dimension: str | None = None
    """None for a scalar."""
    labels: tuple[str, ...] = ()
    shifted_by: dict[str, np.ndarray] = field(default_factory=dict)
    """A prior on the intercept at covariates 0 moves with the slopes: these are their factors."""
    spread: str = ""
    """For standard normal variables, the variable that they are multiplied by."""
    factors: tuple[float, ...] = ()
    """Each element is its factor, by default 1, times what its prior is on, plus any shift."""

    @property
    def size(self) -> int:
        return len(self.priors)

    @property
    def stretch(self) -> np.ndarray:
        return np.array(self.factors or (1.0,) * self.size)

    def shift(self, values: dict[str, Value]) -> Value:
        moves = self.shifted_by.items()
        return sum((values[name] * factors).sum(axis=-1, keepdims=True) for name, factors in moves)

    def is_direct(self, position: int) -> bool:
        """Whether a prior can be put on the element itself, by rescaling its arguments."""
        prior = self.priors[position]
        return prior is None or (
            is_plain(prior) and LAWS[prior.distribution].positive == self.positive
        )

    def pieces(self) -> dict[str, list[int]]:
        """The PyMC model's free variables that make up this one, with the elements of each.

        Direct elements share one for each distribution. Any other has its own, in the user's
        units.
        """
        found: dict[str, list[int]] = {}
        for i, prior in enumerate(self.priors if self.keys else ()):
            family = f"{self.name}_{prior and prior.distribution}"
            own = f"prior_{self.keys[i]}".replace("/", "_")
            found.setdefault(family if self.is_direct(i) else own, []).append(i)
        whole = not found or (len(found) == 1 and self.is_direct(0))
        return {self.name: [*range(self.size)]} if whole else found


def variables(problem: Problem) -> list[Variable]:
    """The model's variables, each after those that its prior depends on."""
    priors, basis = problem.priors, problem.basis

    prior = priors.get

    def positive(name: str, key: str, unit: float = 1.0) -> Variable:
        return Variable(name, (prior(key),), (key,), positive=True, factors=(1 / unit,))

    def intercept(name: str, part: str) -> Variable:
        key = f"{part}:Intercept"
        if key not in priors:
            key = AT_MEANS.get(part, "baseline:level")
            return Variable(name, (prior(key),), (key,))
        design = problem.designs[part]
        factors = np.divide(design.centre, design.scale) @ problem.loadings(part)
        shift = {f"{part}_scaled": factors} if design.names else {}
        return Variable(name, (prior(key),), (key,), shifted_by=shift)

    def vector(name: str, spread: str, dimension: str, labels: list) -> Variable:
        names, each = tuple(map(str, labels)), _STANDARD if spread else None
        return Variable(name, (each,) * len(names), (), False, dimension, names, spread=spread)

    found = []
    for part, design in problem.designs.items():
        keys = tuple(slope_keys(design, basis))
        if part == "shape" and basis.is_tilted:
            steps = [*range(1, basis.shape_terms + 1)]
            for k, key in enumerate(keys):
                spread = f"shape_sd_{k}" if priors else ""
                found += [positive(spread, key, 1 / design.scale[k])] if priors else []
                found.append(vector(f"shape_walk_{k}", spread, "shape_step", steps))
        elif design.names:
            each, units = tuple(map(prior, keys)), tuple(problem.axes[part].units)
            along = f"{part}_slope", (*design.names,)
            found.append(Variable(f"{part}_scaled", each, keys, False, *along, factors=units))
        if part == "incidence":
            found.append(intercept("incidence_at_means", part))
    for stem, (part, column) in group_stems(problem).items():
        found.append(positive(f"{stem}_sd", f"{part}:sd({column})"))
        levels = problem.designs[part].levels[column]
        found.append(vector(f"{stem}_standard", f"{stem}_sd", f"{stem}_level", levels))
    if not priors:
        found.append(vector("baseline_log", "", "baseline_term", [*range(basis.size)]))
    else:
        found.append(intercept("baseline_level", problem.family.hazard_part))
        if len(basis.flat) > 1:
            found.append(positive("baseline_roughness", "baseline:roughness"))
            steps = [*range(1, len(basis.flat))]
            found.append(vector("baseline_walk", "baseline_roughness", "baseline_step", steps))
        if basis.has_tail:
            found.append(positive("baseline_tail", "baseline:tail"))
        found += [positive(key.replace(":", "_"), key) for key in unseen_keys(basis)]
    for form in basis.forms:
        variable = positive(form.variable, f"baseline:{form.name}", form.unit)
        found.append(replace(variable, positive=form.positive))
    law = ENTRY_LAWS[problem.specification.entry_model or "uniform"]
    if law:
        found.append(positive("entry_shape", "entry:shape"))
        found.append(positive("entry_relative_scale", "entry:scale", basis.horizon))
    if "skew" in law:
        found.append(Variable("entry_skew", (prior("entry:skew"),), ("entry:skew",)))
    if ends := problem.entry_units.ends:
        labels = tuple(f"{end:.10g}" for end in ends)
        each_unit = (_STANDARD,) * len(ends)
        found.append(Variable(entry_units.PARAMETER, each_unit, (), False, "entry_unit", labels))
    return found


def group_stems(problem: Problem) -> dict[str, tuple[str, str]]:
    """Variable names for the group intercepts; netCDF reserves the slash."""
    return {f"{part}_{name.replace('/', '_')}": (part, name) for part, name in problem.groups}


def log_centre(problem: Problem) -> np.ndarray:
    """The log coefficients on which the prior is centred.

    The mixture's susceptible have a constant hazard. A promotion-time hazard is everyone's, and
    must die away for there to be a plateau: centred on a constant, it would understate cure.
    """
    logs = np.log(problem.basis.even if problem.family.bounded else problem.basis.flat)
    return np.append(logs, 0.0) if problem.basis.has_tail and not problem.priors else logs


def constants(problem: Problem) -> dict[str, np.ndarray]:
    """What `to_parameters` needs beside the variables."""
    mixed = (part for part, axes in problem.axes.items() if axes.projections)
    loadings = {f"{part}_loadings": problem.loadings(part) for part in mixed}
    found = {"baseline_centre": log_centre(problem), **loadings}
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
    lib, centre = xp.lib, fixed["baseline_centre"]

    def joined(*pieces: Value) -> Value:
        present = [piece for piece in pieces if piece is not None]
        return lib.concatenate(present, axis=-1) if len(present) > 1 else present[0]

    def logged(name: str) -> Value:
        return lib.log(values[name]) if name in values else None

    parameters = {}
    for part in problem.designs:
        slopes = values.get(f"{part}_scaled")
        if f"{part}_loadings" in fixed:
            slopes = slopes @ fixed[f"{part}_loadings"].T
        if part == "incidence":
            parameters[part] = joined(values["incidence_at_means"], slopes)
        elif slopes is not None:
            parameters[part] = slopes
    if "shape_walk_0" in values:
        # So that the spread is that of the whole drift, however many steps it takes.
        walks = [
            values[f"shape_walk_{k}"] * values.get(f"shape_sd_{k}", 1.0)
            for k in range(len(problem.designs["shape"].names))
        ]
        parameters["shape"] = joined(*walks) * problem.basis.shape_terms**-0.5
    for stem, (part, column) in group_stems(problem).items():
        spread = values[f"{stem}_sd"]
        parameters[group_name(part, column)] = spread * values[f"{stem}_standard"]
        parameters[spread_name(part, column)] = spread
    unseen_ratios = [values[key.replace(":", "_")] for key in unseen_keys(problem.basis)]
    if problem.entry_units:
        # Capped, so that entry at the unit's very start has a fair probability; smoothly, for NUTS.
        centres, spreads, limits = (fixed["entry_exposure_terms"][k] for k in range(3))
        below = lib.exp(_CAP_SHARPNESS * (limits - values[entry_units.PARAMETER]))
        parameters[entry_units.PARAMETER] = capped = limits - lib.log(1 + below) / _CAP_SHARPNESS
        if problem.basis.unseen_at_0:
            # The spline is what entrants at 0 met, so its smoothness cannot say what they missed.
            unseen_ratios.insert(0, lib.exp(-(centres + spreads * capped)[..., :1]) - 1)
    if "baseline_log" in values:
        parameters["baseline"] = lib.exp(values["baseline_log"] + centre)
    else:
        coefficients = lib.exp(values["baseline_level"])
        if "baseline_walk" in values:
            walk = values["baseline_roughness"] * lib.cumsum(values["baseline_walk"], axis=-1)
            logs = centre + joined(lib.zeros_like(walk[..., :1]), walk)
            shares = lib.exp(logs - xp.largest(logs))
            coefficients = coefficients * shares / shares.sum(axis=-1, keepdims=True)
        unseen = None
        if unseen_ratios:
            unseen = joined(*unseen_ratios) * (coefficients @ fixed["baseline_unseen_references"])
        parameters["baseline"] = joined(coefficients, unseen, values.get("baseline_tail"))
    if forms := problem.basis.forms:
        each = (logged(form.variable) if form.positive else values[form.variable] for form in forms)
        parameters["form"] = joined(*each)
    if "entry_shape" in values:
        parameters["entry"] = joined(
            logged("entry_shape"), logged("entry_relative_scale"), values.get("entry_skew")
        )
    return parameters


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
