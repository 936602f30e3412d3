"""Sound analyses of small simulated cohorts, which the cases then spoil."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescure as bc
from remedies.following import Analysis, Way

SEED = 0
TABLE = bc.LifeTable({"age": ["0-69", "70+"], "rate": [0.005, 0.01]})
PROMOTION = {"family": bc.PromotionTimeCure, "risk": "x", "incidence": ..., "latency": ...}
NO_CURE = {"incidence": None, "latency": "x", "baseline": bc.Weibull(), "method": "mle"}
NO_PLATEAU = ("cure fraction is not identified", "cure fraction is barely identified")
USE_FIT = Way("fit()", method="fit")
USE_MLE = Way("mle()", method="mle")


def generator(stream):
    return np.random.default_rng([SEED, stream])


def cohort(n=400, *, uncured=0.3, shape=1.3, follow_up=(4, 12)):
    """Weibull times with a plateau. ``uncured`` is the log odds of the event at x = 0."""
    rng = generator(0)
    x, z = np.arange(n) % 2, rng.normal(size=n)
    time = (rng.exponential(size=n) / np.exp(0.4 * x)) ** (1 / shape)
    time = np.where(rng.random(n) < expit(uncured + 0.6 * x), time, np.inf)
    end = rng.uniform(*follow_up, n)
    data = pd.DataFrame({"time": np.minimum(time, end), "event": 1 * (time < end), "x": x, "z": z})
    site = np.array(list("abcde"))[np.arange(n) % 5]
    return data.assign(site=site, age=60, rate=0.005, weight=rng.uniform(0.8, 1.2, n))


def entering(data, entry):
    """Those who are still event-free at these entry times."""
    return data.assign(entry=entry).query("time > entry").reset_index(drop=True)


def delayed(data):
    """Half are followed from the start, and the rest enter over the first unit."""
    return entering(data, generator(1).uniform(-1, 1, len(data)).clip(1e-3))


def at_visits(data, step=0.5, shift=0.0):
    """Each event is known only to lie between two visits."""
    lower = ((data["time"] + shift) // step * step - shift).where(data["event"] == 1, data["time"])
    return data.assign(lower=lower.clip(0), upper=(lower + step).where(data["event"] == 1))


def at_irregular_visits(data):
    return at_visits(data, shift=generator(2).uniform(0, 0.5, len(data)))


def in_two_rows(data):
    """Counting-process rows, with an exposure that starts for some at time 0.5."""
    data = data.assign(id=data.index, entry=0.0, start=np.where(data["z"] > 0, 0.5, np.nan))
    outcome = bc.Outcome("time", "event", entry="entry", id="id")
    return bc.split_at(data, outcome, treated="start")


def counts(survivors=59, **columns):
    """External data that agree with the cohort: hardly anyone has the event after time 4."""
    return {
        "x": [0],
        "start": [4],
        "stop": [10],
        "at_risk": [60],
        "survivors": [survivors],
    } | columns


WINDOWED = {"time": None, "event": None, "lower": "lower", "upper": "upper"}
TRIAL = Analysis(cohort, {"time": "time", "event": "event"}, options={"incidence": "x"})
COX = TRIAL.but(**PROMOTION)
WEIBULL = TRIAL.but(baseline=bc.Weibull(), method="mle")
ENTERED = TRIAL.but(data=delayed, outcome={"entry": "entry", "threshold": 4})
VISITS = TRIAL.but(data=at_visits, outcome=WINDOWED)
HISTORIES = COX.but(data=in_two_rows, outcome={"entry": "entry", "id": "id"}, risk="x + treated")
GROUPED = TRIAL.but(incidence="x + (1 | site)")
EXTERNAL = WEIBULL.but(external=counts(60))
CURVE = TRIAL.but(method="kaplan_meier")
