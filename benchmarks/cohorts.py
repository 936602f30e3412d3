"""A simulated cohort with continuous covariates in both parts, so no two subjects are alike."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescure as bc

OUTCOME = bc.Outcome("time", "event", entry="entry")


def continuous(size: int) -> pd.DataFrame:
    """A Weibull mixture, in which seven in ten enter late."""
    rng, many = np.random.default_rng(0), 2 * size
    x, (u, v) = rng.integers(2, size=many), rng.normal(size=(2, many))
    time = 3 * (rng.exponential(size=many) / np.exp(0.3 * x + 0.4 * u + 0.3 * v)) ** (1 / 1.4)
    time[rng.random(many) > expit(0.2 + 0.6 * x + 0.7 * u - 0.5 * v)] = np.inf
    entry = rng.uniform(0, 1.5, many) * (rng.random(many) < 0.7)
    end = entry + rng.uniform(4, 20, many)
    columns = {"x": x, "u": u, "v": v, "entry": entry, "time": np.minimum(time, end)}
    return pd.DataFrame(columns | {"event": time < end})[time > entry].iloc[:size]
