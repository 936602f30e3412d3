"""Modelled entry times: recovery of the truth, and the checks of the entry law."""

import numpy as np
import pandas as pd
import pytest
from cohorts import ENTERED, PIAO_TRUTH, build, piao

import bayescure as bc
from bayescure.errors import collecting

LAWS = ["uniform", "weibull"]


def errors(summary, law):
    """Each estimate's distance from the truth, in standard errors."""
    truth = PIAO_TRUTH | (
        {("entry", "shape"): 1, ("entry", "scale"): 2.8} if law == "weibull" else {}
    )
    truth = pd.Series(truth).loc[summary.index]
    return ((summary["estimate"] - truth) / summary["se"]).abs()


@pytest.mark.parametrize("law", LAWS)
def test_maximum_likelihood_recovers_the_truth_and_the_naive_fit_does_not(law):
    model = build("mixture", piao(20_000, law), ENTERED, entry_model=law)
    for estimate in (model.npmle(), model.mle()):
        assert len(estimate.summary()) == (7 if law == "weibull" else 5)
        assert errors(estimate.summary(), law).max() < 3
    assert errors(model.naive(), law).max() > 3


@pytest.mark.parametrize("law", LAWS)
def test_so_does_the_posterior(law, posterior):
    modelled = build("mixture", piao(600, law), ENTERED, entry_model=law).fit(seed=1)
    assert errors(modelled.summary(), law).max() < 3
    assert bc.checks.entry_law(modelled).passed
    with pytest.raises(bc.ModelError, match="one models the entry times"):
        bc.compare(modelled, posterior)


@pytest.mark.parametrize("law", LAWS)
def test_the_algorithms_agree(law):
    model = build("mixture", piao(400, law), ENTERED, entry_model=law)
    newton, em, ghost = (model.npmle(name) for name in ("newton", "em", "ghost"))
    pd.testing.assert_frame_equal(em.summary(), newton.summary(), atol=1e-5)
    assert np.diff(em.history).min() > -1e-9
    assert ghost.settings["variance"] == "profile"
    gaps = (ghost.summary() - newton.summary())["estimate"] / newton.summary()["se"]
    assert gaps.iloc[:5].abs().max() < 0.5
    assert errors(ghost.summary(), law).max() < 3


def test_the_flat_mode_is_the_maximum_likelihood():
    options = {"entry_model": "weibull", "baseline": bc.Piecewise(3), "priors": "flat"}
    model = build("promotion", piao(300, "weibull"), ENTERED, **options)
    pd.testing.assert_frame_equal(model.map().summary(), model.mle().summary(), atol=1e-3)


def test_the_generalised_gamma_finds_the_weibull_within_it():
    entry = (
        build("mixture", piao(5000, "weibull"), ENTERED, entry_model="gengamma")
        .npmle()
        .summary()
        .loc["entry"]
    )
    assert ((entry["estimate"] - [1, 2.8, 1]).abs() < 3 * entry["se"]).all()


def test_length_biased_sampling_narrows_the_intervals():
    modelled, conditional = (
        build("mixture", piao(1000), ENTERED, entry_model=law) for law in ("uniform", None)
    )
    assert (modelled.npmle().summary()["se"] < conditional.npmle().summary()["se"]).all()


def test_the_stationarity_test_holds_its_level_with_cured_subjects():
    cohorts = np.array_split(np.arange(60_000), 300)
    data = piao(60_000, follow_up=40)
    with collecting():  # Now and then a cohort has an event in its thin start.
        models = [bc.PromotionTimeCure(data.iloc[rows], ENTERED) for rows in cohorts]
    rejected = [not bc.checks.stationarity(model).passed for model in models]
    assert abs(np.mean(rejected) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 300)


def test_both_checks_reject_uniform_entry_when_it_is_early():
    model = build("mixture", piao(300, "weibull"), ENTERED, entry_model="uniform")
    check = bc.checks.stationarity(model)
    assert check.p_value < 1e-6
    assert "earlier" in check.message
    assert not bc.checks.entry_law(model.npmle()).passed


@pytest.mark.parametrize(
    ("outcome", "reason"),
    [
        (bc.Outcome("time", "event", threshold=20), "needs an entry column"),
        (bc.Outcome("time", "event", entry="entry"), "needs a threshold"),
    ],
)
def test_an_entry_model_needs_entry_and_a_threshold(outcome, reason):
    with pytest.raises(bc.ModelError, match=reason):
        bc.MixtureCure(piao(50), outcome, entry_model="weibull")
