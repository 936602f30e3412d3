"""Delayed entry, censoring and changes of covariate that fall inside a rounded unit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import build
from scipy import optimize

import bayescure as bc
from bayescure.errors import collecting

FAMILIES = ["mixture", "promotion"]
COMPLETED = bc.Outcome("time", "event", entry="entry", resolution=1, rounding="down")
WEEKS = bc.Outcome(
    "week", "loss", entry="start", id="id", threshold=20, resolution=1, rounding="down"
)


def completed_units(n, entry, seed=0, exact_entry=False, shape=1.0):
    """Simulated: a cure of 0.4, with the times in completed units. ``entry`` draws the entries."""
    rng = np.random.default_rng(seed)
    time = np.where(rng.random(n) < 0.6, 3 * rng.weibull(shape, n), np.inf)
    start = entry(rng, n)
    end = start + rng.uniform(10, 30, n)
    data = {"entry": start if exact_entry else start // 1, "time": np.minimum(time, end) // 1}
    return pd.DataFrame(data | {"event": time <= end})[time > start]


def errors(row, truth):
    return abs(row["estimate"] - truth) / row["se"]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_npmle_allows_for_exact_entry_within_a_unit(family):
    data = completed_units(20_000, lambda rng, n: rng.uniform(0, 4, n), exact_entry=True)
    assert errors(build(family, data, COMPLETED, "1").npmle().standardised().iloc[0], 0.4) < 3.5


def test_that_npmle_is_the_maximum_with_a_constant_hazard_on_each_unit():
    data = completed_units(400, lambda rng, n: rng.uniform(0, 4, n), exact_entry=True)
    data = data.assign(event=data["event"] & (data["time"] < 5), time=data["time"].clip(upper=5))
    data.iloc[:30, 0] = 0.0
    entry, time, event = (data[name].to_numpy()[:, None] for name in ("entry", "time", "event"))
    units = np.arange(5)
    survived = np.clip(np.minimum(time + 0.5 * ~event, units + 1) - np.maximum(entry, units), 0, 1)
    fatal = event * (time == units) * (units + 1 - np.maximum(entry, units))

    def loss(log_rates):
        rates = np.exp(log_rates)
        return (survived @ rates).sum() - np.log(-np.expm1(-fatal[event[:, 0]] @ rates)).sum()

    best = optimize.minimize(loss, np.full(5, -2.0))
    fit = bc.PromotionTimeCure(data, COMPLETED).npmle()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    found = fit.cumulative_hazard(data[:1], units + 1)["estimate"]
    np.testing.assert_allclose(found, np.exp(best.x).cumsum(), rtol=1e-3)


ENTRIES = {
    "evenly from 0": lambda rng, n: rng.uniform(0, 5, n),
    "late in the first unit": lambda rng, n: rng.gamma(6, 0.15, n),
    "most truly at 0": lambda rng, n: np.where(rng.random(n) < 0.7, 0, rng.uniform(0, 5, n)),
    "a wave early in a unit": lambda rng, n: np.where(rng.random(n) < 0.1, 0, 1.1),
}


@pytest.mark.parametrize("method", ["npmle", "mle"])
@pytest.mark.parametrize("entry", ENTRIES)
def test_an_estimates_interval_allows_for_where_in_the_unit_they_entered(entry, method):
    data = completed_units(30_000, ENTRIES[entry])
    cure = getattr(bc.MixtureCure(data, COMPLETED), method)().standardised().iloc[0]
    assert cure["lower"] < 0.4 < cure["upper"]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("entry", ENTRIES)
def test_so_does_a_posteriors(entry, family, tmp_path):
    fit = build(family, completed_units(10_000, ENTRIES[entry]), COMPLETED, "1").fit(seed=1)
    cure = fit.standardised(prob=0.99).iloc[0]
    assert cure["lower"] < 0.4 < cure["upper"]
    fit.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").standardised(prob=0.99).iloc[0].equals(cure)


def test_one_odd_entry_changes_next_to_nothing():
    def cure(data, outcome=COMPLETED):
        return bc.MixtureCure(data, outcome).npmle().standardised().iloc[0]

    data = completed_units(5000, ENTRIES["evenly from 0"])
    odd = (data["time"] > 9).idxmax()
    imputed = data.assign(entry=data["entry"].mask(data.index == odd, 2.3))
    np.testing.assert_allclose(cure(imputed), cure(data), atol=1e-3)
    data = completed_units(3000, lambda _, n: np.zeros(n))
    plain = cure(data, bc.Outcome("time", "event", resolution=1, rounding="down"))
    with pytest.warns(bc.DataWarning, match="is rounded to 0"):
        all_at_0 = cure(data)
    assert all_at_0["estimate"] == pytest.approx(plain["estimate"])
    for stray in (1, 5):
        data.loc[(data["time"] > 9).idxmax(), "entry"] = stray
        with pytest.warns(bc.DataWarning, match="is rounded to 0"):
            np.testing.assert_allclose(cure(data), all_at_0, atol=1e-3)


@pytest.mark.parametrize("method", ["npmle", "mle", pytest.param("fit", marks=pytest.mark.slow)])
def test_the_interval_allows_for_entries_that_are_all_rounded_to_0(method):
    data = completed_units(10_000, lambda rng, n: rng.uniform(0.5, 0.7, n))
    assert not data["entry"].any()
    with pytest.warns(bc.DataWarning, match="is rounded to 0"):
        fit = getattr(bc.MixtureCure(data, COMPLETED), method)()
    cure = fit.standardised().iloc[0]
    assert cure["lower"] < 0.4 < cure["upper"]
    without = bc.MixtureCure(data, replace(COMPLETED, entry=None)).npmle().standardised().iloc[0]
    assert without["lower"] > 0.4


def test_competing_causes_share_the_doubt_about_entry():
    data = completed_units(20_000, ENTRIES["evenly from 0"])
    data["cause"] = data["event"] * (1 + data.index % 2)
    first = bc.PromotionTimeCure(data, replace(COMPLETED, event="cause", event_value=1))
    both = bc.CompetingRisks({"a": first, "b": first.with_event(2)}).npmle()
    either = bc.PromotionTimeCure(data, COMPLETED).npmle()
    found, wanted = (fit.survival(data[:1], 5)["se"].iloc[0] for fit in (both, either))
    assert found == pytest.approx(wanted, rel=0.05)


def test_what_follows_the_last_entry_keeps_its_precision():
    data = completed_units(5000, ENTRIES["evenly from 0"])
    later = data[data["time"] >= 5].assign(entry=0.0, time=lambda d: d["time"] - 5)
    alone = bc.Outcome("time", "event", resolution=1, rounding="down")
    found = bc.PromotionTimeCure(data, COMPLETED).npmle().standardised(given=5).iloc[0]
    wanted = bc.PromotionTimeCure(later, alone).npmle().standardised().iloc[0]
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


def test_a_smooth_hazard_cannot_hide_in_the_half_unit_that_the_censored_miss():
    """Most are censored within the last unit with events, whose risk is 0.3."""
    rng, n = np.random.default_rng(0), 20_000
    time = np.where(rng.random(n) < 0.1, rng.uniform(0, 2, n), 2 + rng.exponential(1 / 0.357, n))
    end = np.where(rng.random(n) < 0.9, rng.uniform(2, 3, n), 9)
    data = pd.DataFrame({"time": np.minimum(time, end) // 1, "event": time <= end})
    outcome = bc.Outcome("time", "event", threshold=3, resolution=1, rounding="down")
    fit = bc.PromotionTimeCure(data, outcome, baseline=bc.Piecewise(knots=[2, 2.5])).map()
    assert fit.standardised()["estimate"].iloc[0] == pytest.approx(0.9 * 0.7, abs=0.02)


@pytest.mark.parametrize("effect", [0.0, 0.7])
@pytest.mark.parametrize("recorded", ["by the day", "in completed weeks", "even after the loss"])
def test_an_exposure_that_starts_within_a_week_counts_from_the_next(recorded, effect):
    rng, n = np.random.default_rng(0), 20_000
    start = np.where(rng.random(n) < 0.5, rng.uniform(5, 14, n), np.inf)
    week = 5 + rng.exponential(1 / 0.02, n)
    week = np.where(week > start, start + rng.exponential(np.exp(-effect) / 0.02, n), week)
    if recorded != "even after the loss":
        start[start >= week] = np.inf
    start = np.where(np.isinf(start), np.nan, start)
    data = {"week": np.minimum(week, 25) // 1, "loss": week < 25}
    data["since"] = start // 1 if recorded == "in completed weeks" else start
    model = bc.PromotionTimeCure(bc.split_at(data, WEEKS, x="since"), WEEKS, risk="x")
    assert "counted from the next unit" in " ".join(repr(model).split())
    assert errors(model.npmle().summary().loc["risk", "x"], effect) < 3.5


@pytest.mark.parametrize(
    ("rounding", "ends"), [("down", [8, 10]), ("up", [8, 9]), ("nearest", [7.5, 9.5])]
)
def test_changes_in_one_unit_and_in_the_events_own_unit_leave_no_empty_row(rounding, ends):
    """The first subject changes twice in one unit, and again in that of the event."""
    last_change = 9.2 if rounding == "down" else 8.8
    rows = pd.DataFrame(
        {
            "id": [1, 1, 1, 1, 2, 3],
            "start": [0, 7.2, 7.4, last_change, 0, 0],
            "week": [7.2, 7.4, last_change, 9, 5, 12],
            "loss": [0, 0, 0, 1, 1, 0],
            "dose": [0.0, 1, 2, 3, 1, 2],
        }
    )
    outcome = bc.Outcome("week", "loss", entry="start", id="id", resolution=1, rounding=rounding)
    with collecting():  # Of so few subjects.
        cohort = bc.PromotionTimeCure(rows, outcome, risk="dose")._problem.cohort
    own = cohort.take(np.flatnonzero(cohort.subjects == 0))
    assert own.covariates["dose"].tolist() == [0, 2]
    assert own.observations.entry.tolist() == [0, ends[0]]
    assert own.observations.upper.tolist() == [np.inf, ends[1]]
    assert not cohort.observations.set_aside


def test_an_entry_rounded_to_0_is_late_under_an_entry_model():
    rng, n = np.random.default_rng(0), 30_000
    time = np.where(rng.random(n) < 0.6, 6 * rng.beta(1, 3, n), np.inf)
    entry = rng.uniform(0, 6, n)
    data = pd.DataFrame({"entry": entry // 1, "time": np.minimum(time, 6) // 1, "event": time < 6})
    outcome = bc.Outcome("time", "event", entry="entry", threshold=6, resolution=1, rounding="down")
    fit = bc.MixtureCure(data[time > entry], outcome, entry_model="uniform").mle()
    assert fit.standardised()["estimate"].iloc[0] == pytest.approx(0.4, abs=0.025)
    assert bc.checks.entry_law(fit).p_value > 0.001


def test_a_posterior_doubts_the_hazard_where_nobody_is_at_risk():
    """A third of the risk falls in a gap between two waves of entry."""
    rng, n = np.random.default_rng(0), 3000
    early = rng.random(n) < 0.4
    time = np.where(early, rng.normal(1.5, 0.35, n).clip(0.01), rng.uniform(0, 6, n))
    time[rng.random(n) < 0.5] = np.inf
    entry = np.where(np.arange(n) % 2, 0.0, 2.0)
    end = np.where(entry == 0, 1.0, 12.0)
    data = pd.DataFrame({"entry": entry, "time": np.minimum(time, end), "event": time <= end})
    with pytest.warns(bc.IdentifiabilityWarning, match="risk set is empty"):
        model = bc.PromotionTimeCure(data[time > entry], bc.Outcome("time", "event", entry="entry"))
    assert "baseline:unseen_1" in model.with_priors("flat").with_priors(None).priors.index
    cure = model.fit(seed=1, progress=False).standardised(prob=0.99).iloc[0]
    assert cure["lower"] < 0.5 < cure["upper"]
    assert model.mle().converged


@pytest.mark.parametrize("family", FAMILIES)
def test_an_entrant_who_has_the_event_in_the_last_unit_does_not_move_the_curve(family):
    rng, size = np.random.default_rng(0), 4000
    time = np.where(rng.random(size) < 0.6, 3 * rng.exponential(size=size), np.inf)
    entry = rng.uniform(-2, 4, size).clip(0)
    data = pd.DataFrame({"entry": entry // 1, "time": time.clip(0, 5.9) // 1, "event": time < 5.9})
    data = data[time > entry].reset_index(drop=True)
    one_more = pd.concat([data, pd.DataFrame({"entry": [5], "time": 5, "event": True})])
    with collecting():  # Follow-up ends while events still come.
        before, after = (
            build(family, each.reset_index(drop=True), COMPLETED, "1").mle().standardised([2, 5])
            for each in (data, one_more)
        )
    assert (abs(after["estimate"] - before["estimate"]) < 0.25 * before["se"]).all()
