"""The kernel and PyMC have one log density and gradient, under every option."""

import inspect

import numpy as np
import pandas as pd
import pytest
from cohorts import every_kind

import bayescure as bc
from bayescure.bayes.graph import Blueprint
from bayescure.bayes.kernel import pieces, tape
from bayescure.bayes.kernel.density import Density
from bayescure.bayes.mode import log_density
from bayescure.core.baselines import BASELINES
from bayescure.core.convergence import parameter_draws
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.families import FAMILIES, LINKS
from bayescure.core.layout import layout_of, pack
from bayescure.core.likelihood import totals
from bayescure.core.priors.laws import LAWS
from bayescure.core.priors.numerical import unbounded
from bayescure.core.priors.prior import support_of
from bayescure.core.terms import ADDED
from bayescure.core.variables import to_pieces
from bayescure.errors import collecting

P, M, T = bc.Prior, bc.MixtureCure, bc.PromotionTimeCure
OPEN = {"threshold": None}
ROUNDED = {"lower": None, "upper": None, "time": "week", "event": "event", "entry": "entry_week"}
ROUNDED |= {"resolution": 1, "rounding": "down"}
TABLE = bc.LifeTable({"age": [0, 50, 55], "rate": [0.01, 0.03, 0.06]}, age="z")
OUTSIDE = {"start": [2, 11], "stop": [11, 14], "at_risk": 30, "survivors": [9, 28], "x": 1, "z": 50}
EVERY_PRIOR = {
    "incidence:Intercept": P("Cauchy", alpha=1, beta=2),
    "incidence:x": P("StudentT", nu=4, mu=0.2, sigma=1),
    "incidence:z": P("Normal", sigma=0.1, lower=-0.05, upper=0.3),
    "incidence:x:z": P.mixture([P("Normal", mu=0.1, sigma=0.02), P("Laplace", b=0.3)], [0.7, 0.3]),
    "latency:x": P("Laplace", b=0.7),
    "latency:z": P("Exponential", lam=20),
    "baseline:roughness": P("Gamma", alpha=2, beta=3),
    "baseline:tail": P("HalfCauchy", beta=2),
}
# Each is a model class, its arguments, and what its outcome changes.
STRUCTURES = {
    "priors": (
        M,
        {
            "incidence": "x * z",
            "latency": "x + z",
            "link": "probit",
            "priors": EVERY_PRIOR,
            "baseline": bc.Spline(knots=[2, 4]),
        },
        {},
    ),
    "sites": (
        T,
        {
            "risk": "x + (1 | site)",
            "baseline": bc.Weibull(),
            "entry_model": "gengamma",
            "weights": "weight",
            "weight_type": "sampling",
        },
        {},
    ),
    "terms": (
        M,
        {
            "incidence": "x + s(z) + offset(weight)",
            "latency": "x * z + (1 + x | site)",
            "priors": {"latency": P.horseshoe(expected=1), "latency:x": P("Normal", sigma=1)},
        },
        {},
    ),
    "steps": (
        T,
        {
            "risk": "x",
            "baseline": bc.Steps(),
            "priors": {"baseline:roughness": P("HalfNormal", sigma=2)},
        },
        {},
    ),
    "uniform entry": (
        M,
        {
            "entry_model": "uniform",
            "link": "cloglog",
            "priors": {"baseline:tail": P("LogNormal", sigma=2)},
        },
        {},
    ),
    "spline shape": (
        M,
        {"latency": "x + z", "shape": "x + z", "baseline": bc.Spline(4)},
        {"id": "id"},
    ),
    "piecewise": (
        T,
        {
            "risk": "x",
            "shape": "x",
            "baseline": bc.Piecewise(3),
            "background_hazard": TABLE,
            "external": OUTSIDE,
        },
        OPEN,
    ),
    "Weibull": (T, {"risk": "x", "latency": "z", "shape": "x", "baseline": bc.Weibull()}, OPEN),
    "exponential": (M, {"baseline": bc.Exponential(), "entry_model": "weibull"}, {}),
    "Gompertz": (M, {"latency": "x", "shape": "x", "baseline": bc.Gompertz()}, OPEN),
    "log-normal": (M, {"incidence": None, "latency": "x", "baseline": bc.LogNormal()}, OPEN),
    "log-logistic": (T, {"latency": "x", "baseline": bc.LogLogistic()}, {}),
    "gamma": (M, {"latency": "x", "baseline": bc.Gamma()}, {"entry": None, **OPEN}),
    "rounded entry": (M, {"incidence": "x", "latency": "x"}, ROUNDED),
    "rounded steps": (T, {"risk": "x", "baseline": bc.Steps()}, ROUNDED),
    "generalised": (T, {"baseline": bc.GeneralisedGamma()}, {"entry": None, **OPEN}),
}


