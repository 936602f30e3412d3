"""The compiled log prior, and the compiled twin of `variables.to_parameters`.

Both are driven by tables, so they are compiled once for every model. The tests hold their sum
with the traced likelihood equal to the PyMC model's log density, in value and in gradient.
"""

from __future__ import annotations

import math

import numpy as np

from bayescure.bayes.kernel.elementary import compiled
from bayescure.bayes.kernel.primitives import Array, zeros
from bayescure.core.layout import Layout
from bayescure.core.likelihood import group_name, spread_name
from bayescure.core.priors.prior import Prior
from bayescure.core.problem import Problem
from bayescure.core.variables import Variable, group_stems, log_centre, positions_of

_NORMAL, _STUDENT, _LAPLACE, _GAMMA = range(4)


def _row(prior: Prior) -> tuple[float, ...]:
    """Form, location, scale, degrees of freedom, and whether the form applies to exp(x)."""
    p = prior.parameters
    match prior.distribution:
        case "Normal" | "LogNormal":
            return _NORMAL, p["mu"], p["sigma"], 0, False
        case "StudentT":
            return _STUDENT, p["mu"], p["sigma"], p["nu"], False
        case "Cauchy":
            return _STUDENT, p["alpha"], p["beta"], 1, False
        case "Laplace":
            return _LAPLACE, p["mu"], p["b"], 0, False
        case "HalfNormal":
            return _NORMAL, 0, p["sigma"], 0, True
        case "HalfCauchy":
            return _STUDENT, 0, p["beta"], 1, True
        case "Exponential":
            return _GAMMA, 0, 1 / p["lam"], 1, True
        case "Gamma":
            return _GAMMA, 0, 1 / p["beta"], p["alpha"], True
    raise NotImplementedError(prior.distribution)


def tables(problem: Problem, found: list[Variable], layout: Layout) -> tuple[Array, ...]:
    """The priors, the intercept's shift, each parameter's sources, the walk and the axes."""
    at = positions_of(found)
    priors = np.array([_row(p) for v in found for p in v.priors if p is not None], dtype=float)
    shifts = [
        (at[variable.name][0], source, factor)
        for variable in found
        for slopes, factors in variable.shifted_by.items()
        for source, factor in zip(at[slopes], factors, strict=True)
    ]

    def positions(*names: str) -> Array:
        return np.concatenate([at[name] for name in names if name in at])

    # Parameter t is x[plain[t]] * exp(x[logged[t]]), where -1 leaves that factor out.
    plain, logged = sources = np.full((2, layout["baseline"].stop), -1)
    for name, variables in {
        "incidence": ("incidence_at_means", "incidence_scaled"),
        "latency": ("latency_scaled",),
        "risk": ("risk_scaled",),
        "shape": tuple(shape.variable for shape in problem.basis.shape_parameters),
        "entry": ("entry_shape", "entry_relative_scale", "entry_skew"),
    }.items():
        if name in layout:
            plain[layout[name]] = positions(*variables)
    for stem, group in group_stems(problem).items():
        place = layout[group_name(*group)]
        plain[place], logged[place] = at[f"{stem}_standard"], at[f"{stem}_sd"]
        logged[layout[spread_name(*group)]] = at[f"{stem}_sd"]
    logged[layout["baseline"]] = at["baseline_level"]
    if "baseline_tail" in at:
        logged[-1] = at["baseline_tail"][0]
    walk = np.array([layout["baseline"].start, at.get("baseline_roughness", [-1])[0]])
    # A slope on combined axes is its own variable, as above, plus these multiples of variables.
    mixes = []
    for part in (part for part, axes in problem.axes.items() if axes.projections):
        slopes = at[f"{part}_scaled"]
        more, first = problem.loadings(part) - np.eye(len(slopes)), layout[part].stop - len(slopes)
        mixes += [(first + j, slopes[k], more[j, k]) for j, k in np.argwhere(more)]
    moves, mixing = (np.array(each, dtype=float).reshape(-1, 3) for each in (shifts, mixes))
    return priors, moves, sources, walk, log_centre(problem), mixing


