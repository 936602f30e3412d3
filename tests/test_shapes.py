"""The parametric families and `shape=`, against flexsurvcure, SciPy and Cox's piecewise fits."""

from dataclasses import replace

import numpy as np
import pytest
from cohorts import TIMES, every_kind, trial
from scipy import stats

import bayescure as bc
from bayescure.core.backend import NUMPY
from bayescure.core.baselines import PARAMETRIC
from bayescure.core.layout import unpack
from bayescure.core.likelihood import pointwise
from bayescure.errors import collecting
from bayescure.frequentist.objective import Objective
from bayescure.results.batches.batch import batch_of

MELANOMA = bc.Outcome("FAILTIME", "FAILCENS")
NAMES = dict(
    zip(
        ["exp", "weibullPH", "gompertz", "lnorm", "llogis", "gamma", "gengamma"],
        PARAMETRIC,
        strict=True,
    )
)
ENTRIES = [f"e1684_{n}_mixture_trt" for n in NAMES] + [
    f"e1684_{n}_promotion_trt" for n in NAMES if n not in ("llogis", "gamma")
]


def assert_matches(fit, entry, unit=1.0):
    part, summary = "risk" if "risk" in entry else "incidence", fit.summary()
    events = batch_of(fit).problem.observations.counts().get("exact events", 0)
    assert fit.converged
    assert fit.log_likelihood + events * np.log(unit) == pytest.approx(
        entry["log_likelihood"], abs=1e-6
    )
    np.testing.assert_allclose(summary.loc[part, "estimate"], [*entry[part].values()], atol=2e-4)
    np.testing.assert_allclose(summary.loc[part, "se"], [*entry[f"{part}_se"].values()], rtol=2e-3)
    for row in entry["predictions"]:
        curve = fit.survival(row["covariates"], unit * np.r_[entry["time"], np.inf])["estimate"]
        np.testing.assert_allclose(
            curve, [*row["survival"], row.get("survival_at_infinity", row["cure"])], atol=2e-5
        )
        mean = fit.rmst(row["covariates"], unit * entry["rmst_horizon"])["estimate"][0]
        assert mean == pytest.approx(unit * row["rmst"], rel=2e-5)


@pytest.mark.parametrize("unit", [1, 365.25])
@pytest.mark.parametrize("key", ENTRIES)
def test_each_family_matches_flexsurvcure_in_days_or_years(real, extensions, key, unit):
    entry, data = extensions[key], real("e1684").eval(f"FAILTIME = FAILTIME * {unit}")
    options = {"latency": "TRT", "baseline": NAMES[entry["distribution"]]()}
    with collecting():  # The audit may find that a family misses the curve.
        if entry["model"] == "mixture":
            fit = bc.MixtureCure(data, MELANOMA, incidence="TRT", **options).mle()
        else:
            fit = bc.PromotionTimeCure(data, MELANOMA, risk="TRT", **options).mle()
    assert_matches(fit, entry, unit)
    name = next(name for name in entry["latency"] if name.endswith(":TRT"))
    sign, slope = -1 if entry["distribution"] == "gamma" else 1, fit.summary().loc["latency", "TRT"]
    assert slope["estimate"] == pytest.approx(sign * entry["latency"][name], abs=2e-4)
    assert slope["se"] == pytest.approx(entry["latency_se"][name], rel=2e-3)
    ours, theirs = fit.baseline_summary()["estimate"], entry["latency"]
    for own, names in {"shape": ["log_shape"], "sigma": ["log_sdlog", "log_sigma"]}.items():
        for name in theirs.keys() & names:
            assert np.log(ours[own]) == pytest.approx(theirs[name], abs=2e-4)


def test_entry_windows_and_a_shape_match_too(real, extensions):
    melanoma = real("e1684").assign(entry=lambda d: 0.1 * (d.index % 10))
    late, hou = (
        replace(MELANOMA, entry="entry"),
        bc.Outcome("time", "event", entry="entry", origin=0),
    )
    both, doses = {"incidence": "TRT", "latency": "TRT"}, "Low + Medium + High"
    with collecting():
        for key, model in {
            "e1684_lnorm_mixture_entry": bc.MixtureCure(
                melanoma.query("FAILTIME > entry"), late, **both, baseline=bc.LogNormal()
            ),
            "hou_lnorm_mixture_entry": bc.MixtureCure(
                real("hou_sim_n1000"), hou, incidence="Z1 + Z2", baseline=bc.LogNormal()
            ),
            "hemophilia_llogis_mixture_cure_only": bc.MixtureCure(
                real("hemophilia"),
                bc.Outcome(lower="L", upper="R"),
                incidence=doses,
                baseline=bc.LogLogistic(),
            ),
            "e1684_weibullPH_mixture_trt_on_shape": bc.MixtureCure(
                melanoma, MELANOMA, **both, shape="TRT", baseline=bc.Weibull()
            ),
        }.items():
            assert_matches(fit := model.mle(), extensions[key])
    np.testing.assert_allclose(
        fit.summary().loc["shape", "TRT"][["estimate", "se"]].tolist(),
        [0.2311975, 0.115762],
        rtol=1e-4,
    )


