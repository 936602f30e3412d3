"""The NPMLE, the sieve and the mode, against reference values and against each other."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from cohorts import ENTERED, TIMES, WINDOWS, build, every_kind, misfit, piao, tied, trial
from scipy import optimize, stats

import bayescure as bc


def expected(entry, suffix=""):
    parts = ("incidence", "latency", "risk")
    return pd.Series({(p, t): v for p in parts for t, v in entry.get(p + suffix, {}).items()})


def assert_close(actual, wanted, tolerance):
    assert len(wanted)
    np.testing.assert_allclose(actual.loc[wanted.index], wanted, atol=tolerance, rtol=0)


def fitted(real_model, entry, **options):
    return real_model(entry["data"].removesuffix(".csv"), entry["model"], **options)


@pytest.mark.parametrize(
    "name", ["e1684_npmle", "bmt_npmle", "abortion_npmle", "hou_npmle", "abortion_promotion_npmle"]
)
@pytest.mark.parametrize("algorithm", ["newton", "em"])
def test_the_npmle_matches_the_reference(reference, real_model, name, algorithm):
    entry = reference[name]
    estimate = fitted(real_model, entry).npmle(algorithm)
    assert estimate.converged
    assert_close(estimate.summary()["estimate"], expected(entry), 1e-5)
    assert_close(estimate.summary()["se"], expected(entry, "_se"), 1e-4)
    if "log_likelihood" in entry:
        assert estimate.log_likelihood == pytest.approx(entry["log_likelihood"], abs=1e-4)
    assert np.diff(estimate.history).min() > -1e-9


@pytest.mark.parametrize("name", ["abortion_ghost", "hou_ghost"])
def test_hous_em_and_louis_errors_match_the_reference(reference, real_model, name):
    summary = fitted(real_model, reference[name]).npmle("ghost", "louis").summary()
    assert_close(summary["estimate"], expected(reference[name]), 1e-5)
    assert_close(summary["se"], expected(reference[name], "_se"), 1e-4)


def test_interval_censored_npmle_matches_the_reference(reference, real_model):
    entry = reference["hemophilia_npmle"]
    model = fitted(real_model, entry)
    newton, ecm = model.npmle(), model.npmle("em")
    assert_close(newton.summary()["estimate"], expected(entry), 1e-3)
    assert_close(ecm.summary()["estimate"], newton.summary()["estimate"], 1e-5)
    assert np.diff(ecm.history).min() > -1e-9
    assert newton.log_likelihood == pytest.approx(entry["log_likelihood"], abs=1e-4)
    bootstrap = expected(entry, "_se_bootstrap")
    np.testing.assert_allclose(newton.summary()["se"][bootstrap.index], bootstrap, rtol=0.25)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
@pytest.mark.parametrize("algorithm", ["newton", "em"])
def test_other_links_match_the_reference(reference, real_model, link, algorithm):
    estimate = real_model("e1684", link=link).npmle(algorithm)
    assert_close(estimate.summary()["estimate"], expected(reference[f"e1684_npmle_{link}"]), 1e-3)


@pytest.mark.parametrize("name", ["e1684_weibull_mixture", "e1684_weibull_promotion"])
def test_weibull_fits_match_the_reference(reference, real_model, name):
    entry = reference[name]
    model = fitted(real_model, entry, baseline=bc.Weibull())
    for estimate in (model.mle(), model.with_priors("flat").map()):
        assert_close(estimate.summary()["estimate"], expected(entry), 1e-3)
        assert estimate.log_likelihood == pytest.approx(entry["log_likelihood"], abs=1e-3)
        shape = estimate.baseline_summary().loc["shape", "estimate"]
        assert np.log(shape) == pytest.approx(entry["log_shape"], abs=1e-3)


@pytest.mark.parametrize("name", ["e1684_npmle", "abortion_npmle", "hemophilia_npmle"])
def test_the_pymc_mode_with_flat_priors_is_the_npmle(reference, real_model, name):
    model = fitted(real_model, reference[name], baseline=bc.Steps(), priors="flat")
    mode, newton = model.map(), model.npmle()
    assert mode.converged
    assert_close(mode.summary()["estimate"], newton.summary()["estimate"], 1e-3)
    assert_close(mode.summary()["se"], newton.summary()["se"], 2e-3)


def test_a_prior_pulls_the_mode_as_normal_theory_says(model):
    free = model.mle().summary().loc["incidence", "exposed"]
    prior = {"incidence:exposed": bc.Prior("Normal", sigma=free["se"])}
    mode = model.with_priors(prior).map().summary().loc["incidence", "exposed"]
    assert mode["estimate"] == pytest.approx(free["estimate"] / 2, abs=0.02)
    assert mode["se"] == pytest.approx(free["se"] / np.sqrt(2), rel=0.03)


def test_kaplan_meier_matches_the_reference(reference, real):
    entry = reference["abortion_kaplan_meier"]
    outcome = bc.Outcome("exit", "cause", event_value=3, entry="entry", threshold=20)
    curve = bc.kaplan_meier(real("abortion"), outcome)
    assert curve["time"].tolist() == entry["time"]
    assert curve["at_risk"].tolist() == entry["at_risk"]
    np.testing.assert_allclose(
        curve[["estimate", "se"]].T, [entry["survival"], entry["se"]], atol=1e-6
    )
    assert "148 entered at or after the threshold" in curve.attrs["caption"]


def test_turnbull_is_the_self_consistent_estimate():
    """Against Turnbull's own iteration, on unit intervals, with delayed entry."""
    rng = np.random.default_rng(0)
    entry = rng.integers(0, 3, 200)
    lower = entry + rng.integers(0, 5, 200)
    upper = np.where(
        (rng.random(200) < 0.3) & (lower > entry), np.inf, lower + rng.integers(1, 4, 200)
    )
    ends = np.arange(1, 12)
    inside, possible = (ends > lower[:, None]) & (ends <= upper[:, None]), ends > entry[:, None]
    mass = np.full(len(ends), 1 / len(ends))
    for _ in range(5000):
        counts = (1 / (inside @ mass)) @ inside + (1 / (possible @ mass)) @ ~possible
        mass = mass * counts / (mass @ counts)
    data = {"entry": entry, "lower": lower, "upper": upper}
    curve = bc.turnbull(data, bc.Outcome(lower="lower", upper="upper", entry="entry"))
    wanted = 1 - np.cumsum(mass)[curve["time"].astype(int) - 1]
    np.testing.assert_allclose(curve["estimate"], wanted, atol=1e-4)


