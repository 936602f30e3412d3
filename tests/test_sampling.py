"""fit(): agreement with the references, reproducibility, warnings, and what it hands to ArviZ."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, WINDOWS, misfit, trial
from scipy import integrate, stats

import bayescure as bc
from bayescure import _compat
from bayescure.bayes.kernel import bridge, density


def assert_well_sampled(posterior):
    summary = posterior.summary()
    assert posterior.divergences == 0
    assert summary["r_hat"].max() < 1.01
    assert summary["ess_bulk"].min() > 400


@pytest.mark.parametrize(
    "name",
    ["abortion_npmle", "e1684_npmle", "bmt_npmle", "hemophilia_npmle", "abortion_promotion_npmle"],
)
def test_slopes_lie_within_half_a_standard_error_of_the_reference(reference, real_model, name):
    entry = reference[name]
    posterior = real_model(entry["data"].removesuffix(".csv"), entry["model"]).fit(seed=1)
    assert_well_sampled(posterior)
    slopes = posterior.summary()["estimate"].drop("Intercept", level="term")
    for (part, term), value in slopes.items():
        se = (entry.get(f"{part}_se") or entry[f"{part}_se_bootstrap"])[term]
        assert abs(value - entry[part][term]) < se / 2


def test_without_a_plateau_the_model_warns_and_its_fit_says_so(real):
    with pytest.warns(bc.IdentifiabilityWarning, match="cure fraction is not identified"):
        model = bc.PromotionTimeCure(real("bcdeter"), WINDOWS, risk="C(treat)")
    assert "not identified" in repr(model.fit(seed=1))


def test_the_built_in_cohort_is_as_described_and_its_truth_is_recovered(cohort, posterior):
    assert 0.10 < cohort["loss"].mean() < 0.14
    assert cohort["entry_week"].between(4, 12).mean() > 0.85
    assert_well_sampled(posterior)
    for (part, term), row in posterior.summary().iterrows():
        assert abs(row["estimate"] - cohort.attrs["truth"][f"{part}:{term}"]) < 3 * row["se"]


def test_a_one_parameter_posterior_matches_numerical_integration():
    data = trial(25, seed=3)
    model = bc.PromotionTimeCure(data, TIMES, baseline=bc.Piecewise(1))
    end, events = model._problem.basis.end, data["event"].sum()
    exposure = data["time"].clip(upper=end).sum() / end
    grid = np.linspace(-3, 4, 4001)
    kernel = stats.norm.pdf(grid, 0, 2.5) * np.exp(events * grid - exposure * np.exp(grid))
    cdf = integrate.cumulative_trapezoid(kernel, grid, initial=0)
    wanted = np.interp([0.5, 0.025, 0.975], cdf / cdf[-1], grid)
    summary = model.fit(seed=1, draws=20_000, progress=False).summary().iloc[0]
    np.testing.assert_allclose(summary[["estimate", "lower", "upper"]], wanted, atol=0.02)


def test_a_seed_reproduces_the_draws_whatever_the_cores(model, posterior):
    again = model.fit(seed=1, cores=1, progress=False)
    np.testing.assert_array_equal(again.coefficient_draws(), posterior.coefficient_draws())
    unseeded = model.fit(progress=False)
    assert not unseeded.summary().equals(posterior.summary())
    assert model.fit(seed=unseeded.settings["seed"]).summary().equals(unseeded.summary())


def test_nutpies_public_interface_gives_the_same_draws(model, posterior, monkeypatch):
    monkeypatch.setattr(bridge, "_NATIVE_SERIES", "none")
    np.testing.assert_array_equal(
        model.fit(seed=1).coefficient_draws(), posterior.coefficient_draws()
    )


def test_one_compilation_serves_other_data_and_priors(model, posterior):
    compiled = density.kernel.cache_info().misses
    other = model.with_data(bc.datasets.pregnancy_cohort(700, seed=5))
    prior = {"incidence:age": bc.Prior("StudentT", nu=30, mu=0.3, sigma=0.001)}
    with misfit():
        age = other.with_priors(prior).fit(seed=1).summary().loc["incidence", "age"]
    assert density.kernel.cache_info().misses == compiled
    assert age["estimate"] == pytest.approx(0.3, abs=0.001)


def test_poor_sampling_warns_and_says_what_to_do(model):
    with pytest.warns(bc.ConvergenceWarning) as caught:
        poor = model.fit(seed=1, draws=30, tune=100, target_accept=0.05, progress=False)
    text = " ".join(str(warning.message) for warning in caught)
    for phrase in ("diverged", "target_accept=", "R-hat is", "effective sample size", "draws="):
        assert phrase in text
    assert {warning.filename for warning in caught} == {__file__}
    assert "diverged" in repr(poor)


def test_a_default_run_that_mixes_poorly_is_repeated_for_longer(model, monkeypatch):
    monkeypatch.setattr("bayescure.core.convergence.LOWEST_ESS", 3500)
    assert model.fit(seed=1, progress=False).coefficient_draws().sizes["draw"] == 3000
    with pytest.warns(bc.ConvergenceWarning, match="effective sample size"):
        assert model.fit(draws=1000, seed=1, progress=False).settings["draws"] == 1000


def test_progress_is_shown_unless_declined(model, capsys):
    model.fit(seed=1)
    assert "Sampling" in capsys.readouterr().err
    model.fit(seed=1, progress=False)
    assert capsys.readouterr() == ("", "")


def test_the_posterior_does_not_depend_on_units(cohort, posterior):
    changed = cohort.eval("week = week * 7\nentry_week = entry_week * 7\nage = age * 12 + 2000")
    outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=140)
    other = bc.MixtureCure(changed, outcome, incidence="exposed + age", latency="exposed")
    ours, theirs = density.Density(other._problem), density.Density(posterior._problem)
    points = np.random.default_rng(0).normal(0, 0.5, (3, ours.size))
    for point in points:
        np.testing.assert_allclose(ours(point)[1], theirs(point)[1], atol=1e-6)
    days = other.fit(seed=1).survival({"exposed": 1, "age": 2360}, 70).iloc[0]
    weeks = posterior.survival({"exposed": 1, "age": 30}, 10).iloc[0]
    assert days["estimate"] == pytest.approx(weeks["estimate"], abs=weeks["se"] / 10)


def test_arviz_takes_the_inference_data(posterior, estimate, cohort):
    idata, az = posterior.idata, _compat.arviz()
    assert idata["log_likelihood"]["outcome"].shape == (4, 1000, len(cohort))
    exposed = idata["posterior"]["incidence"].sel(incidence_term="exposed")
    assert float(exposed.median()) == pytest.approx(posterior.summary()["estimate"].iloc[1])
    assert len(az.summary(idata, var_names=["incidence"])) == 3
    terms, effective, k_hat = _compat.loo_terms(posterior.loo())
    assert 5 < effective < 12
    assert k_hat.max() < 0.7
    totals = idata["log_likelihood"]["outcome"].sum("subject")
    assert terms.sum() == pytest.approx(float(totals.mean()) - effective / 2, abs=1)


@pytest.mark.slow
def test_pymc_samples_the_model_to_the_same_posterior():
    import pymc as pm

    model = bc.PromotionTimeCure(trial(80), TIMES, risk="x", baseline=bc.Piecewise(1))
    with model.to_pymc() as graph:
        pm.Deterministic("ratio", pm.math.exp(graph["risk"][1]))
        trace = pm.sample(
            1500,
            tune=500,
            chains=2,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    ours = model.fit(seed=1).summary(exponentiate=True).loc["risk", "x"]
    assert float(trace["posterior"]["ratio"].median()) == pytest.approx(ours["estimate"], rel=0.05)


def test_laplace_agrees_with_nuts_and_reports_its_k_hat(model, posterior):
    quick = model.fit(method="laplace", draws=4000, seed=1)
    assert quick.settings["k_hat"] < 0.7
    assert "k-hat" in repr(quick)
    gaps = (quick.summary() - posterior.summary())["estimate"] / posterior.summary()["se"]
    assert gaps.abs().max() < 0.1


def test_laplace_warns_when_it_cannot_be_trusted():
    """Forty rows leave the likelihood of 21 slopes far from normal."""
    wide = {"risk": bc.Prior("Normal", sigma=10)}
    model = bc.PromotionTimeCure(trial(40), TIMES, risk="bs(z, df=10) * x", priors=wide)
    with pytest.warns(bc.ConvergenceWarning) as caught:
        fit = model.fit(method="laplace", seed=1)
    assert "audit" not in fit.settings
    assert "cannot be trusted" in str(caught[0].message)
    assert "Refit with method='nuts'" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "NUTS"}, "Did you mean 'nuts'"),
        ({"draws": 0}, "whole number"),
        ({"seed": -1}, "whole number"),
        ({"target_accept": 95}, "between 0 and 1"),
    ],
)
def test_bad_settings_are_refused(model, options, message):
    with pytest.raises(bc.ModelError, match=message):
        model.fit(**options)


def test_unknown_keywords_and_flat_priors_are_refused(model, cohort):
    with pytest.raises(TypeError):
        model.fit(random_seed=1)
    with pytest.raises(TypeError):
        bc.PromotionTimeCure(cohort, TIMES, incidence="age")
    with pytest.raises(bc.ModelError, match="is for map"):
        model.with_priors("flat").fit()


def test_the_promotion_prior_shares_the_hazard_equally_between_knots():
    smooth = {"baseline:roughness": bc.Prior("HalfNormal", sigma=1e-9)}
    model = bc.PromotionTimeCure(
        trial(99), TIMES, baseline=bc.Piecewise(knots=[0.5, 2]), priors=smooth
    )
    cumulative = model.prior_predictive(seed=0).cumulative_hazard(trial(1), [0.5, 2, 99])[
        "estimate"
    ]
    np.testing.assert_allclose(cumulative / cumulative[0], [1, 2, 3])


def test_prior_draws_follow_the_stated_priors(model):
    stated = {
        "incidence:age": bc.Prior.ratio_between(0.9, 1.3),
        "incidence:Intercept": bc.Prior("Normal", mu=-3, sigma=0.5),
    }
    prior = model.with_priors(stated).prior_predictive(draws=40_000, seed=0)
    ratios = prior.summary(exponentiate=True)
    np.testing.assert_allclose(
        ratios.loc[("incidence", "age"), ["lower", "upper"]], [0.9, 1.3], rtol=0.01
    )
    cure = prior.cure_probability(pd.DataFrame({"exposed": [0], "age": 0})).iloc[0]
    wanted = stats.logistic.sf(-3 + 0.5 * np.array([1.96, 0, -1.96]))
    np.testing.assert_allclose(
        cure[["lower", "estimate", "upper"]].astype(float), wanted, atol=0.003
    )
    assert "Prior medians" in repr(prior)