def scipy_law(kind, p):
    if kind is bc.GeneralisedGamma:
        a, power = p["skew"] ** -2, p["skew"] / p["sigma"]
        return stats.gengamma(a, power, scale=p["scale"] * a ** (-1 / power))
    return {
        bc.Exponential: lambda: stats.expon(scale=1 / p["rate"]),
        bc.Gompertz: lambda: stats.gompertz(p["rate"] / p["shape"], scale=1 / p["shape"]),
        bc.LogNormal: lambda: stats.lognorm(p["sigma"], scale=p["scale"]),
        bc.LogLogistic: lambda: stats.fisk(p["shape"], scale=p["scale"]),
        bc.Gamma: lambda: stats.gamma(p["shape"], scale=1 / p["rate"]),
    }[kind]()


@pytest.mark.parametrize("threshold", [10, None])
@pytest.mark.parametrize("mixture", [True, False])
@pytest.mark.parametrize("kind", [kind for kind in PARAMETRIC if kind is not bc.Weibull])
def test_every_kind_of_row_against_scipy_and_its_derivatives(kind, mixture, threshold):
    outcome = bc.Outcome(
        lower="lower", upper="upper", entry="entry", threshold=threshold, origin=0.01
    )
    with collecting():
        model = (bc.MixtureCure if mixture else bc.PromotionTimeCure)(
            every_kind(60), outcome, baseline=kind()
        )
    objective, rows = Objective(problem := model._problem), model._problem.observations
    point = objective.start() + np.random.default_rng(0).uniform(0.2, 0.5, len(objective.bounded))
    draws = unpack(objective.layout, point[None])
    listed = problem.basis.listed(draws, bc.core.baselines.base.PLAIN)
    law, end = (
        scipy_law(kind, {name: value.item() for name, value in listed.items()}),
        threshold or np.inf,
    )
    whole = law.cdf(end) - law.cdf(0.01)
    amount = stats.logistic.cdf(point[0]) if mixture else point[-1]

    def survival(t):
        share = (law.cdf(np.minimum(t, end)) - law.cdf(0.01)) / whole
        return 1 - amount * share if mixture else np.exp(-amount * share)

    density = amount * law.pdf(rows.lower) / whole * (1 if mixture else survival(rows.lower))
    seen = np.where(
        rows.upper == rows.lower, density, survival(rows.lower) - rows.event * survival(rows.upper)
    )
    np.testing.assert_allclose(
        pointwise(problem, draws)[0], np.log(seen / survival(rows.entry)), atol=1e-7
    )
    curvature, moves = objective.curvature(point), 1e-5 * np.eye(len(point))
    slopes = [(objective.value(point + m) - objective.value(point - m)) / 2e-5 for m in moves]
    np.testing.assert_allclose(curvature.gradient, slopes, rtol=1e-5, atol=1e-5)
    bends = [
        objective.curvature(point - m).gradient - objective.curvature(point + m).gradient
        for m in moves
    ]
    np.testing.assert_allclose(curvature.corner, np.array(bends) / 2e-5, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("skew", [-2.5, -0.3, -0.011, -0.009, 0, 1e-9, 0.009, 0.011, 1, 3])
def test_the_generalised_gammas_tails_are_finite_and_are_its_densitys_integral(skew):
    from scipy.integrate import quad

    w = np.array([-1e4, -60, -6, -1, 0, 1e-7, 2, 6, 30, 40, 300, 1e4])
    cumulative, log_hazard = NUMPY.gamma_tail(w, skew)
    assert np.isfinite([cumulative, log_hazard]).all() and (np.diff(cumulative) >= 0).all()
    for k in (2, 3, 4, 5, 6):
        gain = quad(
            lambda at: np.exp(NUMPY.gamma_tail(np.array([at]), skew)[1][0]), w[k], w[k + 1]
        )[0]
        assert cumulative[k + 1] - cumulative[k] == pytest.approx(gain, rel=1e-6, abs=1e-12)
    if skew in (0, 1):
        exact = np.exp(w[1:-2]) if skew else -stats.norm.logsf(w[1:-2])
        np.testing.assert_allclose(cumulative[1:-2], exact, rtol=1e-8)


def test_a_fit_that_runs_to_a_boundary_says_so():
    """Events that crowd towards the threshold want an exponential with a negative rate."""
    rng = np.random.default_rng(0)
    time = np.where(rng.random(400) < 0.5, 10 * rng.random(400) ** 0.3, 10)
    model = bc.MixtureCure(
        {"t": time, "e": time < 10}, bc.Outcome("t", "e", threshold=10), baseline=bc.Exponential()
    )
    with pytest.warns(bc.SeparationWarning, match="boundary of its family"):
        assert not model.mle().converged


def test_the_evidence_for_cure_and_the_comparison(real, extensions):
    entry, model = (
        extensions["e1684_receus"],
        bc.MixtureCure(real("e1684"), MELANOMA, incidence="TRT"),
    )
    check = bc.checks.cure_evidence(model)
    for name, theirs in entry["by_distribution"].items():
        ours = check.table.loc[NAMES.get(name, bc.Weibull).__name__]
        np.testing.assert_allclose(
            ours[["cure", "aic", "left"]].tolist(), [*theirs.values()], rtol=1e-4
        )
    assert check.table.loc["Weibull", "aic_without_cure"] == pytest.approx(
        entry["aic_weibull_without_cure"]
    )
    assert not check.passed and "Weibull" in check.message
    assert bc.checks.cure_evidence(model, baselines=[bc.Weibull()]).passed
    with collecting():
        model = bc.MixtureCure(real("e1684"), MELANOMA, incidence="TRT", latency="TRT")
        ranked = bc.compare([model.with_baseline(kind()).mle() for kind in PARAMETRIC])
    for name, kind in NAMES.items():
        assert ranked["aic"][kind.__name__] == pytest.approx(
            extensions[f"e1684_{name}_mixture_trt"]["aic"]
        )
    with pytest.raises(bc.ModelError, match="step baseline"):
        bc.compare(model.npmle(), model.mle())


def test_a_time_ratio_is_never_shown_as_a_hazard_ratio(tmp_path):
    model = bc.MixtureCure(trial(400), TIMES, incidence="x", latency="x", baseline=bc.LogLogistic())
    times, hazards = model.mle(), model.npmle()
    assert (
        times.summary().loc["latency", "x"]["estimate"]
        < 0
        < hazards.summary().loc["latency", "x"]["estimate"]
    )
    assert times.summary(exponentiate=True).loc["latency", "x"]["scale"] == "time ratio"
    assert "log time ratios" in times.summary().attrs["caption"]
    assert {"latency (time ratio)", "latency (hazard ratio)"} < set(
        bc.side_by_side(times, hazards).index.levels[0]
    )
    ax = bc.plot.forest(times, hazards)
    assert "x: 1 vs 0 (latency, time ratio)" in [label.get_text() for label in ax.get_yticklabels()]
    page = bc.report(times, tmp_path / "r.html", progress=False).read_text()
    assert "Latency time ratio" in page and "across parametric families" in page
    with pytest.warns(bc.CureWarning, match="latency:x"):
        model.with_priors({"latency:x": bc.Prior("Normal", mu=1, sigma=1)}).with_baseline(
            bc.Weibull()
        )


def test_an_average_draws_from_each_model_by_its_weight(tmp_path):
    model = bc.MixtureCure(trial(300), TIMES, incidence="x + z", latency="x + z")
    fits = {
        k: model.with_baseline(b).fit(seed=1, progress=False)
        for k, b in {"a": bc.Spline(), "b": bc.Piecewise(3)}.items()
    }
    terms = np.array([bc._compat.loo_terms(fit.loo())[0] for fit in fits.values()])
    grid = np.linspace(0, 1, 1001)[:, None]
    best = grid[
        np.log(grid * np.exp(terms[0]) + (1 - grid) * np.exp(terms[1])).sum(axis=1).argmax(), 0
    ]
    assert bc.average(fits).weights["a"] == pytest.approx(best, abs=2e-3)
    bc.average(fits, method="pseudo-bma").save(tmp_path / "fit.nc")
    mixed, one = bc.load(tmp_path / "fit.nc"), {"x": 1, "z": 0}
    means = [float(fit.survival(one, 0.1, draws=True).mean()) for fit in fits.values()]
    assert float(mixed.survival(one, 0.1, draws=True).mean()) == pytest.approx(
        mixed.weights @ means, abs=1e-3
    )
    assert (
        list(mixed.summary().index) == ["a", "b"]
        and len(mixed.contrast("x")) == 4
        and "Average of 2" in repr(mixed)
    )


def test_a_piecewise_shape_is_a_poisson_regression_in_each_piece():
    data = trial(400)
    fit = bc.PromotionTimeCure(
        data, replace(TIMES, threshold=2), risk="x", shape="x", baseline=bc.Piecewise(knots=[0.5])
    ).mle()
    found = fit.contrast("x", estimand="hazard", time=[0.3, 1]).loc["ratio"]
    for (start, stop), row in zip([(0, 0.5), (0.5, 2)], found.itertuples(), strict=True):
        events = (data["event"] & data["time"].between(start, stop)).groupby(data["x"]).sum()
        rates = events / (data["time"].clip(start, stop) - start).groupby(data["x"]).sum()
        assert row.estimate == pytest.approx(rates[1] / rates[0])
        assert row.se / row.estimate == pytest.approx(np.sqrt((1 / events).sum()), rel=1e-4)


def test_crossing_hazards_follow_coxs_pieces_and_pass_the_check(real, extensions):
    cases = {
        "alloauto_piecewise_3": ("alloauto", "delta", "auto", "auto", (0, 1), [2.5, 7, 16]),
        "veteran_piecewise": (
            "veteran",
            "status",
            "karno",
            "trt + prior + karno",
            (60, 61),
            [30, 120, 280],
        ),
    }
    for key, (name, event, column, formula, values, times) in cases.items():
        with collecting():  # The veterans have no plateau.
            rigid, free = (
                bc.PromotionTimeCure(real(name), bc.Outcome("time", event), risk=formula, shape=s)
                for s in (None, column)
            )
            rigid, free = rigid.npmle(), free.fit(seed=1, progress=False)
        assert f"shape={column!r}" in bc.checks.proportional_hazards(rigid).message
        ratios = np.log(
            free.contrast(column, values, estimand="hazard", time=times).loc["ratio", "estimate"]
        )
        theirs, errors = (
            [extensions[key][k][f"{column}_{j}"] for j in (1, 2, 3)] for k in ("coef", "se")
        )
        assert (np.abs(ratios - theirs) < 2 * np.array(errors)).all() and ratios.iloc[
            0
        ] < ratios.iloc[2]
        assert bc.checks.predictive(free, by=column).passed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"incidence": None}, "needs a parametric baseline"),
        ({"shape": "x"}, "add it to the latency formula"),
        ({"shape": "x", "latency": "x", "baseline": bc.Exponential()}, "no shape"),
        ({"shape": "x", "latency": "x", "baseline": bc.Steps()}, "no NPMLE"),
    ],
)
def test_combinations_that_cannot_work_are_refused(options, words):
    with pytest.raises(bc.ModelError, match=words):
        bc.MixtureCure(trial(100), TIMES, **options)


