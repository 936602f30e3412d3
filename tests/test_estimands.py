"""Estimands against closed forms, and contrasts against the population's truth."""

import numpy as np
import pandas as pd
import pytest
from cohorts import ENTERED, TIMES, build, piao, trial
from scipy import integrate, optimize, stats
from scipy.special import expit

import bayescure as bc

SUBJECT, AT = {"x": 1, "z": 0.3}, np.array([0.2, 1.0, 2.5])


@pytest.fixture(scope="module", params=["mixture", "promotion"])
def weibull(request):
    """A Weibull fit, and the subject's survival function from its printed parameters alone."""
    fit = build(request.param, trial(500), TIMES, baseline=bc.Weibull()).mle()
    values, baseline = fit.summary()["estimate"], fit.baseline_summary()["estimate"]
    law = stats.weibull_min(baseline["shape"], scale=baseline["scale"])
    if request.param == "promotion":
        return fit, lambda t: np.exp(-np.exp(values["risk"] @ [1, 1, 0.3]) * law.cdf(t))
    risk, ratio = expit(values["incidence"] @ [1, 1, 0.3]), np.exp(values["latency"] @ [1, 0.3])
    return fit, lambda t: 1 - risk + risk * law.sf(t) ** ratio


@pytest.mark.parametrize("given", [None, 0.1])
@pytest.mark.parametrize("susceptible", [False, True])
def test_estimands_match_their_closed_forms(weibull, given, susceptible):
    fit, everyone = weibull
    start, floor = given or 0, everyone(np.inf) * susceptible
    options = {"given": given, "susceptible": susceptible}

    def survival(t):
        return (everyone(t) - floor) / (everyone(start) - floor)

    def assert_is(table, wanted, rtol=1e-6):
        np.testing.assert_allclose(table["estimate"], wanted, rtol=rtol)
        assert (table["lower"] < table["estimate"]).all() and (
            table["estimate"] < table["upper"]
        ).all()

    assert_is(fit.survival(SUBJECT, AT, **options), survival(AT))
    assert_is(fit.cumulative_hazard(SUBJECT, AT, **options), -np.log(survival(AT)))
    slope = np.log(survival(AT - 1e-5) / survival(AT + 1e-5)) / 2e-5
    assert_is(fit.hazard(SUBJECT, AT, susceptible=susceptible), slope)
    assert_is(
        fit.rmst(SUBJECT, AT, **options),
        [start + integrate.quad(survival, start, t)[0] for t in AT],
    )
    quantile = optimize.brentq(lambda t: survival(t) - 0.7, start, 10)
    assert_is(fit.quantile(SUBJECT, 0.3, **options), quantile, rtol=1e-4)
    assert_is(fit.cure_probability(SUBJECT, given), everyone(np.inf) / everyone(start))


def test_quantiles_are_infinite_past_the_plateau(weibull, posterior):
    assert weibull[0].quantile(SUBJECT, 0.95)[["estimate", "upper"]].eq(np.inf).all(axis=None)
    median = posterior.quantile({"exposed": 1, "age": 30}, [0.1, 0.5])
    assert np.isfinite(median["upper"]).tolist() == [True, False]
    assert median["lower"].iloc[1] == np.inf


def test_the_mixtures_cure_interval_is_the_wald_interval_of_its_logit(estimate):
    row, covariance = np.array([1, 1, 30]), estimate.covariance.loc["incidence", "incidence"]
    logit = row @ estimate.summary()["estimate"]["incidence"]
    reach = stats.norm.ppf(0.95) * np.sqrt(row @ covariance @ row)
    cure = estimate.cure_probability({"exposed": 1, "age": 30}, prob=0.9)
    np.testing.assert_allclose(
        cure[["lower", "upper"]].iloc[0], expit([-logit - reach, -logit + reach]), rtol=1e-6
    )


def test_bands_stay_within_zero_and_one():
    band = build("mixture", trial(40), TIMES).npmle().survival()
    assert band["lower"].min() >= 0 and band["upper"].max() <= 1


