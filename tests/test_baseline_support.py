"""Smooth baselines live where the events are, and the audit says when one does not fit."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build, trial
from scipy import stats

import bayescure as bc

FAMILIES = ["mixture", "promotion"]
WEEKS = bc.Outcome("exit", "cause", event_value=3, entry="entry", threshold=20, resolution=1)
ENTERED = bc.Outcome("time", "event", entry="entry", threshold=20)


def long_follow_up(n=2000):
    """A promotion-time cohort whose cure at x = 0 is exp(-1); censoring has a long tail."""
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.5, n)
    share = rng.exponential(size=n) / np.exp(0.5 * x)
    time = np.where(share < 1, -np.log1p(-np.where(share < 1, share, 0)), np.inf)
    end = rng.exponential(5, n)
    return pd.DataFrame({"time": np.minimum(time, end), "event": time <= end, "x": x})


def early_losses(n=1100):
    """A risk of 0.16, all of it in weeks 5 to 14, with entry from week 4."""
    rng = np.random.default_rng(0)
    time = np.where(rng.random(n) < 0.16, 5 + 9 * rng.beta(1.2, 2, n), np.inf)
    entry = 4 + 8 * rng.beta(1.5, 2, n)
    data = pd.DataFrame({"entry": entry, "time": np.minimum(time, 20), "event": time < 20})
    return data[time > entry].reset_index(drop=True)


def assert_agrees(found, wanted, within=0.4):
    """In the estimate and both limits, to a share of the reference's standard error."""
    gaps = (found - wanted)[["estimate", "lower", "upper"]].abs()
    assert gaps.max() < within * wanted["se"]


def cure(fit):
    return fit.standardised().iloc[0]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("baseline", "threshold"),
    [
        *product([bc.Spline(), bc.Piecewise(), bc.Spline(6)], [None, 15]),
        (bc.Piecewise(knots=[0.3, 0.8, 1.5, 2.5, 4]), None),
    ],
    ids=repr,
)
def test_long_follow_up_leaves_the_cure_where_the_npmle_puts_it(family, baseline, threshold):
    outcome = bc.Outcome("time", "event", threshold=threshold)
    model = build(family, long_follow_up(), outcome, "x", baseline=baseline)
    assert_agrees(cure(model.mle()), cure(model.npmle()), within=1)


def test_so_does_the_posterior_and_it_covers_the_truth():
    model = build("promotion", long_follow_up(), TIMES, "x")
    found, wanted = (
        fit.cure_probability({"x": 0}).iloc[0] for fit in (model.fit(seed=1), model.npmle())
    )
    assert found["lower"] < np.exp(-1) < found["upper"]
    assert_agrees(found, wanted)


@pytest.mark.parametrize("method", ["fit", "mle"])
def test_the_mixture_puts_no_unseen_events_in_the_last_days(method):
    rng, n = np.random.default_rng(2), 600
    x = rng.integers(0, 2, n)
    susceptible = rng.random(n) < np.where(x, 0.42, 0.6)
    time = np.where(susceptible, rng.lognormal(np.log(480), 1.1, n), np.inf)
    end = np.abs(rng.normal(2350, 350, n))
    data = pd.DataFrame({"time": np.minimum(time, end), "event": time < end, "x": x})
    model = build("mixture", data, TIMES, "x")
    fit = model.fit(seed=1) if method == "fit" else model.mle()
    assert_agrees(cure(fit), cure(model.npmle()))


@pytest.mark.parametrize("entry_model", [None, "gengamma"])
def test_a_stretch_without_subjects_adds_no_risk_and_warns(entry_model):
    data = early_losses()
    wanted = cure(bc.MixtureCure(data, ENTERED).mle())
    if entry_model is None:
        data.loc[(~data["event"]).idxmax(), "entry"] = 0.0
    with pytest.warns(bc.DataWarning, match=r"From time 0 to 4\.\d+ at most.*origin=4\."):
        model = bc.MixtureCure(data, ENTERED, entry_model=entry_model)
    found = cure(model.mle())
    assert found["lower"] < 0.84 < found["upper"]
    assert found["estimate"] == pytest.approx(wanted["estimate"], abs=0.02)