def test_turnbull_with_one_narrow_window_is_kaplan_meier():
    data = trial(150).assign(lower=lambda d: d["time"], upper=lambda d: d["time"].where(d["event"]))
    data.loc[data["event"].idxmax(), "lower"] -= 1e-9
    limit = bc.kaplan_meier(data, TIMES, by="x").query("events > 0")
    np.testing.assert_allclose(
        bc.turnbull(data, WINDOWS, by="x")["estimate"], limit["estimate"], atol=1e-6
    )
    with pytest.raises(bc.DataError, match="turnbull"):
        bc.kaplan_meier(data, WINDOWS)


def test_the_variances_agree_where_theory_says_they_do():
    model = build("mixture", trial(1500), bc.Outcome("time", "event", threshold=6))
    information = model.npmle().summary()["se"]
    for variance, tolerance in {
        "profile": 0.01,
        "louis": 1e-9,
        "sandwich": 0.1,
        "bootstrap": 0.2,
    }.items():
        se = model.npmle(variance=variance, seed=0, progress=False).summary()["se"]
        np.testing.assert_allclose(se, information, rtol=tolerance)
    np.testing.assert_allclose(model.mle("outer_product").summary()["se"], information, rtol=0.1)
    assert model.npmle(variance=None).summary()[["se", "lower", "p_value"]].isna().all(axis=None)


def test_the_efficient_score_is_as_small_as_documented(real_model):
    summary = real_model("e1684").npmle(variance="efficient_score").summary()
    assert summary.loc[("incidence", "Intercept"), "se"] == pytest.approx(0.27, abs=0.005)


def test_the_bootstrap_is_seeded_and_counts_its_failures():
    data = trial(80).assign(x=0)
    data.loc[[data["event"].idxmax(), data["time"].idxmax()], "x"] = 1
    model = bc.MixtureCure(data, TIMES, incidence="x")
    fits = []
    for n_jobs in (1, 2):
        with pytest.warns(bc.ConvergenceWarning, match=r"\d+ of 30 bootstrap replicates"):
            fits.append(model.npmle(variance="bootstrap", replicates=30, seed=1, n_jobs=n_jobs))
    # A resample fails unless it has both of those two rows: 60% of the time.
    assert 10 < fits[0].settings["failed_replicates"] < 26
    pd.testing.assert_frame_equal(fits[0].covariance, fits[1].covariance)