def test_a_contrast_recovers_the_populations_difference_from_a_truncated_cohort():
    """Those with a high z fail early, so most never enter; the cohort's own average is biased."""
    rng, n = np.random.default_rng(0), 40_000
    x, z = rng.binomial(1, 0.5, n), rng.binomial(1, 0.5, n)
    time = 20 * (1 - rng.random(n) ** np.exp(-0.5 - 1.5 * z))
    time = np.where(rng.random(n) < expit(-3 + 1.5 * x + 3.5 * z), time, 20)
    entry = np.where(rng.random(n) < 0.1, 0, rng.uniform(2, 16, n))
    data = pd.DataFrame({"x": x, "z": z, "time": time, "event": time < 20, "entry": entry})
    data = data[time > entry]

    def difference(share):
        return (expit([-1.5, 2]) - expit([-3, 0.5])) @ [1 - share, share]

    fit = build("mixture", data, ENTERED).npmle()
    found = fit.contrast("x")
    risks = found.loc["risk"]
    truth = [expit([-3, 0.5]).mean(), expit([-1.5, 2]).mean()]
    assert ((risks["estimate"] - truth).abs() < 3 * risks["se"]).all()
    assert (
        abs(found.loc["difference", "estimate"] - difference(0.5))
        < 3 * found.loc["difference", "se"]
    )
    unweighted = 1 - fit.cure_probability(data.assign(x=0))["estimate"].mean()
    assert truth[0] - unweighted > 10 * risks["se"].iloc[0]


def test_a_contrast_that_rests_on_a_few_subjects_warns():
    lucky = pd.DataFrame({"x": [1], "z": -15.0, "entry": 6.0, "time": 9.0, "event": False})
    data = pd.concat([trial(300).assign(entry=0.0), lucky])
    fit = build("mixture", data, bc.Outcome("time", "event", entry="entry")).mle()
    with pytest.warns(bc.DataWarning, match="the 301 count as"):
        fit.contrast("x")


def test_a_contrast_allows_for_a_modelled_entry():
    found = (
        build("mixture", piao(8000), ENTERED, entry_model="uniform")
        .npmle()
        .contrast("x")
        .loc["difference"]
    )
    truth = integrate.quad(lambda z: expit(2.2 + z) - expit(1.2 + z), -0.5, 0.5)[0]
    assert abs(found["estimate"] - truth) < 3 * found["se"]


@pytest.mark.parametrize(("estimand", "time"), [("risk", None), ("risk", 1.0), ("rmst", 2.0)])
def test_without_entry_a_contrast_is_the_plain_average(weibull, estimand, time):
    fit, data = weibull[0], trial(500)
    predict = fit.rmst if estimand == "rmst" else fit.survival
    means = np.array(
        [predict(data.assign(z=z), time or np.inf)["estimate"].mean() for z in (-1, 1)]
    )
    low, high = means if estimand == "rmst" else 1 - means
    found = fit.contrast("z", [-1, 1], time=time, estimand=estimand)
    np.testing.assert_allclose(found["estimate"], [low, high, high - low, high / low])


def test_a_posteriors_contrast_is_computed_draw_by_draw(posterior):
    draws, summary = posterior.contrast("exposed", draws=True), posterior.contrast("exposed")
    low, high, difference, ratio = draws.to_numpy().reshape(-1, 4).T
    np.testing.assert_allclose([difference, ratio], [high - low, high / low])
    np.testing.assert_allclose(
        summary.loc["ratio", ["lower", "upper"]].astype(float), np.quantile(ratio, [0.025, 0.975])
    )
    assert summary["r_hat"].max() < 1.01
    assert posterior.probability(draws.isel(quantity=2), above=0.05) == (difference > 0.05).mean()
    with pytest.raises(bc.ModelError, match=r"values=\(\d+, \d+\)"):
        posterior.contrast("age")


def test_intervals_are_labelled_and_the_hdi_is_the_shortest(posterior):
    draws = np.sort(np.exp(posterior.coefficient_draws()[..., 1].to_numpy().ravel()))
    hdi = posterior.summary(0.9, exponentiate=True, interval="hdi")
    assert "90% credible intervals (highest-density)" in repr(hdi)
    assert "95% credible intervals (equal-tailed)" in posterior.summary()._repr_html_()
    assert (hdi["upper"] - hdi["lower"]).iloc[1] == pytest.approx(
        (draws[3600:] - draws[:400]).min()
    )
    assert (
        posterior.probability("incidence:exposed", above=2, exponentiate=True) == (draws > 2).mean()
    )


def test_derived_quantities_have_diagnostics(posterior, estimate):
    found = posterior.rmst({"exposed": [0, 1], "age": [30, 30]}, diagnostics=True)
    assert found["r_hat"].between(0.99, 1.01).all() and (found["ess_bulk"] > 400).all()
    with pytest.raises(bc.ModelError, match="Use fit"):
        estimate.survival(draws=True)


def test_tables_export_with_their_caption_and_names_intact():
    data = trial(200).rename(columns={"x": "a|b_%"})
    summary = build("promotion", data, TIMES, "`a|b_%`").npmle().summary(exponentiate=True)
    assert r"a\|b\_%" in summary.to_markdown() and "95% confidence" in summary.to_markdown()
    assert r"b\_\%" in summary.to_latex() and r"95\% confidence" in summary.to_latex()
