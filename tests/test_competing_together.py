"""What competing causes must know of one another: weights, separation, entry and the end."""

import numpy as np
import pandas as pd
import pytest
from cohorts import build
from scipy.special import expit

import bayescure as bc
from bayescure.errors import collecting


def both(model):
    return bc.CompetingRisks({"a": model, "b": model.with_event(2)})


def ended(a, b, end, **columns):
    every = np.array(np.broadcast_arrays(end, a, b))
    return pd.DataFrame({"time": every.min(axis=0), "cause": every.argmin(axis=0), **columns})


FIRST = bc.Outcome("time", "cause", event_value=1)


@pytest.fixture(scope="module")
def case_cohort():
    """Simulated: every case, and 8% of the rest."""
    rng, n = np.random.default_rng(0), 8000
    a, b = np.where(rng.random((2, n)) < 0.3, 2 * rng.weibull(1.4, (2, n)), np.inf)
    data = ended(a, b, rng.uniform(6, 20, n))
    chance = np.where(data["cause"] == 0, 0.08, 1.0)
    return data.assign(weight=1 / chance)[rng.random(n) < chance]


@pytest.mark.parametrize("variance", ["sandwich", "bootstrap"])
def test_sampling_weights_correlate_the_causes(case_cohort, variance, tmp_path):
    weighted = {"weights": "weight", "weight_type": "sampling"}
    model = both(bc.PromotionTimeCure(case_cohort, FIRST, **weighted))
    model.npmle(variance=variance, seed=1, replicates=150, progress=False).save(tmp_path / "fit.nc")
    fit, anyone = bc.load(tmp_path / "fit.nc"), case_cohort[:1]
    either = bc.Outcome("time", "cause", event_value=[1, 2])
    free = bc.kaplan_meier(case_cohort, either, **weighted).query("time <= 6").iloc[-1]
    risks = bc.aalen_johansen(case_cohort, FIRST, {"a": 1, "b": 2}, **weighted).query("time <= 6")
    tolerance = 0.02 if variance == "sandwich" else 0.2  # 3.5 Monte Carlo errors
    assert fit.survival(anyone, 6)["se"].iloc[0] == pytest.approx(free["se"], rel=tolerance)
    found = fit.cumulative_incidence(anyone, 6)["se"]
    np.testing.assert_allclose(found, risks["se"].iloc[-2:], rtol=tolerance)
    if variance == "sandwich":
        pooled = bc.pool([fit, fit]).survival(anyone, 6)["se"].iloc[0]
        assert pooled == pytest.approx(free["se"], rel=tolerance)


def test_one_causes_net_risk_allows_for_surviving_the_other_until_entry(tmp_path):
    rng, n = np.random.default_rng(0), 40_000
    z = rng.binomial(1, 0.5, n)
    a = np.where(rng.random(n) < expit(1.5 * z - 1), 3 * rng.weibull(1.3, n), np.inf)
    b = rng.exponential(1 / np.where(z, 0.25, 0.02))
    entry = np.where(rng.random(n) < 0.1, 0, rng.uniform(0, 6, n))
    data = ended(a, b, entry + 15, z=z, entry=entry).query("time > entry")
    first, second = (bc.Outcome("time", "cause", event_value=k, entry="entry") for k in (1, 2))
    models = {
        "a": bc.MixtureCure(data, first, incidence="z", baseline=bc.Weibull()),
        "b": bc.MixtureCure(data, second, incidence=None, latency="z", baseline=bc.Exponential()),
    }
    own = bc.CompetingRisks(models).mle()["a"]
    cure, alone = own.standardised().iloc[0], models["a"].mle().standardised().iloc[0]
    assert abs(cure["estimate"] - np.isinf(a).mean()) < 4 * cure["se"]
    assert abs(alone["estimate"] - np.isinf(a).mean()) > 4 * cure["se"]
    assert bc.pool([own, own]).standardised()["estimate"].iloc[0] == pytest.approx(cure["estimate"])
    own.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert isinstance(loaded, bc.Estimate) and loaded.standardised().iloc[0].equals(cure)


@pytest.mark.parametrize("method", ["npmle", "mle"])
@pytest.mark.parametrize("family", ["mixture", "promotion"])
def test_a_separated_cause_leaves_the_others_their_intervals(family, method):
    rng, n = np.random.default_rng(0), 2000
    x = rng.binomial(1, 0.5, n)
    a, b = np.where(rng.random((2, n)) < 0.4, 2 * rng.weibull(1.4, (2, n)), np.inf)
    data = ended(a, np.where(x, b, np.inf), rng.uniform(8, 20, n), x=x)
    parts = {"incidence": "x"} if family == "mixture" else {"risk": "x"}
    model = (bc.MixtureCure if family == "mixture" else bc.PromotionTimeCure)(data, FIRST, **parts)
    with pytest.warns(bc.SeparationWarning, match="Cause b"):
        fit = getattr(both(model), method)()
    found = fit.cumulative_incidence({"x": [0, 1]}, 7)
    own = bc.aalen_johansen(data, FIRST, {"a": 1, "b": 2}, by="x").query("time <= 7")
    own = own.groupby(["group", "cause"]).last()
    np.testing.assert_allclose(found["estimate"], own["estimate"], atol=0.015)
    np.testing.assert_allclose(found["se"].iloc[[0, 2, 3]], own["se"].iloc[[0, 2, 3]], rtol=0.1)
    assert np.isnan(found["upper"].iloc[1])  # No events there, which is no proof of no risk.
    assert not fit.converged and "no finite estimate" in found.attrs["caption"]