def test_a_variance_that_does_not_apply_is_refused_with_those_that_do(model):
    with pytest.raises(bc.ModelError, match=r"Those that do: 'information'.*'bootstrap'"):
        model.npmle(variance="efficient_score")
    with pytest.raises(bc.ModelError, match="does not apply"):
        model.npmle(variance="outer_product")
    with pytest.raises(bc.ModelError, match="Did you mean 'louis'"):
        model.npmle(variance="Louis")


def test_what_has_no_npmle_points_to_mle():
    outcome = bc.Outcome(lower="lower", upper="upper", entry="entry", threshold=10)
    for family, options, algorithm in [
        ("mixture", {}, "em"),
        ("promotion", {}, "em"),
        ("promotion", {"entry_model": "uniform"}, "newton"),
    ]:
        model = build(family, every_kind(), outcome, **options)
        with pytest.raises(bc.ModelError, match=r"mle\(\)"):
            model.npmle(algorithm)
        with misfit() if options else nullcontext():  # Their entry is far from uniform.
            assert model.mle().converged


def test_with_nobody_censored_and_no_entry_the_parts_separate():
    """The incidence is then a two-by-two table, and the latency a Cox fit of the events."""
    data = trial(400).assign(time=lambda d: d["time"].where(d["event"], 20))
    model = build("mixture", data, bc.Outcome("time", "event", threshold=20), "x")
    counts = pd.crosstab(data["x"], data["event"]).to_numpy()
    summary, naive = model.npmle().summary(), model.naive(cox_rows="events")
    log_odds_ratio = np.log(counts[0, 0] * counts[1, 1] / counts[0, 1] / counts[1, 0])
    assert summary.loc[("incidence", "x"), "estimate"] == pytest.approx(log_odds_ratio)
    assert summary.loc[("incidence", "x"), "se"] == pytest.approx(np.sqrt((1 / counts).sum()))
    x = data.query("event").sort_values("time", ascending=False)["x"].to_numpy()
    cox = optimize.minimize_scalar(lambda b: np.log(np.cumsum(np.exp(b * x))).sum() - b * x.sum())
    assert summary.loc[("latency", "x"), "estimate"] == pytest.approx(cox.x, abs=1e-6)
    pd.testing.assert_frame_equal(naive, summary, atol=1e-6)


@pytest.mark.parametrize("algorithm", ["newton", "em"])
def test_without_covariates_the_promotion_npmle_is_nelson_aalen(algorithm):
    data = trial(300).assign(time=lambda d: np.ceil(d["time"] * 2))
    limit = bc.kaplan_meier(data, TIMES)
    with tied():
        fit = bc.PromotionTimeCure(data, TIMES).npmle(algorithm)
    cumulative = fit.cumulative_hazard(data[:1], limit["time"])
    np.testing.assert_allclose(cumulative["estimate"], np.cumsum(limit.eval("events / at_risk")))
    variance = np.cumsum(limit.eval("events / at_risk**2"))
    np.testing.assert_allclose(cumulative["se"], np.sqrt(variance), rtol=1e-6)


def test_pooling_a_long_baseline_keeps_its_standard_errors():
    data = trial(6000)
    limit = bc.kaplan_meier(data, TIMES).query("events > 0")
    cumulative = (
        bc.PromotionTimeCure(data, TIMES).npmle().cumulative_hazard(data[:1], limit["time"])
    )
    np.testing.assert_allclose(cumulative["estimate"], np.cumsum(limit.eval("events / at_risk")))
    variance = np.cumsum(limit.eval("events / at_risk**2"))
    np.testing.assert_allclose(cumulative["se"], np.sqrt(variance), rtol=0.02)


