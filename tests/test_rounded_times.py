"""Times in whole units, ties, round-off, and the mixture's NPMLE for windows."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, WINDOWS, build, every_kind, trial
from scipy import optimize
from scipy.special import expit

import bayescure as bc
from bayescure.errors import collecting

FAMILIES = ["mixture", "promotion"]
ROUNDED = bc.Outcome("time", "event", resolution=1)


def whole_units(n, seed=0):
    """Cure 0.4, a mean latency of two units, and visits at each whole unit."""
    rng = np.random.default_rng(seed)
    time = np.where(rng.random(n) < 0.6, np.ceil(rng.exponential(2, n)), np.inf)
    end = np.ceil(rng.uniform(0, 20, n))
    return pd.DataFrame({"time": np.minimum(time, end), "event": time <= end})


@pytest.mark.parametrize("family", FAMILIES)
def test_ties_warn_and_a_resolution_gives_kaplan_meiers_plateau(family):
    data = whole_units(5000)
    with pytest.warns(bc.DataWarning, match=r"heavily tied.*resolution=1,"):
        build(family, data, TIMES, "1")
    own, model = bc.kaplan_meier(data, TIMES).iloc[-1], build(family, data, ROUNDED, "1")
    found = model.npmle().standardised().iloc[0]
    np.testing.assert_allclose(found[["estimate", "se"]], own[["estimate", "se"]], rtol=1e-4)
    assert model.mle().standardised()["estimate"].iloc[0] == pytest.approx(
        own["estimate"], abs=0.002
    )
    assert bc.kaplan_meier(data, ROUNDED)["estimate"].iloc[-1] == pytest.approx(own["estimate"])


@pytest.mark.parametrize(
    ("rounding", "window", "censored"),
    [("up", (6.5, 7), 9), ("down", (7, 7.5), 9.25), ("nearest", (6.75, 7.25), 9)],
)
def test_what_a_rounded_time_means(rounding, window, censored):
    data = {"time": [7, 9], "event": [1, 0]}
    outcome = bc.Outcome("time", "event", resolution=0.5, rounding=rounding)
    assert tuple(bc.turnbull(data, outcome).iloc[0][["start", "time"]]) == window
    assert bc.kaplan_meier(data, outcome)["time"].iloc[-1] == censored


@pytest.mark.parametrize("method", ["npmle", "mle"])
@pytest.mark.parametrize("family", FAMILIES)
def test_completed_units_with_events_at_time_zero_and_at_entry(family, method):
    rng, n = np.random.default_rng(0), 60_000
    time = np.where(rng.random(n) < 0.6, rng.exponential(3, n), np.inf)
    entry = np.where(rng.random(n) < 0.5, 0, rng.uniform(1, 5, n))
    end = entry + rng.exponential(12, n)
    data = pd.DataFrame(
        {"entry": entry // 1, "time": np.minimum(time, end) // 1, "event": time <= end}
    )
    data = data[time > entry]
    assert (data["event"] & (data["time"] == data["entry"]) & (data["entry"] > 0)).any()
    outcome = bc.Outcome("time", "event", entry="entry", resolution=1, rounding="down")
    with pytest.warns(bc.DataWarning, match="is rounded to 0"):
        bc.kaplan_meier(data, outcome)
    found = getattr(build(family, data, outcome, "1"), method)().standardised([1, 4, 99])
    truth = 0.4 + 0.6 * np.exp(-found["time"] / 3)
    assert ((found["estimate"] - truth).abs() < 3 * found["se"]).all()
    with pytest.raises(bc.DataError, match="resolution=1, rounding='down'"):
        build(family, data, bc.Outcome("time", "event", entry="entry"), "1")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_npmle_spreads_a_rounded_event_over_its_unit(family):
    data = trial(3000).eval("time = 3 * time")
    outcome = bc.Outcome("time", "event", resolution=1, rounding="down")
    exact = build(family, data, TIMES, "1").npmle()
    rounded = build(family, data.eval("time = time // 1"), outcome, "1").npmle()
    for ask in (lambda fit: fit.rmst(data[:1], 8), lambda fit: fit.quantile(data[:1], 0.3)):
        found, wanted = (ask(fit).iloc[0] for fit in (rounded, exact))
        assert wanted["lower"] < found["estimate"] < wanted["upper"]
        assert found["lower"] < wanted["estimate"] < found["upper"]


@pytest.mark.parametrize("method", ["npmle", "mle"])
@pytest.mark.parametrize("family", FAMILIES)
def test_follow_up_that_ends_for_all_within_the_last_events_unit(family, method):
    time = np.random.default_rng(0).exponential(20, 5000)
    data = pd.DataFrame({"time": np.minimum(time, 12.5) // 1, "event": time < 12.5})
    outcome = bc.Outcome("time", "event", resolution=1, rounding="down")
    found = getattr(build(family, data, outcome, "1"), method)().standardised(12).iloc[0]
    assert found["estimate"] == pytest.approx((time > 12).mean(), abs=found["se"] / 2)


def test_entry_in_the_middle_of_a_unit_counts_for_half(real):
    options = {"entry": "entry", "threshold": 20, "resolution": 1, "rounding": "down"}
    outcome = bc.Outcome("exit", "cause", event_value=3, **options)
    own = bc.kaplan_meier(real("abortion"), outcome)["estimate"].iloc[-1]
    found = bc.MixtureCure(real("abortion"), outcome).npmle().standardised()
    assert found["estimate"].iloc[0] == pytest.approx(own, abs=0.001)


def test_the_knots_do_not_chase_heaps_of_registry_times(real):
    data, outcome = real("colon_relative"), bc.Outcome("time", "status")
    with collecting():  # The first heap holds half a month's deaths, which the audit may name.
        fit = bc.PromotionTimeCure(data, outcome, background_hazard="rate_exit").mle()
    assert all(
        "rounding" in str(note) for note in fit.warnings if isinstance(note, bc.AuditWarning)
    )
    rates = fit.hazard(data[:1], np.linspace(0.1, 0.7, 50))["estimate"]
    assert rates.max() < 5 * rates.min()


def test_the_mixtures_npmle_for_windows_is_the_direct_maximum():
    data = trial(300).assign(time=lambda d: np.ceil(d["time"] * 2))
    fit = build("mixture", data, ROUNDED, "x").npmle()
    last = int(data["time"][data["event"]].max())
    time, event, x = data["time"].to_numpy(int), data["event"].to_numpy(), data["x"].to_numpy()

    def loss(point):
        risk, ratio = expit(point[0] + point[1] * x), np.exp(point[2] * x)
        running = np.r_[0, np.cumsum(point[3:]), np.inf]

        def survival(at):
            return 1 - risk + risk * np.exp(-ratio * running[np.minimum(at, last)])

        return -np.log(np.where(event, survival(time - 1) - survival(time), survival(time))).sum()

    bounds = [(None, None)] * 3 + [(1e-9, None)] * (last - 1)
    best = optimize.minimize(loss, np.full(last + 2, 0.3), bounds=bounds, tol=1e-13)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], best.x[:3], atol=1e-3)
    resampled = build("mixture", data, ROUNDED, "x").npmle(variance="bootstrap", seed=0)
    np.testing.assert_allclose(fit.summary()["se"], resampled.summary()["se"], rtol=0.2)


@pytest.mark.parametrize("threshold", [None, 10])
def test_without_covariates_it_is_turnbulls_curve(threshold, tmp_path):
    data = every_kind(400).query("lower != upper")
    outcome = bc.Outcome(lower="lower", upper="upper", entry="entry", threshold=threshold)
    own = bc.turnbull(data, outcome)
    bc.MixtureCure(data, outcome).npmle().save(tmp_path / "fit.nc")
    found = bc.load(tmp_path / "fit.nc").standardised(own["time"])
    np.testing.assert_allclose(found["estimate"], own["estimate"], atol=1e-5)


def test_what_windows_cannot_do_is_refused_by_name():
    with pytest.raises(bc.ModelError, match="needs algorithm='newton'"):
        bc.MixtureCure(every_kind(), WINDOWS).npmle("em")
    for options, message in [
        ({"lower": "a", "upper": "b", "resolution": 1}, "resolution goes with time"),
        ({"time": "a", "event": "b", "rounding": "down"}, "resolution=1"),
        ({"time": "a", "event": "b", "resolution": 1, "rounding": "floor"}, "Unknown rounding"),
    ]:
        with pytest.raises(bc.ModelError, match=message):
            bc.Outcome(**options)


@pytest.mark.parametrize("family", FAMILIES)
def test_rounded_times_take_a_background_hazard(family):
    rng, n = np.random.default_rng(0), 20_000
    rate = rng.uniform(0.005, 0.05, n)
    own = np.where(rng.random(n) < 0.5, rng.exponential(2, n), np.inf)
    death, end = np.ceil(np.minimum(own, rng.exponential(1 / rate))), rng.integers(10, 25, n)
    data = pd.DataFrame({"time": np.minimum(death, end), "event": death <= end, "rate": rate})
    fit = build(family, data, ROUNDED, "1", background_hazard="rate").mle()
    found = fit.standardised([1, 3, 12])
    assert (
        (found["estimate"] - 0.5 - 0.5 * np.exp(-found["time"] / 2)).abs() < 3 * found["se"]
    ).all()


@pytest.mark.parametrize("method", ["npmle", "mle"])
def test_the_predictive_check_passes_a_true_model_of_rounded_times(method):
    fits = (getattr(bc.MixtureCure(whole_units(400, seed), ROUNDED), method)() for seed in range(8))
    assert sum(not bc.checks.predictive(fit, replicates=60).passed for fit in fits) <= 1


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_times_that_are_equal_but_for_round_off_are_tied(kind):
    """The values are those of R's survival 3.5.3."""
    rng, n = np.random.default_rng(0), 600
    entry, x = rng.integers(0, 12, n) / 10, rng.integers(0, 2, n)
    time = np.where(rng.random(n) < 0.4 + 0.2 * x, np.ceil(rng.exponential(5 / (1 + x))), np.inf)
    end = rng.integers(10, 40, n)
    entry, followed = entry.astype(kind), (np.minimum(time, end) / 10).astype(kind)
    data = pd.DataFrame({"entry": entry, "time": entry + followed, "event": time <= end, "x": x})
    outcome = bc.Outcome("time", "event", entry="entry")
    assert bc.kaplan_meier(data, outcome)["estimate"].iloc[-1] == pytest.approx(0.2870122, abs=1e-6)
    with pytest.warns(bc.DataWarning, match="heavily tied.*resolution=0.1,"):
        slope = bc.PromotionTimeCure(data, outcome, risk="x").npmle().summary()["estimate"].iloc[1]
    assert slope == pytest.approx(0.6544491, abs=1e-6)


def test_round_off_does_not_decide_who_reaches_the_threshold():
    data = {"time": [0.1, 0.7 + 0.1, 0.7 + 0.1], "event": [1, 1, 0]}
    assert data["time"][1] < 0.8
    assert bc.kaplan_meier(data, bc.Outcome("time", "event", threshold=0.8))["events"].sum() == 1