def test_one_early_entrant_does_not_move_the_abortion_risk(real):
    data, outcome = (
        real("abortion"),
        WEEKS,
    )
    wanted = cure(bc.MixtureCure(data, outcome).fit(seed=1))
    data.loc[(data["cause"] == 2).idxmax(), "entry"] = 0
    with pytest.warns(bc.DataWarning, match="From time 0 to 4 at most 1 subject"):
        model = bc.MixtureCure(data, outcome)
    assert_agrees(cure(model.fit(seed=1)), wanted)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", ["abortion", "e1684"])
def test_the_default_cure_is_kaplan_meiers_plateau_on_real_data(real, name, family):
    outcome = bc.Outcome("FAILTIME", "FAILCENS")
    if name == "abortion":
        outcome = WEEKS
    plateau = bc.kaplan_meier(real(name), outcome).iloc[-1]
    found = cure(build(family, real(name), outcome, "1").fit(seed=1))
    assert found["lower"] < plateau["estimate"] < found["upper"]
    assert plateau["lower"] < found["estimate"] < plateau["upper"]


def test_explicit_knots_and_origins_keep_their_meaning():
    data = long_follow_up(400)
    beyond = float(data["time"][data["event"]].max()) + 1
    fit = build("promotion", data, TIMES, "1", baseline=bc.Piecewise(knots=[1, beyond])).mle()
    rates = fit.hazard(data[:1], [0.5, 1.5])["estimate"]
    for rate, (start, stop) in zip(rates, [(0, 1), (1, beyond)], strict=True):
        events = (data["event"] & data["time"].between(start, stop)).sum()
        assert rate == pytest.approx(events / (data["time"].clip(start, stop) - start).sum())
    outcome = bc.Outcome("time", "event", entry="entry", threshold=20, origin=4.5)
    prior = bc.MixtureCure(early_losses(), outcome).prior_predictive(draws=100, seed=0)
    assert prior.hazard(data[:1], 4.51)["lower"].iloc[0] > 0


@pytest.mark.parametrize("family", FAMILIES)
def test_any_time_within_follow_up_can_be_asked_for(family):
    data = long_follow_up(400)
    fit, who, end = build(family, data, TIMES, "x").mle(), {"x": 1}, data["time"].max()
    plateau = fit.cure_probability(who)["estimate"].iloc[0]
    np.testing.assert_allclose(fit.survival(who, [end / 2, end, 9 * end])["estimate"], plateau)
    assert fit.survival(who)["time"].iloc[-1] == fit.rmst(who)["time"].iloc[0] == end
    assert fit.hazard(who, end / 2)["estimate"].iloc[0] == 0
    assert fit.cure_probability(who, given=end / 2)["lower"].iloc[0] == 1
    areas = fit.rmst(who, [end / 2, end])["estimate"]
    assert areas[1] - areas[0] == pytest.approx(plateau * end / 2)
    with pytest.warns(bc.IdentifiabilityWarning, match="Nobody uncured is left"):
        assert fit.survival(who, end, given=end / 2, susceptible=True)["estimate"].isna().all()


@pytest.mark.parametrize("method", ["fit", "mle", "map"])
def test_the_audit_names_a_baseline_that_cannot_fit(method):
    model = build("promotion", long_follow_up(), TIMES, "x", baseline=bc.Piecewise(1))
    with pytest.warns(bc.AuditWarning, match="likely cause is the baseline") as caught:
        fit = getattr(model, method)(**({"seed": 1} if method == "fit" else {}))
    assert "from the data's own near time" in str(caught[0].message)
    assert str(caught[0].message) in map(str, fit.warnings)


def test_the_audit_sees_through_windows_and_a_background_hazard():
    data, rng = long_follow_up(), np.random.default_rng(1)
    data["lower"] = np.maximum(data["time"] - data["event"] * rng.uniform(0, 0.3, len(data)), 0)
    data["upper"] = (data["lower"] + 0.3).where(data["event"])
    other = rng.exponential(20, len(data))
    deaths = data.assign(time=np.minimum(data["time"], other).clip(upper=12), rate=0.05)
    deaths["event"] = (data["event"] | (other < data["time"])) & (deaths["time"] < 12)
    for rows, outcome, options in [
        (data, bc.Outcome(lower="lower", upper="upper"), {}),
        (deaths, TIMES, {"background_hazard": "rate"}),
    ]:
        assert not build("promotion", rows, outcome, "x", **options).mle().warnings
        with pytest.warns(bc.AuditWarning):
            build("promotion", rows, outcome, "x", baseline=bc.Piecewise(1), **options).mle()


