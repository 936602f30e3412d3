"""Each sentence of a check or a report is true of the numbers beside it."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build, trial

import bayescure as bc
from bayescure.errors import collecting


def reported(fit, folder, **options):
    page = bc.report(fit, folder / "r.html", progress=False, **options).read_text("utf-8")
    return " ".join(html.unescape(page).split())


def test_a_contrast_starts_from_the_formulas_reference_and_names_its_direction(tmp_path):
    data = trial(400).assign(arm=lambda d: np.where(d["x"], "placebo", "drug"))
    fit = bc.MixtureCure(data, TIMES, incidence='C(arm, Treatment("placebo"))').npmle()
    ratio = fit.contrast("arm").loc["ratio"]
    assert ratio["level"] == "drug vs placebo"
    assert ratio["estimate"] < 1 and fit.summary()["estimate"].iloc[1] < 0
    assert "For arm: drug vs placebo, the difference is −" in reported(fit, tmp_path)


def test_a_report_contrasts_a_continuous_exposure(estimate, cohort, tmp_path):
    low, high = cohort["age"].quantile([0.25, 0.75])
    assert f"For age: {high:g} vs {low:g}, the" in reported(estimate, tmp_path, contrast="age")
    ratio = estimate.contrast("age", (20, 40)).loc["ratio", "estimate"]
    assert f"risk ratio {ratio:.1f}" in reported(
        estimate, tmp_path, contrast="age", values=(20, 40)
    )


def test_a_report_says_which_checks_ran_and_which_could_not(estimate, tmp_path):
    def cells(page):
        return " ".join(re.sub("<[^>]*>", " ", page).split())

    text = cells(reported(estimate, tmp_path))
    assert "Predictive check by exposed Passed" in text and "Proportional hazards Passed" in text
    fit = build("promotion", trial(300).assign(r=1e-3), TIMES, "1", background_hazard="r").mle()
    assert "Predictive check Could not be run" in cells(reported(fit, tmp_path))


def test_the_follow_up_check_knows_the_fit_and_distrusts_one_subject():
    time = np.random.default_rng(0).exponential(1 / 0.3, 500)
    data = pd.DataFrame({"time": np.minimum(time, 2), "event": time <= 2})
    weibull = bc.checks.follow_up(bc.MixtureCure(data, TIMES, baseline=bc.Weibull()))
    assert not weibull.passed and "extrapolated" in weibull.message
    data.loc[(~data["event"]).idxmax(), "time"] = 4.0
    lone = bc.checks.follow_up(bc.MixtureCure(data, TIMES))
    assert lone.p_value < 0.05 and not lone.passed and "rests on one subject" in lone.message
    assert bc.checks.follow_up(bc.MixtureCure(trial(300), TIMES)).passed


def test_the_predictive_check_reaches_through_the_plateau():
    data, outcome = trial(2000), bc.Outcome("time", "event", threshold=11)
    assert bc.checks.predictive(build("mixture", data, TIMES).mle()).table["time"].max() > 11
    with pytest.warns(bc.AuditWarning):
        fit = build("promotion", data, outcome, baseline=bc.Piecewise(knots=[1])).mle()
    check = bc.checks.predictive(fit, replicates=60)
    assert not check.passed and check.table["observed"].iloc[-1] > check.table["upper"].iloc[-1]


def test_a_robust_verdict_owns_up_to_a_refit_that_moves_it(posterior):
    tight = {"tight": {"incidence:exposed": bc.Prior("Normal", sigma=0.1)}}
    row = bc.prior_sensitivity(posterior, tight, progress=False).table.loc[
        "incidence:exposed", "tight"
    ]
    assert row["verdict"] == "robust"
    assert f"The 'tight' refit moves it by {-row['shift']:.1f} posterior SDs" in row["reason"]


def test_the_tipping_point_does_not_depend_on_a_sceptical_prior_of_the_users(model, estimate):
    row = estimate.summary().loc["incidence", "exposed"]
    with pytest.warns(bc.AuditWarning, match="the prior that you gave it"):
        tight = model.with_priors({"incidence:exposed": bc.Prior("Normal", sigma=0.03)}).fit(seed=1)
    expected = row["se"] / np.sqrt((row["estimate"] / row["se"] / 1.96) ** 2 - 1)
    found = bc.tipping_point(tight, "incidence:exposed", progress=False)
    assert found.sigma == pytest.approx(expected, rel=0.2)
    assert f"Normal(0, {found.sigma:.2g})" in repr(found)


def test_a_flat_stretch_that_few_are_followed_through_is_no_plateau():
    """A quarter of the susceptible are still event-free when follow-up ends."""
    passed = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        time = np.where(rng.random(600) < 0.6, 1.7 * rng.weibull(1.3, 600), np.inf)
        end = rng.uniform(0.6, 2, 600)
        data = pd.DataFrame({"time": np.minimum(time, end), "event": time <= end})
        with collecting():
            passed.append(bc.checks.follow_up(bc.MixtureCure(data, TIMES)).passed)
    assert sum(passed) <= 4


def test_a_contrast_of_one_dummy_or_one_power_warns():
    data = trial(400).eval("u = exp(z)\nlow = z < -0.5\nhigh = z > 0.5")
    for formula, variable, values in (("low + high", "low", None), ("z + u", "z", (0, 1))):
        fit = build("promotion", data, TIMES, formula).npmle()
        with pytest.warns(bc.DataWarning, match="subjects who cannot exist"):
            fit.contrast(variable, values)


def test_a_caption_says_when_events_no_longer_count(estimate):
    for table in (estimate.standardised(30), estimate.contrast("exposed", time=30)):
        assert "Events after the threshold, time 20, do not count" in table.attrs["caption"]
    assert "event-free at the threshold, time 20" in estimate.contrast("exposed").attrs["caption"]


def test_a_comparison_that_never_matches_warns():
    data = trial(200).assign(arm=lambda d: np.where(d["x"], "Drug", "Placebo"))
    with pytest.warns(bc.DataWarning, match="never occurs.*'Drug'"):
        bc.PromotionTimeCure(data, TIMES, risk='I((arm == "drug") | (z > 0))')


def test_a_report_checks_enough_of_a_large_cohort_to_hold_its_rare_events(tmp_path):
    rng, size = np.random.default_rng(3), 30_000
    x, end = rng.binomial(1, 0.5, size), rng.uniform(2, 12, size)
    time = np.where(rng.random(size) < 0.005, (1 + x) * rng.weibull(2, size), np.inf)
    data = {"time": np.minimum(time, end), "event": time < end, "x": x}
    fit = bc.PromotionTimeCure(data, TIMES, risk="x").npmle()
    text = bc.report(fit, tmp_path / "r.html", progress=False).read_text("utf-8")
    assert "Proportional hazards failed" in text and "used a random" not in text
    some = bc.checks.proportional_hazards(fit, subjects=4000)
    assert f"of the {data['event'].sum()} events" in some.message
    with pytest.raises(bc.ModelError, match="None of a random 2 subjects had the event"):
        bc.checks.predictive(fit, subjects=2)
