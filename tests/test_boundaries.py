"""Intervals at the edges of their range, and the cohort's own curve."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build, tied, trial
from matplotlib.figure import Figure
from scipy.special import expit

import bayescure as bc
from bayescure import _compat
from bayescure.core.convergence import trajectory_warnings


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_estimates_band_is_tight_near_time_zero(seed):
    model, who = build("mixture", trial(400, seed, shape=1.5), TIMES), {"x": 1, "z": 0}
    smooth, steps = model.mle(), model.npmle()
    assert (smooth.survival(who, [1e-9, 1e-4, 0.01])["lower"] > 0.95).all()
    found, wanted = (fit.quantile(who, 0.25)["lower"].iloc[0] for fit in (smooth, steps))
    assert found == pytest.approx(wanted, rel=0.2)
    rates = smooth.hazard(who, np.linspace(0, 2, 200))
    assert rates["upper"].max() < 10 * rates["estimate"].max()
    ax = bc.plot.hazard(smooth, by="x", ax=Figure().subplots())
    assert ax.get_ylim()[1] <= 3 * max(line.get_ydata().max() for line in ax.lines)


def test_round_off_beside_a_survival_of_one_is_not_taken_for_doubt():
    rng, size, who = np.random.default_rng(0), 400, {"x": 1, "z": 0}
    x, z = rng.integers(0, 2, size), rng.normal(size=size)
    susceptible = rng.random(size) < expit(0.7 * x + 0.4 * z)
    time = np.where(susceptible, 2 * rng.weibull(1.5, size) * np.exp(-0.3 * x), np.inf)
    end = rng.uniform(1, 12, size)
    data = pd.DataFrame({"t": np.minimum(time, end), "e": time <= end, "x": x, "z": z})
    model = bc.MixtureCure(data, bc.Outcome("t", "e"), incidence="x + z", latency="x")
    smooth, steps = model.mle(), model.npmle()
    assert (smooth.survival(who, np.geomspace(1e-12, 0.01, 300))["lower"] > 0.99).all()
    found, wanted = (fit.quantile(who, 0.5)["lower"].iloc[0] for fit in (smooth, steps))
    assert found == pytest.approx(wanted, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_plots_band_is_the_tables_and_has_no_width_before_the_first_event(model, seed):
    fit = model.with_data(bc.datasets.pregnancy_cohort(700, seed=seed)).npmle()
    ax = bc.plot.survival(fit, by="exposed", ax=Figure().subplots())
    table = fit.standardised(ax.lines[0].get_xdata(), by="exposed")
    assert table.iloc[0][["estimate", "lower", "upper"]].tolist() == [1, 1, 1]
    for band, (_, rows) in zip(ax.collections, table.groupby("group"), strict=True):
        assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(rows["lower"].min())


def test_an_exponentiated_intercept_keeps_its_width():
    data = trial(600).eval("year = 2010 - 1.5 * z")
    model = build("mixture", data, TIMES, "year")
    for fit in (model.npmle(), model.fit(seed=1)):
        plain, ratio = (fit.summary(exponentiate=each).iloc[0] for each in (False, True))
        assert np.log(ratio["upper"]) == pytest.approx(plain["upper"], abs=0.5)
        assert ratio["se"] > 0
    far = build("mixture", data.eval("year = year + 1e5"), TIMES, "year").npmle()
    assert far.summary(exponentiate=True).iloc[0, :4].isna().all()
    assert "beyond floating point" in repr(far.summary(exponentiate=True))


def test_standardised_is_the_average_of_the_subjects(tmp_path):
    data = trial(500).assign(centre=lambda d: np.where(d["z"] > 0.5, "north", "south"))
    fit = build("mixture", data, TIMES).npmle()
    each = fit.cure_probability()["estimate"]
    assert fit.standardised()["estimate"].iloc[0] == pytest.approx(each.mean())
    found = fit.standardised([1, np.inf], by="centre").query("time > 1")
    assert found["group"].tolist() == ["centre = north", "centre = south"]
    np.testing.assert_allclose(found["estimate"], each.groupby(data["centre"]).mean())
    ax = bc.plot.survival(fit, by="centre", ax=Figure().subplots())
    drawn = fit.standardised(ax.lines[0].get_xdata(), by="centre").query(
        "group == 'centre = north'"
    )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), drawn["estimate"])
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bc.ModelError, match="A saved fit holds only"):
        bc.load(tmp_path / "fit.nc").standardised(by="centre")


def test_standardised_draws(posterior):
    draws = posterior.standardised([10, 15], by="exposed", draws=True)
    assert draws.dims == ("chain", "draw", "group", "time")
    assert float(posterior.standardised(draws=True).median()) == pytest.approx(
        posterior.standardised()["estimate"].iloc[0]
    )


def test_the_selection_weight_allows_for_background_mortality():
    rng, n = np.random.default_rng(0), 40_000
    old, x = rng.binomial(1, 0.5, (2, n))
    rate, own = np.where(old, 0.15, 0.005), rng.exponential(2, n)
    own[rng.random(n) > expit(-1 + 0.7 * x + 2 * old)] = np.inf
    death, entry = np.minimum(own, rng.exponential(1 / rate)), rng.uniform(-2, 10, n).clip(0)
    end = entry + rng.uniform(0, 15, n)
    columns = {"entry": entry, "time": np.minimum(death, end), "event": death <= end}
    data = pd.DataFrame(columns).assign(x=x, old=old, rate=rate)[death > entry]
    outcome = bc.Outcome("time", "event", entry="entry")
    options = {"background_hazard": "rate", "baseline": bc.Weibull()}
    fit = bc.MixtureCure(data, outcome, incidence="x + old", **options).mle()
    with pytest.warns(bc.DataWarning, match="only the background rate at exit"):
        risk = fit.contrast("x").iloc[0]
    assert abs(risk["estimate"] - 0.5) < 2 * risk["se"] < 0.04


def test_a_column_finds_its_terms():
    data = trial(400).assign(g=lambda d: d.index % 3)
    fit = build("mixture", data, TIMES, "C(g) + bs(z, df=3)").npmle()
    assert fit.wald_test("g") == fit.wald_test("C(g)")
    assert (fit.wald_test("latency:g").df, fit.wald_test("z").df) == (2, 6)


def test_leave_one_out_with_steps_and_on_any_scale():
    data = trial(80).assign(time=lambda d: 1 + np.ceil(2 * d["time"]))
    data.loc[:3, ["time", "event"]] = 1, False
    with tied():
        posterior = bc.PromotionTimeCure(data, TIMES, risk="x", baseline=bc.Steps()).fit(seed=1)
    wanted = bc.compare(posterior, posterior)
    with _compat.arviz().rc_context({"stats.ic_scale": "deviance"}):
        terms = _compat.loo_terms(posterior.loo())[0]
        assert bc.compare(posterior, posterior).equals(wanted)
    assert (terms[:4] == 0).all() and terms.sum() == pytest.approx(wanted["elpd"].iloc[0])


def test_deep_trees_and_a_low_bfmi_warn():
    rng = np.random.default_rng(0)
    sound = {
        "diverging": np.zeros((2, 500), bool),
        "depth": np.full((2, 500), 4),
        "energy": rng.normal(size=(2, 500)),
    }
    assert not trajectory_warnings(sound)
    poor = sound | {"depth": np.full((2, 500), 10), "energy": sound["energy"].cumsum(axis=1)}
    deep, slow = map(str, trajectory_warnings(poor))
    assert "100% of the draws reached the maximum tree depth" in deep and "BFMI is 0.0" in slow