def test_the_audit_allows_for_censoring_that_depends_on_a_covariate():
    data = trial(6000, incidence=3)
    data["event"] &= (data["x"] == 0) | (data["time"] < 0.4)
    data.loc[data["x"] == 1, "time"] = data["time"].clip(upper=0.4)
    fit = build("mixture", data, TIMES).mle()
    own = bc.kaplan_meier(data, TIMES).iloc[-1]
    assert abs(cure(fit)["estimate"] - own["estimate"]) > 5 * own["se"]
    assert not fit.warnings and "Kaplan-Meier" in fit.settings["audit"]


def test_the_audit_names_a_default_prior_that_erases_a_precomputed_product():
    data = trial(1500).eval("year = 2010 + 5 * z\nproduct = x * year")
    data["event"] &= (data["x"] == 0) | (data["z"] < 0.3)
    data.loc[~data["event"], "time"] = 9.0
    with pytest.warns(bc.AuditWarning, match="a default prior.*product in the formula"):
        build("promotion", data, TIMES, "x + year + product").fit(seed=1)


def test_wide_first_windows_do_not_move_the_risk_to_before_entry():
    """A hump at time 1, entry around it, and visits every 1 to 3. With knots from the events
    alone, the risk is 0.05 too high, and no interval covers it."""

    def cumulative(t):
        return 0.8 * stats.lognorm(0.2).cdf(t) + 0.5 * stats.lognorm(0.3, scale=5).cdf(t)

    rng, grid, size, covered = np.random.default_rng(0), np.linspace(0, 30, 30_000), 5000, 0
    for _ in range(8):
        time = np.interp(rng.exponential(size=size), cumulative(grid), grid, right=np.inf)
        entry, apart = rng.gamma(3, 0.25, size), rng.uniform(1, 3, size)
        lower = entry + apart * np.floor((np.minimum(time, 20) - entry) / apart)
        upper = np.where(time < 20, lower + apart, np.inf)
        data = pd.DataFrame({"entry": entry, "lower": lower, "upper": upper})[time > entry]
        outcome = bc.Outcome(lower="lower", upper="upper", entry="entry")
        fit = bc.PromotionTimeCure(data, outcome).mle()
        found = fit.standardised([2.5]).iloc[0]
        covered += found["lower"] < np.exp(-cumulative(2.5)) < found["upper"]
    assert covered >= 6


def test_the_time_before_most_enter_is_its_own_piece_even_with_few_visit_days():
    rng, size = np.random.default_rng(0), 4000
    time = np.where(rng.random(size) < 0.4, 10 * rng.weibull(0.5, size), np.inf)
    entry = rng.integers(3, 6, size) * (rng.random(size) > 0.01)
    upper = np.where(time < 72, 12 * np.ceil(time / 12), np.inf)
    lower = np.clip(upper - 12, entry, 72)
    data = pd.DataFrame({"entry": entry, "lower": lower, "upper": upper})[time > entry]
    outcome = bc.Outcome(lower="lower", upper="upper", entry="entry")
    found = bc.MixtureCure(data, outcome, baseline=bc.Piecewise()).mle().standardised([12]).iloc[0]
    assert found["se"] > 0.045  # Only the 40 who enter at 0 show the risk before time 3.
    assert found["lower"] < 0.6 + 0.4 * np.exp(-(1.2**0.5)) < found["upper"]


def test_a_caption_says_that_there_is_no_hazard_long_before_the_first_event():
    data, said = trial(300), "no hazard before time"
    data = data.assign(time=data["time"] + 5)
    fit = bc.MixtureCure(data, bc.Outcome("time", "event")).mle()
    early, late = fit.standardised([3, 6]), fit.standardised([0, 6])
    assert early["lower"].iloc[0] == 1 and said in early.attrs["caption"]
    assert said not in late.attrs["caption"]
    assert said in fit.survival(times=3).attrs["caption"]
    from_zero = bc.MixtureCure(data, bc.Outcome("time", "event", origin=0)).mle()
    assert said not in from_zero.standardised([3, 6]).attrs["caption"]
