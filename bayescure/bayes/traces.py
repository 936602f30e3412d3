"""From any sampler's trace to our draws, refusing one that is of another model."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.backend import NUMPY
from bayescure.core.convergence import parameter_draws
from bayescure.core.fits import Sample, library_versions
from bayescure.core.likelihood import totals
from bayescure.core.priors.numerical import bounded, unbounded
from bayescure.core.priors.prior import law_of, support_of
from bayescure.core.problem import Problem
from bayescure.core.variables import constrain, from_pieces, unconstrain, variables
from bayescure.errors import ModelError, listing

DIGEST = "outcome_model"
"""Data that only say which model this is. Most samplers copy them to the trace."""
_STATISTICS = {
    "diverging": ("diverging", "divergent"),
    "energy": ("energy",),
    "logp": ("lp", "logp"),
    "depth": ("tree_depth", "depth"),
    "n_steps": ("n_steps",),
    "step_size": ("step_size",),
}


def digests(problem: Problem) -> dict[str, float]:
    specification = problem.specification
    described = {
        "family or link": (specification.family, specification.link, specification.entry_model),
        "formulas": [design.names for design in problem.designs.values()],
        "baseline": problem.basis.words,
        "priors": problem.priors,
        "background hazard": specification.background_hazard,
        "external data": specification.external,
    }
    return {name: float(zlib.crc32(repr(value).encode())) for name, value in described.items()}


def as_numbers(column: pd.Series) -> np.ndarray:
    """A covariate as the PyMC model holds it: a category is its position among the levels."""
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return (column.cat.codes if categorical else column).to_numpy(float)


def _refuse(difference: str) -> None:
    raise ModelError(
        f"This trace is of another model: {difference}. Sample this model's own to_pymc(), "
        "unchanged."
    )


def points_of(problem: Problem, draws: Any, prefix: str = "") -> np.ndarray:
    """The unconstrained variables, from a dataset with the PyMC model's free variables."""
    found, pieces = variables(problem), {}
    shape = draws.sizes["chain"], draws.sizes["draw"]
    for name, at in (item for variable in found for item in variable.pieces().items()):
        if prefix + name not in draws:
            _refuse(f"it lacks {prefix + name!r}, and has {listing(draws.data_vars)}")
        values = draws[prefix + name].transpose("chain", "draw", ...).to_numpy()
        pieces[name] = values.reshape(shape[0] * shape[1], -1)
        if pieces[name].shape[1] != len(at):
            _refuse(f"its {name!r} has {pieces[name].shape[1]} elements, not {len(at)}")
    return unconstrain(found, from_pieces(found, pieces)).reshape(*shape, -1)


def _group(trace: Any, name: str) -> Any:
    try:
        group = trace[name]
    except (KeyError, TypeError, IndexError):
        return None
    return group.to_dataset() if hasattr(group, "children") else group


def _log_densities(problem: Problem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The PyMC model's, up to a constant, without and with its transforms' Jacobian."""
    found = variables(problem)
    values, plain = constrain(found, points), totals(problem, parameter_draws(problem, points))
    slopes = np.zeros(len(points))
    for variable in found:
        own = (values[variable.name] - variable.shift(values)) / variable.stretch
        for prior in filter(None, set(variable.priors)):
            x, ends = own[:, [each == prior for each in variable.priors]], support_of(prior)
            plain = plain + law_of(prior).logpdf(x).sum(axis=1)
            slopes += (bounded(unbounded(x, *ends), *ends)[1] + 0 * x).sum(axis=1)
    return plain, plain + slopes


def _compare_data(problem: Problem, trace: Any, prefix: str) -> None:
    data, seen = _group(trace, "constant_data"), _group(trace, "observed_data")
    differing = []
    if data is not None and prefix + DIGEST in data:
        pairs = zip(digests(problem).items(), data[prefix + DIGEST].values, strict=False)
        differing = [name for (name, own), value in pairs if own != value]
    # The default priors and knots follow the data, so those are compared first.
    for name in (name for name in differing if name not in ("priors", "baseline")):
        _refuse(f"it differs in its {name}")
    exits = problem.observations.exit
    if seen is not None and prefix + "outcome" in seen:
        theirs = seen[prefix + "outcome"].to_numpy()
        if theirs.shape == exits.shape and not np.allclose(theirs, exits):
            _refuse("its subjects' exit times differ")
    for name, column in problem.cohort.covariates.items() if data is not None else ():
        if name in data and not np.array_equal(data[name], as_numbers(column)):
            _refuse(f"its subjects' {name!r} differs")
    for name in differing:
        _refuse(f"it differs in its {name}")


def _compare_coefficients(problem: Problem, draws: Any, points: np.ndarray, prefix: str) -> None:
    parameters = parameter_draws(problem, points)
    for part, slopes in problem.terms.slopes.items():
        if prefix + part not in draws or not slopes.names:
            continue
        ours = slopes.vector(NUMPY, parameters)
        theirs = draws[prefix + part].transpose("chain", "draw", ...)
        names = [*map(str, theirs[theirs.dims[-1]].values)]
        if theirs.dims[-1].endswith("_term") and names != slopes.names:
            _refuse(f"its {part} terms are {listing(names)}")
        if theirs.size != ours.size or not np.allclose(
            theirs.values.ravel(), ours.ravel(), 1e-4, 1e-6
        ):
            _refuse(f"its {part} coefficients were set, or are centred on other data")


def sample_of(problem: Problem, trace: Any, prefix: str = "") -> Sample:
    """``prefix`` marks one cause's variables in a joint model."""
    if (draws := _group(trace, "posterior")) is None:
        raise ModelError(
            "posterior_from takes what pm.sample() returns: a trace with a posterior group."
        )
    points, stats = points_of(problem, draws, prefix), _group(trace, "sample_stats")
    _compare_data(problem, trace, prefix)
    _compare_coefficients(problem, draws, points, prefix)
    statistics = {"diverging": np.zeros(points.shape[:2], dtype=bool)}
    for ours, names in _STATISTICS.items():
        for name in (n for n in names if stats is not None and n in stats):
            if stats[name].shape == points.shape[:2]:
                statistics[ours] = stats[name].to_numpy()
    if "logp" in statistics and not prefix:
        some = np.unique(np.linspace(0, statistics["logp"].size - 1, 20).astype(int))
        theirs = statistics["logp"].ravel()[some]
        each = _log_densities(problem, points.reshape(-1, points.shape[-1])[some])
        # Samplers differ in its sign, and in whether it has the Jacobian.
        if min(np.ptp(ours + sign * theirs) for ours in each for sign in (-1, 1)) > 0.02:
            _refuse("its log density differs, so its priors, data or added terms do")
    settings = {
        "method": "nuts" if "energy" in statistics else "external",
        "backend": "external",
        "draws": points.shape[1],
        "tune": int(draws.attrs.get("tuning_steps", 0)),
        "chains": len(points),
        "seed": None,
        "versions": library_versions(),
    }
    return Sample(problem, points, statistics, settings)
