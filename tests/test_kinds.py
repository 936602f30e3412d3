"""Every verb on every kind of result: it works, or says why the statistics forbid it."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import bayescure as bc
from bayescure import _compat
from bayescure.errors import collecting

ONE = {"x": 1, "z": 0.5}
SHORT = {"chains": 2, "draws": 200, "tune": 200, "progress": False}
OUTCOME = bc.Outcome("time", "cause", event_value=1)


def simulated(size=400):
    rng = np.random.default_rng(0)
    x, z = rng.integers(2, size=size), rng.normal(size=size)
    first = np.where(rng.random(size) < expit(x + z / 2 - 0.5), rng.weibull(1.4, size), np.inf)
    second = np.where(rng.random(size) < 0.35, 1.5 * rng.weibull(1.2, size), np.inf)
    times = np.array([rng.uniform(3, 12, size), first, second])
    return pd.DataFrame({"x": x, "z": z, "time": times.min(axis=0), "cause": times.argmin(axis=0)})


DATA = simulated()


def single(data=DATA, baseline=None):
    parts = {"incidence": "x + z", "latency": "x", "baseline": baseline or bc.Weibull()}
    return bc.MixtureCure(data, OUTCOME, **parts)


def competing(data=DATA, baseline=None):
    first = single(data, baseline)
    return bc.CompetingRisks({"a": first, "b": first.with_event(2)})


def imputed():
    rng = np.random.default_rng(1)
    return [DATA.assign(z=DATA["z"] + rng.normal(0, 0.3, len(DATA))) for _ in range(2)]


def averaged(make):
    fits = [make(baseline=each).fit(seed=1, **SHORT) for each in (bc.Weibull(), bc.Exponential())]
    return bc.average(fits, method="pseudo-bma")


KINDS = {
    "posterior": lambda: single().fit(seed=1, **SHORT),
    "estimate": lambda: single().mle(),
    "competing posterior": lambda: competing().fit(seed=1, **SHORT),
    "competing estimate": lambda: competing().mle(),
    "pooled posterior": lambda: bc.pool([single(d).fit(seed=1, **SHORT) for d in imputed()]),
    "pooled estimate": lambda: bc.pool([single(d).mle() for d in imputed()]),
    "pooled competing": lambda: bc.pool([competing(d).fit(seed=1, **SHORT) for d in imputed()]),
    "average": lambda: averaged(single),
    "average competing": lambda: averaged(competing),
}


def slope(fit):
    return "a:incidence:x" if "cause" in fit.standardised() else "incidence:x"


def a_cause(fit):
    return "a" if "cause" in fit.standardised() else None


VERBS = {
    "summary": lambda fit: fit.summary(),
    "printing": repr,
    "settings": lambda fit: fit.settings,
    "cure_probability": lambda fit: fit.cure_probability(ONE),
    "survival": lambda fit: fit.survival(ONE, [1, 2], given=0.5),
    "hazard": lambda fit: fit.hazard(ONE, 1),
    "cumulative_hazard": lambda fit: fit.cumulative_hazard(ONE, 1),
    "cumulative_incidence": lambda fit: fit.cumulative_incidence(ONE, 1),
    "time_lost": lambda fit: fit.time_lost(ONE, 2),
    "rmst": lambda fit: fit.rmst(ONE, 2),
    "quantile": lambda fit: fit.quantile(ONE, 0.2),
    "time_to_cure": lambda fit: fit.time_to_cure(ONE, 0.8),
    "mean_survival": lambda fit: fit.mean_survival(ONE, 10),
    "standardised": lambda fit: fit.standardised([1, 2], by="x", risk=True),
    "contrast": lambda fit: fit.contrast("x", time=2, estimand="time_lost"),
    "subgroups": lambda fit: fit.contrast("x", by="z", time=[1, 2]),
    "population": lambda fit: fit.contrast("x", population={"z": [0, 1]}),
    "effect": lambda fit: fit.effect("z"),
    "effect plot": lambda fit: bc.plot.effect(fit, "z"),
    "subgroup plot": lambda fit: bc.plot.subgroups(fit, "x", by="z"),
    "table 1": lambda fit: bc.tables.cohort(fit, by="x"),
    "table 2": bc.tables.coefficients,
    "cycle_table": lambda fit: fit.cycle_table(ONE, 0.5, 2, draws=50),
    "baseline_summary": lambda fit: fit.baseline_summary(),
    "covariance": lambda fit: fit.covariance,
    "full_covariance": lambda fit: fit.full_covariance,
    "wald_test": lambda fit: fit.wald_test("x"),
    "probability": lambda fit: fit.probability(slope(fit), above=0),
    "divergences": lambda fit: fit.divergences,
    "idata": lambda fit: fit.idata,
    "to_arviz": lambda fit: fit.to_arviz(prior=True, predictive=True),
    "loo": lambda fit: fit.loo(refit=False),
    "compare": lambda fit: bc.compare(fit, fit),
    "accuracy": lambda fit: bc.accuracy(fit, [1, 2], cause=a_cause(fit)),
    "calibration": lambda fit: bc.plot.calibration(fit, 2, data=DATA, cause=a_cause(fit)),
    "side_by_side": lambda fit: bc.side_by_side(fit, fit),
    "forest": bc.plot.forest,
    "trace": bc.plot.trace,
    "rank": bc.plot.rank,
    "prior_posterior": bc.plot.prior_posterior,
    "survival plot": lambda fit: bc.plot.survival(fit, by="x", times=[0, 1, 2]),
    "hazard plot": lambda fit: bc.plot.hazard(fit, times=[0.5, 1]),
    "hazard ratio plot": lambda fit: bc.plot.hazard_ratio(fit, "x", times=[0.5, 1]),
    "cure plot": lambda fit: bc.plot.cure_probability(fit, times=[0, 1]),
    "entry plot": bc.plot.entry,
    "predictive": lambda fit: bc.checks.predictive(fit, replicates=20),
    "proportional_hazards": bc.checks.proportional_hazards,
    "follow_up": bc.checks.follow_up,
    "prior_sensitivity": lambda fit: bc.prior_sensitivity(fit, (), progress=False).table,
}

_OF_DRAWS = ("probability", "divergences", "idata", "to_arviz", "trace", "rank")
_OF_PRIORS = ("prior_posterior", "prior_sensitivity")
_OF_COEFFICIENTS = ("baseline_summary", "covariance", "full_covariance", "wald_test", "probability")
REASONS = {
    "estimate": dict.fromkeys((*_OF_DRAWS, *_OF_PRIORS, "loo"), "no draws|no chains|has none"),
    "pooled": dict.fromkeys(("loo", "compare"), "used to impute|has none"),
    "average": {
        **dict.fromkeys((*_OF_COEFFICIENTS, "side_by_side", "forest"), "different things"),
        **dict.fromkeys(("effect", "effect plot", "table 2"), "different things"),
        **dict.fromkeys(("trace", "rank"), "no chains"),
        **dict.fromkeys(("idata", "to_arviz", *_OF_PRIORS), "parameters"),
        **dict.fromkeys(("loo", "compare"), "too optimistic"),
        **dict.fromkeys(("predictive", "proportional_hazards"), "one model's assumptions"),
    },
}
"""For each word in a kind's name, the verbs that are refused, and what the refusal must say."""