def problem_of(name):
    kind, options, changes = STRUCTURES[name]
    data = every_kind(60)
    data["entry"] += 0.02 * ("entry_model" in options)
    # Everyone who enters at 0 leaves before the others come, which leaves a gap.
    later = 4 * (data.index >= 12)
    data["entry_week"], data["event"] = later + data["entry"] // 1, np.isfinite(data["upper"])
    data["week"] = np.maximum(
        np.where(later, data["lower"] + 4, data["lower"] / 4) // 1, data["entry_week"]
    )
    data = pd.concat([data, data[:15]]).assign(id=range(75))
    outcome = {"lower": "lower", "upper": "upper", "entry": "entry", "threshold": 10} | changes
    with collecting():  # So few rows make a thin start, which is beside the point.
        return kind(data, bc.Outcome(**outcome), **options)._problem


def test_every_option_is_in_the_comparison():
    specifications = [problem_of(name).specification for name in STRUCTURES]
    assert {s.family for s in specifications} == set(FAMILIES)
    assert {s.link for s in specifications} == set(LINKS)
    assert {s.entry_model for s in specifications} == {None, *ENTRY_LAWS}
    assert {type(s.baseline) for s in specifications} == set(BASELINES.values())
    laws = {p.distribution for s in specifications for p in (s.priors or {}).values()}
    assert laws >= set(LAWS)
    terms = {type(term) for name in STRUCTURES for term in problem_of(name).terms.added}
    assert terms == set(ADDED.values())
    used = {option for _, options, _ in STRUCTURES.values() for option in options}
    arguments = {*inspect.signature(M).parameters, *inspect.signature(T).parameters}
    assert arguments - used == {"data", "outcome", "missing", "labels"}  # These reach no density.


def uncompiled(density, position):
    """What the C function does, with the traced loops run by Python, to spare compiling each."""
    steps, constants, outputs = density.tables
    values, slopes = tape.replay(position, steps, constants)
    seeds, gradient = np.append(np.zeros(len(outputs) - 1), 1), np.empty(len(position))
    theta = values[-len(outputs) : -1]
    piece = density.module.plain_log_likelihood
    value = sum(piece(theta, seeds[:-1], data) for data in density.likelihood[1])
    tape.rewind(steps, slopes, seeds, gradient)
    return value + values[-1], gradient, value


def jacobian(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.array([function(point + m) - function(point - m) for m in moves]) / (2 * step)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_kernel_and_pymc_agree(name):
    problem = problem_of(name)
    density, pymc = Density(problem), log_density(Blueprint.of(problem), jacobian=False)
    found, place = density.coordinates.variables, density.coordinates.values

    def free_values(position):
        values = to_pieces(found, place(position[None])[0])
        priors = {key: v.priors[at[0]] for v in found for key, at in v.pieces().items()}
        return np.hstack([unbounded(x[0], *support_of(priors[key])) for key, x in values.items()])

    def log_jacobian(position):
        return sum(np.sum(slope) for slope in place(position)[1])

    gaps = []
    for position in np.random.default_rng(0).normal(0, 0.4, (3, density.size)):
        value, gradient, likelihood = uncompiled(density, position)
        theirs, slope = pymc(free_values(position))
        stretch = jacobian(lambda at: np.hstack([*place(at)[0].values()]), position)
        gaps.append(value - theirs - np.linalg.slogdet(stretch)[1])
        expected = jacobian(free_values, position) @ slope + jacobian(log_jacobian, position)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)
        draws = parameter_draws(problem, density.point_at(position[None]))
        assert likelihood == pytest.approx(totals(problem, draws)[0])
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_likelihood_in_pieces_is_the_whole(name, monkeypatch):
    problem = problem_of(name)
    whole = Density(problem)
    monkeypatch.setattr(pieces, "ROWS", len(problem.cohort) // 7)
    monkeypatch.setattr(pieces, "_ROWS_A_PARAMETER", 0)
    split, position = Density(problem), np.random.default_rng(0).normal(0, 0.4, whole.size)
    assert len(split.likelihood[1]) > 1 or problem.specification.entry_model
    for found, wanted in zip(uncompiled(split, position), uncompiled(whole, position), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9)


def test_compiled_pieces_count_a_rare_kind_of_row_once(model, cohort, monkeypatch):
    censored = cohort.index[(cohort["loss"] == 0) & (cohort["week"] < 20)]
    outcome, parts = model._problem.specification.outcome, {"latency": "exposed"}
    problem = M(cohort.drop(censored[2:]), outcome, incidence="exposed + age", **parts)._problem
    whole = Density(problem)
    monkeypatch.setattr(pieces, "ROWS", 100)
    split, position = Density(problem), np.random.default_rng(0).normal(0, 0.4, whole.size)
    assert len(split.likelihood[1]) > 2
    np.testing.assert_allclose(np.append(*split(position)), np.append(*whole(position)), rtol=1e-9)
    draws = parameter_draws(problem, split.point_at(position[None]))
    packed = pack(layout_of(problem), draws)[0]
    assert split.log_likelihood(packed)[0] == pytest.approx(totals(problem, draws)[0])


def test_compiling_changes_nothing(model):
    density = Density(model._problem)
    position = np.random.default_rng(0).normal(0, 0.4, density.size)
    (value, gradient), (plain, slope, _) = density(position), uncompiled(density, position)
    np.testing.assert_allclose(np.append(value, gradient), np.append(plain, slope), rtol=1e-9)
    np.testing.assert_allclose(gradient, jacobian(lambda at: density(at)[0], position), atol=1e-4)