@pytest.mark.parametrize("formula", ["1", "x + z"])
def test_heavy_ties_and_a_late_entrant(formula):
    data = trial(400).assign(time=lambda d: np.ceil(d["time"]), entry=0.0)
    data.loc[(data["time"] > 2) & (data.index % 3 == 0), "entry"] = 1.0
    late = pd.DataFrame({"x": [1], "z": 0.0, "entry": 11.0, "time": 12.0, "event": False})
    outcome = bc.Outcome("time", "event", entry="entry")
    with tied():
        without = build("mixture", data, outcome, formula).npmle()
        model = build("mixture", pd.concat([data, late]), outcome, formula)
    for algorithm in ("newton", "em"):
        pd.testing.assert_frame_equal(
            model.npmle(algorithm).summary(), without.summary(), atol=1e-6
        )


def test_the_sieve_rule_and_its_increments():
    data = piao(1000, "weibull")
    model = build(
        "promotion", data, ENTERED, entry_model="weibull", baseline=bc.Spline(knots="cube_root")
    )
    estimate = model.mle("outer_product")
    terms = estimate.baseline_summary()["estimate"]
    assert len(terms) == int(data["time"].nunique() ** (1 / 3))
    assert (terms >= 0).all()
    row = {"x": 0, "z": 0}
    increment = estimate.cumulative_hazard(row, 12, given=5).iloc[0]
    assert increment["estimate"] == pytest.approx(
        np.diff(estimate.cumulative_hazard(row, [5, 12])["estimate"])[0]
    )
    assert 0 < increment["se"] < increment["estimate"] / 4


def test_the_wald_test_is_joint_over_both_parts(estimate):
    keys = [("incidence", "exposed"), ("latency", "exposed")]
    values, covariance = (
        estimate.summary().loc[keys, "estimate"],
        estimate.covariance.loc[keys, keys],
    )
    statistic = values @ np.linalg.solve(covariance, values)
    assert estimate.wald_test("exposed") == pytest.approx(
        (statistic, 2, stats.chi2.sf(statistic, 2))
    )
    alone = estimate.wald_test("latency:exposed")
    assert alone.p_value == pytest.approx(estimate.summary().loc[keys[1], "p_value"])
    with pytest.raises(bc.ModelError, match="Did you mean 'exposed'"):
        estimate.wald_test("expose")


def test_selection_keeps_the_real_terms_and_drops_noise():
    rng = np.random.default_rng(0)
    data = trial(1500).assign(**{f"noise {i}": rng.normal(size=1500) for i in range(6)})
    formula = "x + z + " + " + ".join(f"`noise {i}`" for i in range(6))
    model = build("mixture", data, TIMES, formula)
    assert (bc.screen_terms(model)["df"] == 2).all()
    chosen, steps = bc.select_terms(model, keep=["noise 0"], stay=0.001)
    assert chosen.npmle().summary().loc["latency"].index.tolist() == ["x", "z", "noise 0"]
    assert steps["removed"].sum() == 5


def test_side_by_side_lines_up_the_summaries(model, posterior, estimate):
    both = bc.side_by_side(posterior, estimate, model.naive(exponentiate=True), exponentiate=True)
    assert both.columns.unique(0).tolist() == ["posterior", "npmle", "naive"]
    np.testing.assert_allclose(both["npmle", "upper"], np.exp(estimate.summary()["upper"]))


def test_frequentist_fits_do_not_import_pymc():
    script = """
import sys, bayescure as bc
outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20)
model = bc.MixtureCure(bc.datasets.pregnancy_cohort(), outcome, incidence="exposed")
for fit in (model.npmle(), model.npmle("em"), model.npmle("ghost"), model.mle()):
    repr(fit), fit.contrast("exposed"), fit.survival()
print(sorted({"pymc", "pytensor", "arviz", "numba", "matplotlib"} & set(sys.modules)))
"""
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert output.stdout.strip() == "[]"


@pytest.mark.parametrize("method", ["npmle", "mle"])
@pytest.mark.parametrize("formula", ["x * (year + I(year**2))", "year + I(year**2) + I(year**3)"])
def test_powers_of_a_calendar_year_give_the_centred_fit(method, formula):
    data = trial(800).assign(year=np.random.default_rng(1).integers(2000, 2020, 800))
    found, wanted = (
        getattr(bc.MixtureCure(rows, TIMES, incidence=formula), method)().cure_probability()
        for rows in (data, data.eval("year = year - 2010"))
    )
    np.testing.assert_allclose(found["estimate"], wanted["estimate"], atol=1e-5)
    np.testing.assert_allclose(found["se"], wanted["se"], rtol=0.02)