@pytest.fixture(scope="module")
def fits():
    made = {}

    def fit(kind):
        if kind not in made:
            with collecting():  # The chains are short.
                made[kind] = KINDS[kind]()
        return made[kind]

    return fit


@pytest.mark.parametrize("kind", KINDS)
def test_every_verb(kind, fits):
    refused = {verb: why for word in kind.split() for verb, why in REASONS.get(word, {}).items()}
    for name, verb in VERBS.items():
        with collecting():
            if name in refused:
                with pytest.raises(bc.ModelError, match=refused[name]):
                    verb(fits(kind))
                continue
            found = verb(fits(kind))
        plt.close("all")
        assert found is not None, name
        if isinstance(found, bc.Table):
            json.dumps(found.attrs, allow_nan=False)  # As to_parquet does.
            assert "estimate" not in found or np.isfinite(found["estimate"]).all(), name


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_one_report_serves_every_kind_and_a_saved_copy_agrees(kind, fits, tmp_path):
    fit = fits(kind)
    fit.save(tmp_path / "fit.nc")
    with collecting():
        loaded = bc.load(tmp_path / "fit.nc")
        page = bc.report(loaded, tmp_path / "page.html", sensitivity=False, progress=False)
    cause = "a" if "competing" in kind else None
    exposed = fit.contrast("x", cause=cause)["estimate"].iloc[1]
    assert f"{exposed:.1%} with x" in page.read_text("utf-8")


