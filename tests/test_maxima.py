"""A maximum is the maximum: each distribution against SciPy's optimiser from many starts."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, build
from scipy import optimize, special, stats

import bayescure as bc
from bayescure.errors import collecting


def gompertz(t, log_rate, shape):
    total = np.exp(log_rate) * t * special.exprel(shape * t)
    return log_rate + shape * t - total, -total


def prentice(t, location, log_sigma, skew):
    w, k = (np.log(t) + location) / np.exp(log_sigma), skew**-2.0
    u = k * np.exp(skew * w)
    density = np.log(abs(skew)) + k * np.log(u) - u - special.gammaln(k) - log_sigma - np.log(t)
    return density, np.log((special.gammaincc if skew > 0 else special.gammainc)(k, u))


def of_scipy(distribution):
    def logs(t, speed, *log_shapes):
        arguments = {"scale": np.exp(-speed)}
        shapes = np.exp(log_shapes)
        return distribution.logpdf(t, *shapes, **arguments), distribution.logsf(
            t, *shapes, **arguments
        )

    return logs


# The log density and log survival, and how many shapes they take.
DISTRIBUTIONS = {
    bc.Exponential: (of_scipy(stats.expon), 0),
    bc.Weibull: (of_scipy(stats.weibull_min), 1),
    bc.Gompertz: (gompertz, 1),
    bc.Gamma: (of_scipy(stats.gamma), 1),
    bc.LogNormal: (of_scipy(stats.lognorm), 1),
    bc.LogLogistic: (of_scipy(stats.fisk), 1),
    bc.GeneralisedGamma: (prentice, 2),
}


def cohort(kind, n, seed=0):
    """Simulated. Each kind's plateau can be explained in more than one way."""
    rng = np.random.default_rng(seed)
    x = rng.binomial(1, 0.5, n)
    level = rng.exponential(size=n) / np.exp(0.5 * x)
    time = {
        "levels off": np.where(level < 1, -np.log1p(-np.minimum(level, 1 - 1e-12)) / 0.3, np.inf),
        "heavy tail": np.exp(rng.normal(1 - 0.5 * x, 1.2)),
        "two humps": np.where(rng.random(n) < 0.5, rng.gamma(4, 0.3, n), rng.gamma(6, 1.5, n)),
    }[kind]
    time, end = np.where(rng.random(n) < 0.8, time, np.inf), rng.uniform(3, 25, n)
    return pd.DataFrame({"time": np.minimum(time, end), "event": time <= end, "x": x})


def highest(data, distribution, family, starts):
    (logs, shapes), rng = DISTRIBUTIONS[distribution], np.random.default_rng(0)
    time, event, x = (data[name].to_numpy() for name in ("time", "event", "x"))

    def loss(point):
        density, left = logs(time, point[2] + point[3] * x, *point[4:])
        amount = point[0] + point[1] * x
        if family == "mixture":
            share = special.expit(amount)
            terms = np.where(event, np.log(share) + density, np.log1p(share * np.expm1(left)))
        else:
            terms = np.exp(amount) * np.expm1(left) + event * (amount + density)
        return np.nan_to_num(-terms.sum(), nan=1e12, posinf=1e12, neginf=1e12)

    points = rng.normal([1, 0, -1, 0, 0, 0.5], [1, 0.5, 0.7, 0.5, 0.3, 0.5], (starts, 6))
    with np.errstate(all="ignore"):
        found = [optimize.minimize(loss, p[: 4 + shapes], method="L-BFGS-B") for p in points]
    return -min(each.fun for each in found)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["levels off", "heavy tail", "two humps"])
@pytest.mark.parametrize("family", ["mixture", "promotion"])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_no_start_finds_a_higher_likelihood(distribution, family, kind):
    data = cohort(kind, 600)
    timing = {} if family == "mixture" else {"latency": "x"}
    with collecting():  # Most of these distributions do not fit, as the audit says.
        fit = build(family, data, TIMES, "x", baseline=distribution(), **timing).mle()
    assert fit.log_likelihood > highest(data, distribution, family, starts=8) - 0.01


@pytest.fixture(scope="module")
def two_peaks():
    data = cohort("levels off", 20_000)
    return data, build("mixture", data, TIMES, "x", baseline=bc.Gompertz())