@pytest.mark.parametrize(
    ("law", "outcome", "said"),
    [
        (bc.Gompertz, {}, "levels off and adds to the cure"),
        (bc.LogNormal, {"threshold": 6}, "before it is cut off"),
        (bc.LogNormal, {"origin": 0.5}, "from time 0, not from the origin"),
    ],
)
def test_a_caption_says_where_a_laws_ratios_are_not_those_of_the_susceptible(law, outcome, said):
    patients, outcome = bc.datasets.registry_cohort(500), bc.Outcome("years", "died", **outcome)
    model = bc.MixtureCure(patients, outcome, latency="advanced", baseline=law())
    with collecting():  # The law need not fit.
        assert said in model.mle().summary().attrs["caption"]
        assert said not in model.with_baseline(bc.Weibull()).mle().summary().attrs["caption"]


@pytest.mark.parametrize("law", [bc.LogNormal(), bc.LogLogistic()])
def test_a_time_ratio_under_a_varying_shape_holds_where_its_label_says(law):
    fit = bc.MixtureCure(trial(800), TIMES, latency="x", shape="x", baseline=law).mle()
    row = fit.summary(exponentiate=True).loc["latency", "x"]
    medians = fit.quantile({"x": [0, 1]}, 0.5, susceptible=True)["estimate"].to_numpy()
    assert row["scale"] == "time ratio at the distribution's median"
    assert row["estimate"] == pytest.approx(medians[1] / medians[0], rel=1e-3)


def test_a_group_without_events_in_a_piece_has_no_finite_shape():
    data, pieces = trial(600), bc.Piecewise(knots=[0.5, 1, 2])
    data.loc[(data["x"] == 1) & (data["time"] > 2), "event"] = False
    model = bc.PromotionTimeCure(data, TIMES, risk="x", shape="x", baseline=pieces)
    with pytest.warns(bc.SeparationWarning, match="shape:x.*under one of the baseline's terms"):
        assert not model.mle().converged


def test_a_promotion_time_laws_shape_is_not_called_the_hazards_own():
    model = bc.PromotionTimeCure(trial(400), TIMES, risk="x", shape="x", baseline=bc.Gompertz())
    caption = model.mle().summary(exponentiate=True).attrs["caption"]
    assert "growth of the distribution's hazard ratio" in caption and "latency" not in caption
    assert "The shape's are of the distribution that times the events" in caption