@pytest.mark.parametrize("kind", KINDS)
def test_a_risk_means_the_same_on_each(kind, fits):
    fit, options = fits(kind), {"draws": True} if "estimate" not in kind else {}
    risk, free = (fit.standardised(2, risk=each, **options) for each in (True, False))
    if options:
        total = risk.sum("cause") if "cause" in risk.dims else risk
        assert np.allclose(total + free, 1)
    else:  # A pool averages each on its own scale.
        assert risk["estimate"].sum() + free["estimate"].item() == pytest.approx(1, abs=1e-4)


def test_an_average_of_competing_fits_prints_each_cause_and_a_pool_of_them_has_its_fits(fits):
    printed = repr(fits("average competing"))
    assert all(f"{(DATA['cause'] == code).sum()} exact events" in printed for code in (1, 2))
    first = fits("pooled competing").fits[0]
    assert first.causes == ("a", "b")
    assert first["b"].summary().equals(fits("pooled competing")["b"].fits[0].summary())


def test_an_average_matches_causes_by_name(fits):
    fit = fits("competing posterior")
    reordered = bc.CompetingFit({"b": fit["b"], "a": fit["a"]})
    ours, alone = (
        each.standardised(2)
        for each in (bc.Average({"one": fit, "other": reordered}, [0.5, 0.5]), fit)
    )
    assert ours["se"].tolist() == pytest.approx(alone["se"].tolist(), rel=0.2)


def test_an_average_conditions_on_the_latest_origin():
    late = DATA.assign(entry=0.3).query("time > 0.3")
    each = (
        bc.Outcome("time", "cause", event_value=1, entry="entry", origin=at) for at in (0, None)
    )
    with collecting():
        models = (bc.MixtureCure(late, outcome, baseline=bc.Weibull()) for outcome in each)
        both = bc.Average(
            dict(zip("ab", (m.fit(seed=1, **SHORT) for m in models), strict=True)), [0.6, 0.4]
        )
    assert both.survival(ONE, 0.3)["lower"].item() == 1
    risk = both.standardised(risk=True)
    assert risk.attrs["origin"] == 0.3
    pd.testing.assert_frame_equal(risk, both.standardised(risk=True, given=0.3))


def test_a_time_varying_effect_is_tested_in_every_piece():
    parts = {"risk": "x", "baseline": bc.Piecewise(knots=[0.5, 1, 1.5, 2, 2.7])}
    varying, plain = (
        bc.PromotionTimeCure(DATA, OUTCOME, **parts, shape=s).mle() for s in ("x", None)
    )
    test = varying.wald_test("shape:x")
    assert test.df == 5
    assert test.statistic == pytest.approx(
        2 * (varying.log_likelihood - plain.log_likelihood), rel=0.15, abs=0.1
    )


def test_competing_risks_keep_the_warning_that_few_are_followed_to_the_last_event():
    data = DATA.copy()
    data.loc[data["time"].idxmax(), "cause"] = 2
    with collecting():
        both = competing(data, bc.Spline())
    assert any("handful" in str(note) or "not identified" in str(note) for note in both.warnings)
    assert not bc.checks.follow_up(both).passed and both.priors.index.names == ["cause", "name"]


