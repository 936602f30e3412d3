"""The yardstick: a Weibull mixture with delayed entry, written plainly in PyMC."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def plain_model(data: pd.DataFrame, slope_scale: float = 1.0) -> Any:
    """The same likelihood and priors as bayescure's, for `benchmarks.cohorts.continuous`."""
    event = data["event"].to_numpy()
    typical = np.median(data["time"][event])
    log_time, entry = np.log(data["time"].to_numpy() / typical), data["entry"].to_numpy() / typical
    covariates = data[["x", "u"]].to_numpy(float)
    covariates = (covariates - covariates.mean(axis=0)) / [1, covariates[:, 1].std()]
    with pm.Model() as model:
        sigma = slope_scale * np.array([2.5, 1.25])
        intercept = pm.Normal("intercept", 0, 1.5)
        incidence = pm.Normal("incidence", 0, sigma, shape=2)
        latency = pm.Normal("latency", 0, sigma, shape=2)
        level, shape = pm.Normal("level", 0, 1.5), pm.LogNormal("shape", 0, 0.75)
        log_odds, log_ratio = intercept + covariates @ incidence, level + covariates @ latency
        at_exit = log_odds - pt.exp(log_ratio + shape * log_time)
        at_entry = log_odds - pt.exp(log_ratio + shape * np.log(np.maximum(entry, 1e-100)))
        log_hazard = log_ratio + pt.log(shape) + (shape - 1) * log_time
        seen = pt.switch(event, at_exit + log_hazard, pt.softplus(at_exit))
        pm.Potential("outcome", (seen - pt.softplus(at_entry)).sum())
    return model
