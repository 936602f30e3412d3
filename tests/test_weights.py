"""Counts give what the expanded rows give; sampling weights give the sandwich's widths."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build, trial

import bayescure as bc
from bayescure import _compat

ROUNDED = bc.Outcome("time", "event", resolution=0.2)


@pytest.fixture(scope="module")
def tabulated():
    data = trial(800).assign(time=lambda d: np.ceil(5 * d["time"]) / 5)
    # A lone late event decides its own hazard, so importance sampling cannot leave it out.
    data["event"] &= data["time"] <= 3
    counts = data.groupby(["time", "event", "x"]).size().rename("w").reset_index()
    expanded = counts.loc[counts.index.repeat(counts["w"])]
    return build("mixture", counts, ROUNDED, "x", weights="w"), build(
        "mixture", expanded, ROUNDED, "x"
    )


@pytest.mark.parametrize("method", ["npmle", "mle"])
@pytest.mark.parametrize("variance", ["auto", "sandwich"])
def test_counts_give_the_same_estimates_and_errors(tabulated, method, variance):
    one, other = (getattr(model, method)(variance=variance) for model in tabulated)
    pd.testing.assert_frame_equal(one.summary(), other.summary(), atol=1e-6)
    pd.testing.assert_frame_equal(one.standardised(1, "x"), other.standardised(1, "x"), atol=1e-6)


def test_the_bootstrap_resamples_subjects_not_rows(tabulated):
    resampled = tabulated[0].npmle(variance="bootstrap", seed=0).summary()["se"]
    np.testing.assert_allclose(resampled, tabulated[1].npmle().summary()["se"], rtol=0.15)


@pytest.mark.parametrize(
    "check", [bc.checks.predictive, bc.checks.follow_up, bc.checks.proportional_hazards]
)
def test_counts_give_the_same_checks(tabulated, check):
    one, other = (check(model.mle()) for model in tabulated)
    assert one.statistic == pytest.approx(other.statistic, rel=1e-5)
    assert one.message == other.message


def test_counts_give_the_same_leave_one_out_and_report(tabulated, tmp_path):
    posteriors = [model.fit(seed=1) for model in tabulated]
    one, other = (_compat.loo_terms(posterior.loo()) for posterior in posteriors)
    np.testing.assert_allclose(one[0], other[0], atol=0.05)
    assert one[1] == pytest.approx(other[1], abs=0.5)
    assert posteriors[0].idata["log_likelihood"].sizes["subject"] == 800
    text = bc.report(tabulated[0].npmle(), tmp_path / "r.html").read_text("utf-8")
    assert "We analysed 800 subjects" in text and "800 analysed" in text


@pytest.mark.parametrize("whole", [False, True])
def test_survey_weights_give_a_posterior_as_wide_as_the_sandwich(whole, tmp_path):
    # Another stream than the cohort's, so that the weights say nothing of the covariates.
    data = trial(400).assign(w=np.random.default_rng(1).uniform(20, 200, 400))
    if whole:
        with pytest.warns(bc.DataWarning, match="taken as sampling weights"):
            model = build("mixture", data.round({"w": 0}), TIMES, weights="w")
    else:
        model = build("mixture", data, TIMES, weights="w")
    posterior = model.fit(seed=1)
    np.testing.assert_allclose(posterior.summary()["se"], model.npmle().summary()["se"], rtol=0.15)
    assert "effective size" in repr(posterior)


def test_weights_that_follow_the_covariates_warn_in_the_fit_and_the_finding(tmp_path):
    data = trial(300).assign(w=lambda d: 0.5 + 10 * (d["z"].abs() > 1.5))
    with pytest.warns(bc.DataWarning, match="as wide as the sandwich"):
        posterior = build("mixture", data, TIMES, weights="w").fit(seed=1, chains=2)
    page = bc.report(posterior, tmp_path / "r.html", sensitivity=False).read_text("utf-8")
    assert (
        page.index("effective size") < page.index("as wide as the sandwich") < page.index("<nav>")
    )


def test_whole_weights_on_precise_times_ask_which_they_are():
    data = trial(300).assign(w=lambda d: 1 + d.index % 3)
    with pytest.warns(bc.DataWarning, match="taken as counts"):
        guessed = build("promotion", data, TIMES, weights="w").npmle()
    counts, sampling = (
        build("promotion", data, TIMES, weights="w", weight_type=kind).npmle()
        for kind in ("counts", "sampling")
    )
    assert guessed.summary().equals(counts.summary())
    assert (sampling.summary()["se"] > 1.3 * counts.summary()["se"]).all()


def test_kaplan_meiers_error_under_sampling_weights_is_the_jackknifes():
    rng, outcome = np.random.default_rng(0), bc.Outcome("time", "event", entry="entry")
    data = trial(120).assign(w=rng.uniform(20, 200, 120), entry=rng.uniform(-1, 0.5, 120).clip(0))
    data = data.query("time > entry")

    def curve(weights):
        return bc.kaplan_meier(data.assign(w=weights), outcome, weights="w")

    found, moves = curve(data["w"]), 1 + 1e-6 * np.eye(len(data))
    slopes = [(curve(data["w"] * move)["estimate"] - found["estimate"]) / 1e-6 for move in moves]
    np.testing.assert_allclose(found["se"], np.linalg.norm(slopes, axis=0), atol=1e-6)
