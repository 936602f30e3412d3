"""The yardstick: bayescure's default mixture model, written plainly in PyMC."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import BSpline


def plain_model(data: pd.DataFrame, slope_scale: float = 1.0, threshold: float = 20.0) -> Any:
    """The same likelihood, spline and priors, for Hou's design."""
    time, entry = data["time"].to_numpy(), data["entry"].to_numpy()
    event, cured, origin = data["event"].to_numpy() == 1, time >= threshold, entry.min()
    inner = np.quantile(np.unique(time[event]), [0.2, 0.4, 0.6, 0.8])
    knots = np.concatenate([[origin] * 3, inner, [threshold] * 3])
    widths = (knots[3:] - knots[:-3]) / 3
    spline = BSpline(knots, np.diag(1 / widths), 2)
    integral = spline.antiderivative()

    def cumulative(at: np.ndarray) -> np.ndarray:
        return np.column_stack([integral(at), -np.log((threshold - at) / (threshold - origin))])

    time = np.where(cured, origin, time)
    rate = np.column_stack([spline(time), 1 / (threshold - time)])
    covariates = data[["Z1", "Z2"]].to_numpy(float)
    covariates = (covariates - covariates.mean(axis=0)) / [covariates[:, 0].std(), 1]
    with pm.Model() as model:
        sigma = slope_scale * np.array([1.25, 2.5])
        intercept = pm.Normal("intercept", 0, 1.5)
        incidence = pm.Normal("incidence", 0, sigma, shape=2)
        latency = pm.Normal("latency", 0, sigma, shape=2)
        level = pm.Normal("level", 0, 1.5)
        roughness = pm.HalfNormal("roughness", 1)
        steps = pm.Normal("steps", shape=6)
        tail = pm.LogNormal("tail", 0, 1)
        shares = widths * pt.exp(pt.concatenate([[0.0], roughness * pt.cumsum(steps)]))
        main = pt.exp(level) * shares / (shares @ integral(inner[-1]))
        coefficients = pt.concatenate([main, [tail]])
        log_odds, log_ratio = intercept + covariates @ incidence, covariates @ latency
        at_exit = log_odds - pt.exp(log_ratio) * (cumulative(time) @ coefficients)
        at_entry = log_odds - pt.exp(log_ratio) * (cumulative(entry) @ coefficients)
        seen = pt.switch(
            event,
            at_exit + log_ratio + pt.log(rate @ coefficients),
            pt.switch(cured, 0.0, pt.softplus(at_exit)),
        )
        terms = seen - pt.softplus(at_entry)
        pm.CustomDist("outcome", terms, logp=lambda _, terms: terms, observed=time)
    return model