def test_the_gompertz_mixture_reaches_its_higher_peak(two_peaks):
    data, model = two_peaks
    assert model.mle().log_likelihood > highest(data, bc.Gompertz, "mixture", starts=3) - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "laplace", "map"])
def test_so_do_the_posterior_and_its_mode(two_peaks, method):
    (_, model), short = two_peaks, {"chains": 2, "draws": 200, "seed": 1, "progress": False}
    with collecting():  # The ridge between cure and a negative shape is slow to sample.
        fit = model.map() if method == "map" else model.fit(method=method, **short)
    shape = fit.baseline_summary().loc["shape"]
    assert abs(shape["estimate"] + 0.3) < 4 * shape["se"]


def test_a_gompertz_that_levels_off_is_no_evidence_against_cure():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        level, end = rng.exponential(size=600), rng.uniform(15, 25, 600)
        time = np.where(level < 1, -np.log1p(-np.minimum(level, 1 - 1e-12)) / 0.5, np.inf)
        model = bc.MixtureCure({"time": np.minimum(time, end), "event": time <= end}, TIMES)
        check = bc.checks.cure_evidence(model, baselines=[bc.Gompertz()])
        assert check.passed
        assert check.table["cure"].iloc[0] == pytest.approx(np.exp(-1), abs=0.07)


def test_a_model_from_the_first_entry_says_so_and_warns_if_the_one_from_0_is_better():
    rng, n = np.random.default_rng(0), 20_000
    z, entry = rng.normal(size=n), rng.uniform(2, 4, n)
    time = 3 * (rng.exponential(size=n) / np.exp(0.4 + 0.6 * z)) ** (1 / 1.3)
    time[rng.random(n) > special.expit(0.9 + 0.5 * z)] = np.inf
    data = pd.DataFrame({"z": z, "entry": entry, "time": np.minimum(time, 30), "event": time < 30})

    def model(**origin):
        outcome = bc.Outcome("time", "event", entry="entry", **origin)
        return build("mixture", data[time > entry], outcome, "z", baseline=bc.Weibull())

    with pytest.warns(bc.AuditWarning, match=r"from time 0 fit clearly better.*origin=0"):
        fit = model().mle()
    assert "describes those who are event-free at time 2" in fit.summary().attrs["caption"]
    with pytest.warns(bc.DataWarning, match="From time 0 to 2.*Keep origin=0"):
        from_zero = model(origin=0).mle()
    risk = special.expit(1.9)
    truth = (1 - risk) / (1 - risk + risk * np.exp(-((2 / 3) ** 1.3) * np.exp(1.6)))
    cure = from_zero.cure_probability({"z": 2}, given=2).iloc[0]
    assert abs(cure["estimate"] - truth) < 4 * cure["se"]


@pytest.mark.parametrize("threshold", [None, 119])
def test_the_mixture_npmle_does_not_drop_far_after_the_last_event(threshold, tmp_path):
    """The frail group is lost sooner, so nothing says that its uncured are gone by the end."""
    rng, n = np.random.default_rng(0), 14_000
    x = rng.binomial(1, 0.25, n)
    total, shape = np.where(x, 0.55, 0.12), np.where(x, 2, 0.9)
    time = 120 * (rng.exponential(size=n) / total) ** (1 / shape)
    end = np.minimum(rng.uniform(0, 120, n), rng.exponential(np.where(x, 60, 200)))
    data = pd.DataFrame({"time": np.minimum(time, end), "event": time < end, "x": x})
    data.loc[np.flatnonzero(x == 0)[0], ["time", "event"]] = 118, True
    outcome = bc.Outcome("time", "event", threshold=threshold)
    build("mixture", data, outcome, "x").npmle().save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    cure, last = fit.cure_probability({"x": 1}).iloc[0], data.query("event")["time"].max()
    assert cure["estimate"] == fit.survival({"x": 1}, last)["estimate"].iloc[0]
    assert abs(cure["estimate"] - np.exp(-0.55 * (last / 120) ** 2)) < 4 * cure["se"]
    assert "more events than the data show" in fit.summary().attrs["caption"]
