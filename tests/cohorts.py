"""Simulated cohorts for the tests, written independently of bayescure.simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayescure as bc

TIMES = bc.Outcome("time", "event")
ENTERED = bc.Outcome("time", "event", entry="entry", threshold=20)
WINDOWS = bc.Outcome(lower="lower", upper="upper")
PIAO_TRUTH = {
    ("incidence", "Intercept"): 1.2,
    ("incidence", "x"): 1.0,
    ("incidence", "z"): 1.0,
    ("latency", "x"): -0.5,
    ("latency", "z"): 1.0,
}


def piao(n, entry="uniform", seed=0, follow_up=80):
    """The susceptible have a uniform baseline on (0, 20); late entrants may never be seen."""
    rng, size = np.random.default_rng(seed), 4 * n
    x, z = rng.binomial(1, 0.5, size), rng.uniform(-0.5, 0.5, size)
    susceptible = rng.random(size) < expit(1.2 + x + z)
    time = np.where(susceptible, 20 * (1 - rng.random(size) ** np.exp(0.5 * x - z)), np.inf)
    start = rng.uniform(0, 20, size) if entry == "uniform" else rng.exponential(2.8, size)
    end = np.minimum(start + rng.uniform(0, follow_up, size), 20)
    data = {"x": x, "z": z, "entry": start, "time": np.minimum(time, end), "event": time < end}
    return pd.DataFrame(data)[(time > start) & (start < 20)].head(n).reset_index(drop=True)


def trial(n, seed=0, incidence=0.8, latency=0.5, shape=1.3, frailty=0.0):
    """Right-censored Weibull times, with a plateau."""
    rng = np.random.default_rng(seed)
    x, z = rng.binomial(1, 0.5, n), rng.normal(size=n)
    susceptible = rng.random(n) < expit(incidence * x - 0.4 * z + frailty)
    time = (rng.exponential(size=n) / np.exp(latency * x)) ** (1 / shape)
    time, end = np.where(susceptible, time, np.inf), rng.uniform(1, 12, n)
    return pd.DataFrame({"x": x, "z": z, "time": np.minimum(time, end), "event": time < end})


def every_kind(n=120, seed=0):
    """Exact, interval, left- and right-censored rows, some past time 10, with entry times."""
    rng = np.random.default_rng(seed)
    entry = np.where(np.arange(n) < n // 3, 0.0, rng.uniform(0, 1.5, n))
    lower = entry + rng.uniform(0.05, 6, n)
    kind = np.arange(n) % 5
    upper = np.choose(kind, [lower, lower + rng.uniform(0.1, 2, n), lower, np.inf, np.inf])
    lower = np.choose(kind, [lower, lower, 0.0, lower, rng.uniform(10, 12, n)])
    data = pd.DataFrame({"entry": entry, "lower": lower, "upper": upper})
    data.loc[1, "upper"] = 10.0
    return data.assign(
        x=rng.binomial(1, 0.4, n),
        z=rng.normal(50, 8, n),
        site=rng.choice(list("abcd"), n),
        weight=rng.uniform(0.5, 2, n),
    )


def tied():
    return pytest.warns(bc.DataWarning, match="heavily tied")


def misfit():
    return pytest.warns(bc.AuditWarning)


def build(family, data, outcome, formula="x + z", **options):
    if family == "promotion":
        return bc.PromotionTimeCure(data, outcome, risk=formula, **options)
    return bc.MixtureCure(data, outcome, incidence=formula, latency=formula, **options)
