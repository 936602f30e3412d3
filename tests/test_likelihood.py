"""The likelihood against plain arithmetic, and its evaluators against one another."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import build, every_kind, piao, trial
from plain import Plain
from scipy import integrate, stats

import bayescure as bc
from bayescure.bayes.graph import Blueprint
from bayescure.bayes.kernel import elementary
from bayescure.bayes.kernel.density import Density
from bayescure.bayes.mode import log_density
from bayescure.core.backend import NUMPY
from bayescure.core.convergence import parameter_draws
from bayescure.core.layout import layout_of, pack
from bayescure.core.likelihood import build_likelihood, pointwise
from bayescure.core.selection import Selection
from bayescure.core.variables import variables
from bayescure.errors import collecting
from bayescure.frequentist.objective import Objective

FAMILIES = ["mixture", "promotion"]


def outcome(entry="entry", threshold=10):
    return bc.Outcome(lower="lower", upper="upper", entry=entry, threshold=threshold)


def somewhere(model, seed=1):
    """An unconstrained point, and the likelihood's parameters there as a batch of one."""
    size = sum(variable.size for variable in variables(model._problem))
    point = np.random.default_rng(seed).normal(0, 0.4, size)
    return point, parameter_draws(model._problem, point[None])


def assert_matches_plain(model, data, rows=range(35, 45), tolerance=1e-8):
    given = model._problem.specification.outcome
    batch = somewhere(model)[1]
    plain = Plain(model, {name: values[0] for name, values in batch.items()})
    rows = [1, *rows]
    expected = [
        plain.log_likelihood(row, row["entry"] if given.entry else 0.0, given.threshold)
        for _, row in data.iloc[rows].iterrows()
    ]
    weights = model._problem.cohort.weights[rows]
    actual = pointwise(model._problem, batch)[0, rows]
    np.testing.assert_allclose(actual, weights * expected, atol=tolerance)