@pytest.mark.parametrize("kind", [bc.MixtureCure, bc.PromotionTimeCure])
def test_under_sampling_weights_too_a_value_at_its_limit_has_no_interval(case_cohort, kind):
    data = case_cohort.assign(x=np.arange(len(case_cohort)) % 2).query("cause != 2 or x == 0")
    formula = {"incidence" if kind is bc.MixtureCure else "risk": "x"}
    with pytest.warns(bc.SeparationWarning):
        fit = both(kind(data, FIRST, weights="weight", weight_type="sampling", **formula)).npmle()
    assert fit.contrast("x", cause="b")["upper"].isna().tolist() == [False, True, False, True]


def test_a_cause_of_which_nobody_is_cured_keeps_its_incidence_terms():
    rng, n = np.random.default_rng(0), 3000
    x = rng.binomial(1, 0.5, n)
    a = np.where(rng.random(n) < 0.4, rng.exponential(2, n), np.inf)
    data = ended(a, rng.exponential(np.where(x, 2, 12)), np.inf, x=x)
    with collecting() as notes:
        fit = both(bc.MixtureCure(data, FIRST, incidence="x")).npmle()
    assert "Nobody is cured of this cause" in str(notes[-1]) and len(fit.warnings) == 1
    found = fit.contrast("x", cause="a").iloc[:2]
    counted = (data["cause"] == 1).groupby(x).mean().to_numpy()
    assert (np.abs(found["estimate"] - counted) < found["se"]).all()


@pytest.mark.parametrize("rounding", ["up", "down"])
@pytest.mark.parametrize("family", ["mixture", "promotion"])
def test_three_causes_of_which_everyone_has_one(real, family, rounding):
    data, causes = real("abortion"), {"termination": 1, "birth": 2, "loss": 3}
    options = {"entry": "entry", "resolution": 1, "rounding": rounding}
    outcome = bc.Outcome("exit", "cause", event_value=3, **options)
    with collecting():  # Nobody is cured of birth.
        loss = build(family, data, outcome, "group")
        fit = bc.CompetingRisks({k: loss.with_event(code) for k, code in causes.items()}).npmle()
        own = (
            bc.aalen_johansen(data, outcome, causes, by="group").groupby(["group", "cause"]).last()
        )
    found = fit.cumulative_incidence({"group": [0, 1]}, 45).set_index(["group", "cause"])
    assert found["estimate"].groupby("group").sum().tolist() == pytest.approx([1, 1], abs=1e-6)
    gaps = found["estimate"].sort_index().to_numpy() - own["estimate"].to_numpy()
    assert (np.abs(gaps) < 1.5 * found["se"].sort_index().to_numpy()).all()


@pytest.mark.parametrize("algorithm", ["newton", "em"])
def test_a_curve_that_nobody_outlasts_falls_to_0(algorithm):
    data = pd.DataFrame({"time": np.repeat([1, 2, 3], [50, 30, 20]), "event": 1})
    outcome = bc.Outcome("time", "event", resolution=1)
    with pytest.warns(bc.IdentifiabilityWarning, match="not identified"):
        fit = bc.PromotionTimeCure(data, outcome).npmle(algorithm)
    found = fit.standardised([1, 2, 3])
    np.testing.assert_allclose(found["estimate"], [0.5, 0.2, 0], atol=1e-6)
    np.testing.assert_allclose(found["se"], [0.05, 0.04, 0], atol=1e-6)
    assert fit.summary()["estimate"].iloc[0] == pytest.approx(np.log(-np.log(0.2)))


def test_split_at_does_not_turn_its_first_piece_into_the_other_cause():
    rng, n = np.random.default_rng(0), 500
    data = ended(*rng.exponential(3, (2, n)), np.inf, since=rng.uniform(0, 4, n))
    outcome = bc.Outcome("time", "cause", event_value=2, entry="start", id="id")
    rows = bc.split_at(data, outcome, x="since")
    assert rows["cause"].value_counts()[[1, 2]].equals(data["cause"].value_counts()[[1, 2]])
    split, whole = (
        bc.aalen_johansen(each, own, {"a": 1, "b": 2})["estimate"].iloc[-2:].tolist()
        for each, own in ((rows, outcome), (data, FIRST))
    )
    assert split == pytest.approx(whole)