def test_the_report_takes_a_time_and_describes_every_causes_model(tmp_path):
    data = DATA.assign(cause=np.where((DATA["cause"] == 1) & (DATA.index % 2), 3, DATA["cause"]))
    first = bc.PromotionTimeCure(data, OUTCOME, risk="x")
    with collecting():
        causes = {"a": first, "b": single(data).with_event(2), "c": first.with_event(3)}
        fit = bc.CompetingRisks(causes).npmle()
        text = bc.report(fit, tmp_path / "page.html", time=1, progress=False).read_text("utf-8")
    exposed = fit.contrast("x", cause="c", time=1)["estimate"].iloc[1]
    assert "incidence of c by time 1 is" in text and f"{exposed:.1%} with x" in text
    assert "We fitted a promotion-time" in text.partition("C. We analysed")[2]


def test_a_verb_that_is_unavailable_is_no_attribute(fits):
    assert not hasattr(fits("estimate"), "loo") and not hasattr(fits("pooled estimate"), "idata")
    assert not hasattr(fits("posterior"), "converged")


def test_competing_estimands_are_those_of_the_product_of_the_causes_curves(fits):
    fit, grid = fits("competing estimate"), np.linspace(0, 3, 3001)
    curve = np.prod([fit[cause].survival(ONE, grid)["estimate"] for cause in "ab"], axis=0)
    assert fit.rmst(ONE, 3)["estimate"].item() == pytest.approx(np.trapezoid(curve, grid), 1e-5)
    quantile = fit.quantile(ONE, 0.3).iloc[0]
    assert quantile["estimate"] == pytest.approx(np.interp(0.3, 1 - curve, grid), 1e-3)
    assert quantile["lower"] < quantile["estimate"] < quantile["upper"]
    lost = fit.time_lost(ONE, 3)["estimate"].sum()
    assert lost == pytest.approx(3 - np.trapezoid(curve, grid), 1e-3)


def test_competing_leave_one_out_terms_add_and_arviz_agrees(fits):
    fit = fits("competing posterior")
    with collecting():
        whole, *each = (one.loo(refit=False) for one in (fit, fit["a"], fit["b"]))
    terms = _compat.loo_terms(whole)[0]
    assert terms == pytest.approx(sum(_compat.loo_terms(one)[0] for one in each))
    # The mean likelihood over the paired draws is within the sample, and so a little higher.
    paired = np.log(np.exp(fit.idata["log_likelihood"]["outcome"]).mean(("chain", "draw"))).sum()
    assert float(paired) - terms.sum() == pytest.approx(_compat.loo_terms(whole)[1], abs=1.5)
    assert {"a::incidence", "b::latency"} <= set(fit.idata["posterior"].data_vars)


def test_pooled_tests_and_covariance_are_rubins(fits):
    pool = fits("pooled estimate")
    each = np.array([fit.summary()["estimate"] for fit in pool.fits])
    total = np.mean([fit.covariance for fit in pool.fits], axis=0) + 1.5 * np.cov(each.T)
    assert pool.covariance.to_numpy() == pytest.approx(total)
    expected = pool.summary().loc[("incidence", "z"), "p_value"]
    assert pool.wald_test("z").p_value == pytest.approx(expected)
    assert pool.wald_test("x").df == 2


def test_a_posteriors_joint_test_is_of_its_draws_and_competing_ones_add(fits):
    draws = fits("posterior").coefficient_draws().sel(coefficient=["incidence:x", "latency:x"])
    draws = draws.to_numpy().reshape(-1, 2)
    statistic = draws.mean(0) @ np.linalg.inv(np.cov(draws.T)) @ draws.mean(0)
    assert fits("posterior").wald_test("x") == pytest.approx(
        (statistic, 2, stats.chi2.sf(statistic, 2))
    )
    both = fits("competing estimate")
    each = [both[cause].wald_test("x").statistic for cause in "ab"]
    assert both.wald_test("x")[:2] == pytest.approx((sum(each), 4))
    assert both.wald_test("b:x").statistic == pytest.approx(each[1])