@compiled
def log_prior(x: Array, gradient: Array, tables: tuple[Array, ...]) -> float:
    """The log prior of the unconstrained point, up to a constant. Adds to ``gradient``."""
    priors, shifts = tables[0], tables[1]
    moved, slopes, total = zeros(len(x)), zeros(len(x)), 0.0
    for s in range(len(shifts)):
        moved[int(shifts[s, 0])] += shifts[s, 2] * x[int(shifts[s, 1])]
    for j in range(len(x)):
        form, scale, nu, on_exp = priors[j, 0], priors[j, 2], priors[j, 3], priors[j, 4]
        z = (math.exp(x[j]) if on_exp else x[j] - priors[j, 1] - moved[j]) / scale
        if form == _NORMAL:
            value, slope = -z * z / 2, -z
        elif form == _STUDENT:
            value, slope = -(nu + 1) / 2 * math.log1p(z * z / nu), -(nu + 1) * z / (nu + z * z)
        elif form == _LAPLACE:
            value, slope = -abs(z), -math.copysign(1.0, z)
        else:
            value, slope = (nu - 1) * x[j] - z, (nu - 1) / z - 1
        total += value + on_exp * x[j]
        slopes[j] = slope * z + 1 if on_exp else slope / scale
        gradient[j] += slopes[j]
    for s in range(len(shifts)):
        gradient[int(shifts[s, 1])] -= shifts[s, 2] * slopes[int(shifts[s, 0])]
    return total


@compiled
def parameters(x: Array, tables: tuple[Array, ...]) -> Array:
    sources, walk, centre = tables[2], tables[3], tables[4]
    theta = zeros(sources.shape[1])
    for t in range(len(theta)):
        plain, logged = sources[0, t], sources[1, t]
        theta[t] = (x[plain] if plain >= 0 else 1.0) * (math.exp(x[logged]) if logged >= 0 else 1.0)
    mixes = tables[5]
    for m in range(len(mixes)):
        theta[int(mixes[m, 0])] += mixes[m, 2] * x[int(mixes[m, 1])]
    first, roughness = walk[0], walk[1]
    if roughness >= 0:
        logs, position, top, total = zeros(len(centre)), 0.0, -math.inf, 0.0
        for k in range(len(centre)):
            position += x[roughness + k] if k else 0.0  # The walk's steps follow its roughness.
            logs[k] = centre[k] + math.exp(x[roughness]) * position
            top = max(top, logs[k])
        for k in range(len(centre)):
            total += math.exp(logs[k] - top)
        for k in range(len(centre)):
            theta[first + k] *= math.exp(logs[k] - top) / total
    return theta


@compiled
def parameters_adjoint(
    x: Array, tables: tuple[Array, ...], theta: Array, seed: Array, out: Array
) -> None:
    sources, walk, count = tables[2], tables[3], len(tables[4])
    for t in range(len(theta)):
        plain, logged = sources[0, t], sources[1, t]
        if plain >= 0:
            out[plain] += seed[t] * (math.exp(x[logged]) if logged >= 0 else 1.0)
        if logged >= 0:
            out[logged] += seed[t] * theta[t]
    mixes = tables[5]
    for m in range(len(mixes)):
        out[int(mixes[m, 1])] += mixes[m, 2] * seed[int(mixes[m, 0])]
    first, roughness = walk[0], walk[1]
    if roughness >= 0:
        mean, later = 0.0, 0.0
        for t in range(first, first + count):
            mean += seed[t] * theta[t] / math.exp(x[sources[1, t]])
        for k in range(count - 1, 0, -1):
            later += theta[first + k] * (seed[first + k] - mean) * math.exp(x[roughness])
            out[roughness + k] += later
            out[roughness] += later * x[roughness + k]