def finite_differences(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.array([function(point + m) - function(point - m) for m in moves]) / (2 * step)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("baseline", [bc.Spline(), bc.Piecewise(4), bc.Weibull()], ids=repr)
@pytest.mark.parametrize("entry", ["entry", None])
@pytest.mark.parametrize("threshold", [10, None])
def test_each_kind_of_row_matches_plain_arithmetic(family, baseline, entry, threshold):
    data = every_kind()
    model = build(family, data, outcome(entry, threshold), baseline=baseline)
    assert len(model._problem.observations.counts()) == (5 if threshold else 4)
    assert_matches_plain(model, data, range(38, 43))


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_links_groups_and_weights_match_plain_arithmetic(link):
    data = every_kind()
    model = build("mixture", data, outcome(), "x + z + (1 | site)", link=link, weights="weight")
    assert_matches_plain(model, data)


@pytest.mark.parametrize("family", FAMILIES)
def test_background_hazard_matches_plain_arithmetic(family):
    data = every_kind().assign(rate=lambda d: d["z"] / 900)
    data["upper"] = data["upper"].where(data["upper"] == data["lower"], np.inf)
    data["lower"] = np.maximum(data["lower"], data["entry"] + 0.01)
    assert_matches_plain(build(family, data, outcome(), background_hazard="rate"), data)


@pytest.mark.parametrize("family", FAMILIES)
def test_modelled_entry_with_a_hazard_that_ends_early(family):
    data = piao(300).eval("time = time / 3").query("time > entry and (event or entry < 6)")
    data = data.assign(
        lower=data["time"].where(data["event"], 20.0),
        upper=data["time"].where(data["event"], np.inf),
    )
    data.iloc[-1, data.columns.get_indexer(["entry", "lower", "upper"])] = 15, 20, np.inf
    with collecting():  # Its entry starts thin, which is beside the point.
        model = build(
            family, data.reset_index(drop=True), outcome(threshold=20), entry_model="uniform"
        )
    assert model._problem.basis.end < 10
    assert_matches_plain(model, data, [2, len(data) - 1], tolerance=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("law", ["uniform", "weibull", "gengamma"])
def test_modelled_entry_matches_plain_arithmetic(family, law):
    data = every_kind().assign(entry=lambda d: np.maximum(d["entry"], 0.02))
    model = build(family, data, outcome(), entry_model=law, baseline=bc.Spline(4))
    assert_matches_plain(model, data, range(41, 45), tolerance=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("law", ["uniform", "weibull", "gengamma"])
def test_the_observable_data_have_probability_one(family, law):
    """Over every entry time, and every event time after it or else cure."""
    x, w = np.polynomial.legendre.leggauss(32)
    # Substitutions that tame both ends, where the density can be infinite.
    share = stats.beta(3, 2)
    x, w = share.cdf((x + 1) / 2), w / 2 * share.pdf((x + 1) / 2)
    entry = np.repeat(20 * x, len(x) + 1)
    time = entry + (20 - entry) * np.tile(np.append(x, 2), len(x))
    size = np.repeat(20 * w, len(x) + 1) * np.where(
        time > 20, 1, (20 - entry) * np.tile(np.append(w, 1), len(x))
    )
    grid = pd.DataFrame({"entry": entry, "time": time, "event": time < 20, "x": 1})
    data = pd.concat([grid, grid.assign(x=0)])
    given = bc.Outcome("time", "event", entry="entry", threshold=20)
    with collecting():  # The rows are quadrature nodes, not a cohort.
        model = build(family, data, given, "x", entry_model=law, baseline=bc.Spline(knots=[]))
    whole = replace(model._problem.basis, start=0.0)
    model._problem = replace(model._problem, basis=whole)
    batch = somewhere(model)[1]
    if law == "gengamma":
        batch["entry"][:, 2] = 0.6
    density = np.exp(pointwise(model._problem, batch)[0])
    assert density.reshape(2, -1) @ size == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(("shape", "scale"), [(0.4, 3), (1, 2.8), (1, 80), (3, 7), (6, 4)])
@pytest.mark.parametrize(("width", "bound"), [(4, 1e-5), (8, 2e-4)])
def test_the_quadrature_error_is_as_documented(shape, scale, width, bound):
    """``width`` is the range of the subjects' log hazard ratios."""
    law = stats.weibull_min(shape, scale=scale)
    entry = law.ppf(np.linspace(0.01, 0.99, 40) * law.cdf(20))
    data = pd.DataFrame({"entry": entry, "z": np.linspace(-0.5, 0.5, 40), "event": [1, 0] * 20})
    data["time"] = np.where(data["event"], (entry + 20) / 2, 20)
    given = bc.Outcome("time", "event", entry="entry", threshold=20)
    knots = bc.Spline(knots=np.quantile(data["time"][::2], [0.2, 0.4, 0.6, 0.8]))
    with collecting():  # Forty rows make a thin start, which is beside the point.
        model = build("mixture", data, given, "z", entry_model="weibull", baseline=knots)
    model._problem = replace(model._problem, basis=replace(model._problem.basis, start=0.0))
    batch, problem = somewhere(model)[1], model._problem
    batch["entry"][0] = np.log([shape, scale / 20])
    batch["latency"][0] = width * problem.designs["latency"].scale[0]
    plain = Plain(model, {name: values[0] for name, values in batch.items()})
    integral, tail = plain.spline.antiderivative(), batch["baseline"][0, -1]
    plain.cumulative = lambda t: integral(t) - tail * np.log1p(-t / 20)
    actual = Selection(problem).log_probability(batch)[0]
    for row in (0, 13, 25, 39):
        survival = plain.curves(data.iloc[row])[0]
        exact = integrate.quad(
            lambda u, s=survival: s(scale * (-np.log1p(-u)) ** (1 / shape)),
            0,
            law.cdf(20) - 1e-15,
            limit=200,
        )
        assert actual[row] == pytest.approx(np.log(exact[0] / law.cdf(20)), abs=bound)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("logit", [-30, 30])
@pytest.mark.parametrize("cumulative", [1, 800])
def test_extreme_values_stay_finite(family, logit, cumulative):
    data = every_kind()
    data.loc[6, "upper"] = data.loc[6, "lower"] + 1e-10
    problem = build(family, data, outcome())._problem
    found = variables(problem)
    starts = {"incidence_at_means": logit, "baseline_level": np.log(cumulative)}
    point = np.concatenate([np.full(v.size, starts.get(v.name, 0.1)) for v in found])
    batch = parameter_draws(problem, point[None])
    packed = pack(layout_of(problem), batch)[0]
    value, gradient = Density(problem).log_likelihood(packed)
    curvature = Objective(problem).curvature(packed)
    assert np.isfinite(pointwise(problem, batch)).all()
    assert value == pytest.approx(pointwise(problem, batch).sum())
    np.testing.assert_allclose(gradient, curvature.gradient, rtol=1e-8, atol=1e-8)
    assert np.isfinite(curvature.corner).all()
    assert np.isfinite(np.append(*log_density(Blueprint.of(problem), jacobian=True)(point))).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("baseline", [bc.Spline(knots=[2, 4]), bc.Weibull()], ids=repr)
def test_a_tiny_window_is_the_density_times_its_width(family, baseline):
    data = every_kind()
    data.loc[[5, 6], ["entry", "lower", "x", "z"]] = 0.0, 3.0, 1, 50.0
    data.loc[[5, 6], "upper"] = 3.0, 3.0 + 2.0**-33
    model = build(family, data, outcome(), baseline=baseline)
    terms = pointwise(model._problem, somewhere(model)[1])[0]
    assert terms[6] - terms[5] == pytest.approx(np.log(2.0**-33), abs=1e-8)


def test_merging_identical_rows_changes_nothing():
    outcome = bc.Outcome("time", "event", resolution=1)
    problem = build("mixture", trial(300).round(0).query("time > 0"), outcome)._problem
    batch = parameter_draws(problem, np.full((1, sum(v.size for v in variables(problem))), 0.2))
    merged, whole = build_likelihood(problem, collapse=True), build_likelihood(problem)
    assert merged.positions.max() < whole.positions.max() / 2
    assert merged.total(batch) == pytest.approx(whole.total(batch))
    np.testing.assert_allclose(
        *(each.by_subject(each.by_block(NUMPY, batch)) for each in (merged, whole))
    )


@pytest.mark.parametrize(
    ("family", "data", "options"),
    [
        ("mixture", every_kind(), {"link": "probit"}),
        ("mixture", every_kind(), {"link": "cloglog", "baseline": bc.Weibull()}),
        ("promotion", every_kind(), {"baseline": bc.Weibull(), "weights": "weight"}),
        ("promotion", every_kind(), {"baseline": bc.Steps()}),
        ("mixture", every_kind(), {"baseline": bc.Steps()}),
        ("promotion", every_kind().eval("entry = entry + 0.02"), {"entry_model": "gengamma"}),
        ("mixture", piao(40, "weibull"), {"baseline": bc.Steps(), "entry_model": "weibull"}),
        ("mixture", piao(40), {"baseline": bc.Steps(), "entry_model": "uniform"}),
        ("mixture", trial(60).assign(entry=0), {"baseline": bc.Steps()}),
        ("mixture", trial(60).assign(entry=0, rate=0.05), {"background_hazard": "rate"}),
    ],
)
def test_newtons_derivatives_match_finite_differences(family, data, options):
    given = (
        outcome()
        if "lower" in data
        else bc.Outcome(
            "time", "event", entry="entry", threshold=20 if "entry_model" in options else 9
        )
    )
    with collecting():  # So few rows make a thin start, which is beside the point.
        objective = Objective(build(family, data, given, **options)._problem)
    point = objective.start() + np.random.default_rng(0).uniform(0.02, 0.2, len(objective.bounded))
    curvature = objective.curvature(point)
    expected = finite_differences(objective.value, point)
    np.testing.assert_allclose(curvature.gradient, expected, rtol=1e-5, atol=1e-5)
    information = curvature.dense() if objective.jumps else curvature.corner
    expected = -finite_differences(lambda at: objective.curvature(at).gradient, point)
    np.testing.assert_allclose(information, expected, rtol=1e-4, atol=1e-4)


def test_the_inlined_functions_match_numpy():
    rng = np.random.default_rng(0)
    arguments = np.concatenate([rng.uniform(-700, 700, 500), rng.normal(size=500), [1e-12, 0]])
    for name, values in {"exp": arguments, "expm1": arguments, "log": np.exp(arguments)}.items():
        ours = [getattr(elementary, name)(value) for value in values]
        np.testing.assert_allclose(ours, getattr(np, name)(values), rtol=2e-15)
    assert [elementary.exp(x) for x in (-np.inf, -800.0, 800.0, np.inf)] == [0, 0, np.inf, np.inf]
    assert [elementary.log(x) for x in (0.0, np.inf)] == [-np.inf, np.inf]
    assert np.isnan([elementary.log(-1.0), elementary.log(np.nan), elementary.exp(np.nan)]).all()