def test_the_full_covariance_is_the_inverse_of_a_plain_likelihoods_curvature(fits):
    fit, event = fits("estimate"), DATA["cause"] == 1
    point = np.append(fit.summary()["estimate"], fit.baseline_summary()["estimate"])

    def log_likelihood(values):
        intercept, of_x, of_z, latency, shape, scale = values
        p = expit(intercept + of_x * DATA["x"] + of_z * DATA["z"])
        hazard = (DATA["time"] / scale) ** shape * np.exp(latency * DATA["x"])
        density = p * np.exp(-hazard) * hazard * shape / DATA["time"]
        return np.log(np.where(event, density, 1 - p + p * np.exp(-hazard))).sum()

    steps, signs = 1e-3 * np.eye(6), [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    curvature = [
        [sum(a * b * log_likelihood(point + a * u + b * v) for a, b in signs) / 4e-6 for u in steps]
        for v in steps
    ]
    assert fit.full_covariance.to_numpy() == pytest.approx(-np.linalg.inv(curvature), abs=1e-5)


@pytest.mark.parametrize("kind", ["estimate", "competing estimate", "pooled estimate"])
def test_an_estimates_cycles_have_its_survival_and_standard_error(kind, fits):
    cycles = fits(kind).cycle_table(ONE, 0.5, 1, draws=4000).query("cycle == 2")
    expected = fits(kind).survival(ONE, 1).iloc[0]
    assert cycles["survival"].mean() == pytest.approx(
        expected["estimate"], abs=0.2 * expected["se"]
    )
    assert cycles["survival"].std() == pytest.approx(expected["se"], rel=0.1)


def test_competing_transitions_rebuild_the_cumulative_incidences(fits):
    fit = fits("competing posterior")
    cycles = fit.cycle_table(ONE, 0.5, 2, draws=400).query("draw == 1 and cause == 'b'")
    incidence = cycles["transition"] @ np.append(1, cycles["survival"][:-1])
    expected = fit.cumulative_incidence(ONE, 2, draws=True).sel(cause="b", chain=0, draw=0)
    assert incidence == pytest.approx(expected.item(), abs=1e-4)


def test_a_flexible_estimate_has_no_cycle_table():
    with pytest.raises(bc.ModelError, match="normal approximation, which does not hold"):
        single().npmle().cycle_table(ONE, 0.5, 2)


def test_checks_combine_causes_by_bonferroni_and_imputations_by_the_median(fits):
    both, pool = fits("competing estimate"), fits("pooled estimate")
    each = [bc.checks.proportional_hazards(both[cause]).p_value for cause in "ab"]
    assert bc.checks.proportional_hazards(both).p_value == pytest.approx(min(2 * min(each), 1))
    each = [bc.checks.proportional_hazards(fit).p_value for fit in pool.fits]
    assert bc.checks.proportional_hazards(pool).p_value == np.median(each)
    each = [bc.checks.follow_up(both[cause]).p_value for cause in "ab"]
    assert bc.checks.follow_up(both).p_value == max(each)


@pytest.mark.slow
def test_a_pool_is_refitted_whole_and_one_causes_prior_is_tipped_alone(fits, tmp_path):
    pool, tight = fits("pooled posterior"), {"incidence:x": bc.Prior("Normal", sigma=0.01)}
    with collecting():
        found = bc.prior_sensitivity(pool, {"tight": tight}, progress=False)
        point = bc.tipping_point(fits("competing posterior"), "a:incidence:x", progress=False)
        alone = bc.tipping_point(fits("competing posterior")["a"], "incidence:x", progress=False)
        bc.report(pool, tmp_path / "page.html", sensitivity=found, progress=False)
    rows = found.table.loc["incidence:x"]
    assert rows.loc["as fitted", "se"] == pytest.approx(
        pool.summary().loc[("incidence", "x"), "se"]
    )
    assert rows.loc["tight", "se"] == pytest.approx(0.01, rel=0.2)
    assert point.sigma == pytest.approx(alone.sigma) and 0 < point.sigma < 1
